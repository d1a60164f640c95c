/** An IPv6 packet (RFC 8200) with a Segment Routing Header (RFC 8754). Addresses are 16 bytes. */
import { LoopsFormatError } from './errors.js';

/** Protocol numbers. `none` is RFC 8200 §4.7's No Next Header. */
export const NEXT_HEADER = { ipv4: 4, udp: 17, ipv6: 41, routing: 43, none: 59 } as const;
export const IPV6_HEADER_BYTES = 40;
const SRH_FIXED_BYTES = 8;
const SID_BYTES = 16;
const ROUTING_TYPE = 4;
/** Hdr Ext Len is one byte, and counts 8-byte units after the first. */
export const MAX_SRH_BYTES = 2048;
/** RFC 8754 §2.1.1. */
const PAD1 = 0;
const PADN = 4;
const HMAC = 5;

export interface Tlv {
  readonly type: number;
  readonly value: Buffer;
}

export interface Srh {
  readonly nextHeader: number;
  readonly segmentsLeft: number;
  readonly flags: number;
  readonly tag: number;
  /** As on the wire: the last segment comes first, and Last Entry is the length less one. */
  readonly segments: readonly Buffer[];
  /** Without padding, which the writer adds. */
  readonly tlvs: readonly Tlv[];
}

export interface Srv6Packet {
  /** Its low two bits are the ECN field. */
  readonly trafficClass: number;
  readonly flowLabel: number;
  readonly hopLimit: number;
  readonly source: Buffer;
  readonly destination: Buffer;
  readonly srh: Srh;
  readonly payload: Buffer;
}

/** Whether `data` starts as an IPv6 packet whose first extension header is an SRH. */
export function isSrv6Packet(data: Buffer): boolean {
  return (data[0] ?? 0) >> 4 === 6 && data[6] === NEXT_HEADER.routing && data[IPV6_HEADER_BYTES + 2] === ROUTING_TYPE;
}

/**
 * The result's buffers are views of `data`. Bytes beyond the Payload Length are ignored.
 * @throws LoopsFormatError
 */
export function parseSrv6Packet(data: Buffer): Srv6Packet {
  if (!isSrv6Packet(data)) throw new LoopsFormatError('not an IPv6 packet with a Segment Routing Header');
  const end = IPV6_HEADER_BYTES + data.readUInt16BE(4);
  if (end > data.length) throw new LoopsFormatError(`the IPv6 packet has ${data.length} of its ${end} bytes`);
  const { srh, length } = parseSrh(data.subarray(IPV6_HEADER_BYTES, end));
  const first = data.readUInt32BE(0);
  return {
    trafficClass: (first >>> 20) & 0xff,
    flowLabel: first & 0xfffff,
    hopLimit: data.readUInt8(7),
    source: data.subarray(8, 24),
    destination: data.subarray(24, 40),
    srh,
    payload: data.subarray(IPV6_HEADER_BYTES + length, end),
  };
}

/**
 * Reads the SRH at the start of `data`, and says how long it is.
 * @throws LoopsFormatError
 */
export function parseSrh(data: Buffer): { srh: Srh; length: number } {
  const length = 8 * ((data[1] ?? 0) + 1);
  if (length > data.length) throw new LoopsFormatError(`the SRH has ${data.length} of its ${length} bytes`);
  if (data[2] !== ROUTING_TYPE) throw new LoopsFormatError(`routing type ${data[2]} is not an SRH`);
  const segmentsLeft = data.readUInt8(3);
  const count = data.readUInt8(4) + 1;
  const tlvsAt = SRH_FIXED_BYTES + SID_BYTES * count;
  // RFC 8754 §4.3.1.1. Segments Left equals the count in a reduced SRH.
  if (tlvsAt > length) throw new LoopsFormatError(`${count} segments do not fit an SRH of ${length} bytes`);
  if (segmentsLeft > count) throw new LoopsFormatError(`${segmentsLeft} segments are left of ${count}`);
  const segments: Buffer[] = [];
  for (let at = SRH_FIXED_BYTES; at < tlvsAt; at += SID_BYTES) segments.push(data.subarray(at, at + SID_BYTES));
  const tlvs: Tlv[] = [];
  for (let at = tlvsAt; at < length; ) {
    const type = data.readUInt8(at);
    const end = type === PAD1 ? at + 1 : at + 2 + (data[at + 1] ?? 0);
    if (end > length) throw new LoopsFormatError(`a TLV of type ${type} runs past the end of the SRH`);
    if (type !== PAD1 && type !== PADN) tlvs.push({ type, value: data.subarray(at + 2, end) });
    at = end;
  }
  const [nextHeader, flags, tag] = [data.readUInt8(0), data.readUInt8(5), data.readUInt16BE(6)];
  return { srh: { nextHeader, segmentsLeft, flags, tag, segments, tlvs }, length };
}

/** The bytes that the SRH takes when written. */
export function srhLength({ segments, tlvs }: Srh): number {
  const start = SRH_FIXED_BYTES + SID_BYTES * segments.length;
  const end = tlvs.reduce((at, { type, value }) => startOf(type, at) + 2 + value.length, start);
  return roundUp(end, 8);
}

/** @throws RangeError if a field is too large for its place. */
export function writeSrv6Packet(packet: Srv6Packet): Buffer {
  const { srh, payload } = packet;
  const length = srhLength(srh);
  const data = Buffer.allocUnsafe(IPV6_HEADER_BYTES + length + payload.length).fill(0, 0, IPV6_HEADER_BYTES + length);
  data.writeUInt32BE((6 << 28) | (packet.trafficClass << 20) | packet.flowLabel, 0);
  data.writeUInt16BE(length + payload.length, 4);
  data.set([NEXT_HEADER.routing, packet.hopLimit], 6);
  data.set(packet.source, 8);
  data.set(packet.destination, 24);
  data.set(payload, IPV6_HEADER_BYTES + length);

  const header = data.subarray(IPV6_HEADER_BYTES);
  let at = 0;
  for (const byte of [srh.nextHeader, length / 8 - 1, ROUTING_TYPE, srh.segmentsLeft, srh.segments.length - 1]) {
    at = header.writeUInt8(byte, at);
  }
  at = header.writeUInt16BE(srh.tag, header.writeUInt8(srh.flags, at));
  for (const segment of srh.segments) at += segment.copy(header, at);
  for (const { type, value } of srh.tlvs) {
    at = pad(header, at, startOf(type, at));
    at = header.writeUInt8(value.length, header.writeUInt8(type, at));
    at += value.copy(header, at);
  }
  pad(header, at, length);
  return data;
}

/**
 * Where a packet's current segment began (LOOPS in SRv6, §4). On the first segment that is the source, whether the
 * SRH is full or reduced. On the second segment of a reduced SRH the rule also gives the source, which is wrong, and
 * the receiver cannot tell: LOOPS must stay off there.
 */
export function previousSegment({ source, srh }: Srv6Packet): Buffer {
  return srh.segments[srh.segmentsLeft + 1] ?? source;
}

/** RFC 8754 §4.3.1.1: the packet as it leaves for its next segment, or nothing if it has none or no hops left. */
export function toNextSegment(packet: Srv6Packet): Srv6Packet | undefined {
  const segmentsLeft = packet.srh.segmentsLeft - 1;
  const destination = packet.srh.segments[segmentsLeft];
  if (!destination || packet.hopLimit <= 1) return undefined;
  return { ...packet, destination, hopLimit: packet.hopLimit - 1, srh: { ...packet.srh, segmentsLeft } };
}

/** HMAC must start at 8n (RFC 8754 §2.1.2) and LOOPS at 4n, which unknown types get too. */
function startOf(type: number, at: number): number {
  return roundUp(at, type === HMAC ? 8 : 4);
}

function roundUp(length: number, unit: number): number {
  return Math.ceil(length / unit) * unit;
}

/** The bytes are zero already, which is Pad1. */
function pad(header: Buffer, from: number, to: number): number {
  if (to - from > 1) header.set([PADN, to - from - 2], from);
  return to;
}
