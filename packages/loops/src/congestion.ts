/** What an ingress knows of its segment: the round trip, and whether a loss there looks like congestion. */
import { msBetween } from './serial.js';

/** Less than this is the noise of timers and scheduling. */
const QUEUE_THRESHOLD_MS = 2;
/** A queue shows in every one of this many samples, which span about a round trip. One late sample is no queue. */
const RECENT_SAMPLES = 4;
/** A least delay is forgotten after one or two of these, in case the route has changed. */
const EPOCH_MS = 30_000;
const SIZE_CLASS_BYTES = 128;
const SIZE_CLASSES = 16;
/** A queue too short to show as delay still overflows: so much loss is taken for congestion whatever the delay. */
const LOSS_THRESHOLD = 0.1;
const LOSS_GAIN = 1 / 256;

/** How far delays stand above the least seen. Large packets take longer on a slow link, so sizes are kept apart. */
class Excess {
  #current = new Array<number>(SIZE_CLASSES).fill(Infinity);
  #previous = [...this.#current];
  #epochEnd = -Infinity;
  #recent: number[] = [];

  get ms(): number {
    return this.#recent.length > 0 ? Math.min(...this.#recent) : 0;
  }

  /** The least delay of a packet of `sizeClass` or larger. */
  least(sizeClass = 0): number {
    return Math.min(this.#current[sizeClass] ?? Infinity, this.#previous[sizeClass] ?? Infinity);
  }

  add(delay: number, size: number, now: number): void {
    if (now >= this.#epochEnd) {
      this.#previous = this.#current;
      this.#current = this.#current.map(() => Infinity);
      this.#epochEnd = now + EPOCH_MS;
    }
    const sizeClass = Math.min(Math.floor(size / SIZE_CLASS_BYTES), SIZE_CLASSES - 1);
    this.#current = this.#current.map((least, i) => (i <= sizeClass ? Math.min(least, delay) : least));
    this.#recent = [...this.#recent.slice(1 - RECENT_SAMPLES), delay - this.least(sizeClass)];
  }
}

export class SegmentMonitor {
  /** Infinity until there is a sample. */
  smoothedRtt = Infinity;
  rttVar = 0;
  readonly #roundTrip = new Excess();
  readonly #oneWay = new Excess();
  /** The first difference between the two clocks. Later ones are taken from it, and so stay clear of the wrap. */
  #clockOffset: number | undefined;
  #lossRate = 0;

  get minRtt(): number {
    return this.#roundTrip.least();
  }

  /**
   * Both delays must show the queue: the round trip alone would count one on the way back, and the one-way delay
   * alone would count the clocks' drift.
   */
  get congested(): boolean {
    const queueMs = Math.min(this.#roundTrip.ms, this.#clockOffset === undefined ? Infinity : this.#oneWay.ms);
    return queueMs > QUEUE_THRESHOLD_MS || this.#lossRate > LOSS_THRESHOLD;
  }

  /** `clockDifference` is the egress's reception time less our timestamp. */
  onSample(rtt: number, clockDifference: number | undefined, size: number, now: number): void {
    // RFC 6298 §2.
    if (this.smoothedRtt === Infinity) [this.smoothedRtt, this.rttVar] = [rtt, rtt / 2];
    else {
      this.rttVar += (Math.abs(this.smoothedRtt - rtt) - this.rttVar) / 4;
      this.smoothedRtt += (rtt - this.smoothedRtt) / 8;
    }
    this.#roundTrip.add(rtt, size, now);
    if (clockDifference === undefined) return;
    this.#clockOffset ??= clockDifference;
    this.#oneWay.add(msBetween(this.#clockOffset, clockDifference), size, now);
  }

  onOutcome(lost: boolean): void {
    this.#lossRate += LOSS_GAIN * (Number(lost) - this.#lossRate);
  }
}
