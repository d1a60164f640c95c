import { type AckEvent, initialWindow, type Path, type Segment } from '../controller.js';
import type { CubicWindow } from './cubic-window.js';

/** RFC 9406 §4.2 and §4.3: a queue is a rise of an eighth of the RTT, up to this much, in several samples. */
const MAX_RISE_MS = 16;
const RISE_SAMPLES = 4;
/** The path is full once the rate has not risen by an eighth in two round trips. One shows the last step. */
const GROWTH = 9 / 8;
/** ACKs are sampled this often in a round trip, which bounds what is kept. */
const SAMPLES_A_ROUND = 16;

/**
 * Runs a window's first slow start. Doubling until a loss overflows the queue by a whole window, so once a queue has
 * shown, the window is held to a little more than the path has been measured to carry.
 */
export class MeasuredStart {
  readonly #path: Path;
  readonly #segment: Segment;
  readonly #window: CubicWindow;
  /** Those of the last half round trip, with the bytes acknowledged until then. */
  readonly #acks: { now: number; total: number }[] = [];
  readonly #rtts: number[] = [];
  #total = 0;
  /** The highest so far, in bytes a millisecond. */
  #rate = 0;
  #hasQueued = false;
  #step = { rate: 0, at: 0 };
  #reductions = 0;
  #isOver = false;

  constructor(path: Path, segment: Segment, window: CubicWindow) {
    this.#path = path;
    this.#segment = segment;
    this.#window = window;
  }

  /** RFC 9002 §7.2: the initial window follows the datagram size. */
  get congestionWindow(): number {
    return this.#reductions > 0 ? this.#window.cwnd : Math.max(this.#window.cwnd, initialWindow(this.#path));
  }

  isClimbing(now: number): boolean {
    return !this.#isOver && now - this.#step.at < 2 * this.#path.rtt.smoothedRtt;
  }

  /** `mayResume` says that the last reduction has had time to act. */
  onAck(event: AckEvent, mayResume: boolean): void {
    if (this.#isOver) return;
    const window = this.#window;
    const limit = Math.max(this.#limit(event), initialWindow(this.#path));
    window.cwnd = this.congestionWindow;
    if (window.inSlowStart && window.cwnd >= limit) {
      window.cwnd = limit;
      window.exitSlowStart();
    } else if (window.cwnd < limit && mayResume && this.#segment.rttMs > 0) window.resumeSlowStart();
  }

  /** Leaving by mistake idles a long path for many seconds, so it goes on once from a loss that no queue bears out. */
  onReduced(isDoubtful: boolean): void {
    this.#isOver = ++this.#reductions > 1 || !isDoubtful;
  }

  /** The last reduction has proved spurious. */
  undo(): void {
    this.#isOver &&= --this.#reductions > 0;
  }

  #limit({ now, bytes }: AckEvent): number {
    const { minRtt, latestRtt } = this.#path.rtt;
    const { jitterMs, thresholds } = this.#segment;
    const acks = this.#acks;
    this.#total += bytes;
    if (now - (acks.at(-1)?.now ?? -Infinity) > minRtt / SAMPLES_A_ROUND) {
      acks.push({ now, total: this.#total });
      if (this.#rtts.push(latestRtt) > RISE_SAMPLES) this.#rtts.shift();
    }
    // The window has to cover jitter as it does distance. A stall is no such measure, so it can only double the path.
    const baseRtt = minRtt + Math.min(jitterMs, minRtt);
    while (acks.length > 1 && now - (acks[1]?.now ?? now) >= baseRtt / 2) acks.shift();
    const [from = { now, total: 0 }] = acks;
    if (now - from.now > baseRtt / 2) this.#rate = Math.max(this.#rate, (this.#total - from.total) / (now - from.now));
    if (this.#rate > GROWTH * this.#step.rate) this.#step = { rate: this.#rate, at: now };
    this.#hasQueued ||= Math.min(...this.#rtts) > baseRtt + Math.max(jitterMs, Math.min(minRtt / 8, MAX_RISE_MS));
    return this.#hasQueued && this.#rate > 0 ? thresholds.startGain * this.#rate * baseRtt : Infinity;
  }
}
