/** Cumulative-sum tests (Page, 1954). Each holds the logarithm of the odds against chance, and never goes under 0. */
import type { SiftThresholds } from './thresholds.js';

/** That some kind of loss has become more common than its usual rate. */
export class Excess {
  evidence = 0;
  readonly #limits: SiftThresholds;

  constructor(limits: SiftThresholds) {
    this.#limits = limits;
  }

  #over(usual: number): number {
    return Math.min(Math.max(this.#limits.excessFactor * usual, usual + this.#limits.minExcess), 1);
  }

  onTrials(count: number, usual: number): void {
    this.evidence = Math.max(this.evidence - count * (this.#over(usual) - usual), 0);
  }

  onEvent(usual: number, weight = 1): number {
    this.evidence += weight * Math.log(this.#over(usual) / usual);
    return this.evidence;
  }
}

/** A short gap is under this share of the mean. A quarter of random gaps are, and next to none of CoDel's. */
const SHORT_GAP = 0.3;
const SHORT_IF_MANAGED = 0.04;
const GAP_MEMORY = 6;

/** That losses are spaced too evenly for chance. This needs neither a delay nor a usual rate. */
export class Evenness {
  evidence = 0;
  #meanGap = 0;
  #gaps = 0;

  /** `gap` is the number of packets since the last loss. */
  onGap(gap: number): number {
    const limit = SHORT_GAP * this.#meanGap;
    // Losses in a row are one run, so the shortest gap is 2.
    const shortByChance = 1 - Math.exp(-(Math.ceil(limit) - 2) / this.#meanGap);
    if (this.#gaps >= GAP_MEMORY / 2 && shortByChance > SHORT_IF_MANAGED) {
      const odds = gap < limit ? SHORT_IF_MANAGED / shortByChance : (1 - SHORT_IF_MANAGED) / (1 - shortByChance);
      this.evidence = Math.max(this.evidence + Math.log(odds), 0);
    }
    this.#meanGap += (gap - this.#meanGap) / Math.min(++this.#gaps, GAP_MEMORY);
    return this.evidence;
  }
}
