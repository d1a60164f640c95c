import { initialWindow, type Path } from '../../controller.js';
import type { RateSample } from '../../rate-sampler.js';
import { WindowedMax } from '../../windowed-max.js';
import { AckAggregation } from './ack-aggregation.js';
import { MinRtt } from './min-rtt.js';
import type { RoundSignals } from './rounds.js';

export const BETA = 0.7;
const HEADROOM = 0.15;
/** In ProbeBW cycles. */
const MAX_BW_FILTER_LEN = 2;
const MIN_PIPE_DATAGRAMS = 4;

/** The draft's "Network Path Model": the rate and the volume that the path can take. */
export class PathModel {
  readonly minRtt = new MinRtt();
  readonly aggregation = new AckAggregation();
  readonly initialCwnd: number;
  /** Whether the pipe has ever been full. The state machine decides this and `inflightLongterm`. */
  fullBwReached = false;
  inflightLongterm = Infinity;
  readonly #path: Path;
  readonly #maxBw = new WindowedMax();
  #cycleCount = 0;
  #bwShortterm = Infinity;
  #inflightShortterm = Infinity;
  #undo = { bwShortterm: 0, inflightShortterm: 0, inflightLongterm: 0 };

  constructor(path: Path) {
    this.#path = path;
    this.initialCwnd = initialWindow(path);
  }

  get maxBw(): number {
    return this.#maxBw.value;
  }

  /** Departure: `bw` and `bdp` are derived when read. The draft stores them, so there they may be one ACK older. */
  get bw(): number {
    return Math.min(this.maxBw, this.#bwShortterm);
  }

  get bdp(): number {
    return this.bdpMultiple(1);
  }

  get inflightShortterm(): number {
    return this.#inflightShortterm;
  }

  get minPipeCwnd(): number {
    return MIN_PIPE_DATAGRAMS * this.#path.maxDatagramSize;
  }

  get inflightWithHeadroom(): number {
    if (this.inflightLongterm === Infinity) return Infinity;
    const headroom = Math.max(this.#path.maxDatagramSize, HEADROOM * this.inflightLongterm);
    return Math.max(this.inflightLongterm - headroom, this.minPipeCwnd);
  }

  bdpMultiple(gain: number, bw = this.bw): number {
    return this.minRtt.value === Infinity ? this.initialCwnd : gain * bw * this.minRtt.value;
  }

  updateMaxBw({ deliveryRate, isAppLimited }: RateSample): void {
    if (deliveryRate > 0 && (deliveryRate >= this.maxBw || !isAppLimited)) {
      this.#maxBw.update(deliveryRate, this.#cycleCount, MAX_BW_FILTER_LEN);
    }
  }

  advanceMaxBwFilter(): void {
    this.#cycleCount++;
  }

  /** After a round with loss: down to what the round delivered, but by no more than `BETA`. */
  lowerShortTermModel({ bwLatest, inflightLatest }: RoundSignals, cwnd: number): void {
    if (this.#bwShortterm === Infinity) this.#bwShortterm = this.maxBw;
    if (this.#inflightShortterm === Infinity) this.#inflightShortterm = cwnd;
    this.#bwShortterm = Math.max(bwLatest, BETA * this.#bwShortterm);
    this.#inflightShortterm = Math.max(inflightLatest, BETA * this.#inflightShortterm);
  }

  resetShortTermModel(): void {
    this.#bwShortterm = Infinity;
    this.#inflightShortterm = Infinity;
  }

  saveBounds(): void {
    this.#undo = {
      bwShortterm: this.#bwShortterm,
      inflightShortterm: this.#inflightShortterm,
      inflightLongterm: this.inflightLongterm,
    };
  }

  restoreBounds(): void {
    this.#bwShortterm = Math.max(this.#bwShortterm, this.#undo.bwShortterm);
    this.#inflightShortterm = Math.max(this.#inflightShortterm, this.#undo.inflightShortterm);
    this.inflightLongterm = Math.max(this.inflightLongterm, this.#undo.inflightLongterm);
  }
}
