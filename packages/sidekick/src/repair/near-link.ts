/**
 * Whether a loss on the way to the client looks random, and so may be repaired. One that does not is left alone: the
 * client's ACKs then show it, and the server slows down.
 *
 * The verdict is the sender's own `SegmentModel`'s. But a proxy cannot make the server send pairs, so it finds an
 * overflow late, and it cannot trim the server's window. So it also repairs nothing while a queue grows or stands, or near a rate
 * at which the link has overflowed with no queue to show for it, as behind a policer.
 */
import { SegmentModel, type SentPacket, WindowedMax } from '../../../recovery/src/index.js';

/** Every queue is taken for a managed one, with room for the noise of sparse receipts. */
const THRESHOLDS = {
  managedEvidence: 0,
  minNeed: 1,
  minQueuedNeed: 12,
  minQueueMs: 3.5,
  noiseMargin: 1.6,
  calmMargin: 0,
};
/** Jitter looks like a queue at a high rate, so one that stands has to be this many times the noise. */
const STANDING = 2.5;
/** A link that keeps packets in order holds most of them near its worst delay, so that is this many times the scatter. */
const JITTER_SPREAD = 5;
/** Two datagrams count as back to back if the gap between them is under this share of the mean. */
const PAIR_GAP = 0.5;
/** The mean gap and the scatter are over about this many. */
const MEMORY = 32;
/** A round with less than this share of the last one's bytes shows that the server has slowed down. */
const SLOWED = 0.85;
/** Until the client has said: a usual path. */
const INITIAL_RTT_MS = 50;
/** An overflow had a queue to show for it if the near RTT rose by this much within this many rounds. */
const VISIBLE_DELAY_MS = 10;
const DELAY_ROUNDS = 8;
/** A flow is helped up to this share of the rate that got through in an overflow, which leaves room for another. */
const CEILING_SHARE = 0.6;
/** After this long the link is tried again. Each try costs the others a few round trips of loss. */
const CEILING_MS = 10_000;
/** RFC 9000 §14: every path that QUIC runs on carries this much. */
const MIN_DATAGRAM_BYTES = 1200;
/** A server that sends less than this in a round trip is most likely short of data. */
const INITIAL_WINDOW = 10 * MIN_DATAGRAM_BYTES;

export class NearLink {
  /** What passes in one round, which is one end-to-end round trip, is the server's window. */
  readonly #flow = {
    rtt: { smoothedRtt: INITIAL_RTT_MS },
    congestionWindow: INITIAL_WINDOW,
    maxDatagramSize: MIN_DATAGRAM_BYTES,
  };
  readonly #model = new SegmentModel(this.#flow, THRESHOLDS);
  #forwarded = 0;
  #lastAt = -Infinity;
  #trainAt = -Infinity;
  #meanGapMs = 0;
  #round = { start: -Infinity, forwarded: 0, arrived: 0 };
  /** Receipts are too few for the model to see the link before slow start has filled it, so single ones count too. */
  #rtt = { latest: 0, step: 0, scatter: 0, samples: 0 };
  readonly #negatedLeastRtt = new WindowedMax();
  #queuedAt = -Infinity;
  #hasLostWithNoQueue = false;
  #delayedAt = -Infinity;
  /** Bytes a millisecond that arrived in the last few rounds. */
  #rate = 0;
  #ceiling = { rate: 0, until: -Infinity };
  #wasRandom = false;

  /** Whether a datagram of this size is known to fit. A longer one may be a probe of the MTU, whose loss says nothing else. */
  carries(size: number): boolean {
    return size <= this.#flow.maxDatagramSize;
  }

  onFits(size: number): void {
    this.#flow.maxDatagramSize = Math.max(this.#flow.maxDatagramSize, size);
  }

  /** Returns the datagram as the model knows it. Those that come back to back share a `timeSent`. */
  onForwarded(size: number, now: number): Required<SentPacket> {
    const { smoothedRtt } = this.#flow.rtt;
    const gap = Math.min(now - this.#lastAt, smoothedRtt);
    if (gap > PAIR_GAP * this.#meanGapMs) this.#trainAt = now;
    this.#meanGapMs += (gap - this.#meanGapMs) / MEMORY;
    this.#lastAt = now;
    if (now - this.#round.start >= smoothedRtt) this.#endRound(now);
    this.#round.forwarded += size;
    return { size, timeSent: this.#trainAt, packetNumber: this.#forwarded++ };
  }

  /** `endToEndRtt` is the client's word, and 0 if it has none. */
  onRtt(nearRtt: number, endToEndRtt: number, now: number): void {
    this.#flow.rtt.smoothedRtt = Math.max(endToEndRtt || INITIAL_RTT_MS, nearRtt);
    this.#model.onRtt(nearRtt, true, now);
    const last = this.#rtt;
    const samples = Math.min(last.samples + 1, MEMORY);
    const step = nearRtt - (last.latest || nearRtt);
    const scatter = last.scatter + (Math.abs(step - last.step) / 2 - last.scatter) / samples;
    this.#rtt = { latest: nearRtt, step, scatter, samples };
    this.#negatedLeastRtt.update(-nearRtt, Math.floor(now / this.#model.thresholds.memoryMs), 2);
    const riseMs = nearRtt + this.#negatedLeastRtt.value;
    if (riseMs > VISIBLE_DELAY_MS) this.#delayedAt = now;
    if (riseMs > Math.max(THRESHOLDS.minQueueMs, JITTER_SPREAD * scatter)) this.#queuedAt = now;
  }

  onArrived(datagrams: readonly SentPacket[], now: number): void {
    for (const { size } of datagrams) {
      this.#round.arrived += size;
      this.onFits(size);
    }
    this.#model.onArrived(datagrams, now);
  }

  /** Whether a loss now would be taken for congestion, whatever else was known of it. */
  isFull(now: number): boolean {
    return this.#isNearCeiling(now) || this.#model.dropsEarly || this.#stands(now);
  }

  /** Whether a loss now would come as no surprise, and would most likely be repaired. */
  isLossy(now: number): boolean {
    return this.#wasRandom && !this.isFull(now);
  }

  /** Takes losses, oldest first. */
  looksRandom(datagrams: readonly SentPacket[], now: number): boolean {
    const verdict = this.#model.judge(datagrams, now);
    if (verdict === 'overflow' && now - this.#delayedAt > DELAY_ROUNDS * this.#flow.rtt.smoothedRtt) {
      const earlier = now < this.#ceiling.until ? this.#ceiling.rate : 0;
      this.#ceiling = { rate: Math.max(this.#rate, earlier), until: now + CEILING_MS };
    }
    this.#wasRandom = verdict === 'random';
    this.#hasLostWithNoQueue ||= this.#wasRandom && !this.#wasQueued(now);
    return this.#wasRandom && !this.#isNearCeiling(now) && !this.#stands(now);
  }

  #wasQueued(now: number): boolean {
    return now - this.#queuedAt < this.#flow.rtt.smoothedRtt;
  }

  #stands(now: number): boolean {
    if (this.#wasQueued(now) && !this.#hasLostWithNoQueue) return true;
    return !this.#model.isFull && this.#model.queueMs > STANDING * this.#model.jitterMs;
  }

  #isNearCeiling(now: number): boolean {
    return now < this.#ceiling.until && this.#rate > CEILING_SHARE * this.#ceiling.rate;
  }

  #endRound(now: number): void {
    const { start, forwarded, arrived } = this.#round;
    const flow = this.#flow;
    const hasChanged = forwarded > flow.congestionWindow || forwarded < SLOWED * flow.congestionWindow;
    if (hasChanged) flow.congestionWindow = Math.max(forwarded, INITIAL_WINDOW);
    // Rounds and the server's bursts are out of step, so one round alone can be off by half.
    this.#rate += (arrived / (now - start) - this.#rate) / 2;
    this.#round = { start: now, forwarded: 0, arrived: 0 };
  }
}
