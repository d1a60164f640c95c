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
import { GRANULARITY } from '../rtt.js';
import { MIN_BLOCK_MS } from '../segment/delay.js';
import { WindowedMax } from '../windowed-max.js';
import type { CubicWindow } from './cubic-window.js';

/** The window is reviewed this often in a round, which is a round trip or `MIN_BLOCK_MS`, whichever is longer. */
const STEPS = 4;
/** The share of the window that a round may add. */
const MAX_GROWTH = 1 / 4;
/** The path has got better if CUBIC's window is this many times the last that met congestion. */
const BETTER = 1.2;
/** Pacing runs ahead of the ACKs, and so can queue this share of a round trip while the window changes. */
const BURST_SHARE = 1 - 1 / PACING_GAIN;
/** An overflow with no queue may be a burst on the radio, so it only scales `#seenMs` by this. */
const SEEN_KEPT = 0.4;
/** The queue after a stall is most likely the stall's, so it leaves this share of the window that filled the path. */
const STALL_KEPT = 0.95;

type CubicState = Pick<CubicWindow, 'cwnd' | 'inSlowStart'>;

/** A window to use beside a `CubicWindow`, whenever it is the larger. */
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
  /** What each acknowledged byte adds. */
  #growth = 0;
  /** The window that last filled the path with no queue. */
  #fullWindow = 0;
  #congested = { window: 0, at: -Infinity };
  /** The longest queue that has stood. */
  #deepestMs = 0;
  /** The same, but it shrinks at each overflow that shows no queue. */
  #seenMs = 0;

  constructor(path: Path, segment: Segment) {
    this.#path = path;
    this.#segment = segment;
  }

  /** `cubic` is the other window. */
  onAck(event: AckEvent, cubic: CubicState): void {
    const { number, end } = this.#step;
    this.#negatedRtt.update(-this.#path.rtt.latestRtt, number, STEPS);
    // A lone packet's round trip includes the peer's delay, which would pass for a queue.
    if (event.appLimited) {
      this.#heldAt = number;
      return;
    }
    if (event.now >= end && this.#segment.rttMs > 0) this.#review(event, cubic);
    this.bytes += event.bytes * this.#growth;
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
    this.#growth = 0;
  }

  /** Forgets what the path has carried. */
  reset(): void {
    this.bytes = this.#growth = this.#fullWindow = this.#seenMs = this.#deepestMs = 0;
  }

  #review({ now, timeSent }: AckEvent, { cwnd, inSlowStart }: CubicState): void {
    const { rttMs, queueMs, jitterMs, isStalled, thresholds } = this.#segment;
    const leastMs = -this.#negatedRtt.value;
    const step = this.#step.number + 1;
    const tripMs = Math.min(leastMs, rttMs);
    const roundMs = Math.max(tripMs, MIN_BLOCK_MS);
    this.#step = { number: step, end: now + roundMs / STEPS };
    const baseMs = rttMs - queueMs;
    const window = Math.max(this.bytes, cwnd);
    this.#seenMs = Math.max(this.#seenMs, leastMs - baseMs);
    this.#deepestMs = Math.max(this.#deepestMs, this.#seenMs);
    const hasRoom = this.#seenMs >= thresholds.minQueueMs && this.#deepestMs >= BURST_SHARE * baseMs;
    const isBlind = !hasRoom && cwnd < BETTER * this.#congested.window;
    // Where quACKs stand in for ACKs, round trips are too few to go by.
    const isQuack = now - timeSent < this.#path.rtt.minRtt - GRANULARITY;
    this.#growth = 0;
    if (inSlowStart || isBlind || isQuack || thresholds.regrowth === 0) {
      this.#heldAt = step;
      this.bytes = 0;
    } else if (timeSent <= this.#congested.at) {
      // The reduction has yet to act on the queue.
      this.#heldAt = step;
    } else if (leastMs - baseMs > thresholds.emptyShare * (thresholds.minQueueMs + jitterMs)) {
      this.#heldAt = step;
      // It takes a round trip for the last change to show.
      if (step <= this.#yieldedAt + STEPS) return;
      this.#yieldedAt = step;
      this.bytes = (window * baseMs) / leastMs;
      this.#fullWindow = Math.max(this.bytes, isStalled ? STALL_KEPT * this.#fullWindow : 0);
    } else {
      const probe = thresholds.regrowth * ((step - this.#heldAt) / STEPS - thresholds.probeRounds);
      this.#growth = (Math.min(Math.max(this.#fullWindow / window - 1, probe, 0), MAX_GROWTH) * tripMs) / roundMs;
      this.bytes = window;
    }
  }
}
