/** Short, so that a burst that the rate allows stays well inside the pool of offers. */
const WINDOW_MS = 100;

/** A lower rate is less than one a window. */
export const MIN_RATE = 1000 / WINDOW_MS;
export const MAX_RATE = 1_000_000;

/** Rations replies to strangers. Only a source that was let through is remembered, so the total rate bounds the memory. */
export class RateLimiter {
  readonly #perSource: number;
  readonly #total: number;
  readonly #taken = new Map<string, number>();
  #takenInAll = 0;
  #windowEnd = -Infinity;

  /** Both are per second. */
  constructor(perSource: number, total: number) {
    this.#perSource = Math.floor(perSource / MIN_RATE);
    this.#total = Math.floor(total / MIN_RATE);
  }

  take(source: string, now: number): boolean {
    if (now >= this.#windowEnd) {
      this.#windowEnd = now + WINDOW_MS;
      this.#takenInAll = 0;
      this.#taken.clear();
    }
    if (this.#takenInAll >= this.#total) return false;
    const taken = this.#taken.get(source) ?? 0;
    if (taken >= this.#perSource) return false;
    this.#taken.set(source, taken + 1);
    this.#takenInAll++;
    return true;
  }
}
