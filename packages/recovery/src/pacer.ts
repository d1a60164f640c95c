/** RFC 9002 §7.7: bursts no larger than the initial window. */
const LONG_BURST = 10;
/** A sender that wakes late finds its ACKs waiting. Were it to answer them all at once, a short queue would overflow. */
const BURST = 4;
/** A timer may fire this late, so a fast sender has to catch up on as much in one burst. */
const BURST_MS = 2;
/** Absorbs rounding, so that the deadline that `readyAt` gave is always late enough. */
const EPSILON_BYTES = 0.01;

/** A token bucket, in bytes and milliseconds. */
export class Pacer {
  /** Whether the time that now goes unused may be made up in a long burst. */
  savesUp = true;
  #tokens = Infinity;
  #updated = 0;

  /** The bytes that could leave at the last `readyAt`, less those sent since. */
  get tokens(): number {
    return this.#tokens + EPSILON_BYTES;
  }

  /** When `count` datagrams of `size` may leave at `rate`: `now`, or later. */
  readyAt(size: number, rate: number, now: number, count = 1): number {
    const capacity = Math.max((this.savesUp ? LONG_BURST : BURST) * size, rate * BURST_MS);
    this.#tokens = Math.min(capacity, this.#tokens + rate * Math.max(0, now - this.#updated));
    this.#updated = now;
    const missing = count * size - this.#tokens;
    return missing <= EPSILON_BYTES ? now : now + missing / rate;
  }

  onSent(size: number): void {
    this.#tokens = Math.max(0, this.#tokens - size);
  }
}
