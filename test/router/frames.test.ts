/** What the router does with a frame, with no kernel and no privilege. */
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { acceptUdp } from '../../packages/proxy/src/router/filter.js';
import { FlowKeys, sourceOf } from '../../packages/proxy/src/router/flow-keys.js';
import { Frame } from '../../packages/proxy/src/router/frame.js';
import { type ProxyLimits, resolveLimits } from '../../packages/proxy/src/router/limits.js';
import { Observer } from '../../packages/proxy/src/router/observer.js';
import { UdpPacket } from '../../packages/proxy/src/router/packet.js';
import { buildReply, type Reply } from '../../packages/proxy/src/router/reply.js';
import type { Neighbour } from '../../packages/proxy/src/router/return-paths.js';
import { FRAME_SIZE, Ring } from '../../packages/proxy/src/router/ring.js';
import { describesOffloads } from '../../packages/proxy/src/router/taps.js';
import { decodeMessage, encodeMessage, type Offer, type QuackMessage } from '../../packages/sidekick/src/messages.js';
import { Quack } from '../../packages/sidekick/src/quack.js';
import { u16, udpPacket } from './packets.js';

const at = (host: string, port = 4000) => ({ host, port });
const V4 = [at('10.0.0.2'), at('192.0.2.9', 443)] as const;
const V6 = [at('fd00::2'), at('2001:db8::9', 443)] as const;
const HELLO = Buffer.from('hello');
const DISCOVER = encodeMessage({ type: 'discover', nonce: 5n });

function frameOf(packet: Buffer, fields: Partial<Frame> = {}): Frame {
  const bytes = Buffer.concat([Buffer.alloc(14, 0xee), packet]);
  const protocol = packet[0] === 0x60 ? 0x86dd : 0x0800;
  return Object.assign(new Frame(), { bytes, network: 14, end: bytes.length, protocol }, fields);
}

function parsed(frame: Frame): UdpPacket | undefined {
  const packet = new UdpPacket();
  return packet.parse(frame) ? packet : undefined;
}

/** Puts more header bytes before the UDP header of a packet that carries HELLO. */
function withHeaders(family: 4 | 6, first: number, extra: Buffer): Buffer {
  const plain = udpPacket(...(family === 4 ? V4 : V6), HELLO);
  const length = family === 4 ? 20 : 40;
  const packet = Buffer.concat([plain.subarray(0, length), extra, plain.subarray(length)]);
  packet[family === 4 ? 0 : 6] = first;
  packet.writeUInt16BE(family === 4 ? packet.length : packet.length - 40, family === 4 ? 2 : 4);
  return packet;
}

describe('UdpPacket', () => {
  it.each([
    ['IPv4 with padding behind it', Buffer.concat([udpPacket(...V4, HELLO), Buffer.alloc(13)])],
    ['IPv4 with options', withHeaders(4, 0x46, u16(0x0101, 0x0101))],
    ['IPv4 too long for its length field', udpPacket(...V4, HELLO).fill(0, 2, 4)],
    ['IPv6', udpPacket(...V6, HELLO)],
    ['IPv6 with two extension headers', withHeaders(6, 0, u16(0x3c00, 0, 0, 0, 0x1101, 0, 0, 0, 0, 0, 0, 0))],
    ['a first IPv6 fragment', withHeaders(6, 44, u16(0x1100, 1, 0, 7))],
  ])('finds the payload of %s', (_, bytes) => {
    const packet = parsed(frameOf(bytes));
    expect(packet?.bytes.subarray(packet.payload, packet.end).toString()).toBe('hello');
  });

  it.each([
    ['TCP', udpPacket(...V4, HELLO).fill(6, 9, 10)],
    ['a later IPv4 fragment', udpPacket(...V4, HELLO).fill(1, 7, 8)],
    ['a later IPv6 fragment', withHeaders(6, 44, u16(0x1100, 8, 0, 7))],
    ['an IPv4 header under 20 bytes', udpPacket(...V4, HELLO).fill(0x44, 0, 1)],
    ['half a UDP header', udpPacket(...V6, HELLO).subarray(0, 44)],
  ])('passes over %s', (_, bytes) => {
    expect(parsed(frameOf(bytes))).toBeUndefined();
  });

  it('stays inside the frame, whatever is done to its headers', () => {
    const damage = fc.array(fc.tuple(fc.nat(60), fc.nat(255)), { maxLength: 4 });
    const property = fc.property(fc.constantFrom(V4, V6), damage, fc.nat(80), (ends, changes, length) => {
      const frame = frameOf(udpPacket(...ends, Buffer.alloc(40)), {});
      for (const [index, value] of changes) frame.bytes[14 + index] = value;
      frame.end = Math.min(frame.end, 14 + length);
      const packet = parsed(frame);
      return !packet || (packet.udp >= 34 && packet.payload <= packet.end && packet.end <= frame.end);
    });
    fc.assert(property, { numRuns: 400 });
  });

  it('keys a flow by both ends and its VLAN, and its source by the client and the VLAN', () => {
    for (const [client, server] of [V4, V6]) {
      const keyOf = (from = client, to = server, fields = {}) =>
        parsed(frameOf(udpPacket(from, to, HELLO), fields))?.flowKey() ?? '';
      const next = ({ host, port }: typeof client) => at(`${host}1`, port);
      const sameSource = [
        keyOf(),
        keyOf(at(client.host, 1)),
        keyOf(client, at(server.host, 1)),
        keyOf(client, next(server)),
      ];
      const all = [...sameSource, keyOf(next(client)), keyOf(client, server, { tagProtocol: 0x8100, tagControl: 5 })];
      expect([new Set(all).size, new Set(sameSource.map(sourceOf)).size, new Set(all.map(sourceOf)).size]).toEqual([
        6, 1, 3,
      ]);
      // A priority is no other network.
      expect(keyOf(client, server, { tagProtocol: 0x8100, tagControl: 0xa000 })).toBe(keyOf());
    }
  });

  it('keeps more flows apart than it remembers keys for', () => {
    const keys = new FlowKeys();
    expect(new Set(Array.from({ length: 40_000 }, (_, port) => keys.of([1, 2, port]))).size).toBe(40_000);
  });
});

describe('a reply', () => {
  it('is the packet that the server would have sent, checksums included', () => {
    const property = fc.property(
      fc.constantFrom(V4, V6),
      fc.uint8Array({ maxLength: 60 }),
      ([client, server], payload) => {
        const frame = frameOf(udpPacket(client, server, DISCOVER));
        const reply = buildReply(frame, parsed(frame) as UdpPacket, payload);
        expect(reply).toEqual({ protocol: frame.protocol, bytes: udpPacket(server, client, payload) });
      },
    );
    fc.assert(property);
  });

  it('has all ones for a UDP checksum of zero', () => {
    const frame = frameOf(udpPacket(...V6, DISCOVER));
    const checksumWith = (payload: Buffer) =>
      buildReply(frame, parsed(frame) as UdpPacket, payload).bytes.subarray(46, 48);
    expect(checksumWith(checksumWith(u16(0)))).toEqual(u16(0xffff));
  });
});

describe('the filter', () => {
  /** Runs it as the kernel would. */
  function accepts(packetType: number, protocol: number, network: Buffer, index = 7): boolean {
    const program = Buffer.from(acceptUdp([...Array(300).keys()], false));
    let a = 0;
    for (let pc = 0; ; pc += 8) {
      const [code, k] = [program.readUInt16LE(pc), program.readInt32LE(pc + 4)];
      if (code === 0x06) return k > 0xffff;
      if (code === 0x15) pc += 8 * program.readUInt8(pc + (a === k ? 2 : 3));
      else if (code === 0x20) a = [protocol, packetType, index][(k + 0x1000) / 4] ?? Number.NaN;
      else a = network.readUIntBE(k + 0x100000, code === 0x28 ? 2 : 1);
    }
  }

  it.each([
    [0x0800, udpPacket(...V4, HELLO), 9],
    [0x86dd, udpPacket(...V6, HELLO), 6],
  ])('takes arriving unicast UDP of EtherType %i, tagged or not, and nothing else', (type, udp, protocolAt) => {
    const tcp = Buffer.from(udp).fill(6, protocolAt, protocolAt + 1);
    expect([299, 300].map((index) => accepts(0, type, udp, index))).toEqual([true, false]);
    const tagged = (packet: Buffer) => Buffer.concat([u16(5, type), packet]);
    // To us, broadcast, multicast, to another host, outgoing.
    expect([0, 1, 2, 3, 4].map((packetType) => accepts(packetType, type, udp))).toEqual([
      true,
      false,
      false,
      true,
      false,
    ]);
    expect([accepts(0, 0x8100, tagged(udp)), accepts(0, 0x88a8, tagged(udp))]).toEqual([true, true]);
    expect([accepts(0, type, tcp), accepts(0, 0x8100, tagged(tcp)), accepts(0, 0x0806, udp)]).toEqual([
      false,
      false,
      false,
    ]);
  });
});

describe('Ring', () => {
  const [USER, COPY, LOSING] = [1, 2, 4];
  const LINK = 80;

  /** Four frames, written as the kernel writes them for a link with no header. */
  function ringOf() {
    const memory = new ArrayBuffer(4 * FRAME_SIZE);
    const queue: Buffer[] = [];
    const ring = new Ring({ memory, fd: -1, describesOffloads: true, receiveWhole: () => queue.shift() });
    const put = (slot: number, status: number, packet: Buffer, segmentSize = 0): void => {
      const frame = Buffer.from(memory, slot * FRAME_SIZE, FRAME_SIZE);
      const offload = Buffer.from([0, segmentSize ? 5 : 0, 0, 0, segmentSize & 255, segmentSize >> 8, 0, 0, 0, 0]);
      for (const [i, word] of [status, packet.length, packet.copy(frame, LINK), LINK * 0x10001].entries()) {
        frame.writeUInt32LE(word, 4 * i);
      }
      offload.copy(frame, LINK - 10);
      if (status & COPY) queue.push(Buffer.concat([offload, packet]));
    };
    const drain = (onFrame = () => {}): unknown[] => {
      const seen: unknown[] = [];
      ring.drain({
        onLosing: () => seen.push('losing'),
        onFrame({ bytes, network, end, isTruncated, segmentSize }) {
          seen.push(isTruncated ? 'truncated' : [bytes[network], end - network, segmentSize]);
          onFrame();
        },
      });
      return seen;
    };
    return { put, drain };
  }

  it('reads frames once each, round the ring, and warns before the first that follows a drop', () => {
    const { put, drain } = ringOf();
    for (const slot of [0, 1, 2]) put(slot, USER, Buffer.alloc(50, slot));
    expect(drain()).toHaveLength(3);
    put(3, USER, Buffer.alloc(60, 3));
    for (const slot of [0, 1]) put(slot, USER | LOSING, Buffer.alloc(70, 4 + slot));
    expect([drain(), drain()]).toEqual([[[3, 60, 0], 'losing', [4, 70, 0], [5, 70, 0]], []]);
  });

  it('takes a long packet from the queue, and calls it truncated if that had no room', () => {
    const { put, drain } = ringOf();
    put(0, USER, Buffer.alloc(9000, 1), 1200);
    put(1, USER | COPY, Buffer.alloc(50_000, 2), 1200);
    expect(drain()).toEqual(['truncated', [2, 50_000, 1200]]);
  });

  it('stops after a lap, however fast it is refilled', () => {
    const { put, drain } = ringOf();
    const refill = () => [0, 1, 2, 3].map((slot) => put(slot, USER, HELLO));
    refill();
    expect(drain(refill)).toHaveLength(4);
  });

  it('asks for offload headers from Linux 6.2 on', () => {
    const kernels = ['5.15.0-91-generic', '6.1.0-18-amd64', '6.2.0', '6.12.3', '7.0-rc1'];
    expect(kernels.map((kernel) => describesOffloads(kernel))).toEqual([false, false, true, true, true]);
  });
});

describe('Observer', () => {
  function observerOf(limits: ProxyLimits = {}, control = [at('10.0.0.1', 7), at('fd00::1', 8)] as const) {
    const [replies, quacks]: [(Reply & { neighbour?: Neighbour })[], QuackMessage[]] = [[], []];
    const observer = new Observer(resolveLimits(limits, 100), {
      reply: (reply, neighbour) => replies.push({ ...reply, neighbour }),
      send: (data) => quacks.push(decodeMessage(data) as QuackMessage),
    });
    observer.control = control;
    const discover = (client = V4[0], server = V4[1]): Offer | undefined => {
      observer.onFrame(frameOf(udpPacket(client, server, DISCOVER)), 0);
      const bytes = replies.pop()?.bytes;
      return bytes && (decodeMessage(bytes.subarray(bytes.indexOf('robn') - 1)) as Offer);
    };
    /** Opens a session, and returns what polls it. */
    const open = (client = V4[0]) => {
      const { session, proof } = discover(client) as Offer;
      let poll = 0;
      const ask = (message: object = { type: 'poll' }, now = 0) => {
        observer.onControl(encodeMessage({ session, proof, poll: ++poll, ...message } as never, 90), client, now);
        return quacks.pop();
      };
      ask({
        type: 'configure',
        epoch: 1,
        interval: { packets: 99 },
        threshold: 4,
        identifier: { offset: 0 },
        repairs: true,
      });
      return ask;
    };
    return { observer, discover, open, replies };
  }

  it('takes one identifier from each datagram of a joined packet, the short last one included', () => {
    const { observer, open } = observerOf();
    const poll = open();
    const payload = Buffer.concat([Buffer.alloc(300, 1), Buffer.alloc(300, 2), Buffer.alloc(4, 3)]);
    observer.onFrame(frameOf(udpPacket(...V4, payload), { segmentSize: 300 }), 0);
    const expected = new Quack(4);
    expected.insertAll([0x01010101, 0x02020202, 0x03030303]);
    expect(poll()?.quack.serialize()).toEqual(expected.serialize());
  });

  it('tells one sender of its truncated packet, and all of a drop', () => {
    const { observer, open } = observerOf();
    const polls = [open(), open(at('10.0.0.3'))];
    const misses = () => polls.map((poll) => poll()?.misses);
    // The first is for the opening of the epoch, which datagrams may have overtaken.
    expect(misses()).toEqual([1, 1]);
    observer.onFrame(frameOf(udpPacket(...V4, HELLO), { isTruncated: true }), 0);
    expect(misses()).toEqual([2, 1]);
    observer.onDropped();
    expect(misses()).toEqual([3, 2]);
  });

  it("offers the control address of the flow's family, or else the one that it has", () => {
    expect([V4, V6].map((ends) => observerOf().discover(...ends)?.address?.host)).toEqual(['10.0.0.1', 'fd00::1']);
    expect(observerOf({}, [at('10.0.0.1')] as never).discover(...V6)?.address?.host).toBe('10.0.0.1');
  });

  it('offers nothing while it has no control address', () => {
    expect(observerOf({}, [] as never).discover()).toBeUndefined();
  });

  it('counts a session as blind at its fourth poll in a row with no datagram between', () => {
    const { observer, open } = observerOf();
    const ask = open();
    const blindAfter = (times: number[]) => times.map((now) => ask(undefined, now) && observer.counters.blindSessions);
    expect(blindAfter([1, 2, 3])).toEqual([0, 0, 0]);
    observer.onFrame(frameOf(udpPacket(...V4, HELLO)), 4);
    expect(blindAfter([5, 6, 7, 8, 9])).toEqual([0, 0, 0, 1, 1]);
  });

  it.each([
    [1, 2, 1],
    [1, 3, 0],
    [0, 0, 0],
    [4, 0, 1],
  ])('after %i polls and %i datagrams, counts a closed session as blind %i times', (polls, datagrams, blind) => {
    const { observer, open } = observerOf();
    const ask = open();
    for (let i = 0; i < datagrams; i++) observer.onFrame(frameOf(udpPacket(...V4, HELLO)), 1);
    for (let i = 0; i < polls; i++) ask(undefined, 2);
    ask({ type: 'close' }, 3);
    expect(observer.counters).toMatchObject({ flows: 0, blindSessions: blind });
  });

  describe('with a download', () => {
    /** Forwards a datagram that is lost, and two that arrive, as the last of which `change` leaves its frame. */
    function loseOne(change = (_: Frame): unknown => undefined, pausedUntil = 0) {
      const { observer, open, replies } = observerOf();
      const ask = open();
      const quack = new Quack(32);
      const receipt = (sequence: number, now: number) =>
        ask({ type: 'receipt', sequence, holdUs: 0, rttMs: 50, nearRttUs: 1000, quack }, now) as unknown;
      if (pausedUntil > 0) observer.pauseRepair(pausedUntil);
      receipt(1, 1);
      for (let n = 1; n <= 40; n++) {
        const fields = { isOutgoing: true, interfaceIndex: 2, linkAddressLength: 6 };
        const frame = frameOf(udpPacket(V4[1], V4[0], Buffer.alloc(100, n)), fields);
        if (n === 40) change(frame);
        observer.onFrame(frame, 2);
        if (n !== 20) quack.insert(n * 0x01010101);
      }
      const reply = receipt(2, 3);
      const copies = replies.map(({ neighbour, bytes }) => [
        neighbour?.interfaceIndex,
        neighbour?.address[0],
        bytes[1],
      ]);
      return { reply, copies };
    }

    it.each([
      ['nothing', () => {}, [2, 0xee, 0]],
      ['the port', (frame: Frame) => Object.assign(frame, { interfaceIndex: 3 }), [3, 0xee, 0]],
      ["the client's link address", (frame: Frame) => frame.bytes.fill(0xaa, 0, 6), [2, 0xaa, 0]],
      ['the service class', (frame: Frame) => frame.bytes.fill(0xb8, 15, 16), [2, 0xee, 0xb8]],
    ])('sends a copy the way of the latest datagram, when %s has changed', (_, change, way) => {
      expect(loseOne(change).copies).toEqual([way]);
    });

    it('stands aside while repair is paused, and says so', () => {
      expect(loseOne(undefined, 10)).toMatchObject({ reply: { standsAside: true }, copies: [] });
      expect(loseOne(undefined, 1)).toMatchObject({ reply: { standsAside: false }, copies: [[2, 0xee, 0]] });
    });
  });

  it('answers neither to nor from an address that is not unicast', () => {
    const { discover } = observerOf();
    expect([discover(at('224.0.0.1')), discover(V4[0], at('255.255.255.255'))]).toEqual([undefined, undefined]);
  });

  it('answers only the allowed networks, and lets no other use up the rate', () => {
    const { discover } = observerOf({ allow: ['10.0.0.0/30', 'fd00::/16'], totalDiscoveryRate: 20 });
    const offers = [discover(at('10.0.0.4')), discover(at('fd01::2'), V6[1]), discover(), discover(...V6)];
    expect(offers.map(Boolean)).toEqual([false, false, true, true]);
  });
});
