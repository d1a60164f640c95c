/**
 * Whether a loss on the way to the client looks random, and so may be repaired. One that does not is left alone: the
 * client's ACKs then show it, and the server slows down.
 *
 * The `NearModel` was made for a sender, which sends packets in pairs to tell overflow from chance. A server that
 * paces evenly gives it few, and it then finds an overflow late. So three blunter rules stand beside its verdict:
 *
 * - No loss looks random while a queue stands on the link.
 * - None does at the longest delay, if that is where losses gather (`Brim`).
 * - Where the link has overflowed with no queue to show for it, as behind a policer, none does near that rate.
 */
import { NearModel, type PairedPacket } from '../../../recovery/src/index.js';
import { Brim } from './brim.js';

/** Two datagrams count as back to back if the gap between them is under this share of the mean. */
const PAIR_GAP = 0.5;
/** The mean gap is over about this many datagrams. */
const GAP_MEMORY = 32;
/** A round with less than this share of the last one's bytes shows that the server has slowed down. */
const SLOWED = 0.85;
/** Until the client has said: a usual path. */
const INITIAL_RTT_MS = 50;
/** Receipts sample the delay more sparsely than a sender's quACKs do, so a queue has to stand this far above their scatter. */
const SCATTER_MARGIN = 1.5;
/** An overflow had a queue to show for it if the near RTT rose by this much within this many rounds. */
const VISIBLE_DELAY_MS = 10;
const DELAY_ROUNDS = 8;
/** A flow is helped up to this share of the rate that got through in an overflow, which leaves room for another. */
const CEILING_SHARE = 0.6;
/** After this long the link is tried again. Each try costs the others a few round trips of loss. */
const CEILING_MS = 10_000;
/** RFC 9000 §14: every path that QUIC runs on carries this much. */
const MIN_DATAGRAM_BYTES = 1200;

export interface Judged extends PairedPacket {
  location?: 'near' | 'far';
}

export class NearLink {
  readonly #flow = { rtt: { smoothedRtt: INITIAL_RTT_MS, minRtt: Infinity }, bytesInFlight: 0, maxDatagramSize: 1 };
  readonly #model = new NearModel(this.#flow);
  readonly #brim = new Brim();
  #lastAt = -Infinity;
  #trainAt = -Infinity;
  #meanGapMs = 0;
  /** A round is one end-to-end round trip. */
  #round = { start: -Infinity, forwarded: 0, arrived: 0 };
  #window = 0;
  #delayedAt = -Infinity;
  /** Bytes a millisecond that arrived in the last few rounds. */
  #rate = 0;
  #ceiling = { rate: 0, until: -Infinity };
  #longest = MIN_DATAGRAM_BYTES;

  /** Whether a datagram of this size is known to fit. A longer one may be a probe of the MTU, whose loss says nothing else. */
  carries(size: number): boolean {
    return size <= this.#longest;
  }

  onFits(size: number): void {
    this.#longest = Math.max(this.#longest, size);
  }

  /** The `timeSent` of a datagram that is forwarded now. Those that come back to back share one. */
  stamp(now: number): number {
    const gap = Math.min(now - this.#lastAt, this.#flow.rtt.smoothedRtt);
    if (gap > PAIR_GAP * this.#meanGapMs) this.#trainAt = now;
    this.#meanGapMs += (gap - this.#meanGapMs) / GAP_MEMORY;
    this.#lastAt = now;
    return this.#trainAt;
  }

  onForwarded(datagram: Judged, now: number): void {
    const flow = this.#flow;
    if (now - this.#round.start >= flow.rtt.smoothedRtt) this.#endRound(now);
    this.#model.onSent(datagram);
    flow.maxDatagramSize = Math.max(flow.maxDatagramSize, datagram.size);
    this.#round.forwarded += datagram.size;
  }

  /** `endToEndRtt` is the client's word, and 0 if it has none. */
  onRtt(nearRtt: number, endToEndRtt: number, now: number): void {
    const { rtt } = this.#flow;
    rtt.smoothedRtt = Math.max(endToEndRtt || INITIAL_RTT_MS, nearRtt);
    rtt.minRtt = Math.min(rtt.minRtt, rtt.smoothedRtt);
    this.#brim.onRtt(nearRtt, now);
    if (this.#brim.riseMs > VISIBLE_DELAY_MS) this.#delayedAt = now;
    this.#model.onRtt(nearRtt, this.#window, now);
  }

  onArrived(datagrams: readonly Judged[]): void {
    for (const datagram of datagrams) {
      datagram.location = 'far';
      this.#round.arrived += datagram.size;
      this.onFits(datagram.size);
    }
    this.#brim.onArrived(datagrams.length);
    this.#model.onPassed(datagrams);
    // One that has reached the old heap would otherwise keep all that follow it from being collected young.
    for (const datagram of datagrams) datagram.follower = undefined;
  }

  /** Whether a loss now would be taken for congestion, whatever else was known of it. */
  isFull(now: number): boolean {
    const model = this.#model;
    const stands = model.isQueued && model.queueMs > Math.max(model.jitterMs, SCATTER_MARGIN * model.scatterMs);
    const isNearCeiling = now < this.#ceiling.until && this.#rate > CEILING_SHARE * this.#ceiling.rate;
    return stands || isNearCeiling || this.#brim.overflows || (model.isQueued && this.#brim.isCleanBelow);
  }

  /** Whether a loss now would come as no surprise, and would most likely be repaired. */
  isLossy(now: number): boolean {
    return !this.#brim.isCleanBelow && !this.isFull(now);
  }

  /** Takes losses, oldest first. */
  looksRandom(datagrams: readonly Judged[], now: number): boolean {
    this.#brim.onLoss();
    if (this.#model.looksRandom(datagrams, now)) return !this.isFull(now);
    if (now - this.#delayedAt > DELAY_ROUNDS * this.#flow.rtt.smoothedRtt) {
      const earlier = now < this.#ceiling.until ? this.#ceiling.rate : 0;
      this.#ceiling = { rate: Math.max(this.#rate, earlier), until: now + CEILING_MS };
    }
    return false;
  }

  /** What passes in one round is the server's window. */
  #endRound(now: number): void {
    const { start, forwarded, arrived } = this.#round;
    this.#flow.bytesInFlight = forwarded;
    if (forwarded > this.#window || forwarded < SLOWED * this.#window) this.#window = forwarded;
    // Rounds and the server's bursts are out of step, so one round alone can be off by half.
    this.#rate += (arrived / (now - start) - this.#rate) / 2;
    this.#round = { start: now, forwarded: 0, arrived: 0 };
  }
}
