/**
 * CUBIC that hears only of congestion.
 *
 * The model (`segment/model.ts`) sifts out the losses that chance explains, and the rest reach one ordinary CUBIC
 * window. On a path that loses nothing at random, that is every loss. Sifting takes a few losses to be sure where CUBIC
 * acts on the first, so slow start ends by measurement, and a flow that sifts grows more slowly and trims its own queue.
 * What that window leaves idle, a delay window uses until a queue shows.
 *
 * All that this file imports is exported from `sidekick-quic/recovery`, so a copy of it can be your own controller.
 */
import type { AckEvent, CongestionController, CongestionEvent, Path, Segment, SentPacket } from '../controller.js';
import { SegmentModel } from '../segment/model.js';
import type { SiftThresholds } from '../segment/thresholds.js';
import { CompoundWindow } from './compound-window.js';
import { Cubic } from './cubic.js';
import { MeasuredStart } from './measured-start.js';
import { QueueTrim } from './queue-trim.js';

/** One round trip for a change of window to act, and two for the delay to show it. */
const SETTLING_ROUNDS = 3;
const MAX_CATCH_UP = 1.5;

class SiftCubic implements CongestionController {
  readonly #path: Path;
  readonly #segment: Segment;
  readonly #window: CompoundWindow;
  readonly #cubic: Cubic;
  readonly #start: MeasuredStart;
  readonly #trim: QueueTrim;
  /** Whether a loss has been excused since the last reduction. */
  #hasExcused = false;
  /** Until then, the last reduction has not finished acting on the queue. */
  #settledAt = -Infinity;

  constructor(path: Path, thresholds?: Partial<SiftThresholds>) {
    this.#path = path;
    // A path that was made by hand has no model, and this one then hears nothing.
    this.#segment = path.sift?.(thresholds) ?? new SegmentModel({ ...path, congestionWindow: 0 }, thresholds);
    this.#window = new CompoundWindow(path, this.#segment);
    const beta = this.#segment.thresholds.drainBeta;
    this.#cubic = new Cubic(path, ({ verdict }) => (verdict === 'drain' ? { beta } : this.#growth), this.#window);
    this.#start = new MeasuredStart(path, this.#segment, this.#window);
    this.#trim = new QueueTrim(path, this.#segment);
  }

  get congestionWindow(): number {
    return Math.max(this.#window.total, this.#start.floor);
  }

  /** A stall raises the smoothed RTT just when the link has to be filled again. */
  get pacingRate(): number {
    const inflation = this.#path.rtt.smoothedRtt / (this.#segment.rttMs || Infinity);
    const rate = this.#cubic.pacingRate * (this.#window.total / this.#window.cwnd);
    return rate * Math.min(Math.max(inflation, 1), MAX_CATCH_UP);
  }

  onAck(event: AckEvent): void {
    const window = this.#window;
    const isSettled = event.now >= this.#settledAt;
    this.#start.onAck(event, isSettled);
    this.#cubic.onAck(event);
    if (this.#trim.hasFailed(event.now)) window.undo();
    window.onAck(event, isSettled && this.#start.isOver && !window.inSlowStart);
  }

  onCongestion(event: CongestionEvent): void {
    const isRandom = event.verdict === 'random' && !(event.location === 'near' && this.#path.near);
    if (event.looksRandom || isRandom) this.#excuse(event);
    else this.#reduce(event);
  }

  onSpuriousLoss(packet: SentPacket): void {
    const before = this.#window.cwnd;
    this.#cubic.onSpuriousLoss(packet);
    if (this.#window.cwnd > before) this.#start.onUndone();
  }

  onPause(now: number): void {
    this.#cubic.onPause(now);
    // The bunched ACKs that follow would pass for jitter, and raise the limit.
    this.#start.settle();
  }

  traceValues(): Record<string, number | undefined> {
    const { near } = this.#path;
    const { randomLoss, queueMs, jitterMs } = this.#segment;
    const ofNear = { nearQueueMs: near?.queueMs, nearJitterMs: near?.jitterMs };
    return { randomLoss: randomLoss + (near?.randomLoss ?? 0), queueMs, jitterMs, ...ofNear };
  }

  get #growth(): { renoShare: number } {
    return { renoShare: this.#hasExcused ? this.#segment.thresholds.renoShare : 1 };
  }

  #excuse(event: CongestionEvent): void {
    const window = this.#window;
    this.#hasExcused = true;
    this.#start.onExcusedLoss();
    // The delay window gives way to a queue by itself.
    if (event.now < this.#settledAt || window.inSlowStart || window.total > window.cwnd) return;
    const beta = this.#trim.begin(event, event.now + SETTLING_ROUNDS * this.#segment.roundMs);
    if (beta === undefined) return;
    window.reduce({ ...this.#growth, beta });
    this.#start.settle();
  }

  #reduce(event: CongestionEvent): void {
    const window = this.#window;
    // One reduction is enough for one queue.
    if (this.#trim.abandon()) window.undo();
    const before = Math.max(window.cwnd, this.#start.floor);
    window.cwnd = before;
    // The losses that showed an outage may have been excused, and slow start needs a threshold.
    if (event.cause === 'persistent' && !this.#start.isOver) window.reduce();
    this.#cubic.onCongestion(event);
    this.#settledAt = event.now + SETTLING_ROUNDS * this.#segment.roundMs;
    if (window.cwnd !== before) {
      this.#hasExcused = false;
      this.#start.onReduced(event);
    }
    window.onCongestion(event, !this.#start.isOver);
  }
}

/** The default: CUBIC that is spared the path's random loss. `thresholds` go over `SIFT_THRESHOLDS`. */
export function siftcubic(path: Path, thresholds?: Partial<SiftThresholds>): CongestionController {
  return new SiftCubic(path, thresholds);
}

/** Another name for `siftcubic`. */
export function twincubic(path: Path, thresholds?: Partial<SiftThresholds>): CongestionController {
  return siftcubic(path, thresholds);
}
