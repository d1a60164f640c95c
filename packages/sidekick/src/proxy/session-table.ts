export interface InSessionTable<T> {
  readonly session: bigint;
  /** Belongs to the table. */
  nextInBucket: T | undefined;
}

/**
 * A hash table chained through its items. A `Map` would keep each id boxed, and leave a discarded table on the old
 * heap for every few offers made and taken. The proxy draws the ids at random, so their low bits are a hash that no
 * peer can aim.
 */
export class SessionTable<T extends InSessionTable<T>> {
  #buckets = new Array<T | undefined>(16).fill(undefined);
  #size = 0;

  get(session: bigint): T | undefined {
    let item = this.#buckets[this.#bucket(session)];
    while (item && item.session !== session) item = item.nextInBucket;
    return item;
  }

  add(item: T): void {
    if (++this.#size > 2 * this.#buckets.length) this.#grow();
    this.#link(item);
  }

  /** `item` is in the table. */
  delete(item: T): void {
    const bucket = this.#bucket(item.session);
    let before = this.#buckets[bucket];
    if (before === item) this.#buckets[bucket] = item.nextInBucket;
    else {
      while (before && before.nextInBucket !== item) before = before.nextInBucket;
      if (before) before.nextInBucket = item.nextInBucket;
    }
    this.#size--;
  }

  #bucket(session: bigint): number {
    return Number(BigInt.asUintN(30, session)) & (this.#buckets.length - 1);
  }

  #link(item: T): void {
    const bucket = this.#bucket(item.session);
    item.nextInBucket = this.#buckets[bucket];
    this.#buckets[bucket] = item;
  }

  #grow(): void {
    const old = this.#buckets;
    this.#buckets = new Array<T | undefined>(2 * old.length).fill(undefined);
    for (let item of old) {
      while (item) {
        const next = item.nextInBucket;
        this.#link(item);
        item = next;
      }
    }
  }
}
