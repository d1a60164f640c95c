/** Big-endian fields, in order. */

export type Random = (length: number) => Uint8Array;

export function randomU64(random: Random): bigint {
  return new Reader(random(8)).u64();
}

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
    return (BigInt(this.u32()) << 32n) | BigInt(this.u32());
  }

  bytes(length: number): Uint8Array {
    this.#at += length;
    return this.#bytes.subarray(this.#at - length, this.#at);
  }
}

export class Writer {
  readonly #bytes: number[] = [];

  u8(value: number): this {
    this.#bytes.push(value & 0xff);
    return this;
  }

  u16(value: number): this {
    return this.u8(value >>> 8).u8(value);
  }

  u32(value: number): this {
    return this.u16(value >>> 16).u16(value);
  }

  u64(value: bigint): this {
    return this.u32(Number(value >> 32n)).u32(Number(value & 0xffffffffn));
  }

  bytes(values: Uint8Array): this {
    for (let i = 0; i < values.length; i++) this.u8(values[i] ?? 0);
    return this;
  }

  /** What was written, padded with zeros to `minLength`. */
  finish(minLength: number): Uint8Array {
    const bytes = new Uint8Array(Math.max(this.#bytes.length, minLength));
    bytes.set(this.#bytes);
    return bytes;
  }
}
