import type { Clock, Timer } from '../../../io/src/index.js';
import { PARTS } from '../policy/step.js';

/** The milliseconds that a request may stand still before its response's head, and after. 0 is no limit. */
export interface Timeouts {
  readonly headersTimeout: number;
  readonly bodyTimeout: number;
}

interface Watched {
  /** How far it has got. Undefined while it is not waiting for the server. */
  position(): number | undefined;
  onStalled(): void;
}

/** Tells when a request has waited on its server for `ms`, and got no further. It does not keep the process alive. */
export class StallTimer {
  #timer: Timer | undefined;

  constructor(clock: Clock, ms: number, { position, onStalled }: Watched) {
    const wait = (partsLeft: number, before: number | undefined): void => {
      this.#timer = clock.after(ms / PARTS, () => {
        const now = position();
        if (now === undefined || now !== before) wait(PARTS, now);
        else if (partsLeft > 1) wait(partsLeft - 1, now);
        else onStalled();
      });
      this.#timer.hold(false);
    };
    wait(PARTS, position() ?? 0);
  }

  cancel(): void {
    this.#timer?.cancel();
  }
}
