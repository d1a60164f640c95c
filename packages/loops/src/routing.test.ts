import { describe, expect, it } from 'vitest';
import { IpTunnel } from './ip-tunnel.js';
import type { LoopsNode } from './node.js';
import { parseSrv6Packet, type Srv6Packet, writeSrv6Packet } from './srv6.js';
import { hex, routed, sid } from './testing/packets.js';
import { infoOf, newNode } from './testing/segment.js';
import { writeLoopsTlv } from './tlv.js';

function pass(node: LoopsNode, ...packets: Srv6Packet[]): Srv6Packet[] {
  for (const packet of packets) node.handlePacket(writeSrv6Packet(packet), 0);
  return node.poll(0).packets.map(parseSrv6Packet);
}

describe('a segment of a longer policy', () => {
  it("gets the TLV at its start and loses it at its end, as in the draft's figure 3", () => {
    const tlvs = [{ type: 124, value: hex('abcdef') }];
    const inside = pass(newNode(1, 2), routed(9, 1, [4, 3, 2, 1], { tlvs }));
    expect(inside.map(infoOf)).toMatchObject([{ psn: 0xffffffe0 }]);
    const [ack, onward] = pass(newNode(2, 1), ...inside);
    expect(onward).toEqual({ ...routed(9, 3, [4, 3, 2, 1], { tlvs }), hopLimit: 62 });
    expect(ack).toMatchObject({ source: sid(2), destination: sid(1), srh: { segments: [sid(1)], nextHeader: 59 } });
  });

  it('is repaired if it is the third of a reduced SRH, but not if it is the second', () => {
    expect(pass(newNode(2, 3), routed(9, 2, [4, 3, 2])).map(infoOf)).toMatchObject([{ psn: 0xffffffe0 }]);
    const first = newNode(1, 2);
    expect(pass(first, routed(9, 1, [4, 3, 2]))).toEqual([{ ...routed(9, 2, [4, 3, 2]), hopLimit: 63 }]);
    expect(first.counters.unprotected).toBe(1);
  });

  it('is crossed bare by a packet that has no room for the TLV', () => {
    const full = { ...routed(9, 1, [2, 1]), payload: Buffer.alloc(1500 - 80) };
    expect(pass(newNode(1, 2), full).map(infoOf)).toEqual([undefined]);
  });

  it.each([
    ['in FEC mode', 1, writeLoopsTlv({ fec: true, psn: 1 }), 'fec'],
    ['of another version', 1, { type: 128, value: hex('0810 00000001') }, 'unprotected'],
    ['from another node', 7, writeLoopsTlv({ psn: 1, ackDesired: true }), 'unprotected'],
  ] as const)('forwards a packet %s unrepaired, and counts it', (_, previous, tlv, counter) => {
    const node = newNode(2, 1);
    const packet = routed(9, 2, [3, 2, previous], { tlvs: [tlv] });
    const onward = { ...routed(9, 3, [3, 2, previous]), hopLimit: 63 };
    expect(pass(node, packet, packet)).toEqual([onward, onward]);
    expect(node.counters[counter]).toBe(2);
  });

  it('drops what is for another SID, or out of hops', () => {
    const node = newNode(2, 1);
    expect(pass(node, routed(9, 5, [3, 5]), { ...routed(9, 2, [3, 2]), hopLimit: 1 })).toEqual([]);
    expect(node.counters.invalid).toBe(2);
  });
});

describe('an IP tunnel', () => {
  const end = (own: number, peer: number) =>
    new IpTunnel({ sid: sid(own), peer: sid(peer), mtu: 1500, random: Buffer.alloc });
  const ipv6 = (first: string, to = sid(8)): string =>
    `${first} 0000 3b40 ${sid(7).toString('hex')} ${to.toString('hex')}`;

  // The IPv4 checksums are those of RFC 1071, summed over the whole header.
  it.each([
    [
      'marks IPv4, and mends its checksum',
      '4502 0014 0000 4000 403b 3caa c0000201 cb007101',
      '4503 0014 0000 4000 403b 3ca9 c0000201 cb007101',
    ],
    ['marks IPv6', ipv6('6b900000'), ipv6('6bb00000')],
    ['drops a packet that takes no mark', ipv6('60000000'), undefined],
  ])('given CE on the outer header, %s', (_, inner, expected) => {
    const [a, b] = [end(1, 2), end(2, 1)];
    a.handlePacket(hex(inner), 0);
    for (const outer of a.poll(0).map(parseSrv6Packet)) {
      b.handlePacket(writeSrv6Packet({ ...outer, trafficClass: outer.trafficClass | 3 }), 0);
    }
    const [_ack, out] = b.poll(0);
    expect(out).toEqual(expected && hex(expected));
  });

  it('wraps neither multicast nor its own packets', () => {
    const tunnel = end(1, 2);
    tunnel.handlePacket(hex(ipv6('60000000', Buffer.alloc(16, 0xff))), 0);
    tunnel.handlePacket(writeSrv6Packet(routed(1, 2, [2])), 0);
    expect(tunnel.poll(0)).toEqual([]);
  });
});
