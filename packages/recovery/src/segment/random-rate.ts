import { type Loss, LossRate } from './pairs.js';
import { RecentRange } from './recent.js';
import type { SiftThresholds } from './thresholds.js';

/** The least of many estimates is too low, unless each is raised by this many standard deviations. */
const LEAST_DEVIATIONS = 2.2;

/** Congestion only ever adds loss. So the random rate is the least of late, or that at under half the window. */
export class RandomRate {
  readonly #limits: SiftThresholds;
  readonly #all = new LossRate();
  readonly #estimates: RecentRange;
  readonly #windows: RecentRange;
  /** What was lost at under half the window, if that was lately. */
  #light: LossRate | undefined;
  #lightAt = -Infinity;
  #isLight = false;

  constructor(limits: SiftThresholds) {
    this.#limits = limits;
    this.#estimates = new RecentRange(limits.memoryMs);
    this.#windows = new RecentRange(limits.memoryMs);
  }

  get mean(): number {
    return Math.min(this.#all.estimate(), this.usual);
  }

  /** The most that chance is likely to lose. */
  get usual(): number {
    const least = Math.max(this.#estimates.least, this.#light?.estimate() ?? 0);
    return Math.min(this.#all.estimate(1), least, this.#limits.maxRandomLoss || Number.EPSILON);
  }

  /** Whether loss goes on at half the window, and far above the least rate. */
  get isHighWhenLight(): boolean {
    return this.#isLight && (this.#light?.estimate(-1) ?? 0) > this.#estimates.least + this.#limits.minExcess;
  }

  onWindow(window: number, now: number): void {
    this.#isLight = window < this.#windows.most / 2;
    if (this.#isLight) {
      this.#light ??= new LossRate();
      this.#lightAt = now;
    } else if (now > this.#lightAt + 2 * this.#limits.memoryMs) this.#light = undefined;
  }

  /** Call it about twice in a round trip. */
  remember(window: number, now: number): void {
    this.#windows.add(window, now);
    this.#estimates.add(this.#all.estimate(LEAST_DEVIATIONS), now);
  }

  onArrived(packets: number, pairs: number, mostPackets: number): void {
    this.#all.onArrived(packets, pairs, mostPackets);
    if (this.#isLight) this.#light?.onArrived(packets, pairs);
  }

  onLost(loss: Loss): void {
    this.#all.onLost(loss);
    if (this.#isLight) this.#light?.onLost(loss);
  }
}
