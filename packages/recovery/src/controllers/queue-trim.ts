import type { CongestionEvent, Path, Segment } from '../controller.js';
import { STANDARD } from './cubic-window.js';

/** A queue that is close to the jitter would blur the outcome. */
const JITTER_MARGIN = 2.5;

/**
 * An experiment on a standing queue: take off the window what would drain it, and see if it drains. If it does not,
 * the delay is a longer path or another flow's queue, and yielding to that would only starve this flow.
 */
export class QueueTrim {
  readonly #path: Path;
  readonly #segment: Segment;
  #trial: { endsAt: number; peakMs: number; expectedMs: number } | undefined;
  /** After a trim has failed, the queue may double before the next. That allowance fades. */
  #tolerance = { ms: 0, at: 0 };

  constructor(path: Path, segment: Segment) {
    this.#path = path;
    this.#segment = segment;
  }

  /** If an excused loss calls for a trim, begins one that lasts until `endsAt`, and returns the share of the window to keep. */
  begin({ now, location }: CongestionEvent, endsAt: number): number | undefined {
    const { rttMs, queueMs, jitterMs, spreadMs, thresholds } = this.#segment;
    const toleratedMs = this.#tolerance.ms * Math.exp((2 * (this.#tolerance.at - now)) / thresholds.memoryMs);
    const slackMs = Math.max(JITTER_MARGIN * jitterMs, spreadMs, thresholds.trimSlack * this.#path.rtt.minRtt);
    if (this.#trial || queueMs <= Math.max(slackMs, toleratedMs)) return undefined;
    // A near loss says nothing of a queue beyond the proxy, whose own drops are all heard.
    if (location === 'near' && 2 * (this.#path.near?.queueMs ?? 0) < queueMs) return undefined;
    const beta = Math.max(1 - (queueMs - jitterMs) / rttMs, STANDARD.beta);
    this.#trial = { endsAt, peakMs: rttMs, expectedMs: (1 - beta) * rttMs };
    return beta;
  }

  /** Returns true, once, when a trim has had its time and should be taken back. */
  hasFailed(now: number): boolean {
    const trial = this.#trial;
    if (!trial) return false;
    const { rttMs, queueMs, thresholds } = this.#segment;
    trial.peakMs = Math.max(trial.peakMs, rttMs);
    if (now < trial.endsAt) return false;
    this.#trial = undefined;
    if (trial.peakMs - rttMs >= thresholds.ownShare * trial.expectedMs) return false;
    this.#tolerance = { ms: 2 * queueMs, at: now };
    return true;
  }

  /** Returns true if a trim was under way. */
  abandon(): boolean {
    const wasUnderWay = this.#trial !== undefined;
    this.#trial = undefined;
    return wasUnderWay;
  }
}
