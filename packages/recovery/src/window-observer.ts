/** Measures what a path carries, for the Careful Resume of a later connection (RFC 9959, "Observing"). */
import { type AckEvent, initialWindow, type Path, type SentPacket } from './controller.js';
import { numberOf } from './segment/pairs.js';

/** A window of fewer initial windows than this is not worth a jump. */
const MIN_WINDOWS = 8;

/** The burst that first met the window or the pacer. The slower or fuller the path, the later its end is acknowledged. */
export interface FirstBurst {
  readonly bytes: number;
  readonly rttMs: number;
}

export interface SavedWindow {
  /** What was acknowledged in one least RTT, so no queue and no overshoot counts. */
  readonly bytes: number;
  readonly rttMs: number;
  /** The round trip of the end of the first burst. */
  readonly firstRttMs: number;
}

/** Whether `packet` is `mark`, or was sent after it. A burst's packets all have one time. */
export function reaches(packet: SentPacket | undefined, mark: SentPacket): boolean {
  return packet !== undefined && (packet.timeSent - mark.timeSent || numberOf(packet) - numberOf(mark)) >= 0;
}

export class WindowObserver {
  firstBurst: FirstBurst | undefined;
  /** When `saved` was measured. */
  savedAt = -Infinity;
  readonly #path: Path;
  #burst: { readonly bytes: number; readonly last: SentPacket } | undefined;
  #round = { start: -Infinity, bytes: 0 };
  #bytes = 0;

  constructor(path: Path) {
    this.#path = path;
  }

  get hasBurst(): boolean {
    return this.#burst !== undefined;
  }

  get saved(): SavedWindow | undefined {
    if (!this.firstBurst || this.#bytes < MIN_WINDOWS * initialWindow(this.#path)) return undefined;
    return { bytes: Math.round(this.#bytes), rttMs: this.#path.rtt.minRtt, firstRttMs: this.firstBurst.rttMs };
  }

  /** The sender is held back, after sending `last`. */
  onLimited(last: SentPacket): void {
    this.#burst ??= { bytes: this.#path.bytesInFlight, last };
  }

  /** `rttMs` is without the peer's delay. */
  onRtt(rttMs: number, newest: SentPacket | undefined): void {
    if (this.firstBurst || !this.#burst || !reaches(newest, this.#burst.last)) return;
    this.firstBurst = { bytes: this.#burst.bytes, rttMs };
  }

  forget(): void {
    this.#bytes = this.#round.bytes = 0;
  }

  onAck({ now, bytes, appLimited }: AckEvent): void {
    const { minRtt, smoothedRtt } = this.#path.rtt;
    const rounds = (now - this.#round.start) / smoothedRtt;
    if (rounds < 1) this.#round.bytes += bytes;
    const carried = (this.#round.bytes * minRtt) / smoothedRtt;
    // Only a sender that went on using its window shows that the path carries no more.
    if (carried > this.#bytes || (rounds >= 1 && rounds < 2 && !appLimited)) {
      this.#bytes = carried;
      this.savedAt = now;
    }
    if (rounds >= 1) this.#round = { start: now, bytes };
  }
}
