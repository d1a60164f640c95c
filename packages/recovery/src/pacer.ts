/** RFC 9002 §7.7: bursts no larger than the initial window. */
const LONG_BURST = 10;
/** A sender that wakes late finds its ACKs waiting. Were it to answer them all at once, a short queue would overflow. */
const BURST = 4;
/** A timer may fire this late, so a fast sender has to catch up on as much in one burst. */
const BURST_MS = 2;
/** Absorbs rounding, so that the deadline that `readyAt` gave is always late enough. */
const EPSILON_BYTES = 0.01;

/** So many late wakes make a habit, if they cost this share of the time. */
const HABIT_WAKES = 8;
const HABIT_SHARE = 0.1;
/** The most time that one burst makes up. A later wake is a pause of the program. */
const MAX_LATE_MS = 50;

/** How late the host habitually serves a deadline: Windows' timers tick every 15.6 ms, and a busy event loop is no better. */
class Lateness {
  readonly #wakes: { readonly time: number; readonly lateMs: number }[] = [];
  #usualMs = 0;
  #until = -Infinity;

  /** Zero without a habit. Deadlines fall anywhere between ticks, so a tick is twice the usual lateness. */
  allowanceMs(now: number): number {
    return now < this.#until ? Math.min(2 * this.#usualMs, MAX_LATE_MS) : 0;
  }

  /** Punctual wakes prove nothing, since a packet that arrives wakes the sender whatever its timers are like. */
  onWake(lateMs: number, time: number): void {
    if (lateMs <= BURST_MS) return;
    const wakes = this.#wakes;
    if (wakes.push({ time, lateMs: Math.min(lateMs, MAX_LATE_MS) }) < HABIT_WAKES) return;
    this.#usualMs = wakes.map((wake) => wake.lateMs).sort((a, b) => a - b)[HABIT_WAKES / 2] ?? 0;
    this.#until = (wakes.shift()?.time ?? 0) + (HABIT_WAKES * this.#usualMs) / HABIT_SHARE;
  }
}

/** A token bucket, in bytes and milliseconds. */
export class Pacer {
  /** Whether the time that now goes unused may be made up in a long burst. */
  savesUp = true;
  #tokens = Infinity;
  #updated = 0;
  /** When the sender was last told to come back. */
  #deadline = Infinity;
  readonly #lateness = new Lateness();

  /** The bytes that could leave at the last `readyAt`, less those sent since. */
  get tokens(): number {
    return this.#tokens + EPSILON_BYTES;
  }

  /** When `count` datagrams of `size` may leave at `rate`: `now`, or later. */
  readyAt(size: number, rate: number, now: number, count = 1): number {
    this.#lateness.onWake(now - this.#deadline, now);
    const burst = Math.max((this.savesUp ? LONG_BURST : BURST) * size, rate * BURST_MS);
    const capacity = burst + rate * this.#lateness.allowanceMs(now);
    this.#tokens = Math.min(capacity, this.#tokens + rate * Math.max(0, now - this.#updated));
    this.#updated = now;
    const missing = count * size - this.#tokens;
    this.#deadline = missing <= EPSILON_BYTES ? Infinity : now + missing / rate;
    return missing <= EPSILON_BYTES ? now : this.#deadline;
  }

  /** The sender waits for the window or for data, so its next call is not a late one. */
  cancelDeadline(): void {
    this.#deadline = Infinity;
  }

  onSent(size: number): void {
    this.#tokens = Math.max(0, this.#tokens - size);
  }
}
