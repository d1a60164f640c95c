import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { CaptureError } from '../errors.js';
import { bytesOf, CLIENT, mixedPcapng, pcap, pcapng, SERVER, udp } from '../testing/captures.js';
import type { CapturedPacket } from './format.js';
import { CaptureReader } from './reader.js';

const PACKET = udp(CLIENT, SERVER, Buffer.from('abc'));
const blocks = pcapng('little');

function read(capture: Buffer, size = capture.length || 1): { packets: CapturedPacket[]; error?: CaptureError } {
  const reader = new CaptureReader();
  const packets: CapturedPacket[] = [];
  try {
    for (let at = 0; at < capture.length; at += size) {
      for (const packet of reader.push(capture.subarray(at, at + size))) packets.push(packet);
    }
    reader.end();
    return { packets };
  } catch (error) {
    if (error instanceof CaptureError) return { packets, error };
    throw error;
  }
}

describe('a capture', () => {
  it.each([
    ['little', false, 1_001_000n],
    ['big', false, 1_001_000n],
    ['little', true, 1001n],
    ['big', true, 1001n],
  ] as const)('is read as %s-endian pcap, nanoseconds %s', (order, nanoseconds, fraction) => {
    const { packets } = read(pcap([PACKET, PACKET], { order, nanoseconds, snapLength: 30 }));
    const timeNs = 1_700_000_000_000_000_000n + fraction;
    expect(packets[1]).toEqual({
      timeNs,
      interface: 0,
      linkType: 101,
      order,
      data: PACKET.subarray(0, 30),
      length: 31,
    });
  });

  it('takes the byte order from each pcapng section, and the link and clock from each interface', () => {
    const { packets, error } = read(mixedPcapng(PACKET));
    expect(error).toBeUndefined();
    expect(packets.map((packet) => [packet.interface, packet.linkType, packet.timeNs, packet.data.length])).toEqual([
      [0, 101, 1_700_000_000_000_001_000n, 31],
      [1, 1, 1_700_000_000_000_000_002n, 45],
      [0, 1, 101_250_000_000n, 45],
      [1, 101, 4_007_000_000n, 31],
      [0, 1, undefined, 45],
    ]);
  });

  it('gives the same packets in pieces of any size', () => {
    const captures = fc.constantFrom(mixedPcapng(PACKET), pcap([PACKET, Buffer.alloc(0), PACKET]));
    fc.assert(
      fc.property(captures, fc.integer({ min: 1, max: 80 }), (capture, size) => {
        expect(read(capture, size)).toEqual(read(capture));
      }),
    );
  });

  it('passes over an unknown block of any size', () => {
    const parts = [blocks.section(), blocks.unknown(2 ** 22), blocks.interface(101, { snapLength: 29 })];
    const { packets } = read(Buffer.concat([...parts, blocks.simple(PACKET.subarray(0, 29), 31)]), 2 ** 16);
    expect(packets).toMatchObject([{ data: PACKET.subarray(0, 29), length: 31 }]);
  });

  it('that is cut anywhere gives its whole packets, and then says where', () => {
    const capture = pcap([PACKET, PACKET]);
    for (let end = 4; end <= capture.length; end++) {
      const { packets, error } = read(capture.subarray(0, end));
      const whole = Math.max(0, Math.floor((end - 24) / (16 + 31)));
      expect(packets).toHaveLength(whole);
      const place = whole === 0 ? 'before any whole packet' : `after packet ${whole}`;
      expect(error?.message).toBe([24, 71, 118].includes(end) ? undefined : `is cut short at byte ${end}, ${place}`);
    }
  });

  const start = [blocks.section(), blocks.interface(101), blocks.enhanced(0, 0n, PACKET)];
  it.each([
    [/is empty/, 0, []],
    [/too short/, 0, [bytesOf('d4c3')]],
    [/not a pcap or pcapng capture: it begins with the bytes 3c68746d/, 0, [Buffer.from('<html>')]],
    [/zstd -dc/, 0, [bytesOf('28b52ffd00')]],
    [/pcap version 3/, 0, [pcap([]).fill(3, 4, 5)]],
    [/after packet 1: a packet claims 4294967295 bytes/, 1, [pcap([PACKET]), Buffer.alloc(16, 0xff)]],
    [/pcapng version 2/, 1, [...start, blocks.section(2)]],
    [/names interface 0/, 1, [...start, blocks.section(), blocks.simple(PACKET)]],
    [/a block claims 13 bytes/, 1, [...start, bytesOf('06000000 0d000000')]],
    [/a block claims 268435456 bytes/, 1, [...start, bytesOf('06000000 00000010')]],
    [/two lengths differ/, 1, [...start, bytesOf('07000000 0c000000 10000000')]],
    [/a block is incomplete/, 1, [...start, bytesOf('06000000 0c000000 0c000000')]],
  ])('is refused with %s', (message, count, parts) => {
    const { packets, error } = read(Buffer.concat(parts));
    expect(error?.message).toMatch(message);
    expect(packets).toHaveLength(count);
  });
});
