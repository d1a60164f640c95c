const INITIAL_CAPACITY = 256;

/** Over a second at 100,000 datagrams a second, in 2.5 MiB. */
export const MAX_LOG_LENGTH = 2 ** 17;

/** The datagrams that no quACK has reached yet: a ring, addressed by position in the epoch, that grows on demand. */
export class SentLog {
  #identifiers = new Uint32Array(INITIAL_CAPACITY);
  #tags = new Float64Array(INITIAL_CAPACITY);
  #times = new Float64Array(INITIAL_CAPACITY);
  #mask = INITIAL_CAPACITY - 1;
  #start = 0;
  #end = 0;

  get start(): number {
    return this.#start;
  }

  get end(): number {
    return this.#end;
  }

  /** Returns false, and stores nothing, when the log is full. */
  push(identifier: number, tag: number, now: number): boolean {
    const length = this.#end - this.#start;
    if (length === MAX_LOG_LENGTH) return false;
    if (length > this.#mask) this.#grow();
    // The low bits of a position survive `&` even past 2^32.
    const slot = this.#end++ & this.#mask;
    this.#identifiers[slot] = identifier;
    this.#tags[slot] = tag;
    this.#times[slot] = now;
    return true;
  }

  identifier(position: number): number {
    return this.#identifiers[position & this.#mask] ?? 0;
  }

  tag(position: number): number {
    return this.#tags[position & this.#mask] ?? -1;
  }

  sentAt(position: number): number {
    return this.#times[position & this.#mask] ?? 0;
  }

  /** The identifiers from the start up to `end`, as the two stretches of the ring that hold them. */
  identifiersBefore(end: number): [Uint32Array, Uint32Array] {
    const length = end - this.#start;
    const slot = this.#start & this.#mask;
    const first = this.#identifiers.subarray(slot, slot + length);
    return [first, this.#identifiers.subarray(0, length - first.length)];
  }

  /** The tags before `end`, less those of no interest, and going back no further than the last one below `floor`. */
  tagsBefore(end: number, floor: number): number[] {
    const tags: number[] = [];
    for (let position = end - 1; position >= this.#start; position--) {
      const tag = this.tag(position);
      if (tag < 0) continue;
      tags.push(tag);
      if (tag < floor) break;
    }
    return tags.reverse();
  }

  /** The first position in `[from, to)` that holds `identifier`, or -1. */
  find(identifier: number, from: number, to: number): number {
    for (let position = from; position < Math.min(to, this.#end); position++) {
      if (this.identifier(position) === identifier) return position;
    }
    return -1;
  }

  /** Forgets everything before `position`. */
  cut(position: number): void {
    this.#start = position;
  }

  #grow(): void {
    // With the old ring laid down twice, every position finds its entry under the wider mask.
    const double = <T extends Uint32Array | Float64Array>(old: T, grown: T): T => {
      grown.set(old);
      grown.set(old, old.length);
      return grown;
    };
    const capacity = 2 * (this.#mask + 1);
    this.#identifiers = double(this.#identifiers, new Uint32Array(capacity));
    this.#tags = double(this.#tags, new Float64Array(capacity));
    this.#times = double(this.#times, new Float64Array(capacity));
    this.#mask = capacity - 1;
  }
}
