import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { LoopsFormatError } from './errors.js';
import { IpTunnel } from './ip-tunnel.js';
import { parseSrv6Packet, writeSrv6Packet } from './srv6.js';
import { routed, sid } from './testing/packets.js';
import { Segment } from './testing/segment.js';
import { parseLoopsTlv, writeLoopsTlv } from './tlv.js';
import { UdpTunnel } from './udp-tunnel.js';

const bytes = (maxLength: number) => fc.uint8Array({ maxLength, size: 'max' }).map((array) => Buffer.from(array));
const word = fc.oneof(fc.nat(5000), fc.integer({ min: 0, max: 2 ** 32 - 1 }));
const flag = fc.constant(true);
const info = fc
  .record(
    {
      initial: flag,
      initialReceived: flag,
      ackDesired: flag,
      psn: word,
      timestamp: word,
      echoedTimestamp: word,
      ackNumber: word,
      receptionTime: word,
      acks: fc.record({ start: word, bitmap: bytes(104) }),
    },
    { requiredKeys: [] },
  )
  .filter(({ ackNumber, receptionTime }) => ackNumber !== undefined || receptionTime === undefined);
const otherTlv = fc.record({ type: fc.integer({ min: 5, max: 255 }), value: bytes(20) });
const packet = fc
  .record({
    list: fc.array(fc.integer({ min: 1, max: 3 }), { minLength: 1, maxLength: 4 }),
    nextHeader: fc.constantFrom(4, 17, 41, 59),
    tlvs: fc.array(fc.oneof(info.map(writeLoopsTlv), otherTlv), { maxLength: 3 }),
    trafficClass: fc.nat(255),
    payload: bytes(60),
  })
  .map(({ list, nextHeader, tlvs, ...rest }) => ({ ...routed(1, 2, list, { nextHeader, tlvs }), ...rest }));
const edits = fc.array(fc.tuple(fc.nat(130), fc.nat(255)), { maxLength: 3 });
const mutated = fc
  .tuple(packet, edits, fc.option(fc.nat(130), { freq: 2, nil: undefined }))
  .map(([whole, changes, end]) => edit(writeSrv6Packet(whole), changes).subarray(0, end));

function edit(data: Buffer, changes: [number, number][]): Buffer {
  for (const [at, value] of changes) data[at] = value;
  return data;
}

describe('the parsers', () => {
  it('read back whatever was written', () => {
    fc.assert(fc.property(packet, (value) => void expect(parseSrv6Packet(writeSrv6Packet(value))).toEqual(value)));
    fc.assert(fc.property(info, (value) => void expect(parseLoopsTlv(writeLoopsTlv(value).value)).toEqual(value)));
  });

  it('throw nothing but their own error', () => {
    fc.assert(
      fc.property(mutated, (data) => {
        try {
          for (const { value } of parseSrv6Packet(data).srh.tlvs) parseLoopsTlv(value);
        } catch (error) {
          expect(error).toBeInstanceOf(LoopsFormatError);
        }
      }),
      { numRuns: 1000 },
    );
  });
});

describe('mutated packets', () => {
  it('never make a tunnel throw, flood or keep a deadline', () => {
    fc.assert(
      fc.property(fc.array(mutated, { maxLength: 30, size: 'max' }), (packets) => {
        const options = { mtu: 1500, random: Buffer.alloc };
        const ip = new IpTunnel({ ...options, sid: sid(2), peer: sid(1) });
        const udp = new UdpTunnel('far', options);
        let answers = 0;
        for (const [now, data] of packets.entries()) {
          ip.handlePacket(Buffer.from(data), now);
          udp.handleCarrier(Buffer.from(data), now % 4, now);
          answers += ip.poll(now).length + udp.poll(now).carriers.length;
        }
        answers += ip.poll(10_000).length + udp.poll(10_000).carriers.length;
        expect(answers).toBeLessThanOrEqual(4 * packets.length);
        expect([ip.node.nextTimeout(), udp.nextTimeout()]).toEqual([Infinity, Infinity]);
      }),
      { numRuns: 60 },
    );
  });

  it('do not stop a segment from carrying what comes after them', () => {
    fc.assert(
      fc.property(fc.array(edits, { minLength: 10, maxLength: 50 }), (script) => {
        const segment = new Segment();
        segment.tamper = (data) => edit(data, script[segment.crossings.length % script.length] ?? []);
        segment.stream(60);
        segment.tamper = (data) => data;
        segment.wait(100).delivered.length = 0;
        // A PSN that was changed to a later one makes that one packet look like a duplicate.
        expect(new Set(segment.stream(300).wait(100).ids).size).toBeGreaterThanOrEqual(300 - 60);
        expect(segment.crossings.length).toBeLessThan(3 * 360);
      }),
      { numRuns: 30 },
    );
  });
});
