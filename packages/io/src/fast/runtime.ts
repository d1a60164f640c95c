/**
 * Where koffi may be loaded. It aborts the process if JavaScript is stopped while it loads, binds a function or polls,
 * and a worker can be stopped at any instant, with no `exit` event. What the worker had opened through it, and koffi's
 * own memory, would also never be freed. So it runs only on a thread that ends with the process, and says so first.
 */
import { runInThisContext } from 'node:vm';
import { isMainThread } from 'node:worker_threads';

/** The structures that we lay out by hand are little-endian, with 64-bit words. */
const ARCHITECTURES = ['x64', 'arm64'];
/** These load Node's addons, but koffi needs its event loop and its way of ending too. */
const OTHER_RUNTIMES = { bun: 'Bun', deno: 'Deno', electron: 'Electron' };

let endsInOrder = isMainThread;

/** For a worker of our own, which nobody terminates and which the process waits for as it exits. */
export function allowKoffiInThisWorker(): void {
  endsInOrder = true;
}

export function mayBeTerminated(): boolean {
  return !endsInOrder;
}

/** @throws Error saying why koffi must not be loaded here. */
export function checkRuntime(platforms: readonly NodeJS.Platform[]): void {
  const { platform, arch, versions } = process;
  if (!platforms.includes(platform) || !ARCHITECTURES.includes(arch)) {
    throw new Error(`there is no fast path for ${platform} on ${arch}`);
  }
  for (const [key, name] of Object.entries(OTHER_RUNTIMES)) {
    if (key in versions) throw new Error(`there is no fast path for ${name}`);
  }
  if (!endsInOrder) throw new Error('there is no fast path in a worker thread');
}

/** They share one listener, so that however many there are, Node gives no warning of a leak. */
const exitHooks = new Set<() => void>();
let realProcess: NodeJS.EventEmitter | undefined;

/**
 * Calls `hook` at the `exit` event: before the program's listeners, which may throw, and even if the program removes
 * them all. The same hook is called once. Returns the way to undo that.
 */
export function atExit(hook: () => void): () => void {
  exitHooks.add(hook);
  listenForExit();
  return () => void exitHooks.delete(hook);
}

function listenForExit(): void {
  // A test runner's sandbox has a copy of `process`, which gets no events.
  const real: NodeJS.EventEmitter = realProcess ?? runInThisContext('process');
  realProcess = real;
  if (real.listeners('exit').includes(onExit)) return;
  real.off('removeListener', onRemoved).on('removeListener', onRemoved).prependListener('exit', onExit);
}

function onExit(): void {
  for (const hook of exitHooks) hook();
}

function onRemoved(_: unknown, listener: unknown): void {
  if (listener === onExit) process.nextTick(listenForExit);
}
