/** A thread that is busy for this share of a period can no longer keep up with bursts. */
const FULL = 0.9;
const PERIOD_MS = 500;

/** Whether a thread has all the work that it can do. Time spent waiting for a processor in mid-work counts as work. */
export class Load {
  readonly #idleMs: () => number;
  #since = -Infinity;
  #idleBefore = 0;

  constructor(idleMs: () => number) {
    this.#idleMs = idleMs;
  }

  /** True at most once a period, at its end. */
  isFull(now: number): boolean {
    if (now - this.#since < PERIOD_MS) return false;
    const idleMs = this.#idleMs();
    const isFull = this.#since > -Infinity && idleMs - this.#idleBefore < (1 - FULL) * (now - this.#since);
    this.#since = now;
    this.#idleBefore = idleMs;
    return isFull;
  }
}
