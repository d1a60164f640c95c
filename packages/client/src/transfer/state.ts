import { mkdir, readdir, rm, stat } from 'node:fs/promises';
import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { describe, isPartialName, readVersioned, writeAtomically } from '../../../io/src/index.js';
import type { Notify } from '../layers/notify.js';

const FORMAT_VERSION = 1;
export const DAY_MS = 86_400_000;
const LIFETIME_DAYS = 30;
const RECORD_NAME = /^[\da-f]{64}\.(?:json|log)$/;

/**
 * What one run leaves for the next: a small file for each unfinished transfer, so that runs side by side never
 * write the same one. A file is named by a digest, as a URL may hold a secret. No method rejects.
 */
export class StateStore {
  readonly #folder: string;
  #warn: Notify | undefined;
  #prepared: Promise<void> | undefined;

  /** `warn` is told once if nothing can be saved. */
  constructor(warn?: Notify, folder = stateFolder('transfers')) {
    this.#warn = warn;
    this.#folder = folder;
  }

  /** Undefined if the record is missing, damaged, or of another version. */
  load(key: string): Promise<Record<string, unknown> | undefined> {
    return readVersioned(this.#path(key), FORMAT_VERSION);
  }

  async save(key: string, record: object): Promise<void> {
    try {
      this.#prepared ??= prepareFolder(this.#folder, LIFETIME_DAYS);
      await this.#prepared;
      await writeAtomically(this.#path(key), JSON.stringify({ version: FORMAT_VERSION, ...record }));
    } catch (error) {
      this.#warn?.(`cannot write to ${this.#folder}: ${describe(error)}; another run would have to start again`, {
        code: 'no-record',
      });
      this.#warn = undefined;
    }
  }

  async remove(key: string): Promise<void> {
    await rm(this.#path(key)).catch(() => {});
  }

  #path(key: string): string {
    return join(this.#folder, `${key}.json`);
  }
}

/** Makes it, for its owner alone, and removes the records that have expired. */
export async function prepareFolder(folder: string, lifetimeDays: number): Promise<void> {
  await mkdir(folder, { recursive: true, mode: 0o700 });
  for (const name of await readdir(folder)) {
    if (!RECORD_NAME.test(name) && !isPartialName(name)) continue;
    const path = join(folder, name);
    const modified = (await stat(path).catch(() => undefined))?.mtimeMs ?? Infinity;
    if (Date.now() - modified > lifetimeDays * DAY_MS) await rm(path).catch(() => {});
  }
}

export function stateFolder(name: string): string {
  return join(userFolder('XDG_STATE_HOME', '.local/state'), name);
}

/** Ours, in one of the user's folders. The XDG Base Directory Specification has a relative path ignored. */
export function userFolder(variable: string, inHome: string): string {
  const { [variable]: chosen, LOCALAPPDATA } = process.env;
  const base = [chosen, process.platform === 'win32' && LOCALAPPDATA].find((path) => path && isAbsolute(path));
  return join(base || join(homedir(), inHome), 'sidekick-quic');
}
