import type { SiftThresholds } from './thresholds.js';

/** A hold also halves in this long without a blow. */
const MAX_HOLD_MS = 60_000;

/**
 * A circuit breaker (RFC 8084). Packets earn credit, and each excused loss spends it, so that no run of packets has
 * more than `fuseShare` of them excused, and one burst. Out of credit it blows, until its time is up and loss has
 * subsided. That time doubles with each blow, so that a liar gains next to nothing.
 */
export class Fuse {
  readonly #limits: SiftThresholds;
  #credit: number;
  #isBlown = false;
  #until = -Infinity;
  #holdMs = 0;

  constructor(limits: SiftThresholds) {
    this.#limits = limits;
    this.#credit = limits.fuseBurst;
  }

  get isBlown(): boolean {
    return this.#isBlown;
  }

  /** A burst on the radio can take a whole `window` of packets, so that much may be saved up. */
  onArrived(packets: number, window: number, now: number): void {
    const { fuseShare, fuseBurst } = this.#limits;
    this.#credit = Math.min(this.#credit + fuseShare * packets, Math.max(fuseBurst, window));
    if (now >= this.#until && this.#credit >= fuseBurst / 4) this.#isBlown = false;
  }

  /** Whether it lets these losses be put down to chance. */
  excuses(packets: number, now: number): boolean {
    const { fuseShare, fuseMs } = this.#limits;
    const left = this.#credit - (1 - fuseShare) * packets;
    this.#credit = Math.max(left, 0);
    if (left < 0 && !this.#isBlown) {
      const lastMs = this.#holdMs * 2 ** ((this.#until - now) / MAX_HOLD_MS);
      this.#holdMs = Math.min(Math.max(2 * lastMs, fuseMs), MAX_HOLD_MS);
      this.#until = now + this.#holdMs;
      this.#isBlown = true;
    }
    return !this.#isBlown;
  }
}
