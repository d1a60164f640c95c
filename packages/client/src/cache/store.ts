/** Values that expire: in memory, or in one small file that runs share. Nothing here throws. */
import { hash } from 'node:crypto';
import {
  closeSync,
  fstatSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { codeOf, READ_WITHOUT_WAITING } from '../../../io/src/index.js';

const FORMAT_VERSION = 1;
/** Past this many, those that were stored first go. */
const MAX_RECORDS = 128;
/** More than that many of the longest tokens take. */
const MAX_FILE_BYTES = 256 * 1024;
/** No record lasts longer, even if the clock is put back. */
export const MAX_LIFETIME_MS = 3_600_000;
/** A lock is held for under a millisecond. One that is this old was left by a run that was killed. */
const STALE_LOCK_MS = 2000;
const LOCK_TRIES = 5;

/** `until` is Unix time in milliseconds. A value from the file may be anything. */
export interface Expiring {
  readonly value: unknown;
  readonly until: number;
}
/** A record of undefined removes its key. */
export type Change = readonly [key: string, record: Expiring | undefined];
type Records = Map<string, Expiring>;

export class Store {
  readonly #path: string | undefined;
  readonly #memory: Records = new Map();

  constructor(path?: string) {
    this.#path = path;
  }

  get(key: string): unknown {
    const record = (this.#path ? read(this.#path) : this.#memory).get(this.#nameOf(key));
    return isFresh(record) ? record.value : undefined;
  }

  /** Gives a value to one caller only, among all runs. */
  take(key: string): Expiring | undefined {
    if (this.get(key) === undefined) return undefined;
    const name = this.#nameOf(key);
    let record: Expiring | undefined;
    const taken = this.#update((records) => {
      record = records.get(name);
      records.delete(name);
    });
    return taken ? record : undefined;
  }

  set(changes: readonly Change[]): void {
    if (!changes.some(([key, record]) => record || this.get(key) !== undefined)) return;
    this.#update((records) => {
      for (const [key, record] of changes) {
        records.delete(this.#nameOf(key));
        if (record) records.set(this.#nameOf(key), record);
      }
      for (const name of records.keys()) if (records.size > MAX_RECORDS) records.delete(name);
    });
  }

  /** The file names no server and no network. */
  #nameOf(key: string): string {
    return this.#path ? hash('sha256', key, 'base64url') : key;
  }

  /** False if the change could not be kept. */
  #update(change: (records: Records) => void): boolean {
    if (this.#path) return rewrite(this.#path, change);
    change(this.#memory);
    return true;
  }
}

function isFresh(record: Expiring | undefined): record is Expiring {
  const left = Number(record?.until) - Date.now();
  return left > 0 && left <= MAX_LIFETIME_MS;
}

/** Empty if the file is missing, damaged, another user's, or of another version. */
function read(path: string): Records {
  let fd: number | undefined;
  try {
    if (!statSync(path, { throwIfNoEntry: false })) return new Map();
    fd = openSync(path, READ_WITHOUT_WAITING);
    const stats = fstatSync(fd);
    const isOurs = stats.isFile() && stats.size <= MAX_FILE_BYTES && stats.uid === (process.geteuid?.() ?? stats.uid);
    const { version, records } = isOurs ? JSON.parse(readFileSync(fd, 'utf8')) : { version: 0, records: {} };
    return new Map(
      Object.entries<Expiring>(version === FORMAT_VERSION ? records : {}).filter(([, each]) => isFresh(each)),
    );
  } catch {
    return new Map();
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

/** The new contents are their own lock, until they take the file's place. They are not synced, as damage only loses them. */
function rewrite(path: string, change: (records: Records) => void): boolean {
  const next = `${path}.lock`;
  let fd: number | undefined;
  try {
    fd = lock(next);
    try {
      const records = read(path);
      change(records);
      writeFileSync(fd, JSON.stringify({ version: FORMAT_VERSION, records: Object.fromEntries(records) }));
    } finally {
      closeSync(fd);
    }
    renameSync(next, path);
    return true;
  } catch {
    if (fd !== undefined) remove(next);
    return false;
  }
}

function lock(path: string): number {
  for (let tries = 1; ; tries++) {
    try {
      return openSync(path, 'wx', 0o600);
    } catch (error) {
      const code = codeOf(error);
      if (tries === LOCK_TRIES || (code !== 'ENOENT' && code !== 'EEXIST')) throw error;
      const ageMs = Date.now() - (statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? Date.now());
      if (code === 'ENOENT') mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      else if (Math.abs(ageMs) > STALE_LOCK_MS) remove(path);
      else Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
  }
}

function remove(path: string): void {
  try {
    rmSync(path);
  } catch {
    // The next run finds it stale.
  }
}
