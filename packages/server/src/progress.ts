import { performance } from '../../io/src/index.js';
import { MAX_READING_MS, SLOWEST_READER_BYTES_PER_MS } from './limits.js';

/** Tells, from samples of a request's counters, for how long its client has kept it waiting. */
export class Progress {
  #movedAt = performance.now();
  #received = 0;
  #acknowledged = 0;
  #readingUntil = 0;

  /** Until when the slowest of readers would be busy with what the client has taken. */
  get readingUntil(): number {
    return this.#readingUntil;
  }

  /** `waiting` is false while the next move is the server's. */
  idleMs(now: number, waiting: boolean, received: number, acknowledged: number): number {
    if (!waiting || received > this.#received || acknowledged > this.#acknowledged) this.#movedAt = now;
    const earnedMs = (acknowledged - this.#acknowledged) / SLOWEST_READER_BYTES_PER_MS;
    if (earnedMs > 0) this.#readingUntil = Math.min(Math.max(this.#readingUntil, now) + earnedMs, now + MAX_READING_MS);
    this.#received = received;
    this.#acknowledged = acknowledged;
    return now - this.#movedAt;
  }
}
