import { type Stream, varintLengthFromPrefix } from '../../quic/src/index.js';

const EMPTY = new Uint8Array(0);

export type Readable = Pick<Stream, 'read' | 'readEnded'>;

/** Reads a stream in pieces of the caller's choosing, and holds at most one of the transport's chunks. */
export class StreamReader {
  readonly #stream: Readable;
  #chunk: Uint8Array = EMPTY;
  #offset = 0;
  #varint = 0;
  #varintBytesLeft = 0;

  constructor(stream: Readable) {
    this.#stream = stream;
  }

  /** The peer has ended the stream and every byte has been taken. */
  get ended(): boolean {
    return this.#offset === this.#chunk.length && this.#stream.readEnded;
  }

  get insideVarint(): boolean {
    return this.#varintBytesLeft > 0;
  }

  /** Whether there is a byte to read, asking the transport if need be. */
  fill(): boolean {
    while (this.#offset === this.#chunk.length) {
      const chunk = this.#stream.read();
      this.#chunk = chunk ?? EMPTY;
      this.#offset = 0;
      if (!chunk) return false;
    }
    return true;
  }

  /** A view of up to `maxBytes`. */
  read(maxBytes = Infinity): Uint8Array | undefined {
    if (!this.fill()) return undefined;
    const start = this.#offset;
    this.#offset = Math.min(this.#chunk.length, start + maxBytes);
    return this.#offset - start === this.#chunk.length ? this.#chunk : this.#chunk.subarray(start, this.#offset);
  }

  /** Undefined until the whole integer has arrived; the next call carries on with it. */
  readVarint(): number | undefined {
    while (this.fill()) {
      const byte = this.#chunk[this.#offset++] ?? 0;
      if (this.insideVarint) {
        this.#varint = this.#varint * 256 + byte;
      } else {
        this.#varint = byte & 0x3f;
        this.#varintBytesLeft = varintLengthFromPrefix(byte);
      }
      if (--this.#varintBytesLeft === 0) return this.#varint;
    }
    return undefined;
  }
}
