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
import { initialWindow } from '../controller.js';
import { SegmentModel } from '../segment/model.js';
import type { SiftThresholds } from '../segment/thresholds.js';
import { Cubic } from './cubic.js';
import { type CubicConstants, CubicWindow } from './cubic-window.js';
import { DelayWindow } from './delay-window.js';
import { MeasuredStart } from './measured-start.js';
import { QueueTrim } from './queue-trim.js';

/** One round trip for a change of window to act, and two for the delay to show it. */
const SETTLING_ROUNDS = 3;
const MAX_CATCH_UP = 1.5;
/** RFC 9438 §5.1. */
const CUBIC_C = 0.4;

class SiftCubic implements CongestionController {
  readonly #path: Path;
  readonly #segment: Segment;
  readonly #window: CubicWindow;
  readonly #cubic: Cubic;
  readonly #delayWindow: DelayWindow;
  readonly #trim: QueueTrim;
  /** Undefined once slow start is over for good. */
  #start: MeasuredStart | undefined;
  /** Whether a loss has been excused since the last reduction. */
  #hasExcused = false;
  #doubts = 0;
  /** Until then, the last reduction has not finished acting on the queue. */
  #settledAt = -Infinity;

  constructor(path: Path, thresholds?: Partial<SiftThresholds>) {
    this.#path = path;
    // A path that was made by hand has no model, and this one then hears nothing.
    this.#segment = path.sift?.(thresholds) ?? new SegmentModel({ ...path, congestionWindow: 0 }, thresholds);
    this.#window = new CubicWindow(path);
    const beta = this.#segment.thresholds.drainBeta;
    this.#cubic = new Cubic(path, ({ verdict }) => (verdict === 'drain' ? { beta } : this.#growth), this.#window);
    this.#start = new MeasuredStart(path, this.#segment);
    this.#delayWindow = new DelayWindow(path, this.#segment);
    this.#trim = new QueueTrim(path, this.#segment);
  }

  get congestionWindow(): number {
    return Math.max(this.#cubicWindow, this.#delayWindow.bytes);
  }

  /** A stall raises the smoothed RTT just when the link has to be filled again. */
  get pacingRate(): number {
    const inflation = this.#path.rtt.smoothedRtt / (this.#segment.rttMs || Infinity);
    const scale = Math.max(this.#delayWindow.bytes / this.#window.cwnd, 1);
    return scale * this.#cubic.pacingRate * Math.min(Math.max(inflation, 1), MAX_CATCH_UP);
  }

  onAck(event: AckEvent): void {
    const window = this.#window;
    if (this.#start) {
      const limit = Math.max(this.#start.limit(event), initialWindow(this.#path));
      window.cwnd = window.inSlowStart ? Math.min(this.#cubicWindow, limit) : this.#cubicWindow;
      if (window.cwnd >= limit) window.exitSlowStart();
      else if (event.now >= this.#settledAt) window.resumeSlowStart();
    }
    this.#cubic.onAck(event);
    if (this.#trim.hasFailed(event.now)) window.undo();
    this.#delayWindow.onAck(event, window);
  }

  onCongestion(event: CongestionEvent): void {
    const window = this.#window;
    const settledAt = event.now + SETTLING_ROUNDS * this.#segment.roundMs;
    if (event.looksRandom || (event.verdict === 'random' && !(event.location === 'near' && this.#path.near))) {
      this.#hasExcused = true;
      const mayTrim = event.now >= this.#settledAt && !window.inSlowStart && window.cwnd >= this.#delayWindow.bytes;
      const beta = mayTrim ? this.#trim.begin(event, settledAt) : undefined;
      if (beta === undefined) return;
      window.reduce({ ...this.#growth, beta });
      this.#start = undefined;
      return;
    }
    this.#reduce(this.#backdated(event), settledAt);
  }

  onSpuriousLoss(packet: SentPacket): void {
    const before = this.#window.cwnd;
    this.#cubic.onSpuriousLoss(packet);
    if (this.#window.cwnd > before && this.#window.inSlowStart)
      this.#start ??= new MeasuredStart(this.#path, this.#segment);
  }

  onPause(now: number): void {
    this.#cubic.onPause(now);
    // The bunched ACKs that follow would pass for jitter, and raise the limit.
    if (!this.#window.inSlowStart && !this.#start?.isExpecting) this.#start = undefined;
  }

  onCarefulResume({ window, expected, threshold }: { window: number; expected?: number; threshold?: number }): void {
    this.#window.cwnd = window;
    this.#delayWindow.reset();
    this.#window.resumeSlowStart(threshold);
    this.#start = expected ? new MeasuredStart(this.#path, this.#segment, expected) : undefined;
  }

  traceValues(): Record<string, number | undefined> {
    const { near } = this.#path;
    const { randomLoss, queueMs, jitterMs } = this.#segment;
    const ofNear = { nearQueueMs: near?.queueMs, nearJitterMs: near?.jitterMs };
    return { randomLoss: randomLoss + (near?.randomLoss ?? 0), queueMs, jitterMs, ...ofNear };
  }

  /** A quACK reports a loss early, but the window is still reduced only once in a whole round trip (RFC 9002 §7.3.2). */
  #backdated(event: CongestionEvent): CongestionEvent {
    if (event.location !== 'near') return event;
    return { ...event, timeSent: Math.min(event.timeSent, event.now - this.#path.rtt.smoothedRtt) };
  }

  #reduce(event: CongestionEvent, settledAt: number): void {
    const window = this.#window;
    // One reduction is enough for one queue.
    if (this.#trim.abandon()) window.undo();
    const before = this.#cubicWindow;
    this.#delayWindow.onCongestion(event, before);
    window.cwnd = before;
    // The losses that showed an outage may have been excused, and slow start needs a threshold.
    if (event.cause === 'persistent' && this.#start) window.reduce();
    this.#cubic.onCongestion(event);
    this.#settledAt = settledAt;
    if (event.verdict === 'overflow') this.#start = undefined;
    if (window.cwnd === before) return;
    this.#hasExcused = false;
    // Leaving slow start by mistake idles a long path for many seconds, and jitter alone can leave a loss unproven.
    const { queueMs, jitterMs, spreadMs, thresholds } = this.#segment;
    const isDoubtful = event.verdict === 'unproven' && queueMs < jitterMs + spreadMs;
    if (!isDoubtful || ++this.#doubts > thresholds.startDoubts) this.#start = undefined;
  }

  /** RFC 9002 §7.2: the initial window follows the datagram size. */
  get #cubicWindow(): number {
    return Math.max(this.#window.cwnd, this.#start ? initialWindow(this.#path) : 0);
  }

  get #growth(): Partial<CubicConstants> {
    const share = this.#segment.thresholds.growthShare || Number.EPSILON;
    return this.#hasExcused ? { renoShare: share, c: share * CUBIC_C } : {};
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
