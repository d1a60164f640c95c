/**
 * Finds the queue in a segment's round trips. Jitter can be many times a managed queue's 5 ms, but it averages out, so
 * samples are taken in blocks of half a round trip. A stall does not average out, so the samples after one are skipped.
 */
import { WindowedMax } from '../windowed-max.js';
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
  readonly #negatedBase = new WindowedMax();
  /** The means of the last blocks, oldest first. */
  readonly #means: number[] = [];
  #block = { end: 0, sum: 0, samples: 0 };
  #blocks = 0;
  #scatter = { rtt: 0, step: 0, ms: 0 };
  readonly #spread = new WindowedMax();
  #noiseMs = 0;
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
  }

  get queueMs(): number {
    return this.levelMs + this.#negatedBase.value;
  }

  /** A queue under this may be noise, or is needed to cover stalls. */
  get jitterMs(): number {
    return this.#leastRiseMs + this.#stallMs;
  }

  get spreadMs(): number {
    return this.#spread.value;
  }

  get isStalled(): boolean {
    return this.#sampledAt < this.#stalledUntil;
  }

  /** Whether the level has risen since `restartRise`. */
  get hasRisen(): boolean {
    return this.levelMs - this.#troughMs > this.#leastRiseMs;
  }

  /** Whether the latest packets met no more delay than the least since then. In a stall nobody can tell. */
  get isCalm(): boolean {
    return (
      !this.isStalled &&
      Math.max(this.#latestMs - (this.#limits.calmMargin * this.#noiseMs || 0), this.levelMs) - this.#troughMs <=
        this.#limits.minQueueMs
    );
  }

  /** Whether they took half as long again as the least, whatever jitter may add. */
  get isDeep(): boolean {
    return this.#latestMs > -1.5 * this.#negatedBase.value + this.spreadMs;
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
    if (this.isStalled) return false;
    const last = this.#scatter;
    const step = rtt - (last.rtt || rtt);
    this.#scatter = { rtt, step, ms: last.ms + (Math.abs(step - last.step) / 2 - last.ms) / MEMORY };
    const block = this.#block;
    if (block.samples === 0) block.end = now + Math.max(roundMs / 2, MIN_BLOCK_MS);
    block.sum += rtt;
    if (++block.samples < FEW || now < block.end) return false;
    this.#block = { end: 0, sum: 0, samples: 0 };
    this.#onBlock(block.sum / block.samples, now);
    return true;
  }

  get #leastRiseMs(): number {
    return this.#limits.minQueueMs + (this.#limits.noiseMargin * this.#noiseMs || 0);
  }

  /** A pause of the sender is a silence too, but it delays no packet. */
  #lookForStall(rtt: number, roundMs: number, now: number): void {
    const gapMs = now - this.#sampledAt || 0;
    this.#sampledAt = now;
    this.#stallMs *= Math.exp(-gapMs / STALL_MEMORY_MS);
    const isLong = this.#blocks > 0 && gapMs > Math.max(this.#limits.stallMs, 2 * FEW * this.#gapMs);
    const isStall = isLong && rtt > this.#latestMs + gapMs / 2;
    // One stall after another may be how ACKs come on this path.
    if (!isStall || this.isStalled) this.#gapMs += (gapMs - this.#gapMs) / (this.#blocks > 0 ? MEMORY : 2);
    // A stall only adds delay. To wait it out would keep a queue that has drained in the level, and cost more reductions.
    if (rtt < this.levelMs - this.#leastRiseMs) this.#stalledUntil = -Infinity;
    if (!isStall) return;
    this.#stalledUntil = now + 2 * Math.max(this.levelMs, roundMs / 2);
    this.#stallMs += (gapMs * Math.min(gapMs, 2 * roundMs)) / STALL_MEMORY_MS;
  }

  #onBlock(meanMs: number, now: number): void {
    const means = this.#means;
    if (means.push(meanMs) > 2 * FEW) means.shift();
    // Noise is how far a block lies from the line through its neighbours, so a steady rise is none. A step counts for little.
    const [first = meanMs, middle = meanMs, last] = means.slice(-3);
    const bendMs = last === undefined ? 0 : Math.min(Math.abs((first + last) / 2 - middle), 2 * this.#noiseMs + 1 / 2);
    this.#noiseMs += (bendMs - this.#noiseMs) / Math.min(++this.#blocks, MEMORY);
    const latest = means.slice(-FEW).sort((a, b) => a - b);
    this.levelMs = mean(latest.slice(0, Math.max(latest.length - 1, 2)));
    const period = Math.floor(now / this.#limits.memoryMs);
    this.#negatedBase.update(-this.levelMs, period, 2);
    this.#spread.update(this.#limits.jitterSpread * this.#scatter.ms, period, 2);
    this.#troughMs = Math.max(Math.min(this.#troughMs, this.levelMs), -this.#negatedBase.value);
  }
}

function mean(values: readonly number[]): number {
  return values.reduce((a, b) => a + b) / values.length;
}
