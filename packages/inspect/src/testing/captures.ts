/** Writes captures for tests. Checksums are left at zero. */
import { hostToBytes } from '../../../quic/src/index.js';
import { Builder, type ByteOrder } from '../bytes.js';
import { type Entry, Inspector } from '../inspector.js';
import { LINK_TYPE } from '../network/link.js';

export interface Host {
  host: string;
  port: number;
}

export const CLIENT: Host = { host: '192.0.2.1', port: 50_000 };
export const SERVER: Host = { host: '198.51.100.2', port: 443 };
const START_SECONDS = 1_700_000_000;

export function bytesOf(hex: string): Buffer {
  return Buffer.from(hex.replace(/\s/g, ''), 'hex');
}

export function ip(source: string, destination: string, protocol: number, payload: Uint8Array): Buffer {
  const out = new Builder();
  if (source.includes(':')) out.uint(4, 0x6000_0000).uint(2, payload.length).uint(1, protocol).uint(1, 64);
  else
    out
      .uint(2, 0x4500)
      .uint(2, 20 + payload.length)
      .uint(4, 0)
      .uint(1, 64)
      .uint(1, protocol)
      .uint(2, 0);
  return out.bytes(hostToBytes(source)).bytes(hostToBytes(destination)).bytes(payload).finish();
}

/** An IP packet. */
export function udp(from: Host, to: Host, payload: Uint8Array): Buffer {
  const header = new Builder()
    .uint(2, from.port)
    .uint(2, to.port)
    .uint(2, 8 + payload.length)
    .uint(2, 0);
  return ip(from.host, to.host, 17, header.bytes(payload).finish());
}

/** A PPPoE session's header, and PPP's. */
export function pppoe(packet: Buffer): Buffer {
  const protocol = packet.readUInt8() >> 4 === 4 ? 0x21 : 0x57;
  const header = new Builder().uint(4, 0x1100_0007).uint(2, packet.length + 2);
  return header.uint(2, protocol).bytes(packet).finish();
}

/** A netfilter log message of a Linux address family. */
export function nflog(order: ByteOrder, family: number, attributes: [type: number, value: Buffer][]): Buffer {
  const out = new Builder(order).bytes(Buffer.of(family, 0, 0, 5));
  for (const [type, value] of attributes) {
    out.uint(2, value.length + 4).uint(2, type);
    out.bytes(value).bytes(Buffer.alloc(-value.length & 3));
  }
  return out.finish();
}

export interface PcapOptions {
  linkType?: number;
  order?: ByteOrder;
  nanoseconds?: boolean;
  snapLength?: number;
}

/** Packet `i` is `1001 × i` ticks after `START_SECONDS`. */
export function pcap(packets: readonly Buffer[], options: PcapOptions = {}): Buffer {
  const { linkType = LINK_TYPE.raw, order = 'little', nanoseconds = false, snapLength = 262_144 } = options;
  const out = new Builder(order)
    .uint(4, nanoseconds ? 0xa1b23c4d : 0xa1b2c3d4)
    .uint(2, 2)
    .uint(2, 4);
  out.uint(8, 0).uint(4, snapLength).uint(4, linkType);
  for (const [i, packet] of packets.entries()) {
    const kept = packet.subarray(0, snapLength);
    out
      .uint(4, START_SECONDS)
      .uint(4, 1001 * i)
      .uint(4, kept.length)
      .uint(4, packet.length)
      .bytes(kept);
  }
  return out.finish();
}

/** The blocks of pcapng in one byte order. */
export function pcapng(order: ByteOrder) {
  const fields = () => new Builder(order);
  const padded = (bytes: Buffer) => Buffer.concat([bytes, Buffer.alloc(-bytes.length & 3)]);
  const block = (type: number, content: Builder): Buffer => {
    const body = padded(content.finish());
    return fields()
      .uint(4, type)
      .uint(4, body.length + 12)
      .bytes(body)
      .uint(4, body.length + 12)
      .finish();
  };
  const timed = (out: Builder, ticks: bigint, data: Buffer) =>
    out
      .uint(4, ticks >> 32n)
      .uint(4, ticks & 0xffff_ffffn)
      .uint(4, data.length)
      .uint(4, data.length)
      .bytes(data);
  return {
    section: (major = 1) =>
      block(
        0x0a0d0d0a,
        fields()
          .uint(4, 0x1a2b3c4d)
          .uint(2, major)
          .uint(2, 0)
          .uint(8, 2n ** 64n - 1n),
      ),
    interface(linkType: number, { resolution = 6, offsetSeconds = 0, snapLength = 0 } = {}) {
      const out = fields().uint(2, linkType).uint(2, 0).uint(4, snapLength);
      out
        .uint(2, 9)
        .uint(2, 1)
        .bytes(padded(Buffer.of(resolution)));
      return block(
        1,
        out
          .uint(2, 14)
          .uint(2, 8)
          .uint(8, BigInt.asUintN(64, BigInt(offsetSeconds)))
          .uint(4, 0),
      );
    },
    enhanced: (id: number, ticks: bigint, data: Buffer) => block(6, timed(fields().uint(4, id), ticks, data)),
    obsolete: (id: number, ticks: bigint, data: Buffer) =>
      block(2, timed(fields().uint(2, id).uint(2, 0), ticks, data)),
    simple: (data: Buffer, length = data.length) => block(3, fields().uint(4, length).bytes(data)),
    unknown: (length: number) => block(0x8000_0001, fields().bytes(Buffer.alloc(length))),
  };
}

/** Both byte orders, every kind of packet block, and times in four units. */
export function mixedPcapng(packet: Buffer): Buffer {
  const [little, big] = [pcapng('little'), pcapng('big')];
  const framed = Buffer.concat([Buffer.alloc(12), bytesOf('0800'), packet]);
  return Buffer.concat([
    little.section(),
    little.interface(LINK_TYPE.raw),
    little.interface(LINK_TYPE.ethernet, { resolution: 9 }),
    little.enhanced(0, 1_700_000_000_000_001n, packet),
    little.unknown(21),
    little.enhanced(1, 1_700_000_000_000_000_002n, framed),
    big.section(),
    big.interface(LINK_TYPE.ethernet, { resolution: 0x8a, offsetSeconds: 100 }),
    big.interface(LINK_TYPE.raw, { resolution: 3, offsetSeconds: -1 }),
    big.enhanced(0, 1024n + 256n, framed),
    big.obsolete(1, 5007n, packet),
    big.simple(framed),
  ]);
}

export function inspect(capture: Buffer, quicPorts?: number[]): Entry[] {
  const inspector = new Inspector(quicPorts);
  const entries = [...inspector.push(capture)];
  inspector.end();
  return entries;
}
