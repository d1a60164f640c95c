/** A download from end to end. It asks only for what its holder lacks, and commits once that has all of one version. */
import { contentLengthOf, invalidArgument, isIdempotent, TransferError } from '../../../io/src/index.js';
import { type Holder, Output } from '../body/output.js';
import { pathOf } from '../body/paths.js';
import { ResumableFile } from '../body/resumable-file.js';
import type { Setback } from '../layers/retry.js';
import type { Destination, DownloadOptions, Progress, TransferResult } from '../types.js';
import type { Answer, Courier } from './courier.js';
import { StateStore } from './state.js';
import { contentRangeOf, continues, versionOf } from './version.js';

export async function fetchInto(
  courier: Courier,
  destination: Destination,
  options: DownloadOptions,
): Promise<TransferResult> {
  const holder = await (options.resume ? resumableFile(courier, destination, options) : Output.open(destination));
  try {
    return await courier.persist(new Download(courier, holder, options));
  } finally {
    await holder.discard();
  }
}

function resumableFile(
  courier: Courier,
  destination: Destination,
  { method = 'GET' }: DownloadOptions,
): Promise<Holder> {
  if (typeof destination !== 'string' && !(destination instanceof URL)) {
    throw invalidArgument('only a download to a file can be continued');
  }
  if (!/^GET$/i.test(method) || courier.header('range') !== undefined) {
    throw invalidArgument('a download that can be continued makes its own range requests: give no method and no Range');
  }
  return ResumableFile.open(pathOf(destination), courier.home, new StateStore(courier.warn));
}

class Download {
  readonly #courier: Courier;
  readonly #holder: Holder;
  readonly #options: DownloadOptions;
  readonly #method: string;
  /** Of the whole file, and where in it the current response began. */
  #extent: { offset: number; total: number | undefined; ranged: boolean } | undefined;
  #diverged = false;
  #altered = false;
  #progress: Progress | undefined;

  constructor(courier: Courier, holder: Holder, options: DownloadOptions) {
    this.#courier = courier;
    this.#holder = holder;
    this.#options = options;
    this.#method = options.method ?? 'GET';
  }

  async attempt(): Promise<TransferResult> {
    const holder = this.#holder;
    for (;;) {
      const answer = await this.#ask();
      const { offset = 0, total, ranged } = this.#extent ?? {};
      const write: Holder['write'] = (batch) => holder.write(batch);
      const result = await answer.finish(
        this.#courier.paced({ write, commit: async () => {}, discard: async () => {} }),
      );
      if (!result.ok) return { ...result, offset: holder.size };
      // The request ends before its last bytes are written.
      if (this.#progress) this.#report(this.#progress);
      if (!ranged || total === undefined || holder.size === total) {
        await holder.commit();
        return { ...result, offset };
      }
      // A server may send less of a range than was asked for.
      if (holder.size > offset && holder.size < total && holder.version) continue;
      holder.version = undefined;
      throw new TransferError('ERR_INTERRUPTED', `the server sent ${holder.size} bytes of a file of ${total}`);
    }
  }

  obstacle(setback: Setback): string | undefined {
    const method = this.#method;
    if (setback === 'uncertain' && !isIdempotent(method)) return `the server may have acted on the ${method}`;
    const stuck = this.#written && (this.#diverged || !this.#holder.version);
    return stuck ? 'what has been written cannot be taken back' : undefined;
  }

  position(): number {
    return this.#holder.version ? this.#holder.size : 0;
  }

  underway(): boolean {
    return this.#holder.lasting && this.#extent !== undefined;
  }

  get #written(): boolean {
    return this.#holder.size > 0 && !this.#holder.undoable;
  }

  /** A response that is either a failure, or has the bytes that the holder takes next. */
  async #ask(): Promise<Answer> {
    const { version, size: offset } = this.#holder;
    const ranged = version !== undefined && offset > 0;
    const answer = await this.#courier.send({
      url: this.#courier.home,
      method: this.#method,
      headers: ranged ? { range: `bytes=${offset}-`, 'if-range': version.validator } : {},
      onProgress: this.#options.onProgress && ((progress) => this.#report(progress)),
    });
    const { status } = answer;
    this.#altered = answer.altered;
    if (ranged && !answer.altered && continues(answer, version, offset)) {
      this.#extent = { offset, total: contentRangeOf(answer)?.size, ranged: true };
      return answer;
    }
    const misfit = ranged && (status === 206 || status === 416);
    if (status >= 300 && !misfit) return answer;
    try {
      await this.#restart(misfit ? undefined : answer);
    } catch (error) {
      answer.cancel();
      throw error;
    }
    if (!misfit) return answer;
    answer.cancel();
    return this.#ask();
  }

  async #restart(answer: Answer | undefined): Promise<void> {
    const reason = 'the file has changed, or the server cannot send the rest of it';
    this.#diverged = this.#written;
    if (this.#diverged) throw new TransferError('ERR_INTERRUPTED', `the download was cut short, and ${reason}`);
    if (this.#holder.size > 0) this.#courier.notify(`${reason}, so it is fetched from its start`);
    const partial = answer?.status === 206;
    const askedForAll = this.#courier.header('range') === undefined;
    if (partial && askedForAll && (this.#options.wholeOnly || this.#holder.lasting)) {
      throw new TransferError('ERR_INTERRUPTED', 'the server sent a part of the file, though all of it was asked for');
    }
    const whole = answer?.status === 200 && /^GET$/i.test(this.#method) && !answer.altered;
    await this.#holder.restart(whole && askedForAll ? versionOf(answer) : undefined);
    this.#extent = { offset: 0, total: answer && contentLengthOf(answer.headers), ranged: false };
  }

  /** By what has been written, which under a rate limit lags what has come. */
  #report(progress: Progress): void {
    const { offset = this.#holder.size, total = this.#holder.version?.size } = this.#extent ?? {};
    this.#progress = progress;
    this.#options.onProgress?.(this.#altered ? progress : { ...progress, bytes: this.#holder.size, offset, total });
  }
}
