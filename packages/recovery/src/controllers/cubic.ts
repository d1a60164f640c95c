import { PACING_GAIN } from '../congestion.js';
import {
  type AckEvent,
  type CongestionController,
  type CongestionEvent,
  minimumWindow,
  type Path,
  type SentPacket,
} from '../controller.js';
import { type CubicConstants, CubicWindow, STANDARD } from './cubic-window.js';
import { HyStart } from './hystart.js';
import { RecoveryPeriod } from './recovery-period.js';

/** Lets the window double in a round trip without waiting for the pacer. */
const SLOW_START_PACING_GAIN = 2;
const MAX_ECN_BACKOFF = 64;

/** CUBIC's controller. `constantsFor` may choose the response to each congestion event. */
export class Cubic implements CongestionController {
  readonly #path: Path;
  readonly #constantsFor: (event: CongestionEvent) => Partial<CubicConstants>;
  readonly #window: CubicWindow;
  readonly #recovery = new RecoveryPeriod();
  /** RFC 9406 §4.3: for the first slow start only. */
  #hystart: HyStart | undefined;
  #lastAck = -Infinity;
  /** RFC 9438 §4.6: marks that persist at a window of one segment have to slow the sender further. */
  #ecnBackoff = 1;

  /** An owner that brings its own `window` ends the first slow start itself. */
  constructor(
    path: Path,
    constantsFor: (event: CongestionEvent) => Partial<CubicConstants> = () => STANDARD,
    window?: CubicWindow,
  ) {
    this.#path = path;
    this.#constantsFor = constantsFor;
    this.#window = window ?? new CubicWindow(path);
    this.#hystart = window ? undefined : new HyStart();
  }

  get congestionWindow(): number {
    return this.#window.cwnd;
  }

  get pacingRate(): number {
    const gain = this.#window.inSlowStart ? SLOW_START_PACING_GAIN : PACING_GAIN;
    return (gain * this.#window.cwnd) / this.#path.rtt.smoothedRtt / this.#ecnBackoff;
  }

  onAck({ now, packets, timeSent, appLimited }: AckEvent): void {
    // RFC 9438 §4.2: the curve's clock runs only while the window is in use.
    const elapsed = now - Math.max(this.#lastAck, timeSent);
    this.#lastAck = now;
    if (this.#recovery.covers(timeSent)) return;
    this.#ecnBackoff = 1;
    if (appLimited) return;
    let bytes = 0;
    for (const packet of packets) if (!this.#recovery.covers(packet.timeSent)) bytes += packet.size;

    const { latestRtt, smoothedRtt } = this.#path.rtt;
    if (this.#hystart && this.#window.inSlowStart) {
      bytes *= this.#hystart.growth;
      if (this.#hystart.onAck(timeSent, latestRtt, now)) this.#window.exitSlowStart();
    }
    this.#window.grow(bytes, elapsed, smoothedRtt);
  }

  onCongestion(event: CongestionEvent): void {
    if (event.cause === 'persistent') {
      this.#window.collapse();
      this.#recovery.end();
      this.#hystart = undefined;
    } else if (this.#recovery.enter(event)) {
      // RFC 9438 §4.6: ECN alone may take the window down to one segment.
      const floor = event.cause === 'ecn' ? this.#path.maxDatagramSize : minimumWindow(this.#path);
      if (event.cause === 'ecn' && this.#window.cwnd <= floor) {
        this.#ecnBackoff = Math.min(2 * this.#ecnBackoff, MAX_ECN_BACKOFF);
      }
      this.#window.reduce(this.#constantsFor(event), floor);
    }
  }

  /** @internal */
  onPause(now: number): void {
    this.#lastAck = now;
  }

  onSpuriousLoss(packet: SentPacket): void {
    if (this.#recovery.disprove(packet)) this.#window.undo();
  }
}

/** CUBIC (RFC 9438) with HyStart++ (RFC 9406). It treats every loss alike. */
export function cubic(path: Path): CongestionController {
  return new Cubic(path);
}
