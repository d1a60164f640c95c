/**
 * Variable-length integers (RFC 9000 §16), as numbers.
 *
 * Values above 2^53 read as the nearest double. Only greased types and limits that nobody
 * reaches are that large, so they compare as they should and are never sent back.
 */

const TWO_32 = 2 ** 32;
/** 2^62 - 1 as it reads. */
export const MAX_VARINT = 2 ** 62;

export function varintLength(value: number): number {
  if (value < 0x40) return 1;
  if (value < 0x4000) return 2;
  return value < 0x4000_0000 ? 4 : 8;
}

/** The length of the integer that starts with `firstByte`. */
export function varintLengthFromPrefix(firstByte: number): number {
  return 1 << (firstByte >> 6);
}

/** The caller has checked that the whole integer lies inside `bytes`. */
export function readVarint(bytes: Uint8Array, offset: number): number {
  const first = bytes[offset] ?? 0;
  const end = offset + varintLengthFromPrefix(first);
  let value = first & 0x3f;
  for (let i = offset + 1; i < end; i++) value = value * 256 + (bytes[i] ?? 0);
  return value;
}

/** Writes `value` in `length` bytes and returns the offset after it. */
export function writeVarint(bytes: Uint8Array, offset: number, value: number, length = varintLength(value)): number {
  let low = value >>> 0;
  let high = length === 8 ? Math.floor(value / TWO_32) : 0;
  if (value >= MAX_VARINT) {
    high = 0x3fff_ffff;
    low = 0xffff_ffff;
  }
  for (let i = length - 1; i > 0; i--) {
    bytes[offset + i] = low;
    low = i === 4 ? high : low >>> 8;
  }
  bytes[offset] = low | ((31 - Math.clz32(length)) << 6);
  return offset + length;
}
