import type { Rtt } from './controller.js';

/** RFC 9002 §6.2.2. */
export const INITIAL_RTT = 333;
/** RFC 9002 §6.1.2. */
export const GRANULARITY = 1;
/** Keeps rates finite when a clock is too coarse to see the round trip. */
const SMALLEST_SAMPLE = 0.001;

/** RFC 9002 §5. */
export class RttEstimator implements Rtt {
  latestRtt = INITIAL_RTT;
  smoothedRtt = INITIAL_RTT;
  rttVar = INITIAL_RTT / 2;
  minRtt = INITIAL_RTT;
  firstSampleTime = Infinity;

  /** Returns the sample as it was counted: §5.3's adjusted_rtt. */
  update(sample: number, ackDelay: number, now: number): number {
    const latest = Math.max(sample, SMALLEST_SAMPLE);
    this.latestRtt = latest;
    if (this.firstSampleTime === Infinity) {
      this.firstSampleTime = now;
      this.minRtt = latest;
      this.smoothedRtt = latest;
      this.rttVar = latest / 2;
      return latest;
    }
    this.minRtt = Math.min(this.minRtt, latest);
    const adjusted = latest >= this.minRtt + ackDelay ? latest - ackDelay : latest;
    this.rttVar += (Math.abs(this.smoothedRtt - adjusted) - this.rttVar) / 4;
    this.smoothedRtt += (adjusted - this.smoothedRtt) / 8;
    return adjusted;
  }

  /** §6.2.1, before max_ack_delay and backoff. */
  get probeTimeout(): number {
    return this.smoothedRtt + Math.max(4 * this.rttVar, GRANULARITY);
  }
}
