/** The LOOPS TLV (draft-wang-loops-srv6-binding-00 §3), with the flag positions and blocks of docs/loops.md. */
import { LoopsFormatError } from './errors.js';
import type { Tlv } from './srv6.js';

export const LOOPS_TLV_TYPE = 128;
/** The draft allows 135 bytes. Type, length, flags and six words leave 107, and blocks are whole words. */
export const MAX_BITMAP_BYTES = 104;
const MAX_VALUE_BYTES = 133;

const BITS = [
  ['fec', 0x8000],
  ['initial', 0x4000],
  ['initialReceived', 0x2000],
  ['ackDesired', 0x1000],
] as const;
/** Each is followed by a 32-bit block, in this order. */
const WORDS = [
  ['psn', 0x0800],
  ['timestamp', 0x0400],
  ['echoedTimestamp', 0x0200],
  ['ackNumber', 0x0100],
  ['receptionTime', 0x0080],
] as const;
const VERSION_MASK = 0x0070;
const BLOCK_2 = 0x0001;

/** Block 2: nothing before `start` is still wanted, and bit `i`, from the top of the first byte, is PSN `start + i`. */
export interface AckBitmap {
  readonly start: number;
  readonly bitmap: Buffer;
}

/** A flag that is clear is absent. Times are microseconds modulo 2^32, on the clock of the node that took them. */
export interface LoopsInfo {
  /** M. No format is defined for this mode, so none of its blocks are read. */
  fec?: boolean;
  /** I */
  initial?: boolean;
  /** The first R */
  initialReceived?: boolean;
  /** D */
  ackDesired?: boolean;
  /** S */
  psn?: number;
  /** T */
  timestamp?: number;
  /** E */
  echoedTimestamp?: number;
  /** A: block 1 */
  ackNumber?: number;
  /** The second R */
  receptionTime?: number;
  /** B: block 2 */
  acks?: AckBitmap;
}

/**
 * Reads the value of a TLV of type `LOOPS_TLV_TYPE`: what follows its type and length.
 * @throws LoopsFormatError
 */
export function parseLoopsTlv(value: Buffer): LoopsInfo {
  if (value.length < 2 || value.length > MAX_VALUE_BYTES) {
    throw new LoopsFormatError(`a LOOPS TLV holds 2 to ${MAX_VALUE_BYTES} bytes, not ${value.length}`);
  }
  const flags = value.readUInt16BE(0);
  const info: LoopsInfo = {};
  for (const [name, bit] of BITS) if (flags & bit) info[name] = true;
  if (info.fec) return info;
  if (flags & VERSION_MASK) throw new LoopsFormatError(`LOOPS version ${(flags & VERSION_MASK) >> 4} is unknown`);
  let at = 2;
  const word = (): number => {
    if (at + 4 > value.length) throw new LoopsFormatError('the LOOPS TLV is too short for its flags');
    at += 4;
    return value.readUInt32BE(at - 4);
  };
  for (const [name, bit] of WORDS) if (flags & bit) info[name] = word();
  if (flags & BLOCK_2) info.acks = { start: word(), bitmap: value.subarray(at) };
  else if (at < value.length) throw new LoopsFormatError('the LOOPS TLV is too long for its flags');
  if (info.receptionTime !== undefined && info.ackNumber === undefined) {
    throw new LoopsFormatError('the LOOPS TLV has a reception time but no ACK number');
  }
  return info;
}

export function writeLoopsTlv(info: LoopsInfo): Tlv {
  const value = Buffer.allocUnsafe(MAX_VALUE_BYTES);
  let flags = 0;
  let at = 2;
  for (const [name, bit] of BITS) if (info[name]) flags |= bit;
  for (const [name, bit] of WORDS) {
    const word = info[name];
    if (word === undefined) continue;
    flags |= bit;
    at = value.writeUInt32BE(word, at);
  }
  if (info.acks) {
    flags |= BLOCK_2;
    at = value.writeUInt32BE(info.acks.start, at);
    value.set(info.acks.bitmap, at);
    at += info.acks.bitmap.length;
  }
  value.writeUInt16BE(flags, 0);
  return { type: LOOPS_TLV_TYPE, value: value.subarray(0, at) };
}

/** Whether block 2 shows the PSN `offset` after its start as received. */
export function isAcked({ bitmap }: AckBitmap, offset: number): boolean {
  return ((bitmap[offset >> 3] ?? 0) & (0x80 >> (offset & 7))) !== 0;
}
