/**
 * Careful Resume (RFC 9959): a new connection skips most of slow start, by jumping to half of the window that the last
 * one reached, and retreats if that meets congestion.
 *
 * The RFC learns that a path has become slower, or shared, only from the losses that the jump causes. But either change
 * delays the end of the first burst. So the saved window is first cut to the rate that this shows.
 */
import {
  type AckEvent,
  type CongestionController,
  initialWindow,
  minimumWindow,
  type Path,
  type SentPacket,
} from './controller.js';
import { type FirstBurst, reaches, type SavedWindow, WindowObserver } from './window-observer.js';

/** The RFC's max_jump. It is half of what fills 1 Gbit/s and 100 ms. */
const MAX_JUMP_BYTES = 6 * 2 ** 20;
/** "Confirming the Path": a least RTT outside these multiples of the saved one shows another path. */
const MIN_RTT_RATIO = 1 / 2;
const MAX_RTT_RATIO = 10;
/** The RFC's default for the threshold after a retreat. */
const BETA = 0.5;

/** A phase with a `last` packet ends when that, or a later one, is acknowledged. */
type Phase =
  /** The initial data ends with what has been sent when its first ACK comes. */
  | { readonly name: 'reconnaissance'; readonly last?: SentPacket }
  /** The jump waits until it is needed. */
  | { readonly name: 'confirmed'; readonly burst: FirstBurst }
  | { readonly name: 'unvalidated'; readonly window: number; readonly expected: number; readonly since: number }
  | { readonly name: 'validating'; readonly last: SentPacket }
  | { readonly name: 'retreat'; readonly last: SentPacket; readonly window: number }
  | { readonly name: 'normal' };

const NORMAL = { name: 'normal' } as const;
const NO_PACKET: SentPacket = { timeSent: -Infinity, size: 0 };

export class CarefulResume {
  readonly observer: WindowObserver;
  readonly #path: Path;
  readonly #controller: CongestionController;
  readonly #claim: () => SavedWindow | undefined;
  #phase: Phase = { name: 'reconnaissance' };
  /** The window that has been shown to get through. */
  #pipeSize = 0;
  #lastSent = NO_PACKET;
  #lastBeforeJump = NO_PACKET;

  /** `claim` is called at most once, and must give its result to no other connection. */
  constructor(path: Path, controller: CongestionController, claim: () => SavedWindow | undefined) {
    this.observer = new WindowObserver(path);
    this.#path = path;
    this.#controller = controller;
    this.#claim = claim;
  }

  /** What stands in for the controller's window, if anything does. It is to be paced over one round trip. */
  get window(): number | undefined {
    const phase = this.#phase;
    return phase.name === 'unvalidated' || phase.name === 'retreat' ? phase.window : undefined;
  }

  /** The sender has to wait. `isLimited` says that it is using its window. True if the window has jumped. */
  onHeldBack(isLimited: boolean, now: number): boolean {
    const phase = this.#phase;
    if (isLimited) this.observer.onLimited(this.#lastSent);
    if (phase.name !== 'confirmed') return false;
    const saved = this.#claim();
    const expected = saved ? this.#expectedWindow(saved, phase.burst) : 0;
    const window = Math.min(expected / 2, MAX_JUMP_BYTES);
    // A smaller jump would save less than one round trip of slow start.
    const pays = window > 4 * initialWindow(this.#path) && window > this.#controller.congestionWindow;
    this.#phase = pays ? { name: 'unvalidated', window, expected, since: now } : NORMAL;
    this.#pipeSize = this.#path.bytesInFlight;
    this.#lastBeforeJump = this.#lastSent;
    return pays;
  }

  /** Called before each look at the window. */
  update(now: number): void {
    const phase = this.#phase;
    if (phase.name !== 'unvalidated') return;
    const { bytesInFlight, maxDatagramSize, rtt } = this.#path;
    const isSpent = phase.window - bytesInFlight < maxDatagramSize || now - phase.since > rtt.smoothedRtt;
    if (isSpent) this.#validate(phase.expected);
  }

  onSent(packet: SentPacket): void {
    this.#lastSent = packet;
  }

  /** Called after the controller has heard of the ACK. */
  onAck(event: AckEvent): void {
    const phase = this.#phase;
    if (phase.name === 'retreat') this.observer.forget();
    else this.observer.onAck(event);
    if (phase.name === 'normal' || phase.name === 'confirmed') return;
    const newest = event.packets.at(-1);
    if (phase.name === 'reconnaissance') {
      this.#reconnoitre(phase.last, newest);
      return;
    }
    const unvalidated = event.packets.filter((packet) => !reaches(this.#lastBeforeJump, packet));
    for (const { size } of unvalidated) this.#pipeSize += size;
    if (phase.name === 'unvalidated') {
      if (unvalidated.length > 0) this.#validate(phase.expected);
    } else if (reaches(newest, phase.last)) {
      const threshold = BETA * this.#pipeSize;
      this.#phase = NORMAL;
      if (phase.name === 'retreat') this.#controller.onCarefulResume?.({ window: phase.window, threshold });
    }
  }

  /** Called after the controller has heard of it. A loss that chance explains is not congestion. */
  onCongestion(): void {
    const phase = this.#phase;
    if (phase.name === 'reconnaissance' || phase.name === 'confirmed') this.#phase = NORMAL;
    if (phase.name !== 'unvalidated' && phase.name !== 'validating') return;
    const window = Math.max(Math.min(this.#pipeSize / 2, this.#controller.congestionWindow), minimumWindow(this.#path));
    this.#phase = { name: 'retreat', window, last: this.#lastSent };
  }

  onPersistentCongestion(): void {
    this.#phase = NORMAL;
  }

  #reconnoitre(known: SentPacket | undefined, newest: SentPacket | undefined): void {
    const { hasBurst, firstBurst: burst } = this.observer;
    if (!hasBurst) return;
    const last = known ?? this.#lastSent;
    this.#phase = burst && reaches(newest, last) ? { name: 'confirmed', burst } : { name: 'reconnaissance', last };
  }

  #expectedWindow(saved: SavedWindow, burst: FirstBurst): number {
    const { minRtt } = this.#path.rtt;
    if (minRtt <= MIN_RTT_RATIO * saved.rttMs || minRtt > MAX_RTT_RATIO * saved.rttMs) return 0;
    const spreadMs = (burst.bytes * saved.rttMs) / saved.bytes + Math.max(burst.rttMs - saved.firstRttMs, 0);
    return Math.min(saved.bytes, (burst.bytes * minRtt) / spreadMs);
  }

  #validate(expected: number): void {
    const flight = this.#path.bytesInFlight;
    const isUsed = flight >= initialWindow(this.#path) && flight > this.#pipeSize;
    this.#phase = isUsed ? { name: 'validating', last: this.#lastSent } : NORMAL;
    // With too little data to use the jump, the controller's window is still the one that slow start has validated.
    if (isUsed) this.#controller.onCarefulResume?.({ window: flight, expected });
  }
}
