import { LoopsNode, type LoopsNodeOptions } from '../node.js';
import { NEXT_HEADER, parseSrv6Packet, type Srv6Packet } from '../srv6.js';
import { LOOPS_TLV_TYPE, type LoopsInfo, parseLoopsTlv } from '../tlv.js';
import { sid } from './packets.js';

const STEP_MS = 0.25;

export function newNode(own: number, peer: number, options: Partial<LoopsNodeOptions> = {}): LoopsNode {
  // So near the top that every test crosses the wrap.
  const random = () => Buffer.from('ffffffe0', 'hex');
  return new LoopsNode({ sid: sid(own), peer: sid(peer), mtu: 1500, random, ...options });
}

export function infoOf({ srh }: Srv6Packet): LoopsInfo | undefined {
  const tlv = srh.tlvs.find(({ type }) => type === LOOPS_TLV_TYPE);
  return tlv && parseLoopsTlv(tlv.value);
}

export interface Crossing {
  readonly from: 'a' | 'b';
  readonly packet: Srv6Packet;
  readonly info: LoopsInfo;
  /** The number in its payload. */
  readonly id: number | undefined;
  /** 1 for the first time that this payload crosses. */
  readonly copy: number;
}

/** Two nodes, 5 ms apart. `a` sends numbered payloads to `b`. Only a node with input or a deadline is polled. */
export class Segment {
  /** Just before timestamps wrap. */
  now = 2 ** 32 / 1000 - 30;
  a: LoopsNode;
  b: LoopsNode;
  /** Added to `now` for `b`. */
  skew = (): number => 123_456;
  /** The delay of each copy that arrives: none for a loss. */
  fate: (crossing: Crossing) => number[] = () => [5];
  tamper: (data: Buffer) => Buffer = (data) => data;
  readonly crossings: Crossing[] = [];
  readonly delivered: { id: number; at: number; ecn: number }[] = [];
  readonly sentAt: number[] = [];
  readonly #copies = new Map<number | undefined, number>();
  #flying: { to: 'a' | 'b'; at: number; data: Buffer }[] = [];

  constructor(options: Partial<LoopsNodeOptions> = {}) {
    this.a = newNode(1, 2, options);
    this.b = newNode(2, 1, options);
  }

  get ids(): number[] {
    return this.delivered.map(({ id }) => id);
  }

  /** One a millisecond. */
  stream(count: number, { ecn = 0, size = 100 } = {}): this {
    for (let i = 0; i < count; i++) {
      const payload = Buffer.alloc(size);
      payload.writeUInt32BE(this.sentAt.push(this.now) - 1);
      this.a.encapsulate(payload, NEXT_HEADER.udp, ecn, this.now);
      this.poll('a');
      this.wait(1);
    }
    return this;
  }

  wait(ms: number): this {
    for (let left = ms; left > 0; left -= STEP_MS) {
      this.now += STEP_MS;
      const arriving = this.#flying.filter(({ at }) => at <= this.now);
      this.#flying = this.#flying.filter(({ at }) => at > this.now);
      for (const { to, data } of arriving) {
        this[to].handlePacket(data, this.clock(to));
        this.poll(to);
      }
      for (const side of ['a', 'b'] as const) if (this[side].nextTimeout() <= this.clock(side)) this.poll(side);
    }
    return this;
  }

  clock(side: 'a' | 'b'): number {
    return this.now + (side === 'b' ? this.skew() : 0);
  }

  poll(from: 'a' | 'b'): void {
    const { packets, delivered } = this[from].poll(this.clock(from));
    for (const { payload, trafficClass } of from === 'b' ? delivered : []) {
      if (payload.length >= 4) this.delivered.push({ id: payload.readUInt32BE(), at: this.now, ecn: trafficClass & 3 });
    }
    for (const data of packets) {
      const packet = parseSrv6Packet(data);
      const id = from === 'a' && packet.payload.length >= 4 ? packet.payload.readUInt32BE() : undefined;
      const copy = (this.#copies.get(id) ?? 0) + 1;
      this.#copies.set(id, copy);
      const crossing = { from, packet, info: infoOf(packet) ?? {}, id, copy };
      this.crossings.push(crossing);
      for (const delay of this.fate(crossing)) {
        this.#flying.push({ to: from === 'a' ? 'b' : 'a', at: this.now + delay, data: this.tamper(Buffer.from(data)) });
      }
    }
  }
}
