/** IPv4 (RFC 791), IPv6 (RFC 8200) and UDP (RFC 768). Checksums are not checked: offload leaves them unset. */
import { hostFromBytes } from '../../../quic/src/index.js';
import { Cursor } from '../bytes.js';
import { Malformed } from '../errors.js';
import { Recent } from '../recent.js';

export const PROTOCOL = { ipv4: 4, udp: 17, ipv6: 41, routing: 43, fragment: 44, none: 59 };
/** Hop-by-hop options, routing and destination options share a length field. */
const EXTENSIONS = new Set([0, PROTOCOL.routing, 60]);
const NAMES: Readonly<Record<number, string>> = {
  1: 'ICMP',
  2: 'IGMP',
  6: 'TCP',
  17: 'UDP',
  47: 'GRE',
  50: 'ESP',
  58: 'ICMPv6',
};
export const IPV6_HEADER_LENGTH = 40;
const UDP_HEADER_LENGTH = 8;

/** Spelling an IPv6 address costs more than the rest of its packet. */
const spellings = new Recent<string, string>(1024);

/** Bytes of which the snap length may have spared only the start. */
export interface Span {
  readonly data: Buffer;
  /** As it was on the wire. */
  readonly length: number;
}

export interface IpPacket extends Span {
  readonly source: string;
  readonly destination: string;
  readonly ecn: number;
  /** What `data` is, past any extension headers. */
  readonly protocol: number;
  readonly fragment: { readonly id: number; readonly offset: number; readonly more: boolean } | undefined;
  /** An IPv6 routing header, whole. */
  readonly routing: Buffer | undefined;
}

export interface Datagram extends Span {
  /** `HOST:PORT`. */
  readonly source: string;
  readonly destination: string;
  readonly ports: readonly [number, number];
}

export function protocolName(protocol: number): string {
  return NAMES[protocol] ?? `IP protocol ${protocol}`;
}

export function endpoint(host: string, port: number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** @throws Malformed */
export function readIp(span: Span): IpPacket {
  const version = new Cursor(span.data, 'the IP header').uint(1) >> 4;
  if (version === 4) return readIpv4(span);
  if (version === 6) return readIpv6(span);
  throw new Malformed(`IP version ${version} is unknown`);
}

/** The whole packet's length, by its header. */
export function claimedLength(data: Buffer): number {
  const cursor = new Cursor(data, 'the IP header');
  return cursor.uint(2) >> 12 === 4 ? cursor.uint(2) : IPV6_HEADER_LENGTH + cursor.skip(2).uint(2);
}

function readIpv4(span: Span): IpPacket {
  const cursor = new Cursor(span.data, 'the IPv4 header');
  const headerLength = 4 * (cursor.uint(1) & 0xf);
  const ecn = cursor.uint(1) & 0b11;
  // Segmentation offload may leave the length at zero.
  const total = cursor.uint(2) || span.length;
  const id = cursor.uint(2);
  const flags = cursor.uint(2);
  const protocol = cursor.skip(1).uint(1);
  const source = hostFromBytes(cursor.skip(2).bytes(4));
  const destination = hostFromBytes(cursor.bytes(4));
  if (headerLength < cursor.offset) throw new Malformed(`an IPv4 header claims ${headerLength} bytes`);
  cursor.skip(headerLength - cursor.offset);
  const fragment = flags & 0x3fff ? { id, offset: 8 * (flags & 0x1fff), more: (flags & 0x2000) !== 0 } : undefined;
  return { source, destination, ecn, protocol, fragment, routing: undefined, ...rest(span, headerLength, total, 'IP') };
}

function readIpv6(span: Span): IpPacket {
  const cursor = new Cursor(span.data, 'the IPv6 header');
  const ecn = (cursor.uint(2) >> 4) & 0b11;
  const payloadLength = cursor.skip(2).uint(2);
  let protocol = cursor.uint(1);
  const source = ipv6Host(cursor.skip(1).bytes(16));
  const destination = ipv6Host(cursor.bytes(16));
  let fragment: IpPacket['fragment'];
  let routing: Buffer | undefined;
  while (!fragment && (EXTENSIONS.has(protocol) || protocol === PROTOCOL.fragment)) {
    const start = cursor.offset;
    const next = cursor.uint(1);
    if (protocol === PROTOCOL.fragment) {
      const flags = cursor.skip(1).uint(2);
      const id = cursor.uint(4);
      // RFC 6946: a fragment that is first and last is a whole packet.
      if (flags & 0xfff9) fragment = { id, offset: flags & 0xfff8, more: (flags & 1) !== 0 };
    } else {
      cursor.skip(8 * cursor.uint(1) + 6);
      if (protocol === PROTOCOL.routing) routing = span.data.subarray(start, cursor.offset);
    }
    protocol = next;
  }
  const total = payloadLength === 0 ? span.length : IPV6_HEADER_LENGTH + payloadLength;
  return { source, destination, ecn, protocol, fragment, routing, ...rest(span, cursor.offset, total, 'IP') };
}

export function ipv6Host(bytes: Buffer): string {
  const key = bytes.toString('latin1');
  return spellings.get(key) ?? spellings.set(key, hostFromBytes(bytes));
}

/** @throws Malformed */
export function readUdp(packet: IpPacket): Datagram {
  const cursor = new Cursor(packet.data, 'the UDP header');
  const ports = [cursor.uint(2), cursor.uint(2)] as const;
  const total = cursor.uint(2) || packet.length;
  return {
    source: endpoint(packet.source, ports[0]),
    destination: endpoint(packet.destination, ports[1]),
    ports,
    ...rest(packet, UDP_HEADER_LENGTH, total, 'UDP'),
  };
}

function rest({ data, length }: Span, start: number, end: number, protocol: string): Span {
  if (end < start || end > length) throw new Malformed(`${protocol} claims ${end} bytes of ${length}`);
  return { data: data.subarray(start, end), length: end - start };
}
