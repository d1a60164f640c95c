import { CE } from '../../../quic/src/index.js';
import { Admission } from './admission.js';
import type { Waiting } from './backlog.js';
import type { LinkConditions } from './link-spec.js';
import { NumberQueue } from './number-queue.js';
import type { Key } from './queue-table.js';
import { RandomLoss } from './random-loss.js';
import type { Schedule } from './schedule.js';
import { TokenBucket } from './token-bucket.js';

export { type LinkConditions, type LinkSpec, PLAIN_LINK } from './link-spec.js';

/** The IPv4 and UDP headers. */
export const HEADER_BYTES = 28;

export interface LinkPacket {
  readonly data: Buffer;
  readonly ecn: number;
  /** Spared the random loss, as a station with a good signal is. It still meets the queue. An outage loses all. */
  readonly spared?: boolean | 'except in an outage';
}

/** A policer's drops, and those of a managed queue, count as the queue's. */
export type DropCause = 'random' | 'queue' | 'mtu';

type Deliver<Packet> = (time: number, packet: Packet) => void;

interface Parts {
  readonly schedule: Schedule;
  readonly random: () => number;
  readonly capacity: (fromMs: number, toMs: number) => number;
  /**
   * Queues a packet and sends it in its turn. Without it the queue is first in, first out before a wire, where a
   * packet's fate is known as it arrives. That takes no event on the clock, and most of the lab's packets go that way.
   */
  readonly enqueue: ((packet: Waiting) => void) | undefined;
}

/** One direction of a link: the MTU, random loss, the policer, the queue, and then the wire or the air. */
export class Link<Seen extends LinkPacket = LinkPacket> {
  /** Everything offered, with IP and UDP headers. */
  packets = 0;
  bytes = 0;
  queueDrops = 0;
  /** Packets whose fate is not yet known. */
  waiting = 0;
  /** Told of each packet that gets through the queue, as soon as its wait is known. */
  onQueued: ((waitMs: number, packet: Seen) => void) | undefined;
  onDropped: ((packet: Seen, cause: DropCause) => void) | undefined;
  /** As `capacityOf`, but with the very stalls that this link has. */
  readonly capacity: Parts['capacity'];
  readonly #schedule: Schedule;
  readonly #random: () => number;
  readonly #enqueue: Parts['enqueue'];
  readonly #loss: RandomLoss;
  readonly #bucket = new TokenBucket();
  readonly #admission: Admission;
  /** For each packet, when it leaves and its size. */
  readonly #queue = new NumberQueue();
  #queuedBytes = 0;
  #busyUntil = 0;
  #lastArrival = -Infinity;

  constructor({ schedule, random, capacity, enqueue }: Parts) {
    this.capacity = capacity;
    this.#schedule = schedule;
    this.#random = random;
    this.#enqueue = enqueue;
    this.#loss = new RandomLoss(random);
    this.#admission = new Admission(random);
  }

  /**
   * Calls `deliver`, at once or later, for each copy that will come out, with its time: none, one, or two.
   * `flow` is for FQ-CoDel, and `station` for Wi-Fi.
   */
  send<Packet extends Seen>(
    packet: Packet,
    now: number,
    deliver: Deliver<Packet>,
    flow: Key = 0,
    station: Key = 0,
  ): void {
    const conditions = this.#schedule.at(now);
    const size = packet.data.length + HEADER_BYTES;
    const spared = packet.spared === true || (packet.spared && conditions.loss < 1);
    this.packets++;
    this.bytes += size;
    if (size > conditions.mtu) this.#drop(packet, 'mtu');
    else if (!spared && this.#loss.takes(conditions, now)) this.#drop(packet, 'random');
    else if (conditions.policer && !this.#bucket.admits(size, conditions.policer, now)) this.#drop(packet, 'queue');
    else if (this.#enqueue) this.#enqueue(this.#waiting(packet, conditions, now, deliver, flow, station));
    else this.#sendInOrder(packet, conditions, now, deliver);
  }

  #sendInOrder<Packet extends Seen>(
    packet: Packet,
    conditions: LinkConditions,
    now: number,
    deliver: Deliver<Packet>,
  ): void {
    while (this.#queue.first <= now) {
      this.#queue.shift();
      this.#queuedBytes -= this.#queue.shift();
    }
    const size = packet.data.length + HEADER_BYTES;
    const canMark = conditions.ecn && packet.ecn !== 0;
    const verdict = this.#admission.judge(conditions, this.#queuedBytes, now - this.#busyUntil, size, canMark);
    if (verdict === 'drop') {
      this.#drop(packet, 'queue');
      return;
    }
    this.onQueued?.(Math.max(0, this.#busyUntil - now), packet);
    this.#busyUntil = Math.max(this.#busyUntil, now) + (8000 * size) / conditions.bitsPerSecond;
    this.#queue.push(this.#busyUntil);
    this.#queue.push(size);
    this.#queuedBytes += size;
    this.#propagate(verdict === 'mark' ? { ...packet, ecn: CE } : packet, conditions, this.#busyUntil, deliver);
  }

  #waiting<Packet extends Seen>(
    packet: Packet,
    conditions: LinkConditions,
    since: number,
    deliver: Deliver<Packet>,
    flow: Key,
    station: Key,
  ): Waiting {
    this.waiting++;
    const waiting: Waiting = {
      size: packet.data.length + HEADER_BYTES,
      since,
      flow,
      station,
      canMark: conditions.ecn && packet.ecn !== 0,
      marked: false,
      drop: () => {
        this.waiting--;
        this.#drop(packet, 'queue');
      },
      leave: (now) => {
        this.waiting--;
        this.onQueued?.(now - since, packet);
      },
      sent: (time) => this.#propagate(waiting.marked ? { ...packet, ecn: CE } : packet, conditions, time, deliver),
    };
    return waiting;
  }

  #propagate<Packet extends Seen>(
    packet: Packet,
    conditions: LinkConditions,
    sentAt: number,
    deliver: Deliver<Packet>,
  ): void {
    const jitter = conditions.jitterMs && conditions.jitterMs * (2 * this.#random() - 1);
    this.#lastArrival = Math.max(this.#lastArrival, sentAt + Math.max(0, conditions.delayMs + jitter));
    const time = this.#lastArrival + (this.#happens(conditions.reorder) ? conditions.reorderDelayMs : 0);
    const out = this.#happens(conditions.corrupt) ? { ...packet, data: this.#flipBit(packet.data) } : packet;
    // A receiver decrypts in place, so each copy needs bytes of its own.
    if (this.#happens(conditions.duplicate)) deliver(time, { ...out, data: Buffer.from(out.data) });
    deliver(time, out);
  }

  #drop(packet: Seen, cause: DropCause): void {
    if (cause === 'queue') this.queueDrops++;
    this.onDropped?.(packet, cause);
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
