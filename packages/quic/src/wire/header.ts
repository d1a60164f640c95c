/** Packet headers (RFC 9000 §17), as far as they can be read without keys. */
import { TransportError } from '../errors.js';
import { EMPTY, Reader, type Writer } from './bytes.js';
import { type LongPacketType, type Version, versionById } from './versions.js';

export const LONG_HEADER = 0x80;
export const FIXED_BIT = 0x40;
export const KEY_PHASE = 0x04;
export const TAG_LENGTH = 16;
export const MAX_CONNECTION_ID_LENGTH = 20;
/** The length of every connection id that we issue, which is how we find it in a short header. */
export const LOCAL_ID_LENGTH = 8;
/** RFC 9000 §14: every path carries this much, and a datagram with a client's Initial is no smaller. */
export const MIN_DATAGRAM_SIZE = 1200;

interface LongIds {
  readonly destinationId: Buffer;
  readonly sourceId: Buffer;
}

/** Offsets into the datagram. */
interface Extent {
  readonly start: number;
  readonly packetNumberOffset: number;
  readonly end: number;
}

export interface LongHeader extends LongIds, Extent {
  readonly type: 'initial' | 'early' | 'handshake';
  readonly version: Version;
  readonly token: Buffer;
}

export interface ShortHeader extends Extent {
  readonly type: 'application';
}

export interface RetryHeader extends LongIds {
  readonly type: 'retry';
  readonly version: Version;
  readonly token: Buffer;
}

export interface VersionNegotiationHeader extends LongIds {
  readonly type: 'version-negotiation';
  readonly versions: number[];
}

export interface UnknownVersionHeader extends LongIds {
  readonly type: 'unknown-version';
}

export type ProtectedHeader = LongHeader | ShortHeader;
export type Header = ProtectedHeader | RetryHeader | VersionNegotiationHeader | UnknownVersionHeader;

/** The header at `start`, or undefined if what is there is no packet. Its byte fields are views. */
export function parseHeader(datagram: Buffer, start: number): Header | undefined {
  const first = datagram[start] ?? 0;
  if (first & LONG_HEADER) {
    try {
      return parseLongHeader(new Reader(datagram, 'PROTOCOL_VIOLATION', start));
    } catch (error) {
      if (error instanceof TransportError) return undefined;
      throw error;
    }
  }
  const packetNumberOffset = start + 1 + LOCAL_ID_LENGTH;
  if (!(first & FIXED_BIT) || packetNumberOffset > datagram.length) return undefined;
  return { type: 'application', start, packetNumberOffset, end: datagram.length };
}

function parseLongHeader(reader: Reader): Header | undefined {
  const start = reader.offset;
  const first = reader.uint8();
  const versionId = reader.uint32();
  const ids = { destinationId: reader.view(reader.uint8()), sourceId: reader.view(reader.uint8()) };
  if (versionId === 0) {
    const versions: number[] = [];
    while (reader.remaining > 0) versions.push(reader.uint32());
    return { type: 'version-negotiation', ...ids, versions };
  }
  const version = versionById(versionId);
  if (!version) return { type: 'unknown-version', ...ids };
  const type = version.packetTypes[(first >> 4) & 0b11];
  const longestId = Math.max(ids.destinationId.length, ids.sourceId.length);
  if (!type || !(first & FIXED_BIT) || longestId > MAX_CONNECTION_ID_LENGTH) return undefined;
  if (type === 'retry') {
    if (reader.remaining <= TAG_LENGTH) return undefined;
    return { type, version, ...ids, token: reader.view(reader.remaining - TAG_LENGTH) };
  }
  const token = type === 'initial' ? reader.view(reader.varint()) : EMPTY;
  const packetNumberOffset = reader.skip(reader.varint());
  return { type, version, ...ids, token, start, packetNumberOffset, end: reader.offset };
}

/** The Destination Connection ID of any packet. */
export function destinationIdOf(datagram: Buffer, header: Header): Buffer {
  return header.type === 'application'
    ? datagram.subarray(header.start + 1, header.packetNumberOffset)
    : header.destinationId;
}

/** Whether one of our connection ids lies at `offset`. */
export function hasLocalId(datagram: Buffer, offset: number, id: Buffer): boolean {
  for (let i = 0; i < LOCAL_ID_LENGTH; i++) if (id[i] !== datagram[offset + i]) return false;
  return true;
}

/** Writes a long header up to the end of the Source Connection ID. */
export function writeLongHeader(
  writer: Writer,
  type: LongPacketType,
  version: Version,
  ids: LongIds,
  lowBits: number,
): void {
  writer.uint8(LONG_HEADER | FIXED_BIT | (version.packetTypes.indexOf(type) << 4) | lowBits).uint32(version.id);
  writeIds(writer, ids);
}

export function writeIds(writer: Writer, { destinationId, sourceId }: LongIds): void {
  writer.uint8(destinationId.length).bytes(destinationId).uint8(sourceId.length).bytes(sourceId);
}

/**
 * RFC 9000 §17.1. Never one byte: a packet overtaken by 128 others would no longer decrypt, and two
 * bytes keep the packets of a run alike.
 */
export function packetNumberLength(packetNumber: number, largestAcked: number): number {
  const unacked = packetNumber - largestAcked;
  if (unacked < 2 ** 15) return 2;
  return unacked < 2 ** 23 ? 3 : 4;
}

/** RFC 9000 §A.3: the number nearest to the next one expected that ends in `truncated`. */
export function decodePacketNumber(truncated: number, length: number, largestReceived: number): number {
  const expected = largestReceived + 1;
  const window = 256 * (1 << (8 * length - 8));
  const candidate = Math.floor(expected / window) * window + truncated;
  if (candidate <= expected - window / 2) return candidate + window;
  return candidate > expected + window / 2 && candidate >= window ? candidate - window : candidate;
}
