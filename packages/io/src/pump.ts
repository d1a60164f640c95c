import { clearImmediate, clearTimeout, performance, setImmediate, setTimeout } from './timers.js';

/** The longest delay that Node's timers take. */
const MAX_DELAY_MS = 2 ** 31 - 1;

/**
 * Runs a sans-I/O machine's work at most once a turn of the event loop, after the sockets have been read.
 * Its timer does not keep the process alive: that is for a socket to do.
 */
export class Pump {
  readonly #work: (now: number) => number;
  #immediate: NodeJS.Immediate | undefined;
  #timer: NodeJS.Timeout | undefined;
  #timerAt = Infinity;
  #stopped = false;

  /** `work` returns when it next has to run, on the clock of `performance.now`. It may be run earlier. */
  constructor(work: (now: number) => number) {
    this.#work = work;
  }

  readonly wake = (): void => {
    if (!this.#stopped) this.#immediate ??= setImmediate(this.#run);
  };

  stop(): void {
    this.#stopped = true;
    clearImmediate(this.#immediate);
    clearTimeout(this.#timer);
  }

  readonly #run = (): void => {
    this.#immediate = undefined;
    const deadline = this.#work(performance.now());
    const delay = deadline - performance.now();
    if (delay <= 0) {
      this.wake();
    } else if (deadline < this.#timerAt && !this.#stopped) {
      // Most packets only put the deadline off. The timer is then left to fire early, which is cheaper than moving it.
      clearTimeout(this.#timer);
      this.#timerAt = deadline;
      this.#timer = setTimeout(this.#onTimer, Math.min(Math.ceil(delay), MAX_DELAY_MS)).unref();
    }
  };

  /** The work waits for the sockets to be read, so that an ACK that has come is not taken for a timeout. */
  readonly #onTimer = (): void => {
    this.#timerAt = Infinity;
    this.wake();
  };
}
