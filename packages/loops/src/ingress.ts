import { SegmentMonitor } from './congestion.js';
import type { LoopsCounters } from './counters.js';
import { CE } from './ip.js';
import { ACK_DELAY_MS, MAX_BYTES, WINDOW } from './limits.js';
import { firstUnwrapped, msBetween, toTimestamp, unwrap, wrap } from './serial.js';
import type { Srv6Packet } from './srv6.js';
import { type AckBitmap, isAcked, type LoopsInfo } from './tlv.js';

/** The D flag is set this often in a round trip, and at least once in so many packets. */
const SAMPLES_PER_RTT = 4;
const MAX_PACKETS_PER_ACK = 32;
const GRANULARITY_MS = 1;
/** A packet too old to repair is remembered this much longer: its ACK still measures the queue that delayed it. */
const LINGER_MS = 1000;

/** A packet and the forward information to go with it. */
export interface Forward {
  readonly packet: Srv6Packet;
  readonly info: LoopsInfo;
}

interface Cached {
  readonly psn: number;
  readonly packet: Srv6Packet;
  readonly firstSentAt: number;
  sentAt: number;
  /** The place of its last transmission among all of them. */
  order: number;
  retransmitted: boolean;
  /** Whether it will not be sent again. */
  abandoned: boolean;
}

/** Numbers packets, keeps them until they are acknowledged, and sends again those that were lost by chance. */
export class Ingress {
  readonly monitor = new SegmentMonitor();
  readonly #maxDelayMs: () => number;
  readonly #counters: LoopsCounters;
  /** By PSN, and in that order. */
  readonly #cache = new Map<number, Cached>();
  #cachedBytes = 0;
  #nextPsn: number;
  #initial = true;
  #transmissions = 0;
  #lastAckDesired = { at: -Infinity, psn: -Infinity };
  /** The `order` of the last transmission that is known to have arrived. */
  #arrived = -1;
  /** Block 2 has reported on every PSN below this. */
  #reportedEnd = 0;
  #lossTime = Infinity;

  constructor(initialPsn: number, maxDelayMs: () => number, counters: LoopsCounters) {
    this.#nextPsn = firstUnwrapped(initialPsn);
    this.#maxDelayMs = maxDelayMs;
    this.#counters = counters;
  }

  /** Keeps `packet`, so its buffers must not change. */
  send(packet: Srv6Packet, now: number): Forward {
    const psn = this.#nextPsn++;
    const order = this.#transmissions++;
    this.#cache.set(psn, { psn, packet, firstSentAt: now, sentAt: now, order, retransmitted: false, abandoned: false });
    this.#cachedBytes += packet.payload.length;
    this.#counters.sent++;
    for (const oldest of this.#cache.values()) {
      const stale = now - oldest.firstSentAt > this.#maxDelayMs() + LINGER_MS;
      if (!stale && this.#cache.size <= WINDOW && this.#cachedBytes <= MAX_BYTES) break;
      this.#forget(oldest);
    }
    const last = this.#lastAckDesired;
    const interval = Math.max(this.monitor.minRtt / SAMPLES_PER_RTT, GRANULARITY_MS);
    const ackDesired = this.#initial || now - last.at >= interval || psn - last.psn >= MAX_PACKETS_PER_ACK;
    if (ackDesired) this.#lastAckDesired = { at: now, psn };
    return { packet, info: { initial: this.#initial, ackDesired, psn: wrap(psn), timestamp: toTimestamp(now) } };
  }

  /** Takes the reverse information in a TLV. Call `poll` afterwards. */
  onAck({ initialReceived, ackNumber, echoedTimestamp, receptionTime, acks }: LoopsInfo, now: number): void {
    const named = ackNumber === undefined ? undefined : this.#cache.get(unwrap(ackNumber, this.#nextPsn));
    if (named) {
      if (!named.retransmitted && echoedTimestamp === toTimestamp(named.sentAt)) {
        const clockDifference = receptionTime === undefined ? undefined : receptionTime - echoedTimestamp;
        const rtt = msBetween(echoedTimestamp, toTimestamp(now));
        this.monitor.onSample(rtt, clockDifference, named.packet.payload.length, now);
        if (initialReceived) this.#initial = false;
      }
      this.#onArrived(named, now);
    }
    if (acks) this.#onBitmap(acks, now);
  }

  /** The retransmissions that are due. There are none before the egress has answered, as it may not exist. */
  poll(now: number): Forward[] {
    const due: Forward[] = [];
    const { smoothedRtt, minRtt } = this.monitor;
    this.#lossTime = Infinity;
    if (smoothedRtt === Infinity) return due;
    for (const cached of this.#cache.values()) {
      if (cached.psn >= this.#reportedEnd) break;
      if (cached.abandoned || cached.order > this.#arrived) continue;
      // As in RACK (RFC 8985): a later packet has arrived, and this one has had time to, with some to spare for reordering.
      const lostAt = cached.sentAt + smoothedRtt + Math.max(minRtt / 8, GRANULARITY_MS);
      if (lostAt > now) this.#lossTime = Math.min(this.#lossTime, lostAt);
      else due.push(...this.#onLost(cached, now));
    }
    const tail = this.#tail();
    if (tail && this.#probeTime(tail) <= now) due.push(...this.#probe(tail, now));
    return due;
  }

  nextTimeout(): number {
    const tail = this.#tail();
    return Math.min(this.#lossTime, tail ? this.#probeTime(tail) : Infinity);
  }

  #onBitmap(acks: AckBitmap, now: number): void {
    const start = unwrap(acks.start, this.#nextPsn);
    // It is about another instance's packets, or made up.
    if (start > this.#nextPsn || start < this.#nextPsn - 2 * WINDOW) return;
    const end = start + 8 * acks.bitmap.length;
    this.#reportedEnd = Math.max(this.#reportedEnd, Math.min(end, this.#nextPsn));
    for (const cached of this.#cache.values()) {
      if (cached.psn >= end) break;
      if (cached.psn < start || isAcked(acks, cached.psn - start)) this.#onArrived(cached, now);
    }
  }

  #onArrived(cached: Cached, now: number): void {
    this.#forget(cached);
    if (cached.abandoned) return;
    this.monitor.onOutcome(false);
    // An ACK that comes this soon after a retransmission is for an earlier copy.
    const ambiguous = cached.retransmitted && now - cached.sentAt < this.monitor.minRtt;
    if (!ambiguous) this.#arrived = Math.max(this.#arrived, cached.order);
  }

  #onLost(cached: Cached, now: number): Forward[] {
    this.monitor.onOutcome(true);
    const obstacle = this.#obstacle(cached, now);
    if (!obstacle) return [this.#retransmit(cached, now)];
    cached.abandoned = true;
    this.#counters[obstacle]++;
    return [];
  }

  /** Silence may be only a queue or a busy egress, so it costs one packet, whose ACK tells the fate of the rest. */
  #probe(cached: Cached, now: number): Forward[] {
    if (!this.#obstacle(cached, now)) return [this.#retransmit(cached, now)];
    for (const other of this.#cache.values()) other.abandoned ||= other === cached || this.#isTooOld(other, now);
    return [];
  }

  #obstacle(cached: Cached, now: number): 'letThrough' | 'expired' | undefined {
    if (this.monitor.congested && (cached.packet.trafficClass & CE) === 0) return 'letThrough';
    return this.#isTooOld(cached, now) ? 'expired' : undefined;
  }

  #isTooOld({ firstSentAt }: Cached, now: number): boolean {
    return now - firstSentAt > this.#maxDelayMs();
  }

  /** In congestion it carries CE, so that the sender still hears of the loss. */
  #retransmit(cached: Cached, now: number): Forward {
    const { congested } = this.monitor;
    const { packet, psn } = cached;
    cached.sentAt = now;
    cached.order = this.#transmissions++;
    cached.retransmitted = true;
    this.#counters.retransmitted++;
    if (congested) this.#counters.marked++;
    return {
      packet: congested ? { ...packet, trafficClass: packet.trafficClass | CE } : packet,
      info: { initial: this.#initial, ackDesired: true, psn: wrap(psn) },
    };
  }

  /** The packet to probe with: the newest, or once that has arrived, the first whose retransmission has not. */
  #tail(): Cached | undefined {
    const newest = this.#cache.get(this.#nextPsn - 1);
    if (newest) return newest.abandoned ? undefined : newest;
    for (const cached of this.#cache.values()) if (!cached.abandoned) return cached;
    return undefined;
  }

  #probeTime({ sentAt, retransmitted }: Cached): number {
    const { smoothedRtt, rttVar } = this.monitor;
    return sentAt + smoothedRtt + Math.max(4 * rttVar, 2 * GRANULARITY_MS) + (retransmitted ? 0 : ACK_DELAY_MS);
  }

  #forget({ psn, packet }: Cached): void {
    this.#cache.delete(psn);
    this.#cachedBytes -= packet.payload.length;
  }
}
