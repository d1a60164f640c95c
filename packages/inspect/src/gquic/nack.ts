/** The ACK frame before Q034, type 01ntllmm. It lists what is missing, and proves the rest with an entropy hash. */
import type { Builder, Cursor } from '../bytes.js';
import {
  ACK,
  fromUfloat16,
  lengthCode,
  numberLength,
  readTimestamps,
  type Timestamp,
  toUfloat16,
  writeTimestamps,
} from './ack.js';

const HAS_RANGES = 0x20;
const TRUNCATED = 0x10;

export interface NackFrame {
  readonly type: 'nack';
  readonly entropy: number;
  readonly largestObserved: number;
  readonly delayUs: number;
  /** There were more ranges than fit. Such a frame has no timestamps. */
  readonly truncated: boolean;
  readonly timestamps: readonly Timestamp[];
  /** Downwards: a range starts `delta` below the last, and holds `length` + 1 missing packets. */
  readonly ranges: readonly { readonly delta: number; readonly length: number }[];
  /** The packets that FEC rebuilt, until Q032. */
  readonly revived: readonly number[];
}

export function readNack(type: number, cursor: Cursor, hasFec: boolean): NackFrame {
  const largestLength = numberLength(type >> 2);
  const truncated = (type & TRUNCATED) !== 0;
  const list = <T>(present: boolean, read: () => T): T[] => Array.from({ length: present ? cursor.uint(1) : 0 }, read);
  const hasRanges = (type & HAS_RANGES) !== 0;
  return {
    type: 'nack',
    entropy: cursor.uint(1),
    largestObserved: cursor.uint(largestLength),
    delayUs: fromUfloat16(cursor.uint(2)),
    truncated,
    timestamps: truncated ? [] : readTimestamps(cursor),
    ranges: list(hasRanges, () => ({ delta: cursor.uint(numberLength(type)), length: cursor.uint(1) })),
    revived: list(hasRanges && hasFec, () => cursor.uint(largestLength)),
  };
}

export function writeNack(frame: NackFrame, out: Builder, hasFec: boolean): void {
  const { largestObserved, truncated, ranges, revived } = frame;
  const largestCode = lengthCode(largestObserved);
  const deltaCode = lengthCode(Math.max(0, ...ranges.map(({ delta }) => delta)));
  const flags = (ranges.length > 0 ? HAS_RANGES : 0) | (truncated ? TRUNCATED : 0);
  out.uint(1, ACK | flags | (largestCode << 2) | deltaCode).uint(1, frame.entropy);
  out.uint(numberLength(largestCode), largestObserved).uint(2, toUfloat16(frame.delayUs));
  if (!truncated) writeTimestamps(frame.timestamps, out);
  if (ranges.length === 0) return;
  out.uint(1, ranges.length);
  for (const { delta, length } of ranges) out.uint(numberLength(deltaCode), delta).uint(1, length);
  if (!hasFec) return;
  out.uint(1, revived.length);
  for (const packetNumber of revived) out.uint(numberLength(largestCode), packetNumber);
}

/** Largest first. */
export function missingRanges({ largestObserved, ranges }: NackFrame): { smallest: number; largest: number }[] {
  let next = largestObserved;
  return ranges.map(({ delta, length }) => {
    const largest = next - delta;
    next = largest - length - 1;
    return { smallest: largest - length, largest };
  });
}
