import {
  type AckEvent,
  type CongestionController,
  type CongestionEvent,
  initialWindow,
  minimumWindow,
  type Path,
} from '../controller.js';
import { RecoveryPeriod } from './recovery-period.js';

/** RFC 9002 §7.3.2. */
const LOSS_REDUCTION_FACTOR = 0.5;

class NewReno implements CongestionController {
  congestionWindow: number;
  #ssthresh = Infinity;
  readonly #path: Path;
  readonly #recovery = new RecoveryPeriod();

  constructor(path: Path) {
    this.#path = path;
    this.congestionWindow = initialWindow(path);
  }

  onAck({ packets, appLimited }: AckEvent): void {
    if (appLimited) return;
    for (const { size, timeSent } of packets) {
      if (this.#recovery.covers(timeSent)) continue;
      const slowStart = this.congestionWindow < this.#ssthresh;
      this.congestionWindow += slowStart ? size : (this.#path.maxDatagramSize * size) / this.congestionWindow;
    }
  }

  onCongestion(event: CongestionEvent): void {
    if (event.cause === 'persistent') {
      this.congestionWindow = minimumWindow(this.#path);
      this.#recovery.end();
    } else if (this.#recovery.enter(event)) {
      this.#ssthresh = this.congestionWindow * LOSS_REDUCTION_FACTOR;
      this.congestionWindow = Math.max(this.#ssthresh, minimumWindow(this.#path));
    }
  }
}

/** NewReno, as RFC 9002 §7 defines it. It treats every loss alike. */
export function newreno(path: Path): CongestionController {
  return new NewReno(path);
}
