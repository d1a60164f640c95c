import { Queue } from '../queue.js';
import { RangeSet } from '../range-set.js';

interface Chunk {
  readonly offset: number;
  readonly data: Uint8Array;
}

/** The bytes of a stream from when they are written until they are acknowledged. Chunks are kept, not copied. */
export class SendBuffer {
  /** Bytes written. */
  length = 0;
  /** The offset of the first byte never sent. */
  sent = 0;
  /** The offset of the first byte not acknowledged. */
  acked = 0;
  readonly #chunks = new Queue<Chunk>();
  /** Acknowledged beyond a gap. */
  readonly #ackedAhead = new RangeSet();
  readonly #lost = new RangeSet();
  /** The index of the chunk that the last copy ended in, where the next one most likely starts. */
  #cursor = 0;

  get hasLost(): boolean {
    return this.#lost.first !== undefined;
  }

  /** Where the next frame starts: lost bytes go first. */
  get nextOffset(): number {
    return this.#lost.first?.start ?? this.sent;
  }

  /** How many bytes wait at `nextOffset`. */
  get nextLength(): number {
    return (this.#lost.first?.end ?? this.length) - this.nextOffset;
  }

  write(data: Uint8Array): void {
    if (data.length === 0) return;
    this.#chunks.push({ offset: this.length, data });
    this.length += data.length;
  }

  /** Copies `length` of the bytes at `nextOffset` to `target`, and counts them as sent. */
  take(length: number, target: Buffer, targetOffset: number): void {
    const start = this.nextOffset;
    const end = start + length;
    for (let offset = start; offset < end; ) {
      const { data, offset: chunkOffset } = this.#chunkAt(offset);
      const from = offset - chunkOffset;
      const count = Math.min(data.length - from, end - offset);
      target.set(new Uint8Array(data.buffer, data.byteOffset + from, count), targetOffset + offset - start);
      offset += count;
    }
    if (start < this.sent) this.#lost.remove(start, end);
    else this.sent = end;
  }

  onAcked(offset: number, length: number): void {
    const end = offset + length;
    if (this.hasLost) this.#lost.remove(offset, end);
    if (offset > this.acked) this.#ackedAhead.add(offset, end);
    if (offset > this.acked || end <= this.acked) return;
    this.acked = end;
    if (this.#ackedAhead.first) {
      this.acked = this.#ackedAhead.firstMissingFrom(end);
      this.#ackedAhead.remove(0, this.acked);
    }
    for (let chunk = this.#chunks.at(0); chunk && chunk.offset + chunk.data.length <= this.acked; ) {
      this.#chunks.shift();
      this.#cursor = Math.max(0, this.#cursor - 1);
      chunk = this.#chunks.at(0);
    }
  }

  onLost(offset: number, length: number): void {
    this.#lost.addExcept(Math.max(offset, this.acked), offset + length, this.#ackedAhead);
  }

  /** Lets go of every byte. Nothing may be taken afterwards. */
  release(): void {
    this.#chunks.clear();
  }

  #chunkAt(offset: number): Chunk {
    let low = 0;
    let high = this.#chunks.length - 1;
    for (let index = Math.min(this.#cursor, high); low <= high; index = (low + high) >> 1) {
      const chunk = this.#chunks.at(index);
      if (!chunk || offset < chunk.offset) high = index - 1;
      else if (offset >= chunk.offset + chunk.data.length) low = index + 1;
      else {
        this.#cursor = index;
        return chunk;
      }
    }
    throw new RangeError(`byte ${offset} is no longer in the send buffer`);
  }
}
