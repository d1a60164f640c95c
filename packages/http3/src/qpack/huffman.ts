/**
 * The Huffman code of RFC 7541 appendix B. It is canonical: ordered by length and then by symbol,
 * each code is the one before plus one, padded with zeros. The lengths therefore define it.
 */
import { Buffer } from 'node:buffer';

const EOS = 256;
const SHORTEST_CODE_BITS = 5;
export const LONGEST_CODE_BITS = 30;

/** In bits, for the bytes 0 to 255 and then EOS. */
const CODE_LENGTHS = [
  13, 23, 28, 28, 28, 28, 28, 28, 28, 24, 30, 28, 28, 30, 28, 28, 28, 28, 28, 28, 28, 28, 30, 28, 28, 28, 28, 28, 28,
  28, 28, 28, 6, 10, 10, 12, 13, 6, 8, 11, 10, 10, 8, 11, 8, 6, 6, 6, 5, 5, 5, 6, 6, 6, 6, 6, 6, 6, 7, 8, 15, 6, 12, 10,
  13, 6, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 8, 7, 8, 13, 19, 13, 14, 6, 15, 5, 6, 5, 6,
  5, 6, 6, 6, 5, 7, 7, 6, 6, 6, 5, 6, 7, 6, 5, 5, 6, 7, 7, 7, 7, 7, 15, 11, 14, 13, 28, 20, 22, 20, 20, 22, 22, 22, 23,
  22, 23, 23, 23, 23, 23, 24, 23, 24, 24, 22, 23, 24, 23, 23, 23, 23, 21, 22, 23, 22, 23, 23, 24, 22, 21, 20, 22, 22,
  23, 23, 21, 23, 22, 22, 24, 21, 22, 23, 23, 21, 21, 22, 21, 23, 22, 23, 23, 20, 22, 22, 22, 23, 22, 22, 23, 26, 26,
  20, 19, 22, 23, 22, 25, 26, 26, 26, 27, 27, 26, 24, 25, 19, 21, 26, 27, 27, 26, 27, 24, 21, 21, 26, 26, 28, 27, 27,
  27, 20, 24, 20, 21, 22, 21, 21, 23, 22, 22, 25, 25, 24, 24, 26, 23, 26, 27, 26, 26, 27, 27, 27, 27, 27, 28, 27, 27,
  27, 27, 27, 26, 30,
];

interface Tables {
  /** By symbol. */
  codes: Uint32Array;
  /** In the order of their codes. */
  symbols: Uint16Array;
  /** By length: the first code that is past those of that length. */
  limits: Uint32Array;
  /** By length: what to add to a code for its place in `symbols`. */
  offsets: Int32Array;
}

let tables: Tables | undefined;

function buildTables(): Tables {
  const codes = new Uint32Array(EOS + 1);
  const symbols = new Uint16Array(EOS + 1);
  const limits = new Uint32Array(LONGEST_CODE_BITS + 1);
  const offsets = new Int32Array(LONGEST_CODE_BITS + 1);
  let code = 0;
  let place = 0;
  for (let length = SHORTEST_CODE_BITS; length <= LONGEST_CODE_BITS; length++) {
    code *= 2;
    offsets[length] = place - code;
    for (let symbol = CODE_LENGTHS.indexOf(length); symbol >= 0; symbol = CODE_LENGTHS.indexOf(length, symbol + 1)) {
      codes[symbol] = code++;
      symbols[place++] = symbol;
    }
    limits[length] = code;
  }
  return { codes, symbols, limits, offsets };
}

/** The length in bytes of `huffmanEncode(text)`. */
export function huffmanLength(text: string): number {
  let bits = 0;
  for (let i = 0; i < text.length; i++) bits += CODE_LENGTHS[text.charCodeAt(i)] ?? 0;
  return Math.ceil(bits / 8);
}

/** `text` is latin1. */
export function huffmanEncode(text: string): Uint8Array {
  tables ??= buildTables();
  const bytes = new Uint8Array(huffmanLength(text));
  let offset = 0;
  let partial = 0;
  let free = 8;
  for (let i = 0; i < text.length; i++) {
    const symbol = text.charCodeAt(i);
    const code = tables.codes[symbol] ?? 0;
    let left = CODE_LENGTHS[symbol] ?? 0;
    while (left >= free) {
      left -= free;
      bytes[offset++] = partial | ((code >>> left) & ((1 << free) - 1));
      partial = 0;
      free = 8;
    }
    free -= left;
    partial |= (code & ((1 << left) - 1)) << free;
  }
  if (free < 8) bytes[offset] = partial | ((1 << free) - 1);
  return bytes;
}

/** Undefined for what RFC 7541 §5.2 forbids: EOS, and padding that is over 7 bits or not all ones. */
export function huffmanDecode(bytes: Uint8Array): string | undefined {
  tables ??= buildTables();
  const { symbols, limits, offsets } = tables;
  const text = Buffer.allocUnsafe(Math.floor((bytes.length * 8) / SHORTEST_CODE_BITS));
  let written = 0;
  let code = 0;
  let length = 0;
  for (const byte of bytes) {
    for (let shift = 7; shift >= 0; shift--) {
      code = (code << 1) | ((byte >> shift) & 1);
      if (code >= (limits[++length] ?? 0)) continue;
      const symbol = symbols[code + (offsets[length] ?? 0)] ?? EOS;
      if (symbol === EOS) return undefined;
      text[written++] = symbol;
      code = 0;
      length = 0;
    }
  }
  return length < 8 && code === (1 << length) - 1 ? text.toString('latin1', 0, written) : undefined;
}
