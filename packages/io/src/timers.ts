/**
 * The real timers and clocks. A user's test may put fake ones in the globals, but packets still come in real time, and
 * a connection whose one wake-up went to a fake timer would sleep for good.
 */

/** Where fakes were in place before this module loaded, those of Sinon, Jest and Vitest still lead to the real thing. */
function real<Name extends keyof typeof globalThis>(name: Name): (typeof globalThis)[Name] {
  return Reflect.get(globalThis.setTimeout, 'clock')?.[`_${String(name)}`] ?? globalThis[name];
}

export const setTimeout = real('setTimeout');
export const clearTimeout = real('clearTimeout');
export const setInterval = real('setInterval');
export const clearInterval = real('clearInterval');
export const setImmediate = real('setImmediate');
export const clearImmediate = real('clearImmediate');
export const queueMicrotask = real('queueMicrotask');
export const nextTick: typeof process.nextTick = Reflect.get(process.nextTick, 'clock')?._nextTick ?? process.nextTick;
export const performance = real('performance');
/** Milliseconds since 1970. */
export const wallClock = real('Date').now;
