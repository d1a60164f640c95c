/** HTTP/3 frames (RFC 9114 §7). */
import { readVarint, varintLength, varintLengthFromPrefix, writeVarint } from '../../quic/src/index.js';
import { connectionError, type Http3Error } from './errors.js';
import type { StreamReader } from './stream-reader.js';

export const FrameType = {
  DATA: 0x00,
  HEADERS: 0x01,
  CANCEL_PUSH: 0x03,
  SETTINGS: 0x04,
  PUSH_PROMISE: 0x05,
  GOAWAY: 0x07,
  MAX_PUSH_ID: 0x0d,
} as const;

/** §7.2.8: PRIORITY, PING, WINDOW_UPDATE and CONTINUATION. */
const HTTP2_FRAME_TYPES = [0x02, 0x06, 0x08, 0x09];
const KNOWN_FRAME_TYPES = new Set<number>([...Object.values(FrameType), ...HTTP2_FRAME_TYPES]);

/** A known frame in the wrong place is an error; an unknown one is skipped (§9). */
export function isKnownFrame(type: number): boolean {
  return KNOWN_FRAME_TYPES.has(type);
}

export function unexpectedFrame(type: number, where: string): Http3Error {
  const name = Object.entries(FrameType).find(([, known]) => known === type)?.[0] ?? `HTTP/2 type ${type}`;
  return connectionError('H3_FRAME_UNEXPECTED', `the peer sent a ${name} frame ${where}`);
}

export function encodeVarints(...values: number[]): Uint8Array {
  let length = 0;
  for (const value of values) length += varintLength(value);
  const bytes = new Uint8Array(length);
  let offset = 0;
  for (const value of values) offset = writeVarint(bytes, offset, value);
  return bytes;
}

/** A payload that is nothing but integers. */
export function decodeVarints(payload: Uint8Array): number[] {
  const values: number[] = [];
  let offset = 0;
  while (offset < payload.length) {
    const end = offset + varintLengthFromPrefix(payload[offset] ?? 0);
    if (end > payload.length) throw connectionError('H3_FRAME_ERROR', 'a frame ends inside an integer');
    values.push(readVarint(payload, offset));
    offset = end;
  }
  return values;
}

export function encodeFrame(type: number, payload: Uint8Array): Uint8Array {
  const header = encodeVarints(type, payload.length);
  const frame = new Uint8Array(header.length + payload.length);
  frame.set(header);
  frame.set(payload, header.length);
  return frame;
}

export interface FrameHeader {
  type: number;
  length: number;
}

/**
 * Cuts a stream into frames. After `nextHeader` the caller takes the payload with `readPart` or
 * `readWhole`, or calls `nextHeader` again, which skips it. Each gives undefined until bytes arrive.
 */
export class FrameReader {
  readonly #source: StreamReader;
  /** A type whose length has yet to arrive. */
  #type: number | undefined;
  #remaining = 0;
  #gathered: Uint8Array | undefined;

  constructor(source: StreamReader) {
    this.#source = source;
  }

  /** Bytes of the current payload that have not been taken. */
  get remaining(): number {
    return this.#remaining;
  }

  get insideFrame(): boolean {
    return this.#remaining > 0 || this.#type !== undefined || this.#source.insideVarint;
  }

  nextHeader(): FrameHeader | undefined {
    while (this.#remaining > 0) if (!this.readPart()) return undefined;
    this.#type ??= this.#source.readVarint();
    const type = this.#type;
    if (type === undefined) return undefined;
    const length = this.#source.readVarint();
    if (length === undefined) return undefined;
    this.#type = undefined;
    this.#remaining = length;
    return { type, length };
  }

  readPart(): Uint8Array | undefined {
    const part = this.#source.read(this.#remaining);
    if (part) this.#remaining -= part.length;
    return part;
  }

  /** The caller has checked the length against its limit. */
  readWhole(): Uint8Array | undefined {
    this.#gathered ??= new Uint8Array(this.#remaining);
    const payload = this.#gathered;
    while (this.#remaining > 0) {
      const offset = payload.length - this.#remaining;
      const part = this.readPart();
      if (!part) return undefined;
      payload.set(part, offset);
    }
    this.#gathered = undefined;
    return payload;
  }
}
