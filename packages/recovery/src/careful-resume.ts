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
/** Losses are put down to chance only up to this many times the remembered rate. */
const MAX_LOSS_FACTOR = 3;

/** What earlier connections learned of the path. */
export interface PathHints {
  readonly randomLoss?: number | undefined;
  /** It is called at most once, and must give its result to no other connection. */
  claimWindow?(): SavedWindow | undefined;
}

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
  /** Whether there has been congestion, or the path has proved to differ from the saved one. */
  isRefuted = false;
  readonly #path: Path;
  readonly #controller: CongestionController;
  readonly #hints: PathHints;
  #phase: Phase = { name: 'reconnaissance' };
  /** The window that has been shown to get through. */
  #pipeSize = 0;
  #savedRttMs = 0;
  #packetsSent = 0;
  #packetsLost = 0;
  /** A retreat is taken back if this many losses prove spurious. */
  #toDisprove = 0;
  #lastSent = NO_PACKET;
  #lastBeforeJump = NO_PACKET;

  constructor(path: Path, controller: CongestionController, hints: PathHints) {
    this.observer = new WindowObserver(path);
    this.#path = path;
    this.#controller = controller;
    this.#hints = hints;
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
    const saved = this.#hints.claimWindow?.();
    const expected = saved ? this.#expectedWindow(saved, phase.burst) : 0;
    const window = Math.min(expected / 2, MAX_JUMP_BYTES);
    // A smaller jump would save less than one round trip of slow start.
    const pays = window > 4 * initialWindow(this.#path) && window > this.#controller.congestionWindow;
    this.#phase = pays ? { name: 'unvalidated', window, expected, since: now } : NORMAL;
    this.isRefuted = expected < (saved?.bytes ?? 0) / 2;
    this.#savedRttMs = saved?.rttMs ?? 0;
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
    this.#packetsSent++;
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
      if (this.#path.rtt.minRtt <= MIN_RTT_RATIO * this.#savedRttMs) this.onCongestion();
      else if (unvalidated.length > 0) this.#validate(phase.expected);
    } else if (reaches(newest, phase.last)) {
      this.#phase = NORMAL;
      if (phase.name === 'retreat') this.#endRetreat(phase.window);
    }
  }

  /** The model gives a young connection's losses the benefit of the doubt. A jump needs the remembered rate too. */
  onLost(packets: number, isRandom: boolean): void {
    const plausible = Math.ceil(MAX_LOSS_FACTOR * (this.#hints.randomLoss ?? 0) * this.#packetsSent);
    this.#packetsLost += packets;
    if (!isRandom || this.#packetsLost > plausible) this.onCongestion(packets);
  }

  /** Called after the controller has heard of it. Only lost packets can be disproved. */
  onCongestion(lostPackets = Infinity): void {
    this.#toDisprove += lostPackets;
    const phase = this.#phase;
    this.isRefuted = true;
    if (phase.name === 'reconnaissance' || phase.name === 'confirmed') this.#phase = NORMAL;
    if (phase.name !== 'unvalidated' && phase.name !== 'validating') return;
    const window = Math.max(Math.min(this.#pipeSize / 2, this.#controller.congestionWindow), minimumWindow(this.#path));
    this.#phase = { name: 'retreat', window, last: this.#lastSent };
  }

  onSpuriousLoss(): void {
    if (this.#phase.name === 'retreat' && --this.#toDisprove === 0) this.#phase = NORMAL;
  }

  onPersistentCongestion(): void {
    this.onCongestion();
    if (this.#phase.name === 'retreat') this.#endRetreat(minimumWindow(this.#path));
  }

  #endRetreat(window: number): void {
    this.#phase = NORMAL;
    this.#controller.onCarefulResume?.({ window, threshold: Math.max(BETA * this.#pipeSize, window) });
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
