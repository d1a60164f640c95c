/**
 * Finds the queue in a segment's round trips. Jitter can be many times a managed queue's 5 ms, but it averages out, so
 * samples are taken in blocks of half a round trip. A stall does not average out, so the samples after one are skipped.
 */
import { RecentRange } from './recent.js';
import { Scatter } from './scatter.js';
import type { SiftThresholds } from './thresholds.js';

export const MIN_BLOCK_MS = 25;
/** The samples in a block, at least, and the blocks in a level. */
const FEW = 4;
/** Noise and the gap between samples are averaged over this many. */
const MEMORY = 16;
/** The delay that stalls add is averaged over this long. */
const STALL_MEMORY_MS = 8000;

export class QueueDelay {
  /** The round trip that has stood for the last few blocks. */
  levelMs = 0;
  readonly #limits: SiftThresholds;
  readonly #levels: RecentRange;
  readonly #spreads: RecentRange;
  /** The scatter of single samples, and that of blocks. */
  readonly #scatter = new Scatter(MEMORY);
  readonly #noise = new Scatter(MEMORY);
  /** The means of the last blocks, oldest first. */
  readonly #means: number[] = [];
  #block = { end: 0, sum: 0, samples: 0 };
  /** The mean of the last few samples, and the lowest level since `restartRise`. */
  #latestMs = 0;
  #troughMs = Infinity;
  #sampledAt = Number.NaN;
  #gapMs = 0;
  #stalledUntil = -Infinity;
  /** What stalls add to the mean delay. */
  #stallMs = 0;

  constructor(limits: SiftThresholds) {
    this.#limits = limits;
    this.#levels = new RecentRange(limits.memoryMs);
    this.#spreads = new RecentRange(limits.memoryMs);
  }

  get queueMs(): number {
    return Math.max(this.levelMs - this.#levels.least, 0);
  }

  /** A queue under this may be noise, or is needed to cover stalls. */
  get jitterMs(): number {
    return this.#leastRiseMs + this.#stallMs;
  }

  get spreadMs(): number {
    return this.#spreads.most;
  }

  /** How far the level may rise and still be well short of a queue, both over the trough and over the least. */
  get headroomMs(): number {
    const riseMs = Math.max(this.levelMs - this.#troughMs, 0);
    return this.jitterMs - Math.max(riseMs + this.#limits.minQueueMs / 2, this.queueMs - this.spreadMs / 2);
  }

  /** Whether the level has risen since `restartRise`. */
  get hasRisen(): boolean {
    return this.levelMs - this.#troughMs > this.#leastRiseMs;
  }

  /** Whether the latest packets met no more delay than the least since then. In a stall nobody can tell. */
  get isCalm(): boolean {
    const { calmMargin, minQueueMs } = this.#limits;
    const delayMs = Math.max(this.#latestMs - (calmMargin * this.#noise.ms || 0), this.levelMs);
    return !this.#isStalled && delayMs - this.#troughMs <= minQueueMs;
  }

  /** Whether they took half as long again as the least, whatever jitter may add. */
  get isDeep(): boolean {
    return this.#latestMs > 1.5 * (this.levelMs - this.queueMs) + this.spreadMs;
  }

  /** How far the last few blocks lie below those before them. */
  get drainedMs(): number {
    const means = this.#means;
    if (means.length < 2 * FEW) return 0;
    return Math.min(mean(means.slice(0, 2)), mean(means.slice(2, FEW))) - mean(means.slice(1 - FEW));
  }

  restartRise(): void {
    this.#troughMs = Infinity;
  }

  /** Returns true if the sample ends a block. `roundMs` is the end-to-end round trip. */
  onSample(rtt: number, roundMs: number, now: number): boolean {
    this.#lookForStall(rtt, roundMs, now);
    this.#latestMs += (rtt - this.#latestMs) / (this.#latestMs === 0 ? 1 : FEW);
    if (this.#isStalled) return false;
    this.#scatter.add(rtt);
    const block = this.#block;
    if (block.samples === 0) block.end = now + Math.max(roundMs / 2, MIN_BLOCK_MS);
    block.sum += rtt;
    if (++block.samples < FEW || now < block.end) return false;
    this.#block = { end: 0, sum: 0, samples: 0 };
    this.#onBlock(block.sum / block.samples, now);
    return true;
  }

  get #isStalled(): boolean {
    return this.#sampledAt < this.#stalledUntil;
  }

  get #leastRiseMs(): number {
    return this.#limits.minQueueMs + (this.#limits.noiseMargin * this.#noise.ms || 0);
  }

  /** A pause of the sender is a silence too, but it delays no packet. */
  #lookForStall(rtt: number, roundMs: number, now: number): void {
    const gapMs = now - this.#sampledAt || 0;
    const hasLevel = this.levelMs > 0;
    this.#sampledAt = now;
    this.#stallMs *= Math.exp(-gapMs / STALL_MEMORY_MS);
    const isLong = hasLevel && gapMs > Math.max(this.#limits.stallMs, 2 * FEW * this.#gapMs);
    const isStall = isLong && rtt > this.#latestMs + gapMs / 2;
    // One stall after another may be how ACKs come on this path.
    if (!isStall || this.#isStalled) this.#gapMs += (gapMs - this.#gapMs) / (hasLevel ? MEMORY : 2);
    if (isStall) {
      this.#stalledUntil = now + 2 * Math.max(this.levelMs, roundMs / 2);
      this.#stallMs += (gapMs * Math.min(gapMs, 2 * roundMs)) / STALL_MEMORY_MS;
    }
    // A stall only adds delay. Waiting it out would keep a queue that has drained in the level, and cost more reductions.
    if (rtt < this.levelMs - this.#leastRiseMs) this.#stalledUntil = -Infinity;
  }

  #onBlock(meanMs: number, now: number): void {
    const means = this.#means;
    if (means.push(meanMs) > 2 * FEW) means.shift();
    // A step in the queue counts for little.
    this.#noise.add(meanMs, 2 * this.#noise.ms + 1 / 2);
    const latest = means.slice(-FEW).sort((a, b) => a - b);
    this.levelMs = mean(latest.slice(0, Math.max(latest.length - 1, 2)));
    this.#levels.add(this.levelMs, now);
    this.#spreads.add(this.#limits.jitterSpread * this.#scatter.ms, now);
    this.#troughMs = Math.max(Math.min(this.#troughMs, this.levelMs), this.#levels.least);
  }
}

function mean(values: readonly number[]): number {
  return values.reduce((a, b) => a + b) / values.length;
}
