/** The ACK frame of Q034 and later, type 01nullmm. */
import type { Builder, Cursor } from '../bytes.js';

export const ACK = 0x40;
const MANY_BLOCKS = 0x20;
/** What a two-bit length code stands for, here and in the public flags. */
export const NUMBER_LENGTHS: readonly number[] = [1, 2, 4, 6];

export interface AckFrame {
  readonly type: 'ack';
  readonly largestAcked: number;
  readonly delayUs: number;
  readonly firstBlockLength: number;
  /** Downwards. An empty block carries on a gap of more than 255. */
  readonly blocks: readonly { readonly gap: number; readonly length: number }[];
  readonly timestamps: readonly Timestamp[];
}

/** When the packet `delta` below the largest arrived: the first since the connection began, the rest since the last. */
export interface Timestamp {
  readonly delta: number;
  readonly timeUs: number;
}

/** The code of the shortest length that holds `value`. */
export function lengthCode(value: number): number {
  return NUMBER_LENGTHS.slice(0, 3).filter((length) => value >= 256 ** length).length;
}

export function numberLength(code: number): number {
  return NUMBER_LENGTHS[code & 0b11] ?? 1;
}

/**
 * Five bits of exponent, less one, and eleven of mantissa with a twelfth implied. As in Chromium, 0x800 is 2,048,
 * where the layout's text says 4,096.
 */
export function fromUfloat16(bits: number): number {
  const exponent = bits >> 11;
  return exponent === 0 ? bits : (0x800 + (bits & 0x7ff)) * 2 ** (exponent - 1);
}

/** Rounds down, and clamps. */
export function toUfloat16(value: number): number {
  let shift = 0;
  while (value / 2 ** shift >= 0x1000 && shift < 31) shift++;
  return Math.min(0xffff, (shift << 11) + Math.floor(value / 2 ** shift));
}

export function readAck(type: number, cursor: Cursor): AckFrame {
  const blockLength = numberLength(type);
  const largestAcked = cursor.uint(numberLength(type >> 2));
  const delayUs = fromUfloat16(cursor.uint(2));
  const count = type & MANY_BLOCKS ? cursor.uint(1) : 0;
  const firstBlockLength = cursor.uint(blockLength);
  const blocks = Array.from({ length: count }, () => ({ gap: cursor.uint(1), length: cursor.uint(blockLength) }));
  return { type: 'ack', largestAcked, delayUs, firstBlockLength, blocks, timestamps: readTimestamps(cursor) };
}

export function readTimestamps(cursor: Cursor): Timestamp[] {
  return Array.from({ length: cursor.uint(1) }, (_, i) => ({
    delta: cursor.uint(1),
    timeUs: i === 0 ? cursor.uint(4) : fromUfloat16(cursor.uint(2)),
  }));
}

export function writeAck(
  { largestAcked, delayUs, firstBlockLength, blocks, timestamps }: AckFrame,
  out: Builder,
): void {
  const largestCode = lengthCode(largestAcked);
  const blockCode = lengthCode(Math.max(firstBlockLength, ...blocks.map(({ length }) => length)));
  out.uint(1, ACK | (blocks.length > 0 ? MANY_BLOCKS : 0) | (largestCode << 2) | blockCode);
  out.uint(numberLength(largestCode), largestAcked).uint(2, toUfloat16(delayUs));
  if (blocks.length > 0) out.uint(1, blocks.length);
  out.uint(numberLength(blockCode), firstBlockLength);
  for (const { gap, length } of blocks) out.uint(1, gap).uint(numberLength(blockCode), length);
  writeTimestamps(timestamps, out);
}

export function writeTimestamps(timestamps: readonly Timestamp[], out: Builder): void {
  out.uint(1, timestamps.length);
  for (const [i, { delta, timeUs }] of timestamps.entries()) {
    out.uint(1, delta).uint(i === 0 ? 4 : 2, i === 0 ? timeUs : toUfloat16(timeUs));
  }
}

/** Largest first. The layout's text adds one to the first block's length; Chromium never did, and we follow it. */
export function ackedRanges(frame: AckFrame): { smallest: number; largest: number }[] {
  let next = frame.largestAcked;
  return [{ gap: 0, length: frame.firstBlockLength }, ...frame.blocks].flatMap(({ gap, length }) => {
    const largest = next - gap;
    next = largest - length;
    return length > 0 ? [{ smallest: next + 1, largest }] : [];
  });
}
