/** The kinds of flow that share a path. */
import type { Competitor } from '../competitors.js';
import { exponential } from '../random.js';
import { sum } from '../statistics.js';
import { FRAME_BYTES, MEDIA, Microphone, Speaker } from './media.js';
import { H3 } from './pattern.js';
import type { Role, Testbed } from './testbed.js';
import type { Transfer } from './transfer.js';

export interface Flow {
  start(): void;
  /** The application's bytes that have arrived. */
  readonly received: number;
  readonly error: Error | undefined;
}

class LongTransfer implements Flow {
  readonly start: () => void;
  readonly #transfer: Transfer;

  constructor(testbed: Testbed, role: Role) {
    this.#transfer = testbed.newTransfer(role, Infinity);
    const ends = { alpn: H3, client: this.#transfer.client, server: this.#transfer.server };
    this.start = () => testbed.startFlow({ ...role, ...ends });
  }

  get received(): number {
    return this.#transfer.received;
  }

  get error(): Error | undefined {
    return this.#transfer.error;
  }
}

/** Each has a new connection. They start at random, as a Poisson process, whether or not the last has ended. */
class ShortTransfers implements Flow {
  readonly start: () => void;
  readonly #testbed: Testbed;
  readonly #transfers: { startedAt: number; transfer: Transfer }[] = [];

  constructor(testbed: Testbed, role: Role, { size, everyMs }: Competitor) {
    const { clock } = testbed.network;
    const { fraction } = testbed.nextRandom('arrivals');
    this.#testbed = testbed;
    this.start = () => {
      const transfer = testbed.newTransfer(role, size, true);
      this.#transfers.push({ startedAt: clock.now, transfer });
      testbed.startFlow({ ...role, alpn: H3, client: transfer.client, server: transfer.server });
      clock.at(clock.now + exponential(everyMs, fraction), this.start);
    };
  }

  get received(): number {
    return sum(this.#transfers.map(({ transfer }) => transfer.received));
  }

  get error(): Error | undefined {
    return this.#transfers.find(({ transfer }) => transfer.error)?.transfer.error;
  }

  /** How long each took. One that is unfinished counts with its time so far, so that starving it shows. */
  get delaysMs(): number[] {
    const { now } = this.#testbed.network.clock;
    return this.#transfers.map(({ startedAt, transfer }) => (transfer.finishedAt ?? now) - startedAt);
  }
}

class MediaStream implements Flow {
  readonly start: () => void;
  readonly #testbed: Testbed;
  readonly #playoutsMs: number[] = [];
  readonly #microphone = new Microphone();

  constructor(testbed: Testbed, role: Role) {
    this.#testbed = testbed;
    const speaker = new Speaker(Infinity, this.#microphone, (_, playoutMs) => this.#playoutsMs.push(playoutMs));
    const [source, sink] = [this.#microphone.application, speaker.application];
    const ends = testbed.serverSends(role) ? { client: sink, server: source } : { client: source, server: sink };
    this.start = () => testbed.startFlow({ ...role, alpn: MEDIA, ...ends });
  }

  get received(): number {
    return FRAME_BYTES * this.#playoutsMs.length;
  }

  get error(): Error | undefined {
    return this.#microphone.error;
  }

  /** From the capture of each frame to its playout. One that is still to be played counts with its time so far. */
  get delaysMs(): number[] {
    const { now } = this.#testbed.network.clock;
    const delays = [...this.#playoutsMs];
    const capturedAt = () => this.#microphone.capturedAt(delays.length);
    while (capturedAt() < now) delays.push(now - capturedAt());
    return delays;
  }
}

export const FLOWS = { long: LongTransfer, short: ShortTransfers, media: MediaStream };
