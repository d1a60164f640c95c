const INITIAL_CAPACITY = 64;

/** First in, first out, with no object for each entry: a long, fast path holds many thousands. */
export class NumberQueue {
  #ring = new Float64Array(INITIAL_CAPACITY);
  #head = 0;
  #length = 0;

  /** Infinity when empty. */
  get first(): number {
    return this.#length > 0 ? (this.#ring[this.#head] ?? Infinity) : Infinity;
  }

  push(value: number): void {
    if (this.#length === this.#ring.length) {
      // With the old ring laid down twice, the entries follow the head unbroken.
      const grown = new Float64Array(2 * this.#length);
      grown.set(this.#ring);
      grown.set(this.#ring, this.#length);
      this.#ring = grown;
    }
    this.#ring[(this.#head + this.#length++) & (this.#ring.length - 1)] = value;
  }

  /** There has to be one. */
  shift(): number {
    const { first } = this;
    this.#head = (this.#head + 1) & (this.#ring.length - 1);
    this.#length--;
    return first;
  }
}
