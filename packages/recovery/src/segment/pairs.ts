/**
 * The fates of packets that left back to back.
 *
 * A full queue or an empty token bucket that drops the first of such a pair drops the second too, because no room has
 * come free in between. So "first lost, second through" is never an overflow, however many flows crowd the link.
 * Chance gives "first through, second lost" just as often, and any more of those are overflows.
 */
import type { SentPacket } from '../controller.js';

/** The arrivals beside this many gaps are remembered. */
const MAX_GAPS = 256;
/** A rate is the mean over about this many runs of losses, which puts it within an eighth of the truth. */
const MEMORY = 64;
/** With nothing seen yet, the rate may be as high as one in this many. */
const PRIOR_TRIALS = 25;

export interface Loss {
  /** Whether the packet before it arrived. */
  readonly startsRun: boolean;
  /** Whether it left just before a packet that arrived, and whether just after one. */
  readonly isFirst: boolean;
  readonly isSecond: boolean;
}

export class Pairs {
  /** By packet number. */
  readonly #besideGaps = new Map<number, SentPacket>();
  #last: SentPacket | undefined;

  /** Takes arrivals, oldest first, and returns how many of them left straight after the one before. */
  onArrived(packets: readonly SentPacket[]): number {
    const beside = this.#besideGaps;
    let pairs = 0;
    for (const packet of packets) {
      const last = this.#last ?? packet;
      const step = numberOf(packet) - numberOf(last);
      if (step >= 0) this.#last = packet;
      if (step === 1 && packet.timeSent === last.timeSent) pairs++;
      else if (step > 1) beside.set(numberOf(last), last).set(numberOf(packet), packet);
    }
    if (beside.size > 2 * MAX_GAPS) for (const old of [...beside.keys()].slice(0, -MAX_GAPS)) beside.delete(old);
    return pairs;
  }

  classify(lost: SentPacket): Loss {
    const isTail = this.#last && numberOf(this.#last) === numberOf(lost) - 1;
    const before = isTail ? this.#last : this.#besideGaps.get(numberOf(lost) - 1);
    const after = this.#besideGaps.get(numberOf(lost) + 1);
    // A smaller packet may fit where the one before it did not.
    const isFirst = after?.timeSent === lost.timeSent && after.size >= lost.size;
    return { startsRun: before !== undefined, isFirst, isSecond: before?.timeSent === lost.timeSent };
  }
}

/** How often a run of losses is no overflow. Older runs count for less. */
export class LossRate {
  #packets = 0;
  #pairs = 0;
  #firsts = 0;
  /** Runs that took whole pairs, as a burst on the radio does. An overflow can too, but it splits more than it takes. */
  #wholes = 0;

  /** The mean, moved by this many standard deviations. */
  estimate(deviations = 0): number {
    const wholes = Math.max(this.#wholes, 0);
    const events = this.#firsts + wholes;
    const trials = this.#pairs + (events > 0 ? ((this.#packets - this.#pairs) * wholes) / events : 0);
    return (events + deviations * (Math.sqrt(events) + Math.abs(deviations))) / (trials + PRIOR_TRIALS);
  }

  /** What came before counts as `mostPackets` at most. */
  onArrived(packets: number, pairs: number, mostPackets = Infinity): void {
    if (this.#packets > mostPackets) this.#age(mostPackets / this.#packets);
    this.#packets += packets;
    this.#pairs += pairs;
  }

  /** As if `packets` had been sent in pairs, and lost at `rate`. */
  assume(rate: number, packets: number): void {
    this.onArrived(packets, packets / 2);
    this.#firsts += (rate * packets) / 2;
  }

  onLost({ startsRun, isFirst, isSecond }: Loss): void {
    if (startsRun) this.#age(1 - 1 / MEMORY);
    this.#firsts += Number(isFirst);
    this.#wholes = Math.max(this.#wholes + Number(startsRun) - Number(isFirst) - 2 * Number(isSecond), -2);
  }

  #age(kept: number): void {
    this.#packets *= kept;
    this.#pairs *= kept;
    this.#firsts *= kept;
    this.#wholes *= kept;
  }
}

export function numberOf({ packetNumber = 0 }: SentPacket): number {
  return packetNumber;
}
