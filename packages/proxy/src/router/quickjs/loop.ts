/** The event loop. A turn reads the sockets, and then runs timers and immediates. */
import { native } from './native.js';

const POLLIN = 1;

interface Timer {
  at: number;
  readonly period: number | undefined;
  readonly act: () => void;
  unref(): Timer;
}

let timers: Timer[] = [];
let immediates: (() => void)[] = [];
const watchers = new Map<number, () => void>();
/** An array of `struct pollfd`: a descriptor, and two 16-bit sets of events. The first is for the ring. */
let polled = Int32Array.of(-1, 0);
let events = new Int16Array();

export function watch(fd: number, onReadable: () => void): { close(): void } {
  const update = (): void => {
    polled = Int32Array.from([-1, ...watchers.keys()].flatMap((watched) => [watched, 0]));
    events = new Int16Array(polled.buffer);
    for (let i = 2; i < events.length; i += 4) events[i] = POLLIN;
  };
  watchers.set(fd, onReadable);
  update();
  return { close: () => void (watchers.get(fd) === onReadable && watchers.delete(fd) && update()) };
}

function startTimer(act: () => void, ms: number, period?: number): Timer {
  const timer: Timer = { at: native.now() + ms, period, act, unref: () => timer };
  timers.push(timer);
  return timer;
}

function clearTimer(timer: Timer | undefined): void {
  if (timer) timer.at = Infinity;
  timers = timers.filter((other) => other !== timer);
}

export const timerFunctions = {
  setTimeout: startTimer,
  setInterval: (act: () => void, ms: number) => startTimer(act, ms, ms),
  setImmediate: (act: () => void) => immediates.push(act),
  clearTimeout: clearTimer,
  clearInterval: clearTimer,
  // Only a pump that has stopped clears one, and the program then ends.
  clearImmediate: () => {},
};

native.turn = () => {
  let next = immediates.length > 0 ? 0 : Infinity;
  for (let i = 0; i < timers.length; i++) next = Math.min(next, timers[i]?.at ?? Infinity);
  const [fds, results] = [polled, events];
  native.serveUntil(fds, next);
  const now = native.now();
  for (let i = 2; i < fds.length; i += 2) if (results[2 * i + 3]) watchers.get(fds[i] ?? -1)?.();
  for (const timer of now < next ? [] : timers) {
    if (timer.at > now) continue;
    if (timer.period) timer.at = now + timer.period;
    else clearTimer(timer);
    timer.act();
  }
  const due = immediates;
  immediates = [];
  for (let i = 0; i < due.length; i++) due[i]?.();
};
