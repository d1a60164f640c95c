interface Entry<Item> {
  readonly time: number;
  readonly order: number;
  readonly item: Item;
}

function before<Item>(a: Entry<Item>, b: Entry<Item>): boolean {
  return a.time < b.time || (a.time === b.time && a.order < b.order);
}

/** Items by time, and in the order added where times are equal. A binary heap. */
export class Timeline<Item> {
  readonly #heap: Entry<Item>[] = [];
  #added = 0;

  get size(): number {
    return this.#heap.length;
  }

  /** Infinity when empty. */
  get nextTime(): number {
    return this.#heap[0]?.time ?? Infinity;
  }

  /** A place among items of equal time, for one that will be added later. */
  takeTurn(): number {
    return this.#added++;
  }

  add(time: number, item: Item, order = this.takeTurn()): void {
    const heap = this.#heap;
    const entry = { time, order, item };
    let index = heap.length;
    while (index > 0) {
      const parent = heap[(index - 1) >> 1];
      if (!parent || !before(entry, parent)) break;
      heap[index] = parent;
      index = (index - 1) >> 1;
    }
    heap[index] = entry;
  }

  take(): Item | undefined {
    const heap = this.#heap;
    const first = heap[0];
    const last = heap.pop();
    if (!last || last === first) return first?.item;
    let index = 0;
    for (;;) {
      const left = heap[2 * index + 1];
      const right = heap[2 * index + 2];
      const child = left && right && before(right, left) ? right : left;
      if (!child || !before(child, last)) break;
      heap[index] = child;
      index = 2 * index + (child === left ? 1 : 2);
    }
    heap[index] = last;
    return first?.item;
  }
}
