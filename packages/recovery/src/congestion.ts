import { CarefulResume, type PathHints } from './careful-resume.js';
import type {
  AckEvent,
  CongestionController,
  ControllerFactory,
  LossLocation,
  Path,
  SentPacket,
} from './controller.js';
import { Pacer } from './pacer.js';
import { RateSampler } from './rate-sampler.js';
import { RttEstimator } from './rtt.js';
import { SegmentModel } from './segment/model.js';
import { type SiftThresholds, sparseThresholds } from './segment/thresholds.js';
import { TracedValues } from './traced-values.js';
import type { SavedWindow } from './window-observer.js';

/** RFC 9002 §7.7. */
export const PACING_GAIN = 1.25;
/** A rate under this many windows a round trip, as BBR's is, cannot win back the time spent waiting for ACKs. */
const LEAST_GAIN = 1.2;
const QUANTUM_MS = 1;

/** A controller gave a window or a rate that cannot be used. */
export class ControllerError extends Error {
  override readonly name = 'ControllerError';
  readonly code = 'ERR_CONTROLLER';
}

/** For the hints of a later connection. */
export interface Learned {
  readonly window: SavedWindow | undefined;
  /** When that was measured. */
  readonly windowAt: number;
  /** Whether anything has spoken against the window that this connection was given. */
  readonly isRefuted: boolean;
  readonly randomLoss: number;
}

/** The congestion state of one network path: what is in flight, and when more may follow. */
export class Congestion implements Path {
  maxDatagramSize = 1200;
  bytesInFlight = 0;
  readonly rtt = new RttEstimator();
  nearRtt: RttEstimator | undefined;
  readonly random: () => number;
  readonly #controller: CongestionController;
  readonly #resume: CarefulResume | undefined;
  readonly #pacer = new Pacer();
  readonly #sampler: RateSampler | undefined;
  /** It outlives a proxy's silence, which is most often a stall of the link that it describes. */
  #near: SegmentModel | undefined;
  /** The whole path's, for a controller that has asked. */
  #whole: SegmentModel | undefined;
  #traced: TracedValues | undefined;
  /** The last time that the window held the sender back. Packets sent until then may grow it. */
  #windowLimitedAt = -Infinity;

  constructor(factory: ControllerFactory, random: () => number, hints: PathHints = {}) {
    this.random = random;
    this.#controller = factory(this);
    if (typeof this.#controller?.onAck !== 'function' || typeof this.#controller.onCongestion !== 'function') {
      throw new ControllerError('a congestion controller needs onAck() and onCongestion() methods');
    }
    this.#sampler = this.#controller.wantsDeliverySamples ? new RateSampler(this) : undefined;
    if (!this.#controller.onCarefulResume) return;
    this.#resume = new CarefulResume(this, this.#controller, hints);
    if (hints.randomLoss) this.#whole?.expect(hints.randomLoss);
  }

  get learned(): Learned | undefined {
    if (!this.#resume) return undefined;
    const { observer, isRefuted } = this.#resume;
    const randomLoss = (this.#whole?.randomLoss ?? 0) + (this.#near?.randomLoss ?? 0);
    return { window: observer.saved, windowAt: observer.savedAt, isRefuted, randomLoss };
  }

  get near(): SegmentModel | undefined {
    return this.nearRtt && this.#near;
  }

  /** It is a property of its own, so that a copy of the path has it too. */
  readonly sift = (thresholds?: Partial<SiftThresholds>): SegmentModel => {
    this.#whole ??= new SegmentModel(this, thresholds);
    return this.#whole;
  };

  get congestionWindow(): number {
    const window = this.#resume?.window ?? this.#controller.congestionWindow;
    if (typeof window !== 'number' || Number.isNaN(window)) {
      throw new ControllerError(`the controller's congestionWindow is ${window}; it must be a number of bytes`);
    }
    return Math.max(window, this.maxDatagramSize);
  }

  /** For statistics, which have to work even when the controller does not. */
  get reportedWindow(): number {
    try {
      return Math.round(this.#resume?.window ?? this.#controller.congestionWindow);
    } catch {
      return Number.NaN;
    }
  }

  /** The controller's own values. They are for statistics too, so there are none if it throws. */
  get reportedValues(): Record<string, number> | undefined {
    if (!this.#controller.traceValues) return undefined;
    this.#traced ??= new TracedValues();
    try {
      return this.#traced.select(this.#controller.traceValues());
    } catch {
      return undefined;
    }
  }

  get pacingRate(): number {
    const resumed = this.#resume?.window;
    if (resumed) return resumed / this.rtt.smoothedRtt;
    const rate = this.#controller.pacingRate ?? (PACING_GAIN * this.congestionWindow) / this.rtt.smoothedRtt;
    if (!(rate > 0)) {
      throw new ControllerError(`the controller's pacingRate is ${rate}; it must be above 0 bytes a millisecond`);
    }
    return Math.min(rate, Number.MAX_SAFE_INTEGER);
  }

  /**
   * When a sender that has `count` datagrams of `size` waiting may send them: `now`, a later time that the pacer
   * sets, or Infinity until the window opens.
   */
  sendTime(size: number, now: number, count = 1): number {
    this.#resume?.update(now);
    const window = this.congestionWindow;
    const time =
      this.bytesInFlight + count * size > window ? Infinity : this.#pacer.readyAt(size, this.pacingRate, now, count);
    if (time === Infinity) this.#pacer.cancelDeadline();
    if (time === Infinity) this.#pacer.savesUp = this.pacingRate * this.rtt.smoothedRtt < LEAST_GAIN * window;
    else if (time > now) this.#pacer.savesUp = false;
    // RFC 9002 §7.8: waiting for the pacer is not idleness, but short bursts wait for it too.
    const isLimited = time === Infinity || (time > now && this.bytesInFlight >= window / 2);
    if (isLimited) this.#windowLimitedAt = now;
    return time > now && this.#resume?.onHeldBack(isLimited, now) ? this.sendTime(size, now, count) : time;
  }

  /**
   * How many datagrams a sender with plenty waiting should gather before it sends. A system call costs far more
   * than a packet, so a fast flow sends a millisecond's worth at once, though never much of its window.
   * With a model it sends at least pairs, from whose fates that tells random loss from congestion.
   */
  quantum(size: number): number {
    const window = this.congestionWindow;
    const hasPairs = this.#whole ? window >= 4 * size : this.nearRtt && window >= 6 * size;
    return Math.max(hasPairs ? 2 : 1, Math.floor(Math.min(this.pacingRate * QUANTUM_MS, window / 3) / size));
  }

  /** How many datagrams may go at the `now` that `sendTime` has just returned. */
  allowance(size: number): number {
    return Math.floor(Math.min(this.congestionWindow - this.bytesInFlight, this.#pacer.tokens) / size);
  }

  onAppLimited(): void {
    this.#pacer.cancelDeadline();
    if (this.bytesInFlight >= this.congestionWindow) return;
    this.#pacer.savesUp = true;
    this.#sampler?.markAppLimited();
    this.#controller.onAppLimited?.();
  }

  onPause(now: number): void {
    this.#sampler?.onPause(now);
    this.#controller.onPause?.(now);
  }

  onSent(packet: SentPacket): void {
    this.bytesInFlight += packet.size;
    this.#pacer.onSent(packet.size);
    this.#resume?.onSent(packet);
    this.#sampler?.onPacketSent(packet, this.congestionWindow);
    this.#controller.onPacketSent?.(packet);
  }

  /** What an ACK shows, before its losses. `rtt` is without the peer's delay, if the ACK gave a sample. */
  onArrived(packets: readonly SentPacket[], rtt: number | undefined, now: number): void {
    if (rtt !== undefined) {
      this.#whole?.onRtt(rtt, this.#isWindowLimited(now), now);
      this.#resume?.observer.onRtt(rtt, packets.at(-1));
    }
    this.#whole?.onArrived(packets, now);
  }

  onAcked(packets: readonly SentPacket[], now: number): void {
    if (packets.length === 0) return;
    const event = this.#ackEvent(packets, now);
    this.#controller.onAck(this.#sampler ? { ...event, delivery: this.#sampler.onAck(event) } : event);
    this.#resume?.onAck(event);
  }

  onQuacked(packets: readonly SentPacket[], now: number): void {
    if (packets.length === 0) return;
    this.#controller.onQuack?.(this.#ackEvent(packets, now));
  }

  onLost(packets: readonly SentPacket[], location: LossLocation, now: number): void {
    if (this.#sampler) for (const packet of packets) this.#sampler.onLost(packet);
    const newest = packets.at(-1);
    if (!newest) return;
    const verdict = ((location === 'near' && this.near) || this.#whole)?.judge(packets, now);
    const looksRandom = location === 'near' && verdict === 'random';
    const { timeSent } = newest;
    this.#controller.onCongestion({ now, cause: 'loss', location, packets, timeSent, looksRandom, verdict });
    this.#resume?.onLost(packets.length, verdict === 'random');
  }

  onDiscarded(packet: SentPacket): void {
    this.#controller.onPacketDiscarded?.(packet);
  }

  onMarked(ecnMarks: number, timeSent: number, now: number): void {
    this.#controller.onCongestion({ now, cause: 'ecn', location: 'unknown', packets: [], timeSent, ecnMarks });
    this.#resume?.onCongestion();
  }

  onPersistentCongestion(now: number): void {
    this.#controller.onCongestion({ now, cause: 'persistent', location: 'unknown', packets: [], timeSent: now });
    this.#resume?.onPersistentCongestion();
  }

  onProbeTimeout(count: number, now: number): void {
    this.#controller.onProbeTimeout?.({ now, count });
  }

  onNearRttSample(rtt: number, now: number): void {
    const arrived = !this.nearRtt;
    this.nearRtt ??= new RttEstimator();
    this.nearRtt.update(rtt, 0, now);
    this.#near ??= new SegmentModel(this, sparseThresholds(this.#whole?.thresholds), this.#whole);
    this.#near.onRtt(rtt, this.#isWindowLimited(now), now);
    if (arrived) this.#controller.onSidekickChange?.({ now, active: true });
    this.#controller.onNearRttSample?.({ now, rtt });
  }

  onSidekickGone(now: number): void {
    if (!this.nearRtt) return;
    this.nearRtt = undefined;
    this.#controller.onSidekickChange?.({ now, active: false });
  }

  onSpuriousLoss(packet: SentPacket): void {
    this.#sampler?.deliver(packet);
    this.#controller.onSpuriousLoss?.(packet);
    this.#resume?.onSpuriousLoss();
  }

  #isWindowLimited(now: number): boolean {
    return now - this.#windowLimitedAt < this.rtt.smoothedRtt;
  }

  #ackEvent(packets: readonly SentPacket[], now: number): AckEvent {
    let bytes = 0;
    let timeSent = 0;
    for (const packet of packets) {
      bytes += packet.size;
      timeSent = packet.timeSent;
    }
    return { now, packets, bytes, timeSent, appLimited: (packets[0]?.timeSent ?? 0) > this.#windowLimitedAt };
  }
}
