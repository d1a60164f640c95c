import { RangeSet } from '../range-set.js';

/** Most streams are short, so the first pages are small. */
const SMALL_PAGE = 4096;
const LARGE_PAGE = 65_536;

/** Spare pages, shared by all connections. */
const MAX_SPARE_PAGES = 64;

const largePages = new WeakMap<ArrayBufferLike, Buffer>();
const sparePages: Buffer[] = [];

/**
 * Says that the reader of a stream is done with `chunk` and all before it, so that their memory may be used again.
 * That is never needed. It spares a fast receiver a full garbage collection every few megabytes.
 */
export function recycle(chunk: Uint8Array): void {
  const page = chunk.byteOffset + chunk.length === LARGE_PAGE ? largePages.get(chunk.buffer) : undefined;
  if (page && sparePages.length < MAX_SPARE_PAGES && largePages.delete(chunk.buffer)) sparePages.push(page);
}

function newPage(size: number): Buffer {
  if (size !== LARGE_PAGE) return Buffer.allocUnsafeSlow(size);
  const page = sparePages.pop() ?? Buffer.allocUnsafeSlow(size);
  largePages.set(page.buffer, page);
  return page;
}

function pageSize(offset: number): number {
  return offset < LARGE_PAGE ? SMALL_PAGE : LARGE_PAGE;
}

/**
 * Puts the frames of a stream back in order. Bytes are copied to their place in a page, so the
 * memory held follows the span of offsets, which flow control bounds, however the peer cuts them.
 */
export class Assembler {
  /** The offset of the next byte to read. */
  readOffset = 0;
  /** By the offset of their first byte. */
  readonly #pages = new Map<number, Buffer>();
  readonly #received = new RangeSet();

  get readable(): boolean {
    return this.#received.has(this.readOffset);
  }

  get gaps(): number {
    return this.#received.ranges.length - (this.#received.first?.start === 0 ? 1 : 0);
  }

  insert(offset: number, data: Buffer): void {
    const end = offset + data.length;
    for (let at = Math.max(offset, this.readOffset); at < end; ) {
      const size = pageSize(at);
      const pageStart = at - (at % size);
      let page = this.#pages.get(pageStart);
      if (!page) {
        page = newPage(size);
        this.#pages.set(pageStart, page);
      }
      const count = Math.min(end, pageStart + size) - at;
      page.set(count === data.length ? data : data.subarray(at - offset, at - offset + count), at - pageStart);
      at += count;
    }
    this.#received.add(offset, end);
  }

  /** The next bytes in order, up to the end of their page. They are never written to again, unless they are recycled. */
  read(): Buffer | undefined {
    const start = this.readOffset;
    const size = pageSize(start);
    const pageStart = start - (start % size);
    const end = Math.min(this.#received.firstMissingFrom(start), pageStart + size);
    if (end === start) return undefined;
    const chunk = this.#pages.get(pageStart)?.subarray(start - pageStart, end - pageStart);
    if (end === pageStart + size) this.#pages.delete(pageStart);
    this.readOffset = end;
    return chunk;
  }
}
