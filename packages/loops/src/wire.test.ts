import { describe, expect, it } from 'vitest';
import { parseSrv6Packet, previousSegment, toNextSegment, writeSrv6Packet } from './srv6.js';
import { hex, routed, sid } from './testing/packets.js';
import { isAcked, parseLoopsTlv, writeLoopsTlv } from './tlv.js';

describe('an SRv6 packet', () => {
  const bytes = hex(`6b912345 003f 2b 40 20010db8000000000000000000000001 20010db8000000000000000000000002
    11 06 04 01 01 00 beef 20010db8000000000000000000000003 20010db8000000000000000000000002
    7c 01 aa 00   80 06 0800 00000007   04 02 0000   7061796c6f6164`);
  const tlvs = [{ type: 124, value: hex('aa') }, writeLoopsTlv({ psn: 7 })];
  const packet = { ...routed(1, 2, [3, 2], { tag: 0xbeef, tlvs }), trafficClass: 0xb9, flowLabel: 0x12345 };

  it('is laid out as in RFC 8754, with Pad1 and PadN for alignment', () => {
    expect(writeSrv6Packet(packet)).toEqual(bytes);
    expect(parseSrv6Packet(bytes)).toEqual(packet);
  });

  it.each([
    ['another routing type', 42, 3, /not an IPv6 packet with/],
    ['a Payload Length beyond the data', 5, 0x40, /103 of its 104 bytes/],
    ['an SRH beyond the payload', 41, 7, /63 of its 64 bytes/],
    ['more segments left than a reduced SRH has', 43, 3, /3 segments are left of 2/],
    ['a Last Entry beyond the header', 44, 3, /4 segments do not fit/],
    ['a TLV beyond the header', 93, 3, /type 4 runs past/],
  ])('is refused with %s', (_, at, value, message) => {
    expect(() => parseSrv6Packet(Buffer.from(bytes.with(at, value)))).toThrow(message);
  });

  it('finds its previous segment in the list, or else in the source address', () => {
    expect(previousSegment(routed(9, 2, [4, 3, 2, 1]))).toEqual(sid(1));
    expect(previousSegment(routed(9, 1, [4, 3, 2, 1]))).toEqual(sid(9));
    expect(previousSegment(routed(9, 1, [4, 3, 2]))).toEqual(sid(9));
    expect(previousSegment(routed(9, 3, [4, 3, 2]))).toEqual(sid(2));
  });

  it('moves to its next segment while it has segments and hops', () => {
    expect(toNextSegment(routed(9, 1, [3, 2]))).toEqual({ ...routed(9, 2, [3, 2]), hopLimit: 63 });
    expect(toNextSegment(routed(9, 3, [3, 2]))).toBeUndefined();
    expect(toNextSegment({ ...routed(9, 1, [3, 2]), hopLimit: 1 })).toBeUndefined();
  });
});

describe('the LOOPS TLV', () => {
  it('has its blocks in the order of its flags', () => {
    const value = hex('7f81 00000001 00000002 00000003 00000004 00000005 fffffffe 60000001');
    const acks = { start: 2 ** 32 - 2, bitmap: hex('60000001') };
    const words = { psn: 1, timestamp: 2, echoedTimestamp: 3, ackNumber: 4, receptionTime: 5 };
    const info = { initial: true, initialReceived: true, ackDesired: true, ...words, acks };
    expect(writeLoopsTlv(info)).toEqual({ type: 128, value });
    expect(parseLoopsTlv(value)).toEqual(info);
    expect([...Array(40).keys()].filter((offset) => isAcked(acks, offset))).toEqual([1, 2, 31]);
  });

  it('leaves the blocks of FEC mode unread, and ignores reserved flags', () => {
    expect(parseLoopsTlv(hex('8800 010203'))).toEqual({ fec: true });
    expect(parseLoopsTlv(hex('100e'))).toEqual({ ackDesired: true });
  });

  it.each([
    ['08', /2 to 133 bytes/],
    [`0001${'00'.repeat(132)}`, /2 to 133 bytes/],
    ['0800 000000', /too short/],
    ['0000 00000000', /too long/],
    ['0080 00000000', /no ACK number/],
    ['0010', /version 1/],
  ])('refuses malformed value %#', (value, message) => {
    expect(() => parseLoopsTlv(hex(value))).toThrow(message);
  });
});
