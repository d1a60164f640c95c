import { type Field, fieldSize } from './field.js';
import { QpackError } from './primitives.js';

/** A decoder's copy of the dynamic table (RFC 9204 §3.2). */
export class DynamicTable {
  /** Oldest first. */
  readonly #entries: Field[] = [];
  #dropped = 0;
  #size = 0;
  #capacity = 0;

  get insertCount(): number {
    return this.#dropped + this.#entries.length;
  }

  get capacity(): number {
    return this.#capacity;
  }

  setCapacity(capacity: number): void {
    this.#capacity = capacity;
    this.#evict();
  }

  insert(field: Field): void {
    if (fieldSize(field) > this.#capacity) throw new QpackError('invalid', 'an entry is larger than the dynamic table');
    this.#entries.push(field);
    this.#size += fieldSize(field);
    this.#evict();
  }

  get(absoluteIndex: number): Field {
    const field = this.#entries[absoluteIndex - this.#dropped];
    if (!field) throw new QpackError('invalid', `the dynamic table has no entry ${absoluteIndex}`);
    return field;
  }

  #evict(): void {
    while (this.#size > this.#capacity) {
      this.#size -= fieldSize(this.get(this.#dropped));
      this.#entries.shift();
      this.#dropped++;
    }
  }
}
