import { clearTimeout, performance, setImmediate, setTimeout } from './timers.js';

/** A longer timer would fire at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

export interface Timer {
  cancel(): void;
  /** Whether it keeps the process alive, as it does at first. */
  hold(held: boolean): void;
}

/** The time, in milliseconds. A test gives a client a virtual one. */
export interface Clock {
  now(): number;
  /** `act` is called once what has arrived meanwhile has been read, so that an answer is not taken for a timeout. */
  after(ms: number, act: () => void): Timer;
}

export const systemClock: Clock = {
  now: () => performance.now(),
  after(ms, act) {
    let cancelled = false;
    // Timers run before sockets are read, and a connection acts on what it has read in the turn after that.
    const onTime = (): void => void setImmediate(() => setImmediate(() => cancelled || act()));
    const timer = setTimeout(onTime, Math.min(Math.ceil(ms), MAX_TIMER_MS));
    return {
      cancel() {
        cancelled = true;
        clearTimeout(timer);
      },
      hold: (held) => void (held ? timer.ref() : timer.unref()),
    };
  },
};

/** Rejects with the signal's reason as soon as that is aborted. */
export function sleep(clock: Clock, ms: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const onAbort = (): void => {
      timer.cancel();
      reject(signal.reason);
    };
    const timer = clock.after(ms, () => {
      signal.removeEventListener('abort', onAbort);
      resolve();
    });
    signal.addEventListener('abort', onAbort, { once: true });
  });
}
