/** The least value of the last one to two periods. */
export class RecentLeast {
  readonly #periodMs: number;
  #periodEnd = -Infinity;
  #current = Infinity;
  #earlier = Infinity;

  constructor(periodMs: number) {
    this.#periodMs = periodMs;
  }

  get value(): number {
    return Math.min(this.#current, this.#earlier);
  }

  add(value: number, now: number): void {
    if (now >= this.#periodEnd)
      [this.#earlier, this.#current, this.#periodEnd] = [this.#current, value, now + this.#periodMs];
    this.#current = Math.min(this.#current, value);
  }
}
