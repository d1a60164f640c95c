/**
 * A second window that uses what CUBIC's leaves idle, as in Compound TCP. After a few reductions, or when the link speeds
 * up, CUBIC takes many seconds to fill it. This window grows only while the queue is empty, and gives way to any that
 * stands. The larger of the two counts, so a flow that shares a queue is still CUBIC.
 *
 * That relies on a queue showing before it drops. Behind a policer or in a short queue none does, so there this window
 * stays out until CUBIC's has passed the size that last met congestion.
 */
import { PACING_GAIN } from '../congestion.js';
import type { AckEvent, CongestionEvent, Path, Segment } from '../controller.js';
import { MIN_BLOCK_MS } from '../segment/delay.js';
import { WindowedMax } from '../windowed-max.js';

/** The window is reviewed this often in a round trip. */
const STEPS = 4;
/** The share of the window that a round trip may add. */
const MAX_GROWTH = 1 / 4;
/** The path has got better if CUBIC's window is this many times the last that met congestion. */
const BETTER = 1.2;
/** Pacing runs ahead of the ACKs, and so can queue this share of a round trip while the window changes. */
const BURST_SHARE = 1 - 1 / PACING_GAIN;
/** A burst on the radio can pass for an overflow, so one behind no queue leaves this share of the queue that was seen. */
const SEEN_KEPT = 0.4;
/** The queue after a stall is most likely the stall's, so it leaves this share of the window that filled the path. */
const STALL_KEPT = 0.95;

export class DelayWindow {
  /** Zero while it stays out. */
  bytes = 0;
  readonly #path: Path;
  readonly #segment: Segment;
  /** Over the last round trip. Jitter and stalls only add delay, so the least shows whether the queue ever empties. */
  readonly #negatedRtt = new WindowedMax();
  #step = { number: 0, end: 0 };
  /** The last steps at which it could not grow, and at which it gave way. */
  #heldAt = 0;
  #yieldedAt = -Infinity;
  #growth = 0;
  /** The window that last filled the path with no queue. */
  #fullWindow = 0;
  #congested = { window: 0, at: -Infinity };
  /** The longest queue that has stood, and the same but for what later overflows have put in doubt. */
  #deepestMs = 0;
  #seenMs = 0;

  constructor(path: Path, segment: Segment) {
    this.#path = path;
    this.#segment = segment;
  }

  /** `cubic` is the other window. */
  onAck({ now, bytes, timeSent, appLimited }: AckEvent, cubic: { cwnd: number; inSlowStart: boolean }): void {
    const { number, end } = this.#step;
    this.#negatedRtt.update(-this.#path.rtt.latestRtt, number, STEPS);
    if (appLimited) this.#heldAt = number;
    if (now >= end && this.#segment.rttMs > 0) this.#review(cubic.cwnd, cubic.inSlowStart, now);
    if (!appLimited && timeSent > this.#congested.at) this.bytes += bytes * this.#growth;
  }

  /** For a loss or a mark that is taken for congestion. Call it before the other window, `cwnd`, is reduced. */
  onCongestion({ now, cause, verdict, timeSent }: CongestionEvent, cwnd: number): void {
    const { queueMs, jitterMs, isStalled, thresholds } = this.#segment;
    if (cause === 'persistent' || verdict === 'fuse') this.reset();
    if (timeSent <= this.#congested.at) return;
    this.#congested = { window: verdict === 'fade' ? 0 : Math.max(cwnd, this.bytes), at: now };
    // A fade or a stall says nothing of what the path carries, or of its queue.
    if (verdict !== 'fade' && !isStalled) {
      if (this.bytes > cwnd) this.#fullWindow *= thresholds.delayBeta;
      if (verdict === 'overflow' && queueMs <= jitterMs) this.#seenMs *= SEEN_KEPT;
    }
    this.bytes *= thresholds.delayBeta;
    this.#heldAt = this.#step.number;
    this.#growth = 0;
  }

  /** Forgets what the path has carried. */
  reset(): void {
    this.bytes = this.#growth = this.#fullWindow = this.#seenMs = 0;
  }

  #review(cwnd: number, inSlowStart: boolean, now: number): void {
    const { rttMs, queueMs, jitterMs, isStalled, thresholds } = this.#segment;
    const leastMs = -this.#negatedRtt.value;
    const step = this.#step.number + 1;
    this.#step = { number: step, end: now + Math.max(Math.min(leastMs, rttMs), MIN_BLOCK_MS) / STEPS };
    const baseMs = rttMs - queueMs;
    const window = Math.max(this.bytes, cwnd);
    this.#seenMs = Math.max(this.#seenMs, leastMs - baseMs);
    this.#deepestMs = Math.max(this.#deepestMs, this.#seenMs);
    const hasRoom = this.#seenMs >= thresholds.minQueueMs && this.#deepestMs >= BURST_SHARE * baseMs;
    const isBlind = !hasRoom && cwnd < BETTER * this.#congested.window;
    this.#growth = 0;
    if (inSlowStart || isBlind || thresholds.regrowth === 0) {
      this.#heldAt = step;
      this.bytes = 0;
    } else if (leastMs - baseMs > thresholds.emptyShare * (thresholds.minQueueMs + jitterMs)) {
      this.#heldAt = step;
      // It takes a round trip for the last change to show.
      if (step <= this.#yieldedAt + STEPS) return;
      this.#yieldedAt = step;
      this.bytes = (window * baseMs) / leastMs;
      this.#fullWindow = Math.max(this.bytes, isStalled ? STALL_KEPT * this.#fullWindow : 0);
    } else {
      const probe = thresholds.regrowth * ((step - this.#heldAt) / STEPS - thresholds.probeRounds);
      this.#growth = Math.min(Math.max(this.#fullWindow / window - 1, probe, 0), MAX_GROWTH);
      this.bytes = window;
    }
  }
}
