import type { Clock } from '../../../io/src/index.js';
import { PROGRESS_INTERVAL_MS } from '../transport/call.js';
import type { Progress, TransferResult } from '../types.js';
import type { UploadItem } from './files.js';
import type { UploadSource } from './source.js';

type Listener = ((progress: Progress) => void) | undefined;

/** Adds up the progress and the results of an upload's files, in memory that does not grow with their number. */
export class Totals {
  readonly #many: boolean;
  readonly #clock: Clock;
  readonly #startedAt: number;
  readonly #total: number | undefined;
  readonly #onProgress: Listener;
  readonly #done = { bytes: 0, offset: 0 };
  /** What each file under way has added to `#done`. */
  readonly #counted = new Map<UploadItem, { bytes: number; offset: number }>();
  #latest: Progress | undefined;
  #reportedAt = -Infinity;
  /** The first that failed, or else the last. */
  #result: TransferResult | undefined;
  #complete = true;

  constructor({ items, many }: UploadSource, clock: Clock, onProgress: Listener) {
    const total = items.reduce((sum, { body }) => sum + (body.length ?? Number.NaN), 0);
    this.#many = many;
    this.#clock = clock;
    this.#startedAt = clock.now();
    this.#total = total >= 0 ? total : undefined;
    this.#onProgress = onProgress;
  }

  listenerFor(item: UploadItem): Listener {
    if (!this.#many || !this.#onProgress) return this.#onProgress;
    return (progress) => {
      this.#count(item, progress.bytes, progress.offset ?? 0);
      this.#latest = progress;
      if (this.#clock.now() - this.#reportedAt >= PROGRESS_INTERVAL_MS) this.#report();
    };
  }

  add(item: UploadItem, result: TransferResult): void {
    this.#count(item, result.offset + result.bytes, result.offset);
    this.#counted.delete(item);
    this.#complete &&= result.complete;
    if (this.#result?.ok !== false) this.#result = result;
  }

  /** For when every file has been added. */
  result(): TransferResult {
    if (!this.#result) throw new Error('no file was counted');
    if (!this.#many) return this.#result;
    this.#report();
    const { offset } = this.#done;
    const [bytes, seconds] = [this.#done.bytes - offset, this.#seconds];
    const goodputMbps = (bytes * 8) / seconds / 1e6;
    return { ...this.#result, bytes, offset, seconds, goodputMbps, complete: this.#complete };
  }

  get #seconds(): number {
    return (this.#clock.now() - this.#startedAt) / 1000;
  }

  #count(item: UploadItem, bytes: number, offset: number): void {
    const last = this.#counted.get(item);
    this.#done.bytes += bytes - (last?.bytes ?? 0);
    this.#done.offset += offset - (last?.offset ?? 0);
    this.#counted.set(item, { bytes, offset });
  }

  #report(): void {
    this.#reportedAt = this.#clock.now();
    if (this.#latest)
      this.#onProgress?.({ ...this.#latest, ...this.#done, total: this.#total, seconds: this.#seconds });
  }
}
