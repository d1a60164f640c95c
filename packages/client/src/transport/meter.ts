import { type Clock, performance } from '../../../io/src/index.js';
import type { Address, ConnectionStats, SendLimits } from '../../../quic/src/index.js';
import type { Limit, Progress, TransferSummary } from '../types.js';
import type { Timeouts } from './stall-timer.js';

const NO_SIDEKICK = { active: false, quacks: 0, nearLosses: 0, repairs: 0 };

interface Reading {
  readonly at: number;
  readonly sidekick: TransferSummary['sidekick'];
  readonly limits: SendLimits | undefined;
}

/** What a request is told of the connection that carries it. */
export interface Carrier {
  /** When the first handshake packet left, for this address or one that it raced. */
  readonly dialedAt: number;
  /** Whether the handshake has yet to complete. */
  readonly early: boolean;
  readonly remote: Address;
  readonly clock: Clock;
  /** `sized` says that a response has begun, and has stated its length. */
  timeouts(sized: boolean): Timeouts;
  stats(): ConnectionStats;
  /** Only QUIC can say these. */
  sidekick?(): TransferSummary['sidekick'];
  limits?(now: number): SendLimits;
  describe(): Pick<TransferSummary, 'protocol' | 'quicVersion' | 'resumed' | 'cc'>;
}

/** Times one request, and takes its share of its connection's counts. */
export class Meter {
  readonly #carrier: Carrier;
  readonly #startedAt: number;
  readonly #earlyData: boolean;
  readonly #before: TransferSummary['sidekick'];
  readonly #limitsBefore: SendLimits | undefined;
  #end: Reading | undefined;

  constructor(carrier: Carrier, requestedAt: number) {
    this.#carrier = carrier;
    this.#startedAt = Math.max(requestedAt, carrier.dialedAt);
    this.#earlyData = carrier.early;
    this.#limitsBefore = carrier.limits?.(performance.now());
    this.#before = (requestedAt > carrier.dialedAt && carrier.sidekick?.()) || NO_SIDEKICK;
  }

  /** Only the first call counts. */
  stop(): void {
    this.#end ??= this.#reading();
  }

  progress(bytes: number, total: number | undefined): Progress {
    const seconds = (this.#reading().at - this.#startedAt) / 1000;
    return { bytes, total, seconds, protocol: this.#carrier.describe().protocol, stats: this.#carrier.stats() };
  }

  summary(bytes: number, complete: boolean, uploaded: boolean): TransferSummary {
    const { at, sidekick, limits } = this.#reading();
    const { active, quacks, nearLosses, repairs } = sidekick;
    const { protocol, quicVersion, resumed, cc } = this.#carrier.describe();
    const seconds = (at - this.#startedAt) / 1000;
    const limitedBy = uploaded && limits && this.#limitsBefore ? mainLimit(this.#limitsBefore, limits) : null;
    return {
      bytes,
      complete,
      seconds,
      goodputMbps: (bytes * 8) / seconds / 1e6,
      protocol,
      quicVersion,
      resumed,
      cc,
      earlyData: this.#earlyData,
      limitedBy,
      serverWindow: (limitedBy === 'server-window' && limits?.windowBytes) || null,
      sidekick: {
        active,
        quacks: quacks - this.#before.quacks,
        nearLosses: nearLosses - this.#before.nearLosses,
        repairs: repairs - this.#before.repairs,
      },
    };
  }

  #reading(): Reading {
    const at = performance.now();
    return this.#end ?? { at, sidekick: this.#carrier.sidekick?.() ?? NO_SIDEKICK, limits: this.#carrier.limits?.(at) };
  }
}

/** What held the connection's sending back for longest between two readings. Null if nothing did. */
function mainLimit(before: SendLimits, after: SendLimits): Limit | null {
  const held: [Limit, number][] = [
    ['server-window', after.serverWindowMs - before.serverWindowMs],
    ['congestion', after.congestionMs - before.congestionMs],
    ['source', after.sourceMs - before.sourceMs],
  ];
  const [limit, ms] = held.reduce((longest, next) => (next[1] > longest[1] ? next : longest));
  return ms > 0 ? limit : null;
}
