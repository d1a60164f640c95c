import type { TrackedPacket } from './tracked-packet.js';

/** Packet numbers from `smallest` to `largest`, both included. */
export interface AckRange {
  readonly smallest: number;
  readonly largest: number;
}

/** How many lost packets are remembered in case an ACK shows that they arrived after all. */
const MAX_LOST_PACKETS = 4096;
/** Settled packets leave the front of the log in runs of this many, to keep the copying rare. */
const COMPACT_AFTER = 1024;

/**
 * The sent packets of one packet number space. The work for an ACK grows with what it newly
 * acknowledges and with the reordering, and not with the window.
 */
export class SentPackets<Payload> {
  largestAcked = -1;
  largestAckedSequence = -1;
  ackElicitingOutstanding = 0;
  timeOfLastAckEliciting = 0;
  /** When the time threshold next declares a packet lost. */
  lossTime = Infinity;
  /** Indexed by packet number less `#base`. A skipped number is a hole. */
  #log: (TrackedPacket<Payload> | undefined)[] = [];
  #base = 0;
  /** The index of the oldest packet that may be outstanding. */
  #head = 0;
  #nextSequence = 0;
  /** By packet number. */
  #lost: TrackedPacket<Payload>[] = [];
  #lossRunStart = Infinity;

  /** No packet before this one is outstanding. */
  get oldest(): number {
    return this.#base + this.#head;
  }

  add(packet: TrackedPacket<Payload>): void {
    packet.sequence = this.#nextSequence++;
    if (this.#log.length === 0) this.#base = packet.packetNumber;
    while (this.#base + this.#log.length < packet.packetNumber) this.#log.push(undefined);
    this.#log.push(packet);
    if (packet.ackEliciting) {
      this.ackElicitingOutstanding++;
      this.timeOfLastAckEliciting = packet.timeSent;
    }
  }

  /** A packet that is outstanding, recently lost, or acknowledged ahead of an outstanding one. */
  get(packetNumber: number): TrackedPacket<Payload> | undefined {
    const index = packetNumber - this.#base;
    if (index >= this.#head) return this.#log[index];
    const lost = this.#lost[this.#firstLostFrom(packetNumber)];
    return lost?.packetNumber === packetNumber ? lost : undefined;
  }

  /** Oldest first. */
  *outstanding(): Generator<TrackedPacket<Payload>> {
    for (let i = this.#head; i < this.#log.length; i++) {
      const packet = this.#log[i];
      if (packet?.state === 'outstanding') yield packet;
    }
  }

  /** Marks and returns the outstanding packets in `ranges` (largest first), oldest first. */
  acknowledge(ranges: readonly AckRange[]): TrackedPacket<Payload>[] {
    const acked: TrackedPacket<Payload>[] = [];
    for (const range of ranges) {
      const first = Math.max(range.smallest - this.#base, this.#head);
      for (let i = Math.min(range.largest - this.#base, this.#log.length - 1); i >= first; i--) {
        const packet = this.#log[i];
        if (packet?.state !== 'outstanding') continue;
        this.#settle(packet, 'acked');
        acked.push(packet);
      }
    }
    this.largestAcked = Math.max(this.largestAcked, ranges[0]?.largest ?? -1);
    this.largestAckedSequence = Math.max(this.largestAckedSequence, acked[0]?.sequence ?? -1);
    return acked.reverse();
  }

  /** Marks and returns the packets in `ranges` that had been declared lost. */
  acknowledgeLost(ranges: readonly AckRange[]): TrackedPacket<Payload>[] {
    const found: TrackedPacket<Payload>[] = [];
    if (this.#lost.length === 0) return found;
    for (const range of ranges) {
      const first = this.#firstLostFrom(range.smallest);
      const count = this.#firstLostFrom(range.largest + 1) - first;
      if (count > 0) found.push(...this.#lost.splice(first, count));
    }
    for (const packet of found) packet.state = 'acked';
    return found;
  }

  /** RFC 9002 §6.1: marks and returns the packets past either threshold, and sets `lossTime`. */
  detectLost(packetThreshold: number, lossDelay: number, now: number): TrackedPacket<Payload>[] {
    const lost: TrackedPacket<Payload>[] = [];
    this.lossTime = Infinity;
    for (let i = this.#head; i < this.largestAcked - this.#base; i++) {
      const packet = this.#log[i];
      if (packet?.state !== 'outstanding') continue;
      const lossTime = packet.timeSent + lossDelay;
      if (lossTime > now && this.largestAckedSequence < packet.sequence + packetThreshold) {
        this.lossTime = lossTime;
        break;
      }
      this.markLost(packet);
      lost.push(packet);
    }
    return lost;
  }

  markLost(packet: TrackedPacket<Payload>): void {
    this.#settle(packet, 'lost');
    if (packet.kind !== 'untimed') this.#lost.splice(this.#firstLostFrom(packet.packetNumber), 0, packet);
  }

  /**
   * Drops the settled packets at the front, and lost ones sent before `forgetLostBefore`.
   * Returns the longest time between two lost packets, sent after `countFrom`, with none
   * acknowledged between them (RFC 9002 §7.6.2).
   */
  trim(countFrom: number, forgetLostBefore: number): number {
    let longestRun = 0;
    for (; this.#head < this.#log.length; this.#head++) {
      const packet = this.#log[this.#head];
      if (packet?.state === 'outstanding') break;
      this.#log[this.#head] = undefined;
      if (packet?.state === 'acked') this.#lossRunStart = Infinity;
      else if (packet?.kind === 'data' && packet.timeSent > countFrom) {
        this.#lossRunStart = Math.min(this.#lossRunStart, packet.timeSent);
        longestRun = Math.max(longestRun, packet.timeSent - this.#lossRunStart);
      }
    }
    if (this.#head >= COMPACT_AFTER && 2 * this.#head >= this.#log.length) {
      this.#log = this.#log.slice(this.#head);
      this.#base += this.#head;
      this.#head = 0;
    }
    let stale = Math.max(0, this.#lost.length - MAX_LOST_PACKETS);
    while ((this.#lost[stale]?.timeSent ?? Infinity) < forgetLostBefore) stale++;
    if (stale > 0) this.#lost.splice(0, stale);
    return longestRun;
  }

  /** Starts the count towards persistent congestion again. */
  endLossRun(): void {
    this.#lossRunStart = Infinity;
  }

  #settle(packet: TrackedPacket<Payload>, state: 'acked' | 'lost'): void {
    packet.state = state;
    if (packet.ackEliciting) this.ackElicitingOutstanding--;
  }

  #firstLostFrom(packetNumber: number): number {
    let low = 0;
    let high = this.#lost.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.#lost[middle]?.packetNumber ?? Infinity) < packetNumber) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
