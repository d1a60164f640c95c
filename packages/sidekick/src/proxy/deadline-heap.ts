export interface Scheduled {
  /** Both belong to the heap. `heapIndex` is -1 while the item is not in it. */
  deadline: number;
  heapIndex: number;
}

/** A binary min-heap whose items know their place, so that one can be moved or removed in logarithmic time. */
export class DeadlineHeap<T extends Scheduled> {
  readonly #items: T[] = [];

  get first(): T | undefined {
    return this.#items[0];
  }

  /** Adds the item, or moves it. */
  schedule(item: T, deadline: number): void {
    item.deadline = deadline;
    this.#sift(item, item.heapIndex < 0 ? this.#items.length : item.heapIndex);
  }

  remove(item: T): void {
    const last = this.#items.pop();
    if (last && last !== item) this.#sift(last, item.heapIndex);
    item.heapIndex = -1;
  }

  #sift(item: T, from: number): void {
    let index = from;
    while (index > 0) {
      const parent = this.#items[(index - 1) >> 1];
      if (!parent || parent.deadline <= item.deadline) break;
      index = this.#displace(parent, index);
    }
    for (;;) {
      const left = this.#items[2 * index + 1];
      const right = this.#items[2 * index + 2];
      const child = left && right && right.deadline < left.deadline ? right : left;
      if (!child || child.deadline >= item.deadline) break;
      index = this.#displace(child, index);
    }
    this.#displace(item, index);
  }

  /** Puts the item at `index`, and returns the place that it left. */
  #displace(item: T, index: number): number {
    const left = item.heapIndex;
    this.#items[index] = item;
    item.heapIndex = index;
    return left;
  }
}
