/**
 * What quACKs say of the segment before the proxy, apart from any control law. Its verdict is whether a near loss
 * looks random. It does unless one of these has shown that the segment is full since the packet left:
 *
 * - Overflow: more pairs lose their second packet than chance explains (`Sieve`).
 * - A flood: much of a window is lost at once, too much for pairs to survive and tell.
 * - Another flow's loss: the queue drained although this flow did not slow down.
 * - An early drop: the queue is a managed one, and it is standing.
 *
 * And nothing looks random while the `Fuse` is blown.
 */
import type { NearSegment, Path, Rtt } from '../controller.js';
import { NearDelay } from './delay.js';
import { Fuse } from './fuse.js';
import { type PairedPacket, Sieve } from './sieve.js';

/** A flood takes this share of the flight within a round trip, which is what a reduction would take, and this many. */
const FLOOD_SHARE = 0.3;
const MIN_FLOOD_PACKETS = 20;
/** A burst on the radio can take as many, so it counts only at this much delay, where a reduction idles nothing. */
const FLOOD_DELAY = 1.5;
/** Or within this many round trips of other congestion. */
const FLOOD_ROUNDS = 4;
/** CUBIC with a fifth of the link drains this share of the round trip when it reduces. */
const DRAIN_SHARE = 0.06;
/** A drain is measured between the least samples of rounds, which scatter far less than single ones. */
const DRAIN_JITTER = 0.3;
/** For this many round trips after this flow slows, a drain may be its own doing. */
const OWN_DRAIN_ROUNDS = 5;
/** The verdict has to wait for a loss to carry it, and after this many round trips it is stale. */
const DRAIN_NEWS_ROUNDS = 8;
/** With more jitter than this, the 5 ms that CoDel allows cannot be seen. */
const MAX_MANAGED_JITTER_MS = 6;
/** A window that quACKs open leaves in bursts up to this long, and each quACK times the wait at the end of one. */
const CLOCK_JITTER_MS = 20;

/** What the model needs to know of the flow. */
type Flow = Pick<Path, 'bytesInFlight' | 'maxDatagramSize'> & { readonly rtt: Pick<Rtt, 'smoothedRtt' | 'minRtt'> };

export class NearModel implements NearSegment {
  reorderingMs = 0;
  readonly #path: Flow;
  readonly #leastJitterMs: number;
  readonly #delay = new NearDelay();
  readonly #sieve = new Sieve();
  readonly #fuse = new Fuse();
  #fullAt = -Infinity;
  /** Whether it was last full with no queue to show for it, as behind a policer. */
  #fillsUnseen = false;
  /** The packets lost in about the last round trip. */
  #flood = { packets: 0, at: 0 };
  #drainedAt = -Infinity;
  #slowedAt = -Infinity;
  #window = 0;
  #now = 0;

  /** `isClock` says that quACKs open the window, in place of ACKs. */
  constructor(path: Flow, isClock = false) {
    this.#path = path;
    this.#leastJitterMs = isClock ? CLOCK_JITTER_MS : 0;
  }

  get randomLoss(): number {
    return this.#sieve.randomLoss;
  }

  get queueMs(): number {
    return this.#delay.queueMs;
  }

  get jitterMs(): number {
    return Math.max(this.#delay.jitterMs, this.#leastJitterMs);
  }

  get scatterMs(): number {
    return this.#delay.scatterMs;
  }

  get isQueued(): boolean {
    return this.#delay.isQueued;
  }

  get isFull(): boolean {
    return this.#now - this.#fullAt < this.#path.rtt.smoothedRtt || this.#fuse.isBlown(this.#now);
  }

  onSent(packet: PairedPacket): void {
    this.#fuse.onSent(packet.timeSent, this.#path.rtt.smoothedRtt);
    this.#sieve.onSent(packet);
  }

  /** `window` is the congestion window if it is in use, and otherwise 0. */
  onRtt(rtt: number, window: number, now: number): void {
    const { smoothedRtt } = this.#path.rtt;
    this.#now = now;
    if (window < this.#window || window === 0) this.#slowedAt = now;
    this.#window = window;
    const endsRound = this.#delay.onSample(rtt, smoothedRtt, now);
    if (!endsRound || now - this.#slowedAt <= OWN_DRAIN_ROUNDS * smoothedRtt) return;
    if (this.#delay.drainedMs > DRAIN_SHARE * smoothedRtt + DRAIN_JITTER * this.#delay.scatterMs) this.#drainedAt = now;
  }

  onPassed(packets: readonly PairedPacket[]): void {
    this.#sieve.onPassed(packets, this.#delay.isQueued);
  }

  /** Takes in near losses, oldest first, and gives the verdict on them. */
  looksRandom(packets: readonly PairedPacket[], now: number): boolean {
    const { isQueued } = this.#delay;
    const window = this.#path.bytesInFlight / this.#path.maxDatagramSize;
    const sentAt = packets[0]?.timeSent ?? now;
    this.#now = now;
    for (const packet of packets) {
      this.#sieve.onLost(packet, isQueued, now);
      if (packet.timeSent <= this.#fullAt) continue;
      if (this.#sieve.showsOverflow(packet, window, !isQueued && !this.#fillsUnseen)) this.#onFull(now);
    }
    if (sentAt <= this.#fullAt) return false;
    if (this.#isFlood(packets.length, window, now) || this.#anotherFlowYielded(now) || this.#isEarlyDrop(sentAt)) {
      this.#onFull(now);
      return false;
    }
    if (this.#fuse.isBlown(now)) return false;
    this.#fuse.onExcused(packets.length);
    return true;
  }

  #isFlood(lost: number, window: number, now: number): boolean {
    const { smoothedRtt, minRtt } = this.#path.rtt;
    const packets = this.#flood.packets * Math.exp((this.#flood.at - now) / smoothedRtt) + lost;
    this.#flood = { packets, at: now };
    if (packets <= Math.max(FLOOD_SHARE * window, MIN_FLOOD_PACKETS)) return false;
    return smoothedRtt > FLOOD_DELAY * minRtt + this.jitterMs || now - this.#fullAt < FLOOD_ROUNDS * smoothedRtt;
  }

  #anotherFlowYielded(now: number): boolean {
    const stale = now - DRAIN_NEWS_ROUNDS * this.#path.rtt.smoothedRtt;
    return this.#drainedAt > Math.max(this.#fullAt, this.#slowedAt, stale);
  }

  /** The queue is judged a round at a time, so the last reduction gets one more to show. */
  #isEarlyDrop(sentAt: number): boolean {
    const stands = this.jitterMs < Math.min(this.queueMs, MAX_MANAGED_JITTER_MS);
    return stands && this.#sieve.dropsEarly && sentAt > this.#fullAt + this.#path.rtt.smoothedRtt;
  }

  #onFull(now: number): void {
    this.#fullAt = now;
    this.#fillsUnseen = !this.#delay.isQueued;
    this.#flood.packets = 0;
    this.#sieve.forgetEvidence();
  }
}
