/** The extremes of the values in this period and the one before it, so that each is remembered for one to two periods. */
export class RecentRange {
  /** Infinity before the first value. */
  least = Infinity;
  /** Zero before the first value. */
  most = 0;
  readonly #periodMs: number;
  #period = -Infinity;
  #leastInPeriod = Infinity;
  #mostInPeriod = 0;

  constructor(periodMs: number) {
    this.#periodMs = periodMs;
  }

  /** Old values expire only when a new one comes. */
  add(value: number, now: number): void {
    const period = Math.floor(now / this.#periodMs);
    if (period !== this.#period) {
      const isNext = period === this.#period + 1;
      this.least = isNext ? this.#leastInPeriod : Infinity;
      this.most = isNext ? this.#mostInPeriod : 0;
      this.#leastInPeriod = this.#mostInPeriod = value;
      this.#period = period;
    }
    this.#leastInPeriod = Math.min(this.#leastInPeriod, value);
    this.#mostInPeriod = Math.max(this.#mostInPeriod, value);
    this.least = Math.min(this.least, value);
    this.most = Math.max(this.most, value);
  }
}
