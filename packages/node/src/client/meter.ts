import type { ConnectionStats } from '../../../quic/src/index.js';
import type { Progress, TransferSummary } from './types.js';

/** What a request is told of the connection that carries it. */
export interface Carrier {
  /** When the first handshake packet left, for this address or one that it raced. */
  readonly dialedAt: number;
  /** Whether the handshake has yet to complete. */
  readonly early: boolean;
  stats(): ConnectionStats;
  describe(): Pick<TransferSummary, 'protocol' | 'quicVersion' | 'resumed' | 'cc'>;
}

/** Times one request, and takes its share of its connection's counts. */
export class Meter {
  readonly #carrier: Carrier;
  readonly #startedAt: number;
  readonly #earlyData: boolean;
  readonly #before: Pick<ConnectionStats['sidekick'], 'quacks' | 'nearLosses'>;
  #end: { at: number; stats: ConnectionStats } | undefined;

  constructor(carrier: Carrier, requestedAt: number) {
    this.#carrier = carrier;
    this.#startedAt = Math.max(requestedAt, carrier.dialedAt);
    this.#earlyData = carrier.early;
    this.#before = requestedAt > carrier.dialedAt ? carrier.stats().sidekick : { quacks: 0, nearLosses: 0 };
  }

  /** Only the first call counts. */
  stop(): void {
    this.#end ??= this.#reading();
  }

  progress(bytes: number, total: number | undefined): Progress {
    const { at, stats } = this.#reading();
    return { bytes, total, seconds: (at - this.#startedAt) / 1000, protocol: this.#carrier.describe().protocol, stats };
  }

  summary(bytes: number, complete: boolean): TransferSummary {
    const { seconds, stats } = this.progress(bytes, undefined);
    const { active, quacks, nearLosses } = stats.sidekick;
    return {
      bytes,
      complete,
      seconds,
      goodputMbps: (bytes * 8) / seconds / 1e6,
      ...this.#carrier.describe(),
      earlyData: this.#earlyData,
      sidekick: { active, quacks: quacks - this.#before.quacks, nearLosses: nearLosses - this.#before.nearLosses },
    };
  }

  #reading(): { at: number; stats: ConnectionStats } {
    return this.#end ?? { at: performance.now(), stats: this.#carrier.stats() };
  }
}
