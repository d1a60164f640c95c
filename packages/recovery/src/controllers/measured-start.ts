import type { AckEvent, Path, Segment } from '../controller.js';

/** RFC 9406 §4.2 and §4.3: a queue is a rise of an eighth of the RTT, up to this much, in several samples. */
const MAX_RISE_MS = 16;
const RISE_SAMPLES = 4;
/** ACKs are sampled this often in a round trip, which bounds what is kept. */
const SAMPLES_A_ROUND = 16;

/**
 * A limit for slow start. Doubling until a loss overflows the queue by a whole window, so once a queue has shown, the
 * window is held to a little more than the path has been measured to carry.
 */
export class MeasuredStart {
  readonly #path: Path;
  readonly #segment: Segment;
  /** Those of the last half round trip, with the bytes acknowledged until then. */
  readonly #acks: { now: number; total: number }[] = [];
  readonly #rtts: number[] = [];
  #total = 0;
  /** The highest so far, in bytes a millisecond. */
  #rate = 0;
  #hasQueued = false;
  #expected: number;

  /** `expected` is the window that the path has carried before. It is a limit too, until the path carries more. */
  constructor(path: Path, segment: Segment, expected = Infinity) {
    this.#expected = expected;
    this.#path = path;
    this.#segment = segment;
  }

  /** Whether only the expected window limits it so far. */
  get isExpecting(): boolean {
    return this.#expected < Infinity && !this.#hasQueued;
  }

  /** Takes in an ACK, and returns the largest window that slow start may now reach. */
  limit({ now, bytes }: AckEvent): number {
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
    if (this.#rate * minRtt > ((1 + thresholds.startGain) / 2) * this.#expected) this.#expected = Infinity;
    const rate = this.#hasQueued && this.#rate > 0 ? this.#rate : Math.max(this.#rate, this.#expected / minRtt);
    return thresholds.startGain * rate * baseRtt;
  }
}
