import type { Recovery } from '../../recovery/src/index.js';
import type { AckFrequency } from './connection.js';
import type { ControlQueue } from './control-queue.js';
import { checkRange } from './options.js';
import type { SentFrame } from './sent-frame.js';

/** About 110 ACKs for 10 MiB at 10 Mbit/s. Loss on the near link is left for quACKs to report. */
export const FEW_ACKS: AckFrequency = { threshold: 1024, maxAckDelayMs: 80, reorderingThreshold: 0 };
/** What a peer does unasked (RFC 9000 §13.2). */
export const USUAL_ACKS: AckFrequency = { threshold: 1, maxAckDelayMs: 25, reorderingThreshold: 1 };

/** Asks the peer to acknowledge less often, and keeps the probe timeout in step with what it may do. */
export class AckFrequencyRequests {
  readonly #control: ControlQueue;
  readonly #recovery: Recovery<SentFrame[]>;
  #sequence = -1;

  constructor(control: ControlQueue, recovery: Recovery<SentFrame[]>) {
    this.#control = control;
    this.#recovery = recovery;
  }

  request({ threshold, maxAckDelayMs, reorderingThreshold = 3 }: AckFrequency, peerMinAckDelayUs: number): void {
    checkRange('threshold', threshold, 0, 2 ** 31);
    checkRange('maxAckDelayMs', maxAckDelayMs, 0, 2 ** 14 - 1);
    checkRange('reorderingThreshold', reorderingThreshold, 0, 2 ** 31);
    const sequence = ++this.#sequence;
    const maxAckDelayUs = Math.max(Math.round(maxAckDelayMs * 1000), peerMinAckDelayUs);
    const needed = (): boolean => sequence === this.#sequence;
    // Until the request is acknowledged, the peer may be going by either delay.
    this.#recovery.maxAckDelay = Math.max(this.#recovery.maxAckDelay, maxAckDelayUs / 1000);
    const onAcked = (): void => {
      if (needed()) this.#recovery.maxAckDelay = maxAckDelayUs / 1000;
    };
    const frame = { sequence, ackElicitingThreshold: threshold, maxAckDelayUs, reorderingThreshold };
    this.#control.push({ type: 'ack_frequency', ...frame }, 0, { needed, onAcked });
  }
}
