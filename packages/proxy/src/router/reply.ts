/** Packets to a client as if from its server (paper §4.1), which so pass back through any NAT: offers, and copies. */
import type { Frame } from './frame.js';
import type { UdpPacket } from './packet.js';
import { IPPROTO_UDP, IPV4_HEADER_LENGTH, IPV6_HEADER_LENGTH, UDP_HEADER_LENGTH, VLAN_TAG_LENGTH } from './wire.js';

const HOP_LIMIT = 64;
const DONT_FRAGMENT = 0x4000;

/** All but the link's own header, which the kernel adds. */
export interface Reply {
  /** The EtherType of `bytes`. */
  protocol: number;
  bytes: Buffer;
}

/** All that a packet to one flow's client needs, apart from its payload. */
export interface Heading {
  readonly protocol: number;
  readonly tags: Buffer;
  /** Each pair has the source first. */
  readonly addresses: Buffer;
  readonly ports: Buffer;
}

/** It has the request's VLAN tags, and its addresses and ports the other way round. */
export function buildReply(frame: Frame, request: UdpPacket, payload: Uint8Array): Reply {
  const { addresses, ports, ...link } = headingOf(frame, request);
  return buildPacket({ ...link, addresses: swapped(addresses), ports: swapped(ports) }, payload, 0, HOP_LIMIT);
}

/** For more packets like this one. It keeps nothing of the frame's memory. */
export function headingOf(frame: Frame, { bytes, ip, addresses, addressLength, udp }: UdpPacket): Heading {
  const outerTag = Buffer.alloc(frame.tagProtocol === 0 ? 0 : VLAN_TAG_LENGTH);
  if (outerTag.length > 0) {
    outerTag.writeUInt16BE(frame.tagControl, 0);
    outerTag.writeUInt16BE(frame.protocol, 2);
  }
  return {
    protocol: frame.tagProtocol || frame.protocol,
    tags: unpooled([...outerTag, ...bytes.subarray(frame.network, ip)]),
    addresses: unpooled(bytes.subarray(addresses, addresses + 2 * addressLength)),
    ports: unpooled(bytes.subarray(udp, udp + 4)),
  };
}

export function buildPacket(heading: Heading, payload: Uint8Array, trafficClass: number, hopLimit: number): Reply {
  const { protocol, tags, addresses, ports } = heading;
  const udp = Buffer.concat([ports, Buffer.alloc(4), payload]);
  udp.writeUInt16BE(UDP_HEADER_LENGTH + payload.length, 4);
  // RFC 768, RFC 8200 §8.1: both pseudo-headers sum to this, and a checksum of zero is sent as all ones.
  udp.writeUInt16BE(checksum(sum(addresses) + IPPROTO_UDP + udp.length + sum(udp)) || 0xffff, 6);
  const ip = (addresses.length === 8 ? ipv4Header : ipv6Header)(addresses, udp.length, trafficClass, hopLimit);
  return { protocol, bytes: Buffer.concat([tags, ip, udp]) };
}

/** A small `Buffer.from` would keep a whole slab of Node's pool alive. */
export function unpooled(bytes: ArrayLike<number>): Buffer {
  const copy = Buffer.alloc(bytes.length);
  copy.set(bytes);
  return copy;
}

/** The second half, and then the first. */
function swapped(pair: Buffer): Buffer {
  return Buffer.concat([pair.subarray(pair.length / 2), pair.subarray(0, pair.length / 2)]);
}

function ipv4Header(addresses: Buffer, payloadLength: number, trafficClass: number, hopLimit: number): Buffer {
  const header = Buffer.alloc(IPV4_HEADER_LENGTH);
  header.writeUInt8(0x45, 0);
  header.writeUInt8(trafficClass, 1);
  header.writeUInt16BE(IPV4_HEADER_LENGTH + payloadLength, 2);
  header.writeUInt16BE(DONT_FRAGMENT, 6);
  header.writeUInt8(hopLimit, 8);
  header.writeUInt8(IPPROTO_UDP, 9);
  header.set(addresses, 12);
  header.writeUInt16BE(checksum(sum(header)), 10);
  return header;
}

function ipv6Header(addresses: Buffer, payloadLength: number, trafficClass: number, hopLimit: number): Buffer {
  const header = Buffer.alloc(IPV6_HEADER_LENGTH);
  header.writeUInt16BE(0x6000 | (trafficClass << 4), 0);
  header.writeUInt16BE(payloadLength, 4);
  header.writeUInt8(IPPROTO_UDP, 6);
  header.writeUInt8(hopLimit, 7);
  header.set(addresses, 8);
  return header;
}

/** Of big-endian 16-bit words, the last padded with zero. */
function sum(bytes: Buffer): number {
  let total = 0;
  for (let i = 0, { length } = bytes; i < length; i += 2) total += ((bytes[i] ?? 0) << 8) | (bytes[i + 1] ?? 0);
  return total;
}

/** RFC 1071: the complement of the one's complement sum. */
function checksum(total: number): number {
  const folded = (total & 0xffff) + (total >>> 16);
  return ~(folded + (folded >>> 16)) & 0xffff;
}
