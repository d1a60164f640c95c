import { clearInterval, setInterval } from './timers.js';

/** A pause of the process uses up at most one of these. */
const STEPS = 8;

/**
 * A timeout for a peer. One plain timer would also count the time in which this process was computing or
 * suspended, and would then fire before the sockets had been read.
 */
export class Countdown {
  readonly #timer: NodeJS.Timeout;
  #left = STEPS;

  constructor(ms: number, onExpiry: () => void) {
    this.#timer = setInterval(
      () => {
        if (--this.#left > 0) return;
        this.cancel();
        onExpiry();
      },
      Math.ceil(ms / STEPS),
    );
  }

  /** Starts it again, unless it has expired or been cancelled. */
  refresh(): void {
    this.#left = STEPS;
    this.#timer.refresh();
  }

  cancel(): void {
    clearInterval(this.#timer);
  }

  /** It no longer keeps the process alive. */
  unref(): this {
    this.#timer.unref();
    return this;
  }
}
