import { encodeMessage } from '../messages.js';
import { type Random, randomU64 } from '../wire.js';

const FIRST_BACKOFF_MS = 10;

/** Short enough that a restarted proxy is found within 2 s though two requests are lost. */
const MAX_BACKOFF_MS = 500;

/** Requests at 0, 10, 30, 70, 150 and 310 ms. With 8% loss each way, all fail about once in 75,000 times. */
const REQUESTS = 6;

/** After those, the backoff rises to this. A request also needs a loss since the last one, and this many datagrams sent. */
const LATE_INTERVAL_MS = 1000;
const LATE_DATAGRAMS = 100;
/** A session that comes to nothing takes up to this many messages, which count as requests. */
const FAILED_SESSION_MESSAGES = 16;

/** Looks for a proxy on the base path (paper §4.1). */
export class Discovery {
  readonly #random: Random;
  readonly #persistent: boolean;
  readonly #repairs: true | undefined;
  /** The latest requests. Each has its own nonce, so that a reply also measures the near RTT. */
  #requests: { nonce: bigint; sentAt: number }[] = [];
  #attempts = 0;
  #nextAt: number;
  #due = true;
  #hasTraffic = false;
  /** What a late request waits for. */
  #datagramsLeft = 0;
  #lossesSeen = 0;

  /** A `persistent` search, for a path that is known to have had a proxy, goes on while the base protocol sends. */
  constructor(random: Random, persistent: boolean, repairs: true | undefined, now: number) {
    this.#repairs = repairs;
    this.#random = random;
    this.#persistent = persistent;
    this.#nextAt = now;
  }

  /** `losses` is the base protocol's total, in both directions. Returns false if there is nothing new to poll for. */
  onTraffic(datagrams: number, losses: number, now: number): boolean {
    const news = !this.#hasTraffic;
    this.#hasTraffic = true;
    this.#datagramsLeft -= datagrams;
    if (this.#due || losses === this.#lossesSeen || this.#datagramsLeft > 0 || now < this.#nextAt) return news;
    this.#lossesSeen = losses;
    this.#due = true;
    return true;
  }

  /** An offer led to no help. */
  onFailure(now: number): void {
    this.#datagramsLeft = FAILED_SESSION_MESSAGES * LATE_DATAGRAMS;
    this.handleTimeout(now);
  }

  nextTimeout(): number {
    const isWanted = this.#attempts < REQUESTS || (this.#persistent && this.#hasTraffic);
    return isWanted && !this.#due ? this.#nextAt : Infinity;
  }

  handleTimeout(now: number): void {
    if (now >= this.nextTimeout()) this.#due = true;
  }

  onPause(ms: number): void {
    for (const request of this.#requests) request.sentAt += ms;
  }

  pollTransmit(now: number): Uint8Array | undefined {
    if (!this.#due) return undefined;
    const nonce = randomU64(this.#random);
    this.#requests = [...this.#requests.slice(1 - REQUESTS), { nonce, sentAt: now }];
    const longest = this.#persistent ? MAX_BACKOFF_MS : LATE_INTERVAL_MS;
    this.#nextAt = now + Math.min(FIRST_BACKOFF_MS * 2 ** this.#attempts++, longest);
    this.#datagramsLeft = LATE_DATAGRAMS;
    this.#due = false;
    this.#hasTraffic = false;
    return encodeMessage({ type: 'discover', nonce, repairs: this.#repairs });
  }

  /** The round trip of the request that had this nonce, if any. Accepting one reply spends every nonce. */
  accept(nonce: bigint, now: number): number | undefined {
    const request = this.#requests.find((candidate) => candidate.nonce === nonce);
    if (!request) return undefined;
    this.#requests = [];
    this.#due = false;
    return now - request.sentAt;
  }
}
