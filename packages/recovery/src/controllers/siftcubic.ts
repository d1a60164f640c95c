/**
 * CUBIC that hears only of congestion.
 *
 * The model (`segment/model.ts`) sifts out the losses that chance explains, and the rest reach one ordinary CUBIC
 * window. On a path that loses nothing at random, that is every loss. Sifting takes a few losses to be sure where CUBIC
 * acts on the first, so slow start ends by measurement, and a flow that sifts grows more slowly and trims its own queue.
 *
 * All that this file imports is exported from `sidekick-quic/recovery`, so a copy of it can be your own controller.
 */
import type { AckEvent, CongestionController, CongestionEvent, Path, Segment, SentPacket } from '../controller.js';
import { initialWindow } from '../controller.js';
import { SegmentModel } from '../segment/model.js';
import type { SiftThresholds } from '../segment/thresholds.js';
import { Cubic } from './cubic.js';
import { CubicWindow } from './cubic-window.js';
import { MeasuredStart } from './measured-start.js';
import { QueueTrim } from './queue-trim.js';

/** One round trip for a change of window to act, and two for the delay to show it. */
const SETTLING_ROUNDS = 3;
/** The path has got better if the window is this many times the last that met congestion, and no queue shows. */
const BETTER = 1.2;
/** In slow start each excused loss costs this many packets, so that it stops doubling while an overflow is being weighed. */
const START_PENALTY = 5;
const MAX_REGROWTH = 1 / 4;
const MAX_CATCH_UP = 1.5;

class SiftCubic implements CongestionController {
  readonly #path: Path;
  readonly #segment: Segment;
  readonly #window: CubicWindow;
  readonly #cubic: Cubic;
  readonly #trim: QueueTrim;
  /** Undefined once slow start is over for good. */
  #start: MeasuredStart | undefined;
  /** Whether a loss has been excused since the last reduction. */
  #hasExcused = false;
  #congestedWindow = 0;
  #doubts = 0;
  /** Until then, the last reduction has not finished acting on the queue. */
  #settledAt = -Infinity;
  /** When the path last showed no sign of having got better. */
  #fullAt = -Infinity;
  #ackedAt = -Infinity;

  constructor(path: Path, thresholds?: Partial<SiftThresholds>) {
    this.#path = path;
    // A path that was made by hand has no model, and this one then hears nothing.
    this.#segment = path.sift?.(thresholds) ?? new SegmentModel({ ...path, congestionWindow: 0 }, thresholds);
    this.#window = new CubicWindow(path);
    const beta = this.#segment.thresholds.drainBeta;
    this.#cubic = new Cubic(path, ({ verdict }) => (verdict === 'drain' ? { beta } : this.#growth), this.#window);
    this.#start = new MeasuredStart(path, this.#segment);
    this.#trim = new QueueTrim(path, this.#segment);
  }

  /** RFC 9002 §7.2: the initial window follows the datagram size. */
  get congestionWindow(): number {
    return Math.max(this.#window.cwnd, this.#start ? initialWindow(this.#path) : 0);
  }

  /** A stall raises the smoothed RTT just when the link has to be filled again. */
  get pacingRate(): number {
    const inflation = this.#path.rtt.smoothedRtt / (this.#segment.rttMs || Infinity);
    return this.#cubic.pacingRate * Math.min(Math.max(inflation, 1), MAX_CATCH_UP);
  }

  onAck(event: AckEvent): void {
    const window = this.#window;
    if (this.#start) {
      const limit = Math.max(this.#start.limit(event), initialWindow(this.#path));
      window.cwnd = window.inSlowStart ? Math.min(this.congestionWindow, limit) : this.congestionWindow;
      if (window.cwnd >= limit) window.exitSlowStart();
      else if (event.now >= this.#settledAt) window.resumeSlowStart();
    }
    this.#cubic.onAck(event);
    if (this.#trim.hasFailed(event.now)) window.undo();
    this.#regrow(event);
  }

  onCongestion(event: CongestionEvent): void {
    const window = this.#window;
    const settledAt = event.now + SETTLING_ROUNDS * this.#segment.roundMs;
    if (event.looksRandom || (event.verdict === 'random' && !(event.location === 'near' && this.#path.near))) {
      this.#hasExcused = true;
      const slowed = window.cwnd - START_PENALTY * this.#path.maxDatagramSize;
      if (this.#start && window.inSlowStart) window.cwnd = Math.max(slowed, initialWindow(this.#path));
      const beta = event.now < this.#settledAt || window.inSlowStart ? undefined : this.#trim.begin(event, settledAt);
      if (beta === undefined) return;
      window.reduce({ ...this.#growth, beta });
      this.#start = undefined;
      return;
    }
    // One reduction is enough for one queue.
    if (this.#trim.abandon()) window.undo();
    const before = this.congestionWindow;
    window.cwnd = before;
    // The losses that showed an outage may have been excused, and slow start needs a threshold.
    if (event.cause === 'persistent' && this.#start) window.reduce();
    this.#cubic.onCongestion(event);
    this.#settledAt = settledAt;
    if (window.cwnd === before) return;
    this.#congestedWindow = event.verdict === 'fade' ? 0 : before;
    this.#hasExcused = false;
    // Leaving slow start by mistake idles a long path for many seconds, and jitter alone can leave a loss unproven.
    const { queueMs, jitterMs, spreadMs, thresholds } = this.#segment;
    const isDoubtful = event.verdict === 'unproven' && queueMs < jitterMs + spreadMs;
    if (!isDoubtful || ++this.#doubts > thresholds.startDoubts) this.#start = undefined;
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
    this.#fullAt = now;
  }

  onCarefulResume({ window, expected, threshold }: { window: number; expected?: number; threshold?: number }): void {
    this.#window.cwnd = window;
    this.#window.resumeSlowStart(threshold);
    this.#start = expected ? new MeasuredStart(this.#path, this.#segment, expected) : undefined;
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

  /** CUBIC takes many seconds to climb back after a fade, or to find a higher rate. */
  #regrow({ now, bytes, timeSent, appLimited }: AckEvent): void {
    const { rttMs, roundMs, queueMs, jitterMs, spreadMs, thresholds } = this.#segment;
    const window = this.#window;
    const isBetter =
      rttMs > 0 && queueMs < Math.max(jitterMs, spreadMs) && window.cwnd > BETTER * this.#congestedWindow;
    const wasIdle = appLimited || timeSent > this.#ackedAt;
    this.#ackedAt = now;
    if (!isBetter || wasIdle || this.#segment.isStalled || window.inSlowStart || now < this.#settledAt)
      this.#fullAt = now;
    const rounds = (now - this.#fullAt) / roundMs - SETTLING_ROUNDS;
    if (rounds > 0) window.cwnd += bytes * Math.min(rounds * thresholds.regrowth, MAX_REGROWTH);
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
