import { mkdir, readdir, rm, stat } from 'node:fs/promises';
import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { describe, isPartialName, readVersioned, writeAtomically } from '../../../io/src/index.js';

const FORMAT_VERSION = 1;
const LIFETIME_MS = 30 * 86_400_000;
const RECORD_NAME = /^[\da-f]{64}\.json$/;

/**
 * What one run leaves for the next: a small file for each unfinished transfer, so that runs side by side never
 * write the same one. A file is named by a digest, as a URL may hold a secret. No method rejects.
 */
export class StateStore {
  readonly #folder: string;
  #warn: ((text: string) => void) | undefined;
  #prepared: Promise<void> | undefined;

  /** `warn` is told once if nothing can be saved. */
  constructor(warn?: (text: string) => void, folder = defaultFolder()) {
    this.#warn = warn;
    this.#folder = folder;
  }

  /** Undefined if the record is missing, damaged, or of another version. */
  load(key: string): Promise<Record<string, unknown> | undefined> {
    return readVersioned(this.#path(key), FORMAT_VERSION);
  }

  async save(key: string, record: object): Promise<void> {
    try {
      this.#prepared ??= this.#prepare();
      await this.#prepared;
      await writeAtomically(this.#path(key), JSON.stringify({ version: FORMAT_VERSION, ...record }));
    } catch (error) {
      this.#warn?.(`cannot write to ${this.#folder}: ${describe(error)}; another run would have to start again`);
      this.#warn = undefined;
    }
  }

  async remove(key: string): Promise<void> {
    await rm(this.#path(key)).catch(() => {});
  }

  async #prepare(): Promise<void> {
    await mkdir(this.#folder, { recursive: true, mode: 0o700 });
    for (const name of await readdir(this.#folder)) {
      if (!RECORD_NAME.test(name) && !isPartialName(name)) continue;
      const path = join(this.#folder, name);
      const modified = (await stat(path).catch(() => undefined))?.mtimeMs ?? Infinity;
      if (Date.now() - modified > LIFETIME_MS) await rm(path).catch(() => {});
    }
  }

  #path(key: string): string {
    return join(this.#folder, `${key}.json`);
  }
}

/** The XDG Base Directory Specification has a relative path ignored. */
function defaultFolder(): string {
  const { XDG_STATE_HOME, LOCALAPPDATA } = process.env;
  const base = [XDG_STATE_HOME, process.platform === 'win32' && LOCALAPPDATA].find((path) => path && isAbsolute(path));
  return join(base || join(homedir(), '.local', 'state'), 'sidekick-quic', 'transfers');
}
