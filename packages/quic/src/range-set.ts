export interface Range {
  start: number;
  /** One past the last member. */
  end: number;
}

/** A set of integers, kept as sorted ranges that neither overlap nor touch. */
export class RangeSet {
  readonly #ranges: Range[] = [];

  get ranges(): readonly Readonly<Range>[] {
    return this.#ranges;
  }

  get first(): Readonly<Range> | undefined {
    return this.#ranges[0];
  }

  has(value: number): boolean {
    return (this.#ranges[this.#firstEndingAfter(value)]?.start ?? Infinity) <= value;
  }

  /** The smallest integer from `value` up that is not in the set. */
  firstMissingFrom(value: number): number {
    const range = this.#ranges[this.#firstEndingAfter(value)];
    return range && range.start <= value ? range.end : value;
  }

  add(start: number, end: number): void {
    if (start >= end) return;
    const first = this.#firstEndingAfter(start - 1);
    const range = this.#ranges[first];
    if (!range || range.start > end) {
      this.#ranges.splice(first, 0, { start, end });
      return;
    }
    let last = first;
    while ((this.#ranges[last + 1]?.start ?? Infinity) <= end) last++;
    range.start = Math.min(range.start, start);
    range.end = Math.max(end, this.#ranges[last]?.end ?? end);
    if (last > first) this.#ranges.splice(first + 1, last - first);
  }

  remove(start: number, end: number): void {
    if (start >= end) return;
    const first = this.#firstEndingAfter(start);
    let after = first;
    while ((this.#ranges[after]?.start ?? Infinity) < end) after++;
    const low = this.#ranges[first];
    const high = this.#ranges[after - 1];
    if (after === first || !low || !high) return;
    const kept: Range[] = [];
    if (low.start < start) kept.push({ start: low.start, end: start });
    if (high.end > end) kept.push({ start: end, end: high.end });
    this.#ranges.splice(first, after - first, ...kept);
  }

  /** Adds the part of `start`..`end` that `excluded` does not hold. */
  addExcept(start: number, end: number, excluded: RangeSet): void {
    let from = start;
    for (let i = excluded.#firstEndingAfter(start); from < end; i++) {
      const range = excluded.#ranges[i];
      this.add(from, Math.min(end, range?.start ?? end));
      from = range?.end ?? end;
    }
  }

  #firstEndingAfter(value: number): number {
    let low = 0;
    let high = this.#ranges.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.#ranges[middle]?.end ?? Infinity) <= value) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
