import { invalidArgument, TransferError } from '../../../io/src/index.js';
import { textOf } from '../body/paths.js';
import type { Entry, Scan } from './files.js';
import type { UploadSource } from './source.js';

/** How much an upload has to send. `bytes` is NaN if a length is unknown. */
export interface Census {
  files: number;
  bytes: number;
}

/** The passes that an upload makes over its source. Only the one that feeds it reports what it cannot read. */
export class Scanner {
  /** Set once a pass has come to its end. */
  census: Census | undefined;
  readonly #source: UploadSource;
  readonly #scan: Scan;
  #stopped = false;

  constructor(source: UploadSource, scan: Scan) {
    this.#source = source;
    this.#scan = scan;
  }

  async *entries(onFound?: (files: number) => void): AsyncGenerator<Entry> {
    const { roots } = this.#source;
    const { exclude, filter, fail } = this.#scan;
    const census = { files: 0, bytes: 0 };
    let found = false;
    const onFailure: Scan['fail'] = (error, file) => {
      found = true;
      fail(error, file);
    };
    for await (const entry of this.#source.entries({ ...this.#scan, fail: onFailure })) {
      // A lone empty folder is more likely a disk that is not mounted than something to keep.
      if (!entry.body && roots.length === 1 && entry.name === `${roots[0]?.name}/`) continue;
      found = true;
      add(census, entry);
      onFound?.(census.files);
      yield entry;
    }
    this.census = census;
    if (found) return;
    const paths = roots.map(({ path }) => textOf(path)).join(', ');
    const filtered = exclude?.length || filter ? ' that is not excluded' : '';
    throw new TransferError('ERR_READ', `there is no file in ${paths}${filtered}`);
  }

  /** Runs ahead of the upload, and keeps only the totals. */
  async count(): Promise<void> {
    const census = { files: 0, bytes: 0 };
    for await (const entry of this.#quietly()) {
      if (this.#stopped) return;
      add(census, entry);
    }
    this.census ??= census;
  }

  stopCounting(): void {
    this.#stopped = true;
  }

  async checkNames(): Promise<void> {
    if (!this.#source.mayClash) return;
    const names = new Set<string>();
    for await (const { name, body } of this.#quietly()) {
      if (body && names.has(name)) {
        const problem = `two files are named ${name}, and one would replace the other`;
        throw invalidArgument(`${problem}: upload them to different URLs`);
      }
      names.add(name);
    }
  }

  #quietly(): AsyncGenerator<Entry> {
    return this.#source.entries({ ...this.#scan, warn: () => {}, fail: () => {} });
  }
}

function add(census: Census, { body }: Entry): void {
  if (!body) return;
  census.files++;
  census.bytes += body.length ?? Number.NaN;
}
