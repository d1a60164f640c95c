import {
  type IdentifierChoice,
  identify,
  LossDetector,
  MAX_RUN,
  NO_IDENTIFIER,
  type Quack,
} from '../../../sidekick/src/index.js';
import type { Span } from '../network/ip.js';
import { MAX_SEGMENTS } from '../quic/offload.js';

/** How many datagrams may wait for a quACK. */
const MAX_WAITING = 2 ** 15;
const MAX_THRESHOLD = 255;

/** A datagram's place in the capture. Both count from 1. */
export interface Place {
  readonly frame: number;
  /** Present if the frame holds several datagrams. */
  readonly segment?: number | undefined;
}

/** What a quACK adds to the last one. */
export type Reading =
  | {
      readonly decoded: true;
      readonly received: number;
      /** Sent before one that the proxy has, and not received. */
      readonly missing: Place[];
      /** How many that an earlier quACK showed missing have now arrived. */
      readonly late: number;
      /** How many it covers that cannot be called received or missing. */
      readonly uncertain: number;
    }
  | { readonly decoded: false; readonly reason: string };

/** The captured datagrams of one epoch, against which its quACKs are decoded as the sender decodes them. */
export class Ledger {
  readonly #identifier: IdentifierChoice;
  #detector = newDetector();
  /** What the next undecodable quACK is blamed on. */
  #excuse: string | undefined;
  #excusedUntil = 0;

  /** `excuse` says why the ledger lacks the start of the epoch, if it does. */
  constructor(identifier: IdentifierChoice, excuse?: string) {
    this.#identifier = identifier;
    this.#excuse = excuse;
  }

  /** `maybeSeveral` marks what may be a run of datagrams that could not be split. */
  add({ data, length }: Span, { frame, segment = 0 }: Place, maybeSeveral: boolean): void {
    if (this.#detector.sent - this.#detector.reached >= MAX_WAITING) {
      this.#detector = newDetector();
      this.#blame(`more than ${MAX_WAITING} datagrams went by without a quACK`);
    }
    if (maybeSeveral) this.#blame(`frame ${frame} may hold several datagrams, and cannot be split`);
    const needed = this.#identifier === 'hash' ? length : this.#identifier.offset + 4;
    if (data.length < needed && needed <= length) {
      this.#blame(`the snap length cut off the identifier of frame ${frame}`);
      return;
    }
    const identifier = identify(this.#identifier, data, 0, data.length);
    if (identifier !== NO_IDENTIFIER) this.#detector.onSent(identifier, frame * (MAX_SEGMENTS + 1) + segment, 0);
  }

  read(quack: Quack): Reading {
    const before = this.#detector.reached;
    const findings = this.#detector.onQuack(quack);
    if (!findings) return { decoded: false, reason: this.#excuse ?? 'its last datagram is not in the capture' };
    if (!findings.decoded) {
      const usual = `more than ${quack.threshold} datagrams are missing, or the proxy saw some that the capture lacks`;
      return { decoded: false, reason: this.#excuse ?? usual };
    }
    const { received, lost, turnedUp } = findings;
    // An excuse holds until a quACK past its cause decodes.
    if (received.length > 0 && this.#detector.reached >= this.#excusedUntil) this.#excuse = undefined;
    const uncertain = Math.max(0, this.#detector.reached - before - received.length - lost.length);
    return { decoded: true, received: received.length, missing: lost.map(placeOf), late: turnedUp, uncertain };
  }

  #blame(excuse: string): void {
    this.#excuse = excuse;
    this.#excusedUntil = this.#detector.sent + 1;
  }
}

/** One later datagram is enough to show a hole. When to call it lost is the sender's business. */
function newDetector(): LossDetector {
  return new LossDetector(MAX_THRESHOLD, -1, 1, MAX_RUN);
}

function placeOf(tag: number): Place {
  return { frame: Math.floor(tag / (MAX_SEGMENTS + 1)), segment: tag % (MAX_SEGMENTS + 1) || undefined };
}
