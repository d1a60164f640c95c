import type { Rtt } from '../controller.js';

/** CoDel's target (RFC 8289): delay that lasts above this is a queue that is not draining. */
const STANDING_QUEUE_MS = 5;
/** Jitter alone puts the mean delay above the least: by 1.5 mean steps if it is uniform, and about 2.5 if Gaussian. */
const JITTER_STEPS = 2.5;
/** In samples. */
const STEP_MEMORY = 64;

/** Watches the near RTT for a standing queue. Jitter adds delay too, but it jumps where a queue moves smoothly. */
export class NearQueue {
  /** Since when every sample has shown a queue. */
  #since = Infinity;
  #previous: number | undefined;
  #samples = 0;
  /** The mean change from one sample to the next. */
  #step = 0;

  /** A sample may be given again and again. It counts once. */
  onRtt({ latestRtt, minRtt }: Rtt, now: number): void {
    if (latestRtt === this.#previous) return;
    this.#samples = Math.min(this.#samples + 1, STEP_MEMORY);
    this.#step += (Math.abs(latestRtt - (this.#previous ?? latestRtt)) - this.#step) / this.#samples;
    this.#previous = latestRtt;
    const queued = latestRtt - minRtt > Math.max(STANDING_QUEUE_MS, JITTER_STEPS * this.#step);
    this.#since = queued ? Math.min(this.#since, now) : Infinity;
  }

  hasStoodFor(durationMs: number, now: number): boolean {
    return now - this.#since >= durationMs;
  }
}
