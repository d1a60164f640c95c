import { Malformed } from './errors.js';

export type ByteOrder = 'little' | 'big';

/** Reads fields in order, in either byte order. Running past the end throws `Malformed`. */
export class Cursor {
  offset = 0;
  readonly #buffer: Buffer;
  readonly #what: string;
  readonly #order: ByteOrder;

  /** `what` names the bytes in that error. */
  constructor(buffer: Buffer, what: string, order: ByteOrder = 'big') {
    this.#buffer = buffer;
    this.#what = what;
    this.#order = order;
  }

  get remaining(): number {
    return this.#buffer.length - this.offset;
  }

  /** Of 1 to 6 bytes. */
  uint(length: number): number {
    const at = this.#advance(length);
    return this.#order === 'big' ? this.#buffer.readUIntBE(at, length) : this.#buffer.readUIntLE(at, length);
  }

  /** Of any length, 0 included. */
  bigUint(length: number): bigint {
    const shiftIn = (value: bigint, byte: number): bigint => (value << 8n) | BigInt(byte);
    const bytes = this.bytes(length);
    return this.#order === 'big' ? bytes.reduce(shiftIn, 0n) : bytes.reduceRight(shiftIn, 0n);
  }

  /** A view. By default, of all that is left. */
  bytes(length = this.remaining): Buffer {
    return this.#buffer.subarray(this.#advance(length), this.offset);
  }

  skip(length: number): this {
    this.#advance(length);
    return this;
  }

  #advance(length: number): number {
    if (length < 0 || length > this.remaining) throw new Malformed(`${this.#what} is incomplete`);
    this.offset += length;
    return this.offset - length;
  }
}

/** Writes what `Cursor` reads. */
export class Builder {
  readonly #parts: Uint8Array[] = [];
  readonly #order: ByteOrder;

  constructor(order: ByteOrder = 'big') {
    this.#order = order;
  }

  /** @throws RangeError if `value` does not fit. */
  uint(length: number, value: number | bigint): this {
    const whole = BigInt(value);
    if (whole >> BigInt(8 * length) !== 0n) throw new RangeError(`${value} does not fit in ${length} bytes`);
    const bytes = Uint8Array.from({ length }, (_, i) => Number((whole >> BigInt(8 * i)) & 0xffn));
    return this.bytes(this.#order === 'big' ? bytes.reverse() : bytes);
  }

  bytes(value: Uint8Array): this {
    this.#parts.push(value);
    return this;
  }

  finish(): Buffer {
    return Buffer.concat(this.#parts);
  }
}
