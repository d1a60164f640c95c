import type { AckEvent, CongestionEvent, Path, Segment } from '../controller.js';
import { CubicWindow, STANDARD } from './cubic-window.js';

/** The share of the gap to a target that a round trip closes. Delay shows a change late, so more would overshoot. */
const GAIN = 0.3;
/** The window changes by at most this share in a round trip. */
const MAX_STEP = 1 / 4;
/** Probing speeds up after this many round trips with no queue. It is also the unit of the wait after a failure. */
const PROBE_ROUNDS = 8;
const MAX_WAIT_MS = 8000;
/** Reductions within this many round trips of each other answer one event. */
const EVENT_ROUNDS = 4;
/** With more failures than this of late, even the rate that the path has carried has to wait. */
const FORGIVEN_FAILURES = 1.5;
/** The share of its highest rate that a flow returns to, which makes no queue. */
const REGAIN = 0.97;

/**
 * A CUBIC window, with a second one over it that uses what the first leaves idle, as in Compound TCP. After a few
 * reductions CUBIC takes many seconds to climb back. The delay window returns at once to the rate that the path has
 * carried, and then probes, but only while no queue shows. It gives way to one as far as CUBIC's window, so a flow that
 * shares a queue is still CUBIC.
 *
 * That relies on seeing a queue before it drops. So congestion is a failure if it meets the delay window, and another if
 * no queue showed. Each failure doubles the wait before the next try.
 */
export class CompoundWindow extends CubicWindow {
  readonly #path: Path;
  readonly #segment: Segment;
  /** Bytes; 0 while it is no larger than `cwnd`. */
  #delayWindow = 0;
  #round = { start: 0, bytes: 0 };
  /** In bytes a millisecond: that of the last few round trips, and the highest, which fades. */
  #rate = 0;
  #peakRate = 0;
  #ackedAt = -Infinity;
  /** When the delay window last could not grow, and when its wait ends. */
  #heldAt = -Infinity;
  #probesAt = -Infinity;
  #failures = 0;
  #congestedAt = -Infinity;

  constructor(path: Path, segment: Segment) {
    super(path);
    this.#path = path;
    this.#segment = segment;
  }

  /** The larger of the two windows, in bytes. */
  get total(): number {
    return Math.max(this.cwnd, this.#delayWindow);
  }

  /** CUBIC grows only for its own share of what is acknowledged. */
  override grow(bytes: number, elapsedMs: number, rttMs: number): void {
    super.grow(bytes * (this.cwnd / this.total), elapsedMs, rttMs);
  }

  /** Moves the delay window. Unless it `mayGrow`, it only gives way. */
  onAck({ now, bytes, timeSent, appLimited }: AckEvent, mayGrow: boolean): void {
    const { rttMs, roundMs, spreadMs, headroomMs, thresholds } = this.#segment;
    const wasIdle = appLimited || timeSent > this.#ackedAt;
    this.#ackedAt = now;
    this.#measure(bytes, now);
    if (this.#delayWindow <= this.cwnd) this.#delayWindow = 0;
    if (rttMs === 0 || thresholds.regrowth === 0) return;
    const gap = (REGAIN * this.#peakRate * (rttMs + headroomMs)) / this.total - 1;
    // Jitter holds packets longer at a higher rate, so some rise on the way back is no queue.
    const room = (headroomMs + Math.min(Math.max(gap, 0), MAX_STEP) * spreadMs) / rttMs;
    if (room < 0) this.#delayWindow += bytes * Math.max(GAIN * room, -MAX_STEP);
    if (room < 0 || wasIdle || !mayGrow) {
      this.#heldAt = now;
      return;
    }
    const rounds = (now - Math.max(this.#heldAt, this.#probesAt)) / roundMs;
    if (rounds < 0 && this.#failures > FORGIVEN_FAILURES) return;
    const probe = rounds < 0 ? 0 : GAIN * room + Math.max(rounds - PROBE_ROUNDS, 0) * thresholds.regrowth;
    const step = Math.min(Math.max(gap / 2, probe), MAX_STEP);
    if (step > 0) this.#delayWindow = this.total + bytes * step;
  }

  /** Reduces the delay window, once for each flight. An event that `isDoubtful` is no failure. */
  onCongestion({ now, cause, verdict, timeSent }: CongestionEvent, isDoubtful: boolean): void {
    if (cause === 'persistent') this.#delayWindow = this.#peakRate = this.#rate = 0;
    if (timeSent <= this.#congestedAt) return;
    const { queueMs, jitterMs, rttMs, spreadMs, roundMs, thresholds } = this.#segment;
    // A sudden queue is in the smoothed RTT before it is in `queueMs`.
    const seenMs = queueMs + Math.max(this.#path.rtt.smoothedRtt - rttMs - spreadMs, 0);
    // Noise raises both the trough and the rise that is allowed over it, so a queue has to clear it twice.
    const isUnseen = seenMs < 2 * jitterMs - thresholds.minQueueMs;
    const sinceMs = now - this.#congestedAt;
    this.#congestedAt = now;
    this.#failures *= Math.exp(-sinceMs / thresholds.memoryMs) || 0;
    if (!isDoubtful && verdict !== 'fade' && sinceMs > EVENT_ROUNDS * roundMs) {
      // A policer's bucket lets a burst through at a rate that it will not allow again.
      if (isUnseen) this.#peakRate = 0;
      this.#failures += Number(this.#delayWindow > 0) + Number(isUnseen);
    }
    this.#probesAt = now + Math.min(PROBE_ROUNDS * roundMs * (2 ** this.#failures - 1), MAX_WAIT_MS);
    // It gives way to a queue that it can see anyway, so half a reduction will do.
    this.#delayWindow *= isUnseen ? STANDARD.beta : (1 + STANDARD.beta) / 2;
  }

  #measure(bytes: number, now: number): void {
    const { roundMs, thresholds } = this.#segment;
    const round = this.#round;
    const ms = now - round.start;
    round.bytes += bytes;
    if (ms <= roundMs) return;
    this.#rate += (round.bytes / ms - this.#rate) / 2;
    this.#peakRate = Math.max(this.#rate, this.#peakRate * Math.exp(-ms / thresholds.memoryMs));
    this.#round = { start: now, bytes: 0 };
  }
}
