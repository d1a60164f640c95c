import { PROGRESS_INTERVAL_MS } from '../transport/call.js';
import type { Progress, TransferResult } from '../types.js';

/** One file's part in a tally. */
export interface Share {
  readonly onProgress: ((progress: Progress) => void) | undefined;
  finish(result: TransferResult): void;
}

/** Adds up the progress and the results of many files, in memory that does not grow with their number. */
export class Tally {
  readonly #startedAt = performance.now();
  readonly #total: number | undefined;
  readonly #onProgress: ((progress: Progress) => void) | undefined;
  readonly #done = { bytes: 0, offset: 0 };
  #latest: Progress | undefined;
  #toldAt = -Infinity;
  /** The first that failed, or else the last. */
  #telling: TransferResult | undefined;
  #complete = true;

  constructor(total: number | undefined, onProgress: ((progress: Progress) => void) | undefined) {
    this.#total = total;
    this.#onProgress = onProgress;
  }

  share(): Share {
    let last = { bytes: 0, offset: 0 };
    const count = (bytes: number, offset: number): void => {
      this.#done.bytes += bytes - last.bytes;
      this.#done.offset += offset - last.offset;
      last = { bytes, offset };
    };
    const onProgress = (progress: Progress): void => {
      count(progress.bytes, progress.offset ?? 0);
      this.#latest = progress;
      if (performance.now() - this.#toldAt >= PROGRESS_INTERVAL_MS) this.#tell();
    };
    return {
      onProgress: this.#onProgress && onProgress,
      finish: (result) => {
        count(result.offset + result.bytes, result.offset);
        this.#complete &&= result.complete;
        if (this.#telling?.ok !== false) this.#telling = result;
      },
    };
  }

  /** For when every share has finished. */
  sum(): TransferResult {
    if (!this.#telling) throw new Error('no file was counted');
    this.#tell();
    const { offset } = this.#done;
    const [bytes, seconds] = [this.#done.bytes - offset, this.#seconds];
    const goodputMbps = (bytes * 8) / seconds / 1e6;
    return { ...this.#telling, bytes, offset, seconds, goodputMbps, complete: this.#complete };
  }

  get #seconds(): number {
    return (performance.now() - this.#startedAt) / 1000;
  }

  #tell(): void {
    this.#toldAt = performance.now();
    if (this.#latest)
      this.#onProgress?.({ ...this.#latest, ...this.#done, total: this.#total, seconds: this.#seconds });
  }
}
