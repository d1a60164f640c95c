import { TransferError } from '../../io/src/index.js';
import type { Plan, Trial, TrialResult } from '../../lab/src/index.js';

export interface CompareProgress {
  /** Trials that have ended, and all of them. */
  readonly done: number;
  readonly total: number;
  /** The trial that is running on sockets. */
  readonly current?: {
    readonly variant: string;
    readonly bytes: number;
    /** For an endless upload, what it will have sent in the end at this rate. */
    readonly size: number;
    readonly seconds: number;
  };
}

/** Keeps the results of a plan's trials, and tells of its progress. */
export class Tally {
  readonly results = new Map<Trial, TrialResult>();
  readonly #signal: AbortSignal | undefined;
  readonly #tell: (current?: CompareProgress['current']) => void;

  constructor({ rows }: Plan, signal?: AbortSignal, onProgress?: (progress: CompareProgress) => void) {
    this.#signal = signal;
    const total = rows.flat().length;
    this.#tell = (current) => onProgress?.({ done: this.results.size, total, current });
    this.#tell();
  }

  /** @throws TransferError once the signal has aborted, which ends the run. */
  readonly record = (trial: Trial, result: TrialResult): void => {
    const { aborted, reason: cause } = this.#signal ?? {};
    if (aborted) throw new TransferError('ERR_ABORTED', 'the comparison was aborted', { cause });
    this.results.set(trial, result);
    this.#tell();
  };

  report({ scenario, variant }: Trial, { bytes, seconds }: { bytes: number; seconds: number }): void {
    const size = scenario.workload === 'fairness' ? (bytes * scenario.durationMs) / (1000 * seconds) : scenario.size;
    this.#tell({ variant: variant.name, bytes, size, seconds });
  }
}
