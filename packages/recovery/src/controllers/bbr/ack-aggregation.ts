import type { RateSample } from '../../rate-sampler.js';
import { WindowedMax } from '../../windowed-max.js';

/** In round trips. */
const EXTRA_ACKED_FILTER_LEN = 10;
const STARTUP_FILTER_LEN = 1;

/** The draft's UpdateACKAggregation: how far ACKs have lately run ahead of the estimated bandwidth. */
export class AckAggregation {
  readonly #filter = new WindowedMax();
  #intervalStart = 0;
  #delivered = 0;

  get extraAcked(): number {
    return this.#filter.value;
  }

  restartInterval(now: number): void {
    this.#intervalStart = now;
  }

  update(rs: RateSample, bw: number, cwnd: number, roundCount: number, fullBwReached: boolean): void {
    let expected = bw * (rs.now - this.#intervalStart);
    if (this.#delivered <= expected) {
      this.#delivered = 0;
      this.#intervalStart = rs.now;
      expected = 0;
    }
    this.#delivered += rs.newlyAcked;
    const filterLen = fullBwReached ? EXTRA_ACKED_FILTER_LEN : STARTUP_FILTER_LEN;
    this.#filter.update(Math.min(this.#delivered - expected, cwnd), roundCount, filterLen);
  }
}
