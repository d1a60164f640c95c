import { checkInteger } from '../settings.js';
import { MAX_RATE, MIN_RATE, RateLimiter } from './rate-limiter.js';
import { Shares } from './shares.js';

/** The most that a `Map` holds. */
export const MAX_TABLE_SIZE = 2 ** 24;

/** What keeps one client from taking what belongs to all. */
export interface SourceLimits {
  /** Names the client that a flow comes from. */
  sourceOf(flowKey: string): string;
  maxFlowsPerSource: number;
  /** Offers a second, to one source and to all. The same again holds for gone messages. */
  discoveryRate: number;
  totalDiscoveryRate: number;
}

export class Admission {
  readonly #sourceOf: SourceLimits['sourceOf'];
  readonly #shares: Shares;
  readonly #offers: RateLimiter;
  /** Apart from the offers, so that forged control messages cannot use up discovery. */
  readonly #farewells: RateLimiter;

  constructor(limits: SourceLimits) {
    const rate = checkInteger('discoveryRate', limits.discoveryRate, MIN_RATE, MAX_RATE);
    const totalRate = checkInteger('totalDiscoveryRate', limits.totalDiscoveryRate, MIN_RATE, MAX_RATE);
    this.#sourceOf = limits.sourceOf;
    this.#shares = new Shares(checkInteger('maxFlowsPerSource', limits.maxFlowsPerSource, 1, MAX_TABLE_SIZE));
    this.#offers = new RateLimiter(rate, totalRate);
    this.#farewells = new RateLimiter(rate, totalRate);
  }

  mayOffer(flowKey: string, now: number): boolean {
    return this.#offers.take(this.#sourceOf(flowKey), now);
  }

  maySayGone(host: string, now: number): boolean {
    return this.#farewells.take(host, now);
  }

  hasShare(flowKey: string): boolean {
    return this.#shares.hasRoom(this.#sourceOf(flowKey));
  }

  onOpened(flowKey: string): void {
    this.#shares.take(this.#sourceOf(flowKey));
  }

  onRemoved(flowKey: string): void {
    this.#shares.release(this.#sourceOf(flowKey));
  }
}
