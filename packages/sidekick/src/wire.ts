/** Big-endian fields, in order. */

export type Random = (length: number) => Uint8Array;

export function randomU64(random: Random): bigint {
  return new Reader(random(8)).u64();
}

const eightBytes = new DataView(new ArrayBuffer(8));

/** Reading past the end gives zeros and sets `overrun`, so that a parser checks once and never throws. */
export class Reader {
  readonly #bytes: Uint8Array;
  #at = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  get overrun(): boolean {
    return this.#at > this.#bytes.length;
  }

  u8(): number {
    return this.#bytes[this.#at++] ?? 0;
  }

  u16(): number {
    return this.u8() * 0x100 + this.u8();
  }

  u32(): number {
    return this.u16() * 0x10000 + this.u16();
  }

  u64(): bigint {
    // Arithmetic on a bigint is a call into the runtime for each step.
    for (let i = 0; i < 8; i++) eightBytes.setUint8(i, this.#bytes[this.#at++] ?? 0);
    return eightBytes.getBigUint64(0);
  }

  bytes(length: number): Uint8Array {
    this.#at += length;
    return this.#bytes.subarray(this.#at - length, this.#at);
  }
}

/** No message is longer, padding included. */
const MAX_LENGTH = 1200;
const SLAB_LENGTH = 16_384;

// Messages are cut from a shared slab, as Node's small Buffers are: an ArrayBuffer of their own would cost more than
// everything else in a quACK. No byte is handed out twice.
let slab = new DataView(new ArrayBuffer(0));
let slabUsed = 0;

/** One message must be finished before the next is begun. */
export class Writer {
  readonly #view: DataView;
  readonly #start: number;
  #at: number;

  constructor() {
    // A slab that a caller has transferred to another thread has no length left either.
    if (slabUsed + MAX_LENGTH > slab.buffer.byteLength) {
      slab = new DataView(new ArrayBuffer(SLAB_LENGTH));
      slabUsed = 0;
    }
    this.#view = slab;
    this.#start = slabUsed;
    this.#at = slabUsed;
  }

  u8(value: number): this {
    this.#view.setUint8(this.#advance(1), value);
    return this;
  }

  u16(value: number): this {
    this.#view.setUint16(this.#advance(2), value);
    return this;
  }

  u32(value: number): this {
    this.#view.setUint32(this.#advance(4), value);
    return this;
  }

  u64(value: bigint): this {
    this.#view.setBigUint64(this.#advance(8), value);
    return this;
  }

  bytes(values: Uint8Array): this {
    for (let i = 0; i < values.length; i++) this.u8(values[i] ?? 0);
    return this;
  }

  /** `count` words from `first`, in the byte order of a quACK's body. */
  littleEndian(words: Uint32Array, first: number, count: number): this {
    const view = this.#view;
    const at = this.#advance(4 * count);
    for (let i = 0; i < count; i++) view.setUint32(at + 4 * i, words[first + i] ?? 0, true);
    return this;
  }

  /** What was written, padded with zeros to `minLength`. */
  finish(minLength: number): Uint8Array {
    slabUsed = Math.max(this.#at, this.#start + minLength);
    return new Uint8Array(this.#view.buffer, this.#start, slabUsed - this.#start);
  }

  #advance(length: number): number {
    this.#at += length;
    return this.#at - length;
  }
}
