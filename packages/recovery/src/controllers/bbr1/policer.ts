import type { RateSample } from '../../rate-sampler.js';

const MIN_INTERVAL_ROUNDS = 4;
const MAX_INTERVAL_ROUNDS = 16;
/** Bytes lost for each byte delivered. */
const HEAVY_LOSS = 50 / 256;
/** Two rates agree within this share, or within this many bytes a millisecond (4 kbit/s). */
const AGREEMENT = 1 / 8;
const AGREEMENT_RATE = 0.5;
const POLICED_ROUNDS = 48;

/**
 * Linux's test for a token bucket, which the draft lacks. A bucket lets bursts through, so the fastest recent sample
 * overstates its rate. Two intervals in a row with heavy loss and the same mean rate give the true one.
 */
export class PolicerDetector {
  /** The policer's rate, while one is believed to be there. */
  rate: number | undefined;
  /** It runs from one loss to another, when the bucket is known to be empty. */
  #interval: { readonly start: number; delivered: number; lost: number } | undefined;
  #previousRate: number | undefined;
  #rounds = 0;

  /** `lost` is the bytes found lost since the last ACK. */
  update(rs: RateSample, lost: number, roundStart: boolean): void {
    if (this.rate !== undefined) return;
    if (roundStart) this.#rounds++;
    if (rs.isAppLimited || this.#rounds > MAX_INTERVAL_ROUNDS) this.reset();
    const interval = this.#interval;
    if (!interval) {
      if (lost > 0 && !rs.isAppLimited) this.#startInterval(rs.now);
      return;
    }
    interval.delivered += rs.newlyAcked;
    interval.lost += lost;
    if (lost === 0 || this.#rounds < MIN_INTERVAL_ROUNDS || rs.now - interval.start < 1) return;
    if (interval.lost < HEAVY_LOSS * interval.delivered) return;

    const rate = interval.delivered / (rs.now - interval.start);
    const previous = this.#previousRate;
    if (previous && Math.abs(rate - previous) <= Math.max(AGREEMENT * previous, AGREEMENT_RATE)) {
      this.rate = (rate + previous) / 2;
    }
    this.#previousRate = rate;
    this.#startInterval(rs.now);
  }

  /** Counts a round of ProbeBW. Returns true when it is time to look for more bandwidth again. */
  expire(): boolean {
    if (this.rate === undefined || ++this.#rounds < POLICED_ROUNDS) return false;
    this.reset();
    return true;
  }

  reset(): void {
    this.rate = undefined;
    this.#interval = undefined;
    this.#previousRate = undefined;
    this.#rounds = 0;
  }

  #startInterval(start: number): void {
    this.#interval = { start, delivered: 0, lost: 0 };
    this.#rounds = 0;
  }
}
