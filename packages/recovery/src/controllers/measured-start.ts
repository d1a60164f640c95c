import { type AckEvent, type CongestionEvent, initialWindow, type Path, type Segment } from '../controller.js';
import type { CubicWindow } from './cubic-window.js';

/** RFC 9406 §4.2 and §4.3: a queue is a rise of an eighth of the RTT, up to this much, in several samples. */
const MAX_RISE_MS = 16;
const RISE_SAMPLES = 4;
/** ACKs are sampled this often in a round trip, which bounds what is kept. */
const SAMPLES_A_ROUND = 16;
/** Each excused loss costs this many packets, so that the window stops doubling while an overflow is being weighed. */
const PENALTY = 5;

/**
 * The first slow start of a window. Doubling until a loss overflows the queue by a whole window, so once a queue has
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
  #doubts = 0;
  #isOver = false;

  constructor(path: Path, segment: Segment, window: CubicWindow) {
    this.#path = path;
    this.#segment = segment;
    this.#window = window;
  }

  get isOver(): boolean {
    return this.#isOver;
  }

  /** The least that the window is. RFC 9002 §7.2: the initial window follows the datagram size. */
  get floor(): number {
    return this.#isOver ? 0 : initialWindow(this.#path);
  }

  /** Call it before the window grows. `isSettled` says that the last reduction has finished acting on the queue. */
  onAck(event: AckEvent, isSettled: boolean): void {
    if (this.#isOver) return;
    const window = this.#window;
    const limit = this.#limit(event);
    window.cwnd = Math.max(window.inSlowStart ? Math.min(window.cwnd, limit) : window.cwnd, this.floor);
    if (window.cwnd >= limit) window.exitSlowStart();
    else if (isSettled) window.resumeSlowStart();
  }

  onExcusedLoss(): void {
    if (this.#isOver || !this.#window.inSlowStart) return;
    this.#window.cwnd = Math.max(this.#window.cwnd - PENALTY * this.#path.maxDatagramSize, this.floor);
  }

  /** Leaving slow start by mistake idles a long path for seconds, and jitter alone can leave a loss unproven. */
  onReduced({ verdict }: CongestionEvent): void {
    const { queueMs, jitterMs, spreadMs, thresholds } = this.#segment;
    const isDoubtful = verdict === 'unproven' && queueMs < jitterMs + spreadMs;
    if (!isDoubtful || ++this.#doubts > thresholds.startDoubts) this.#isOver = true;
  }

  /** The reduction that ended it has proved spurious. */
  onUndone(): void {
    if (this.#window.inSlowStart) this.#isOver = false;
  }

  /** Ends it for good, unless the window is still doubling. */
  settle(): void {
    if (!this.#window.inSlowStart) this.#isOver = true;
  }

  /** Takes in an ACK, and returns the largest window that slow start may now reach. */
  #limit({ now, bytes }: AckEvent): number {
    const { minRtt, latestRtt } = this.#path.rtt;
    const { jitterMs, spreadMs, thresholds } = this.#segment;
    const acks = this.#acks;
    this.#total += bytes;
    if (now - (acks.at(-1)?.now ?? -Infinity) > minRtt / SAMPLES_A_ROUND) {
      acks.push({ now, total: this.#total });
      if (this.#rtts.push(latestRtt) > RISE_SAMPLES) this.#rtts.shift();
    }
    // The window has to cover jitter as it does distance. A stall is no such measure, so it can only double the path.
    const baseRtt = minRtt + Math.min(Math.max(jitterMs, spreadMs), minRtt);
    while (acks.length > 1 && now - (acks[1]?.now ?? now) >= baseRtt / 2) acks.shift();
    const [from = { now, total: 0 }] = acks;
    if (now - from.now > baseRtt / 2) this.#rate = Math.max(this.#rate, (this.#total - from.total) / (now - from.now));
    this.#hasQueued ||=
      Math.min(...this.#rtts) > baseRtt + Math.max(thresholds.minQueueMs, Math.min(minRtt / 8, MAX_RISE_MS));
    return this.#hasQueued && this.#rate > 0 ? thresholds.startGain * this.#rate * baseRtt : Infinity;
  }
}
