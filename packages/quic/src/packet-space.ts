import type { Space } from '../../recovery/src/index.js';
import type { EncryptionLevel } from '../../tls/src/index.js';
import { AckTracker } from './ack-tracker.js';
import { TransportError } from './errors.js';
import { CryptoStream } from './handshake/crypto-stream.js';
import type { AckFrame } from './wire/frames.js';

/** A number is skipped once in each period, and the period doubles up to the second figure. */
const FIRST_SKIP_PERIOD = 256;
const LONGEST_SKIP_PERIOD = 65_536;
const SKIPS_REMEMBERED = 4;

export type PacketSpaces = Readonly<Record<Space, PacketSpace>>;

export function spaceOf(level: EncryptionLevel): Space {
  return level === 'early' ? 'application' : level;
}

/** A packet number space (RFC 9000 §12.3). */
export class PacketSpace {
  readonly acks: AckTracker;
  crypto = new CryptoStream();
  nextPacketNumber = 0;
  readonly #random: () => number;
  #skipPeriod = FIRST_SKIP_PERIOD;
  #nextSkip: number;
  #skipped: number[] = [];

  constructor(space: Space, random: () => number) {
    this.acks = new AckTracker(space === 'application');
    this.#random = random;
    this.#nextSkip = space === 'application' ? this.#pickSkip() : Infinity;
  }

  get numbersBeforeSkip(): number {
    return this.#nextSkip - this.nextPacketNumber;
  }

  /** Uses up `nextPacketNumber`. RFC 9000 §21.4: a peer that acknowledges blindly will hit a skipped one. */
  advance(): void {
    if (++this.nextPacketNumber < this.#nextSkip) return;
    this.#skipped = [this.nextPacketNumber++, ...this.#skipped].slice(0, SKIPS_REMEMBERED);
    this.#skipPeriod = Math.min(2 * this.#skipPeriod, LONGEST_SKIP_PERIOD);
    this.#nextSkip = this.#pickSkip();
  }

  /** RFC 9000 §13.1. */
  checkAck({ ranges }: AckFrame): void {
    for (const { smallest, largest } of ranges) {
      let unsent = largest >= this.nextPacketNumber;
      for (const skipped of this.#skipped) unsent ||= smallest <= skipped && skipped <= largest;
      if (unsent) throw new TransportError('PROTOCOL_VIOLATION', 'an ACK of a packet that was never sent');
    }
  }

  #pickSkip(): number {
    return this.nextPacketNumber + Math.floor(this.#skipPeriod * (0.5 + this.#random()));
  }
}
