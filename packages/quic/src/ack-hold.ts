/**
 * Keeps young holes out of ACKs while a proxy repairs them.
 *
 * A packet above such a hole is acted on at once, but the `AckTracker` hears of it only when the hole has filled or
 * been given up, and then with the time at which it came. ACKs therefore stay true, ECN counts included, and report
 * the wait as their delay (RFC 9000 §13.2.5).
 */
import type { AckTracker } from './ack-tracker.js';

/** Packets, and the packet numbers that they may span. At 1 Gbit/s they last 100 ms. */
const MAX_HELD = 8192;

interface Held {
  readonly packetNumber: number;
  readonly ackEliciting: boolean;
  readonly ecn: number | undefined;
  readonly time: number;
  /** When a hole below it showed: when it came or, if it was overtaken, when the first packet above it did. */
  readonly since: number;
}

export class AckHold {
  readonly #acks: AckTracker;
  /** In order of packet number. There is a hole below the first. */
  #held: Held[] = [];

  constructor(acks: AckTracker) {
    this.#acks = acks;
  }

  /** When the oldest hole showed; Infinity if there is none. */
  get since(): number {
    return this.#held.length === 0 ? Infinity : (this.#held[0]?.since ?? Infinity);
  }

  get largestReceived(): number {
    return this.#held.length === 0 ? this.#acks.largestReceived : (this.#held.at(-1)?.packetNumber ?? -1);
  }

  isDuplicate(packetNumber: number): boolean {
    if (packetNumber <= this.#acks.largestReceived) return this.#acks.isDuplicate(packetNumber);
    return (
      packetNumber <= this.largestReceived && this.#held[this.#placeOf(packetNumber)]?.packetNumber === packetNumber
    );
  }

  /** Takes a packet that is no duplicate, and holds it if a hole lies below it. */
  add(packetNumber: number, ackEliciting: boolean, ecn: number | undefined, now: number): void {
    const acks = this.#acks;
    if (packetNumber <= acks.largestReceived + 1) {
      acks.onPacket(packetNumber, ackEliciting, ecn, now);
      if (this.#held.length > 0) this.release(-Infinity);
      return;
    }
    const place = this.#placeOf(packetNumber);
    this.#held.splice(place, 0, { packetNumber, ackEliciting, ecn, time: now, since: this.#held[place]?.since ?? now });
    if (packetNumber - acks.largestReceived > MAX_HELD) this.release(Infinity);
  }

  /** Gives up the holes that showed up to `time`. */
  release(time: number): void {
    const acks = this.#acks;
    let count = 0;
    for (const held of this.#held) {
      if (held.since > time && held.packetNumber > acks.largestReceived + 1) break;
      acks.onPacket(held.packetNumber, held.ackEliciting, held.ecn, held.time);
      count++;
    }
    if (count > 0) this.#held = this.#held.slice(count);
  }

  /** The index of the first packet that is not below this one. Nearly all belong at the end. */
  #placeOf(packetNumber: number): number {
    let place = this.#held.length;
    while ((this.#held[place - 1]?.packetNumber ?? -1) >= packetNumber) place--;
    return place;
  }
}
