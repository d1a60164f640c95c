/**
 * PIE's basic scheme (RFC 8033 §4), with timestamps. It drops arrivals at random. The chance rises while packets wait
 * longer than the target, or longer than they did, and falls otherwise.
 */

// Appendix A, and §5.1 for marks.
const TARGET_MS = 15;
const UPDATE_MS = 15;
const MAX_BURST_MS = 150;
const ALPHA_HZ = 1 / 8;
const BETA_HZ = 5 / 4;
const DECAY = 0.98;
const MAX_MARKING_PROBABILITY = 0.1;
/** §4.2: below each probability, a step is divided by this much. */
const DIVISORS = [
  [1e-6, 2048],
  [1e-5, 512],
  [1e-4, 128],
  [1e-3, 32],
  [1e-2, 8],
  [1e-1, 2],
] as const;
/** §4.1: a queue of two packets is left alone. */
const MIN_QUEUE_BYTES = 2 * 1500;

export class Pie {
  #probability = 0;
  #delayMs = 0;
  #oldDelayMs = 0;
  #burstAllowanceMs = MAX_BURST_MS;
  #nextUpdate = UPDATE_MS;

  /** What to do with an arrival that the queue has room for. */
  judge(queuedBytes: number, canMark: boolean, now: number, random: () => number): 'pass' | 'mark' | 'drop' {
    this.#catchUp(now);
    const probability = this.#probability;
    const wasShort = this.#oldDelayMs < TARGET_MS / 2;
    if (probability === 0 && wasShort && this.#delayMs < TARGET_MS / 2) this.#burstAllowanceMs = MAX_BURST_MS;
    if (this.#burstAllowanceMs > 0 || (wasShort && probability < 0.2) || queuedBytes <= MIN_QUEUE_BYTES) return 'pass';
    if (random() >= probability) return 'pass';
    return canMark && probability < MAX_MARKING_PROBABILITY ? 'mark' : 'drop';
  }

  /** Told the wait of each packet that leaves, or 0 if it leaves the queue empty: no later sample would say so. */
  sample(delayMs: number, now: number): void {
    this.#catchUp(now);
    this.#delayMs = delayMs;
  }

  /** Makes the periodic updates that are due, so that an idle link needs no timer. */
  #catchUp(now: number): void {
    for (; this.#nextUpdate <= now; this.#nextUpdate += UPDATE_MS) {
      const [delayMs, oldDelayMs] = [this.#delayMs, this.#oldDelayMs];
      const step = (ALPHA_HZ * (delayMs - TARGET_MS) + BETA_HZ * (delayMs - oldDelayMs)) / 1000;
      const divisor = DIVISORS.find(([below]) => this.#probability < below)?.[1] ?? 1;
      const isIdle = delayMs === 0 && oldDelayMs === 0;
      this.#probability = Math.min(Math.max((this.#probability + step / divisor) * (isIdle ? DECAY : 1), 0), 1);
      this.#oldDelayMs = delayMs;
      this.#burstAllowanceMs = Math.max(0, this.#burstAllowanceMs - UPDATE_MS);
      // Nothing more can change.
      if (isIdle && this.#probability === 0) this.#nextUpdate = now - (now % UPDATE_MS);
    }
  }
}
