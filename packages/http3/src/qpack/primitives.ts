/** Prefixed integers and string literals (RFC 9204 §4.1). */
import { Buffer } from 'node:buffer';
import { huffmanDecode, huffmanEncode, huffmanLength } from './huffman.js';

/** Nine bytes after the prefix hold the 62 bits that RFC 9204 §4.1.1 asks for. */
const MAX_INTEGER_SCALE = 128 ** 8;

/** Input that cannot be decoded. Which protocol error that is depends on the stream it came from. */
export class QpackError extends Error {
  readonly code: 'truncated' | 'too-large' | 'invalid';

  constructor(code: QpackError['code'], message: string) {
    super(message);
    this.code = code;
  }
}

export interface Literal {
  huffman: boolean;
  bytes: Uint8Array;
}

export function decodeLiteral({ huffman, bytes }: Literal): string {
  const text = huffman
    ? huffmanDecode(bytes)
    : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');
  if (text === undefined) throw new QpackError('invalid', 'a string is not valid Huffman code');
  return text;
}

export class Reader {
  readonly #bytes: Uint8Array;
  #offset = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  get remaining(): number {
    return this.#bytes.length - this.#offset;
  }

  peek(): number {
    const byte = this.#bytes[this.#offset];
    if (byte === undefined) throw new QpackError('truncated', 'an integer is cut short');
    return byte;
  }

  integer(prefixBits: number): number {
    const mask = (1 << prefixBits) - 1;
    let value = this.peek() & mask;
    this.#offset++;
    if (value < mask) return value;
    for (let scale = 1; scale <= MAX_INTEGER_SCALE; scale *= 128) {
      const byte = this.peek();
      this.#offset++;
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    throw new QpackError('too-large', 'an integer is longer than 62 bits');
  }

  /** Left encoded, so that an instruction which arrives in pieces is decoded only once. */
  literal(prefixBits: number, maxBytes = Infinity): Literal {
    const huffman = (this.peek() & (1 << (prefixBits - 1))) !== 0;
    const length = this.integer(prefixBits - 1);
    if (length > maxBytes) throw new QpackError('too-large', `a string of ${length} bytes is too long`);
    if (length > this.remaining) throw new QpackError('truncated', 'a string is cut short');
    this.#offset += length;
    return { huffman, bytes: this.#bytes.subarray(this.#offset - length, this.#offset) };
  }

  string(prefixBits: number): string {
    return decodeLiteral(this.literal(prefixBits));
  }
}

/** Finds the instructions in an encoder or decoder stream, holding back one that has not all arrived. */
export class InstructionStream {
  #partial = new Uint8Array(0);

  /** `execute` reads one instruction, and changes nothing until it has read all of it. */
  receive(chunk: Uint8Array, execute: (reader: Reader) => void): void {
    const bytes = this.#partial.length === 0 ? chunk : Buffer.concat([this.#partial, chunk]);
    const reader = new Reader(bytes);
    let unread = bytes.length;
    try {
      for (; unread > 0; unread = reader.remaining) execute(reader);
    } catch (error) {
      if (!(error instanceof QpackError && error.code === 'truncated')) throw error;
    }
    this.#partial = new Uint8Array(bytes.subarray(bytes.length - unread));
  }
}

/** In both methods, `pattern` is the bits of the first byte that come before the prefix. */
export class Writer {
  #bytes: number[] = [];

  integer(pattern: number, prefixBits: number, value: number): void {
    const mask = (1 << prefixBits) - 1;
    this.#bytes.push(pattern | Math.min(value, mask));
    if (value < mask) return;
    let rest = value - mask;
    for (; rest >= 128; rest = Math.floor(rest / 128)) this.#bytes.push(0x80 | (rest % 128));
    this.#bytes.push(rest);
  }

  string(pattern: number, prefixBits: number, text: string): void {
    const huffman = huffmanLength(text) < text.length;
    const bytes = huffman ? huffmanEncode(text) : Buffer.from(text, 'latin1');
    this.integer(huffman ? pattern | (1 << (prefixBits - 1)) : pattern, prefixBits - 1, bytes.length);
    for (const byte of bytes) this.#bytes.push(byte);
  }

  /** What was written since the last call, if anything. */
  take(): Uint8Array {
    const bytes = new Uint8Array(this.#bytes);
    this.#bytes = [];
    return bytes;
  }
}
