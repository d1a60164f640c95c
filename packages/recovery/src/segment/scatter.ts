/** How far a value lies, on average, from the line through its neighbours. So a steady rise is no scatter. */
export class Scatter {
  ms = 0;
  readonly #memory: number;
  #count = 0;
  #last = 0;
  #step = 0;

  /** The average is over about `memory` values. */
  constructor(memory: number) {
    this.#memory = memory;
  }

  /** A value counts as no further off than `mostMs`. */
  add(value: number, mostMs = Infinity): void {
    const step = value - this.#last;
    const bendMs = ++this.#count < 3 ? 0 : Math.min(Math.abs(step - this.#step) / 2, mostMs);
    this.ms += (bendMs - this.ms) / Math.min(this.#count, this.#memory);
    this.#last = value;
    this.#step = step;
  }
}
