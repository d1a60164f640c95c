import type { Clock } from '../../../io/src/index.js';
import { PROGRESS_INTERVAL_MS } from '../transport/call.js';
import type { Progress, TransferResult } from '../types.js';
import type { UploadItem } from './files.js';
import type { Scanner } from './scanner.js';

type Listener = ((progress: Progress) => void) | undefined;

/** The result of a run that needed no response, such as a dry one. */
const NO_RESPONSE: TransferResult = {
  ...{ url: '', status: 0, ok: true, outcome: 'success', headers: {}, body: Buffer.alloc(0), bodyTruncated: false },
  ...{ bytes: 0, offset: 0, complete: true, seconds: 0, goodputMbps: 0, protocol: 'h3', quicVersion: null, cc: null },
  ...{ resumed: false, earlyData: false, limitedBy: null, serverWindow: null },
  sidekick: { active: false, quacks: 0, nearLosses: 0, repairs: 0 },
};

/** Adds up the progress and the results of an upload's files, in memory that does not grow with their number. */
export class Totals {
  readonly files = { sent: 0, skipped: 0, failed: 0 };
  readonly #many: boolean;
  readonly #scanner: Scanner;
  readonly #clock: Clock;
  readonly #startedAt: number;
  readonly #onProgress: Listener;
  readonly #done = { bytes: 0, offset: 0 };
  /** What each file under way has added to `#done`. */
  readonly #counted = new Map<UploadItem, { bytes: number; offset: number }>();
  #latest: Progress | undefined;
  #reportedAt = -Infinity;
  /** The first that failed, or else the last. */
  #result: TransferResult | undefined;
  #complete = true;

  constructor(many: boolean, scanner: Scanner, clock: Clock, onProgress: Listener) {
    this.#many = many;
    this.#scanner = scanner;
    this.#clock = clock;
    this.#startedAt = clock.now();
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

  /** Without a result, the file could not be sent, or this is a dry run. */
  add(item: UploadItem, fate: keyof Totals['files'], result?: TransferResult): void {
    this.files[fate]++;
    if (result) this.#count(item, result.offset + result.bytes, result.offset);
    this.#counted.delete(item);
    this.#complete &&= result?.complete ?? true;
    if (result && this.#result?.ok !== false) this.#result = result;
  }

  /** For when every file has been added. */
  result(url: string): TransferResult {
    const result = this.#result ?? { ...NO_RESPONSE, url };
    if (!this.#many) return result;
    this.#report();
    const { offset } = this.#done;
    const [bytes, seconds] = [this.#done.bytes - offset, this.#seconds];
    const goodputMbps = (bytes * 8) / seconds / 1e6;
    return { ...result, bytes, offset, seconds, goodputMbps, complete: this.#complete };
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
    if (!this.#latest) return;
    const { sent, skipped, failed } = this.files;
    const { census } = this.#scanner;
    const files = { done: sent + skipped + failed, total: census?.files };
    const total = census && census.bytes >= 0 ? census.bytes : undefined;
    this.#onProgress?.({ ...this.#latest, ...this.#done, total, files, seconds: this.#seconds });
  }
}
