import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { NEXT_HEADER, writeSrv6Packet } from './srv6.js';
import { routed } from './testing/packets.js';
import { type Crossing, newNode, Segment } from './testing/segment.js';
import { writeLoopsTlv } from './tlv.js';

const [ECT0, CE] = [2, 3];
const range = (count: number): number[] => [...Array(count).keys()];
const isFirstOf = ({ id, copy }: Crossing, ...ids: number[]): boolean => copy === 1 && ids.includes(id ?? -1);

function losing(lost: (crossing: Crossing) => boolean, segment = new Segment()): Segment {
  segment.fate = (crossing) => (lost(crossing) ? [] : [5]);
  return segment;
}

describe('repair', () => {
  it('adds no delay and no copies where nothing is lost, and then falls silent', () => {
    const { a, b, delivered, sentAt } = new Segment().stream(100).wait(100);
    expect(delivered).toEqual(sentAt.map((at, id) => ({ id, at: at + 5, ecn: 0 })));
    expect(a.counters.retransmitted).toBe(0);
    expect([a.nextTimeout(), b.nextTimeout()]).toEqual([Infinity, Infinity]);
  });

  it('sends a lost packet once more, within about a round trip, and keeps the order', () => {
    const segment = losing((crossing) => isFirstOf(crossing, 31, 32, 60))
      .stream(100)
      .wait(100);
    expect(segment.ids).toEqual(range(100));
    expect(segment.a.counters.retransmitted).toBe(3);
    expect(segment.b.counters).toMatchObject({ repaired: 3, duplicates: 0 });
    expect(Math.max(...segment.delivered.map(({ id, at }) => at - Number(segment.sentAt[id])))).toBeLessThan(5 + 13);
  });

  it('repairs a lost retransmission, and the last packets of a burst', () => {
    const lost = ({ id, copy }: Crossing) => (id === 40 && copy < 3) || (Number(id) >= 97 && copy === 1);
    expect(losing(lost).stream(100).wait(100).ids).toEqual(range(100));
  });

  it('removes the duplicate that lost ACKs cause', () => {
    const segment = new Segment().stream(50);
    losing(({ from }) => from === 'b', segment).wait(200);
    expect(segment.ids).toEqual(range(50));
    expect(segment.b.counters.duplicates).toBeGreaterThan(0);
    expect(segment.a.nextTimeout()).toBe(Infinity);
  });

  it('holds packets back no longer than the set delay', () => {
    const segment = losing(({ id }) => id === 40, new Segment({ maxDelayMs: 30 }))
      .stream(100)
      .wait(100);
    expect(segment.ids).toEqual(range(100).toSpliced(40, 1));
    expect(segment.delivered[40]?.at).toBe(Number(segment.sentAt[41]) + 5 + 30);
    expect(segment.a.counters).toMatchObject({ retransmitted: 2, expired: 1 });
  });

  it('allows three round trips by default on a long segment', () => {
    const segment = new Segment();
    segment.fate = (crossing) => (isFirstOf(crossing, 100) ? [] : [40]);
    segment.b.encapsulate(Buffer.alloc(1), NEXT_HEADER.udp, 0, segment.clock('b'));
    segment.poll('b');
    expect(segment.stream(300).wait(300).ids).toEqual(range(300));
  });

  it('sends nothing twice to a peer that has never answered', () => {
    expect(
      losing(() => true)
        .stream(10)
        .wait(500).crossings,
    ).toHaveLength(10);
  });

  it('delivers each packet at most once, and in bounded time, whatever the link does', () => {
    const fates = fc.array(fc.array(fc.integer({ min: 1, max: 20 }), { maxLength: 2 }), {
      minLength: 20,
      maxLength: 80,
    });
    fc.assert(
      fc.property(fates, (script) => {
        const segment = new Segment({ maxDelayMs: 40 });
        const arrived = new Set<number | undefined>();
        segment.fate = ({ id }) => {
          const delays = script[segment.crossings.length % script.length] ?? [];
          if (delays.length > 0 && id !== undefined) arrived.add(id);
          return delays;
        };
        segment.stream(100, { ecn: ECT0 }).wait(400);
        expect(segment.ids.toSorted()).toEqual([...arrived].toSorted());
        for (const { id, at } of segment.delivered) expect(at - Number(segment.sentAt[id])).toBeLessThan(40 + 20 + 41);
      }),
      { numRuns: 40 },
    );
  });
});

describe('the initial PSN', () => {
  it('is flagged until the egress has echoed the flag', () => {
    const { crossings } = new Segment().stream(40);
    const flagged = crossings.filter(({ info }) => info.initial).map(({ id }) => id);
    expect(flagged).toEqual(range(10));
    expect(crossings.filter(({ info }) => info.initialReceived)).toHaveLength(10);
  });

  it.each(['a', 'b'] as const)('lets repair go on after %s restarts', (side) => {
    const segment = losing((crossing) => isFirstOf(crossing, 90))
      .stream(50)
      .wait(20);
    const random = () => Buffer.from('12345678', 'hex');
    segment[side] = side === 'a' ? newNode(1, 2, { random }) : newNode(2, 1, { random });
    expect(segment.stream(50).wait(100).ids).toEqual(range(100));
  });
});

describe('congestion', () => {
  /** From packet 100, a queue of 8 ms. Packet 200 is lost. */
  function queueing(direction: 'a' | 'b', ecn: number): Segment {
    const segment = new Segment();
    segment.fate = (crossing) =>
      isFirstOf(crossing, 200) ? [] : [crossing.from === direction && segment.sentAt.length > 100 ? 13 : 5];
    return segment.stream(300, { ecn }).wait(100);
  }

  it('turns a loss behind a queue into a CE mark', () => {
    const { ids, delivered } = queueing('a', ECT0);
    expect(ids).toEqual(range(300));
    expect(delivered.filter(({ ecn }) => ecn === CE).map(({ id }) => id)).toEqual([200]);
  });

  it('lets the loss through if the packet takes no mark', () => {
    const { ids, a } = queueing('a', 0);
    expect(ids).toEqual(range(300).toSpliced(200, 1));
    expect(a.counters).toMatchObject({ letThrough: 1, retransmitted: 0 });
  });

  it('is not a queue on the way back', () => {
    expect(queueing('b', 0).ids).toEqual(range(300));
  });

  it("is not the drift of the egress's clock", () => {
    const segment = losing((crossing) => isFirstOf(crossing, 450));
    const start = segment.now;
    segment.skew = () => (segment.now - start) / 50;
    expect(segment.stream(500).wait(100).ids).toEqual(range(500));
  });

  it('is not the time that a large packet takes on a slow link', () => {
    const segment = new Segment();
    segment.fate = (crossing) => (isFirstOf(crossing, 200) ? [] : [5 + crossing.packet.payload.length / 200]);
    expect(segment.stream(50).stream(250, { size: 1400 }).wait(100).ids).toEqual(range(300));
  });

  it('is heavy loss, even with no queue to see', () => {
    const segment = losing(({ id, copy }) => copy === 1 && Number(id) % 4 === 3)
      .stream(1000)
      .wait(100);
    expect(segment.a.counters.letThrough).toBeGreaterThan(150);
  });
});

describe('ACKs', () => {
  it('go alone with Next Header 59, no PSN and no payload', () => {
    const acks = new Segment()
      .stream(30)
      .wait(20)
      .crossings.filter(({ from }) => from === 'b');
    expect(
      new Set(acks.map(({ packet, info }) => `${packet.srh.nextHeader} ${packet.payload.length} ${info.psn}`)),
    ).toEqual(new Set(['59 0 undefined']));
  });

  it.each([
    [100, { piggybackedAcks: 1, pureAcks: 0 }],
    [1420, { piggybackedAcks: 0, pureAcks: 1 }],
  ])('ride on a packet of %i bytes only if it has room', (size, counts) => {
    const [a, b] = [newNode(1, 2), newNode(2, 1)];
    a.encapsulate(Buffer.alloc(10), NEXT_HEADER.udp, 0, 0);
    for (const data of a.poll(0).packets) b.handlePacket(data, 5);
    b.encapsulate(Buffer.alloc(size), NEXT_HEADER.udp, 0, 5);
    for (const data of b.poll(5).packets) {
      expect(data.length).toBeLessThanOrEqual(1500);
      a.handlePacket(data, 10);
    }
    expect(b.counters).toMatchObject(counts);
    a.poll(10);
    expect(a.nextTimeout()).toBe(Infinity);
  });
});

describe('limits', () => {
  const numbered = (psn: number, size: number): Buffer =>
    writeSrv6Packet({ ...routed(1, 2, [2], { tlvs: [writeLoopsTlv({ psn })] }), payload: Buffer.alloc(size) });

  it.each([
    ['4,096 packets', 10, 4095],
    ['4 MiB', 2 ** 15, 128],
  ])('the egress holds back at most %s', (_, size, most) => {
    const node = newNode(2, 1);
    node.handlePacket(numbered(0, size), 0);
    for (let psn = 2; psn < 2 + most; psn++) node.handlePacket(numbered(psn, size), 0);
    expect(node.poll(0).delivered).toHaveLength(1);
    node.handlePacket(numbered(2 + most, size), 0);
    expect(node.poll(0).delivered).toHaveLength(most + 1);
  });

  it.each([
    ['4,096 packets', 10, 4096],
    ['4 MiB', 2 ** 15, 128],
  ])('the ingress caches at most %s', (_, size, most) => {
    for (const later of [most - 1, most]) {
      const segment = new Segment({ mtu: 65_535 }).stream(20).wait(20);
      losing((crossing) => isFirstOf(crossing, 20), segment);
      const payload = Buffer.alloc(size);
      payload.writeUInt32BE(20);
      for (let i = 0; i <= later; i++) segment.a.encapsulate(payload, NEXT_HEADER.udp, 0, segment.now);
      segment.poll('a');
      expect(segment.wait(40).b.counters.repaired).toBe(later < most ? 1 : 0);
    }
  });

  it('a payload that would exceed the MTU is dropped and counted', () => {
    const segment = new Segment().stream(1, { size: 1420 }).stream(1, { size: 1421 }).wait(10);
    expect(segment.ids).toEqual([0]);
    expect(segment.a.counters.tooBig).toBe(1);
  });
});
