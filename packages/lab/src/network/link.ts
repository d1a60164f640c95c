import { CE } from '../../../quic/src/index.js';
import { NumberQueue } from './number-queue.js';
import { Red } from './red.js';

/** How a link behaves at one time. Probabilities are for each packet. */
export interface LinkConditions {
  readonly delayMs: number;
  /** Counts IP and UDP headers. It may be Infinity. */
  readonly bitsPerSecond: number;
  readonly loss: number;
  /** The mean length of a run of losses. At 1, losses are independent. */
  readonly burst: number;
  /** Up to this much more or less delay, uniformly. Packets keep their order. */
  readonly jitterMs: number;
  /** The chance of being held back by `reorderDelayMs`, while later packets pass. */
  readonly reorder: number;
  readonly reorderDelayMs: number;
  readonly duplicate: number;
  /** The chance of one flipped bit. */
  readonly corrupt: number;
  /** Larger IP packets are dropped. */
  readonly mtu: number;
  readonly queueBytes: number;
  readonly discipline: 'drop-tail' | 'red';
  /** Marks ECN-capable packets: where RED would drop, or above half of a drop-tail queue. */
  readonly ecn: boolean;
}

export interface LinkSpec extends LinkConditions {
  /** In order of time. Each takes effect on top of those before it. */
  readonly changes: readonly (Partial<LinkConditions> & { readonly atMs: number })[];
}

export const PLAIN_LINK: LinkSpec = {
  delayMs: 0,
  bitsPerSecond: Infinity,
  loss: 0,
  burst: 1,
  jitterMs: 0,
  reorder: 0,
  reorderDelayMs: 4,
  duplicate: 0,
  corrupt: 0,
  mtu: 1500,
  queueBytes: 65_000,
  discipline: 'drop-tail',
  ecn: false,
  changes: [],
};

/** The IPv4 and UDP headers. */
export const HEADER_BYTES = 28;

export interface LinkPacket {
  readonly data: Buffer;
  readonly ecn: number;
  /** Spared the random loss, as a station with a good signal is. It still meets the queue. */
  readonly spared?: boolean;
}

/** One direction of a link: random loss, then a queue, then the wire. It says when each packet comes out. */
export class Link {
  /** Everything offered, with IP and UDP headers. */
  packets = 0;
  bytes = 0;
  queueDrops = 0;
  /** Told how long each packet waits in the queue. */
  onQueued: ((waitMs: number) => void) | undefined;
  readonly #random: () => number;
  readonly #start: number;
  readonly #changes: LinkSpec['changes'][number][];
  /** For each packet, when it leaves and its size. */
  readonly #queue = new NumberQueue();
  readonly #red = new Red();
  #conditions: LinkConditions;
  #queuedBytes = 0;
  #busyUntil: number;
  #lastArrival = -Infinity;
  #inBurst = false;

  constructor(spec: LinkSpec, random: () => number, now: number) {
    this.#conditions = spec;
    this.#changes = [...spec.changes];
    this.#random = random;
    this.#start = now;
    this.#busyUntil = now;
  }

  /** Calls `deliver` for each copy that will come out, with its time: none, one, or two. */
  send<Packet extends LinkPacket>(packet: Packet, now: number, deliver: (time: number, packet: Packet) => void): void {
    while ((this.#changes[0]?.atMs ?? Infinity) <= now - this.#start) {
      this.#conditions = { ...this.#conditions, ...this.#changes.shift() };
    }
    const conditions = this.#conditions;
    const size = packet.data.length + HEADER_BYTES;
    this.packets++;
    this.bytes += size;
    if (size > conditions.mtu || (!packet.spared && this.#isLost())) return;
    const verdict = this.#admit(size, packet.ecn !== 0, now);
    if (verdict === 'drop') {
      this.queueDrops++;
      return;
    }

    this.onQueued?.(Math.max(0, this.#busyUntil - now));
    this.#busyUntil = Math.max(this.#busyUntil, now) + this.#transmissionMs(size);
    this.#queue.push(this.#busyUntil);
    this.#queue.push(size);
    this.#queuedBytes += size;
    const jitter = conditions.jitterMs && conditions.jitterMs * (2 * this.#random() - 1);
    this.#lastArrival = Math.max(this.#lastArrival, this.#busyUntil + Math.max(0, conditions.delayMs + jitter));
    const time = this.#lastArrival + (this.#happens(conditions.reorder) ? conditions.reorderDelayMs : 0);

    let out = verdict === 'mark' ? { ...packet, ecn: CE } : packet;
    if (this.#happens(conditions.corrupt)) out = { ...out, data: this.#flipBit(out.data) };
    // A receiver decrypts in place, so each copy needs bytes of its own.
    if (this.#happens(conditions.duplicate)) deliver(time, { ...out, data: Buffer.from(out.data) });
    deliver(time, out);
  }

  /** Gilbert's model: two states, of which one loses everything. */
  #isLost(): boolean {
    const { loss, burst } = this.#conditions;
    if (burst === 1 || loss === 0 || loss === 1) return this.#happens(loss);
    this.#inBurst = this.#happens(this.#inBurst ? 1 - 1 / burst : loss / (burst * (1 - loss)));
    return this.#inBurst;
  }

  #admit(size: number, ecnCapable: boolean, now: number): 'pass' | 'mark' | 'drop' {
    const { queueBytes, discipline, ecn } = this.#conditions;
    while (this.#queue.first <= now) {
      this.#queue.shift();
      this.#queuedBytes -= this.#queue.shift();
    }
    if (this.#queuedBytes + size > queueBytes) return 'drop';
    const fill = this.#queuedBytes / queueBytes;
    const canMark = ecn && ecnCapable;
    if (discipline === 'drop-tail') return canMark && fill > 0.5 ? 'mark' : 'pass';
    const idleMs = now - this.#busyUntil;
    if (!this.#red.hits(fill, idleMs > 0 ? idleMs / this.#transmissionMs(size) : 0, this.#random)) return 'pass';
    return canMark ? 'mark' : 'drop';
  }

  #transmissionMs(size: number): number {
    return (8000 * size) / this.#conditions.bitsPerSecond;
  }

  #happens(probability: number): boolean {
    return probability > 0 && this.#random() < probability;
  }

  #flipBit(data: Buffer): Buffer {
    const copy = Buffer.from(data);
    const bit = Math.floor(this.#random() * 8 * copy.length);
    if (copy.length > 0) copy.writeUInt8(copy.readUInt8(bit >> 3) ^ (1 << (bit & 7)), bit >> 3);
    return copy;
  }
}
