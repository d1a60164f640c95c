/**
 * Fixed-size rows of numbers, outside the JavaScript heap. As fields of objects, a session's times and ids would each
 * be boxed, and its sums would be an allocation of their own: three times the memory, and scattered.
 */

const ROWS_PER_PAGE = 64;

/** Three views of the same bytes. */
export interface Page {
  readonly words: Uint32Array;
  readonly times: Float64Array;
  readonly ids: BigUint64Array;
}

export interface Row {
  readonly page: Page;
  /** The index of its first word. */
  readonly base: number;
}

/** Grows a page at a time to the most rows ever held at once, and reuses those given back. */
export class RowPool {
  readonly #rowWords: number;
  readonly #free: Row[] = [];

  /** `rowWords` is even, so that 64-bit fields stay aligned. */
  constructor(rowWords: number) {
    this.#rowWords = rowWords;
  }

  /** A row of zeros. */
  take(): Row {
    const row = this.#free.pop();
    if (row) return row;
    const buffer = new ArrayBuffer(4 * this.#rowWords * ROWS_PER_PAGE);
    const page = { words: new Uint32Array(buffer), times: new Float64Array(buffer), ids: new BigUint64Array(buffer) };
    for (let i = ROWS_PER_PAGE - 1; i > 0; i--) this.#free.push({ page, base: i * this.#rowWords });
    return { page, base: 0 };
  }

  release({ page, base }: Row): void {
    page.words.fill(0, base, base + this.#rowWords);
    this.#free.push({ page, base });
  }
}

/** An object whose numbers live in a row. A field is named by its offset in words. */
export class RowFields implements Row {
  readonly page: Page;
  readonly base: number;

  constructor({ page, base }: Row) {
    this.page = page;
    this.base = base;
  }

  protected word(field: number): number {
    return this.page.words[this.base + field] ?? 0;
  }

  /** Stores it modulo 2^32. */
  protected setWord(field: number, value: number): void {
    this.page.words[this.base + field] = value;
  }

  protected time(field: number): number {
    return this.page.times[(this.base + field) >> 1] ?? 0;
  }

  protected setTime(field: number, value: number): void {
    this.page.times[(this.base + field) >> 1] = value;
  }

  protected id(field: number): bigint {
    return this.page.ids[(this.base + field) >> 1] ?? 0n;
  }

  protected setId(field: number, value: bigint): void {
    this.page.ids[(this.base + field) >> 1] = value;
  }
}
