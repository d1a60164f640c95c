import type { TrackedPacket } from '../../../recovery/src/index.js';
import { MIN_DATAGRAM_SIZE } from '../wire/header.js';

/** RFC 8899's MAX_PROBES: a size is too large once this many probes of it are lost. */
const MAX_PROBES = 3;
/** The search ends when it could gain less than this. */
const RESOLUTION = 16;
/** RFC 8899's PMTU_RAISE_TIMER. */
const SEARCH_AGAIN_MS = 600_000;
/** Round trips in a row in which large packets were lost and none got through. */
const BLACK_HOLE_ROUNDS = 2;

/** Path MTU discovery by probing (RFC 9000 §14.3), and the way back down when the path shrinks. */
export class MtuDiscovery {
  /** The largest UDP payload known to get through. */
  current = MIN_DATAGRAM_SIZE;
  #ceiling = MIN_DATAGRAM_SIZE;
  #likely = 0;
  /** The smallest size that failed in this search. */
  #tooLarge = Infinity;
  #probeInFlight = false;
  #probesLost = 0;
  #searchAgainAt = Infinity;
  /** Packets sent before this say nothing of the present path. */
  #since = -Infinity;
  #suspectRounds = 0;
  /** A large packet sent after this, and lost, makes another round suspect. */
  #roundStart = -Infinity;

  /** Starts from the minimum, and searches up to `ceiling`. `likely` is a size that has got through before. */
  restart(now: number, ceiling = this.#ceiling, likely = 0): void {
    this.#likely = likely;
    this.current = MIN_DATAGRAM_SIZE;
    this.#ceiling = ceiling;
    this.#tooLarge = Infinity;
    this.#probeInFlight = false;
    this.#probesLost = 0;
    this.#searchAgainAt = Infinity;
    this.#since = now;
    this.#suspectRounds = 0;
    this.#roundStart = now;
  }

  /** The size to probe now, if any. Most paths carry the ceiling, so that is tried first. */
  probeSize(now: number): number | undefined {
    if (this.#probeInFlight || this.current >= this.#ceiling) return undefined;
    if (now >= this.#searchAgainAt) {
      this.#tooLarge = Infinity;
      this.#searchAgainAt = Infinity;
    }
    if (this.#tooLarge === Infinity)
      return this.#likely > this.current ? Math.min(this.#likely, this.#ceiling) : this.#ceiling;
    if (this.#tooLarge - this.current > RESOLUTION) return (this.current + this.#tooLarge) >> 1;
    this.#searchAgainAt = Math.min(this.#searchAgainAt, now + SEARCH_AGAIN_MS);
    return undefined;
  }

  onProbeSent(): void {
    this.#probeInFlight = true;
  }

  onAcked({ kind, size, timeSent }: TrackedPacket<unknown>): void {
    if (size <= MIN_DATAGRAM_SIZE || timeSent < this.#since) return;
    if (kind === 'mtu-probe') {
      this.#probeInFlight = false;
      this.#probesLost = 0;
      this.current = Math.max(this.current, size);
    }
    if (size < this.current) return;
    this.#suspectRounds = 0;
    this.#roundStart = Math.max(this.#roundStart, timeSent);
  }

  onLost({ kind, size, timeSent }: TrackedPacket<unknown>, now: number): void {
    if (size <= MIN_DATAGRAM_SIZE || timeSent < this.#since) return;
    if (kind === 'mtu-probe') {
      this.#probeInFlight = false;
      if (++this.#probesLost < MAX_PROBES) return;
      this.#probesLost = 0;
      this.#tooLarge = size;
    } else if (timeSent >= this.#roundStart) {
      this.#roundStart = now;
      if (++this.#suspectRounds > BLACK_HOLE_ROUNDS) this.restart(now);
    }
  }
}
