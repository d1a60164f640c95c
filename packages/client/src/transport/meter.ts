import { type Clock, performance } from '../../../io/src/index.js';
import type { Address, ConnectionStats, SendLimits } from '../../../quic/src/index.js';
import type { Limit, Progress, TransferSummary } from '../types.js';
import type { Timeouts } from './stall-timer.js';

interface Reading {
  readonly at: number;
  readonly stats: ConnectionStats;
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
  /** Only QUIC can say. */
  limits?(now: number): SendLimits;
  describe(): Pick<TransferSummary, 'protocol' | 'quicVersion' | 'resumed' | 'cc'>;
}

/** Times one request, and takes its share of its connection's counts. */
export class Meter {
  readonly #carrier: Carrier;
  readonly #startedAt: number;
  readonly #earlyData: boolean;
  readonly #before: Pick<ConnectionStats['sidekick'], 'quacks' | 'nearLosses' | 'repairs'>;
  readonly #limitsBefore: SendLimits | undefined;
  #end: Reading | undefined;

  constructor(carrier: Carrier, requestedAt: number) {
    this.#carrier = carrier;
    this.#startedAt = Math.max(requestedAt, carrier.dialedAt);
    this.#earlyData = carrier.early;
    this.#limitsBefore = carrier.limits?.(performance.now());
    this.#before = requestedAt > carrier.dialedAt ? carrier.stats().sidekick : { quacks: 0, nearLosses: 0, repairs: 0 };
  }

  /** Only the first call counts. */
  stop(): void {
    this.#end ??= this.#reading();
  }

  progress(bytes: number, total: number | undefined): Progress {
    const { at, stats } = this.#reading();
    return { bytes, total, seconds: (at - this.#startedAt) / 1000, protocol: this.#carrier.describe().protocol, stats };
  }

  summary(bytes: number, complete: boolean, uploaded: boolean): TransferSummary {
    const { seconds, stats } = this.progress(bytes, undefined);
    const { active, quacks, nearLosses, repairs } = stats.sidekick;
    const { limits } = this.#reading();
    const limitedBy = uploaded && limits && this.#limitsBefore ? mainLimit(this.#limitsBefore, limits) : null;
    return {
      bytes,
      complete,
      seconds,
      goodputMbps: (bytes * 8) / seconds / 1e6,
      ...this.#carrier.describe(),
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
    return this.#end ?? { at, stats: this.#carrier.stats(), limits: this.#carrier.limits?.(at) };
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
