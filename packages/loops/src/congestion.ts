/** What an ingress knows of its segment: the round trip, and whether a loss there looks like congestion. */
import { msBetween } from './serial.js';

/** Less than this is the noise of timers and scheduling. */
const QUEUE_THRESHOLD_MS = 2;
/** A queue shows in every one of this many samples, which span about a round trip. One late sample is no queue. */
const RECENT_SAMPLES = 4;
/** A queue stands if it has not emptied for one or two of these: about CoDel's interval (RFC 8289 §4.2). */
const STANDING_MS = 50;
/** A least delay is forgotten after one or two of these, in case the route has changed. */
const EPOCH_MS = 30_000;
const SIZE_CLASS_BYTES = 128;
const SIZE_CLASSES = 16;
/** A queue too short to show as delay still overflows: so much loss is taken for congestion whatever the delay. */
const LOSS_THRESHOLD = 0.1;
const LOSS_GAIN = 1 / 256;

/** The least of the values seen in the last `periodMs` at least, and twice that at most. */
class RecentMin {
  readonly #periodMs: number;
  #current = Infinity;
  #previous = Infinity;
  #periodEnd = -Infinity;

  constructor(periodMs: number) {
    this.#periodMs = periodMs;
  }

  get value(): number {
    return Math.min(this.#current, this.#previous);
  }

  add(value: number, now: number): void {
    if (now >= this.#periodEnd) {
      [this.#previous, this.#current] = [this.#current, Infinity];
      this.#periodEnd = now + this.#periodMs;
    }
    this.#current = Math.min(this.#current, value);
  }
}

/** The least delays seen. Large packets take longer on a slow link, so sizes are kept apart. */
class Baseline {
  /** Each is over packets of its size or larger. */
  readonly #bySize = Array.from({ length: SIZE_CLASSES }, () => new RecentMin(EPOCH_MS));

  get least(): number {
    return this.#bySize[0]?.value ?? Infinity;
  }

  /** Returns how far `delay` stands above the baseline. */
  add(delay: number, size: number, now: number): number {
    const classes = this.#bySize.slice(0, 1 + Math.floor(size / SIZE_CLASS_BYTES));
    for (const least of classes) least.add(delay, now);
    return delay - (classes.at(-1)?.value ?? delay);
  }
}

export class SegmentMonitor {
  /** Infinity until there is a sample. */
  smoothedRtt = Infinity;
  rttVar = 0;
  readonly #roundTrip = new Baseline();
  readonly #oneWay = new Baseline();
  /** Samples of the queue, in milliseconds. */
  #recent = [0];
  readonly #standing = new RecentMin(STANDING_MS);
  readonly #negatedPeak = new RecentMin(EPOCH_MS);
  /** The first difference between the two clocks. Later ones are taken from it, and so stay clear of the wrap. */
  #clockOffset: number | undefined;
  #lossRate = 0;

  get minRtt(): number {
    return this.#roundTrip.least;
  }

  /** A queue that stands is congestion. One that comes and goes is so only near its peak, where it may overflow. */
  get congested(): boolean {
    if (this.#lossRate > LOSS_THRESHOLD) return true;
    const queueMs = this.#queueMs;
    return (
      queueMs > QUEUE_THRESHOLD_MS &&
      (this.#standing.value > QUEUE_THRESHOLD_MS || queueMs > -this.#negatedPeak.value / 2)
    );
  }

  get #queueMs(): number {
    return Math.min(...this.#recent);
  }

  /** `clockDifference` is the egress's reception time less our timestamp. */
  onSample(rtt: number, clockDifference: number | undefined, size: number, now: number): void {
    // RFC 6298 §2.
    if (this.smoothedRtt === Infinity) [this.smoothedRtt, this.rttVar] = [rtt, rtt / 2];
    else {
      this.rttVar += (Math.abs(this.smoothedRtt - rtt) - this.rttVar) / 4;
      this.smoothedRtt += (rtt - this.smoothedRtt) / 8;
    }
    // Both delays must show the queue: the round trip alone would count one on the way back, and the one-way delay
    // alone would count the clocks' drift.
    let queueMs = this.#roundTrip.add(rtt, size, now);
    if (clockDifference !== undefined) {
      this.#clockOffset ??= clockDifference;
      queueMs = Math.min(queueMs, this.#oneWay.add(msBetween(this.#clockOffset, clockDifference), size, now));
    }
    this.#recent = [...this.#recent.slice(1 - RECENT_SAMPLES), queueMs];
    this.#standing.add(queueMs, now);
    this.#negatedPeak.add(-this.#queueMs, now);
  }

  onOutcome(lost: boolean): void {
    this.#lossRate += LOSS_GAIN * (Number(lost) - this.#lossRate);
  }
}
