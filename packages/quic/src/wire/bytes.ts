import { TransportError, type TransportErrorName } from '../errors.js';
import { readVarint, varintLengthFromPrefix, writeVarint } from './varint.js';

export const EMPTY: Buffer = Buffer.alloc(0);

/** The same memory as a Buffer. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** Reads fields in order. Running past the end throws a TransportError with the code given. */
export class Reader {
  readonly buffer: Buffer;
  offset: number;
  readonly end: number;
  readonly #errorCode: TransportErrorName;

  constructor(buffer: Buffer, errorCode: TransportErrorName, offset = 0, end = buffer.length) {
    this.buffer = buffer;
    this.#errorCode = errorCode;
    this.offset = offset;
    this.end = end;
  }

  get remaining(): number {
    return this.end - this.offset;
  }

  uint8(): number {
    return this.buffer[this.skip(1)] ?? 0;
  }

  uint16(): number {
    return this.buffer.readUInt16BE(this.skip(2));
  }

  uint32(): number {
    return this.buffer.readUInt32BE(this.skip(4));
  }

  varint(): number {
    return readVarint(this.buffer, this.skip(varintLengthFromPrefix(this.buffer[this.offset] ?? 0)));
  }

  /** A view, valid only as long as the buffer is. */
  view(length: number): Buffer {
    const start = this.skip(length);
    return this.buffer.subarray(start, start + length);
  }

  copy(length: number): Buffer {
    return Buffer.from(this.view(length));
  }

  /** Returns the offset of the first byte skipped. */
  skip(length: number): number {
    const start = this.offset;
    if (length > this.end - start) throw new TransportError(this.#errorCode, 'a field runs past the end');
    this.offset = start + length;
    return start;
  }
}

/** Writes fields in order. The caller makes sure of the room. */
export class Writer {
  readonly buffer: Buffer;
  offset: number;

  constructor(buffer: Buffer, offset = 0) {
    this.buffer = buffer;
    this.offset = offset;
  }

  uint8(value: number): this {
    this.buffer[this.offset++] = value;
    return this;
  }

  uint16(value: number): this {
    this.offset = this.buffer.writeUInt16BE(value, this.offset);
    return this;
  }

  uint32(value: number): this {
    this.offset = this.buffer.writeUInt32BE(value, this.offset);
    return this;
  }

  varint(value: number): this {
    this.offset = writeVarint(this.buffer, this.offset, value);
    return this;
  }

  bytes(value: Uint8Array): this {
    this.buffer.set(value, this.offset);
    this.offset += value.length;
    return this;
  }
}

/** Runs `write` over a scratch buffer of `capacity` bytes and returns what it wrote. */
export function encode(capacity: number, write: (writer: Writer) => void): Buffer {
  const writer = new Writer(Buffer.alloc(capacity));
  write(writer);
  return writer.buffer.subarray(0, writer.offset);
}
