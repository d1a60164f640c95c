import { appendFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, writeAtomically } from '../../../io/src/index.js';
import type { Notify } from '../layers/notify.js';
import { digestOf } from '../policy/version.js';
import { DAY_MS, prepareFolder, stateFolder } from './state.js';

/** The format's version, the digests of a name, a local version and the server's, and the day that this was seen. */
const LINE = /^1 ([\da-f]{24}) [\da-f]{24} [\da-f]{24} (\d+)$/gm;
const LINE_BYTES = 83;
/** Long enough for a backup that runs once a quarter. */
const LIFETIME_DAYS = 180;
/** A line that still holds is written again at this age, so that it does not expire. */
const REFRESH_DAYS = 30;
const MAX_FILES = 2_000_000;

/**
 * Which version of each file one URL has been sent, and what the server called it. Lines are only appended, so a run
 * that is killed keeps what it did, and runs can share the file. A line that is lost or damaged matches nothing, and
 * costs one upload. No method fails.
 */
export class Journal {
  readonly #folder = stateFolder('updates');
  readonly #path: string;
  readonly #lines = new Map<string, string>();
  readonly #today = Math.floor(Date.now() / DAY_MS);
  /** Undefined if nothing is to be written. */
  #warn: Notify | undefined;

  private constructor(url: string, warn: Notify | undefined) {
    this.#path = join(this.#folder, `${digestOf(url)}.log`);
    this.#warn = warn;
  }

  /** Without `warn`, it is only read. */
  static async open(url: string, warn?: Notify): Promise<Journal> {
    const journal = new Journal(url, warn);
    await journal.#load().catch((error) => journal.#giveUp(error));
    return journal;
  }

  /** Whether this local version was sent and, if `remote` is given, became that version on the server. */
  has(name: string, local: string, remote?: string): boolean {
    const start = remote === undefined ? lineOf(name, local) : lineOf(name, local, remote);
    return this.#lines.get(short(name))?.startsWith(start) ?? false;
  }

  add(name: string, local: string, remote: string): void {
    const day = Number(this.#lines.get(short(name))?.split(' ')[4]);
    if (!this.#warn || (this.#today - day < REFRESH_DAYS && this.has(name, local, remote))) return;
    try {
      // The line break comes first, as a crash may have cut the last line short.
      appendFileSync(this.#path, `\n${lineOf(name, local, remote)} ${this.#today}`, { mode: 0o600 });
    } catch (error) {
      this.#giveUp(error);
    }
  }

  async #load(): Promise<void> {
    const text = await readFile(this.#path, 'latin1').catch(() => '');
    for (const [line, key = '', day] of text.slice(-2 * MAX_FILES * LINE_BYTES).matchAll(LINE)) {
      this.#lines.delete(key);
      if (this.#today - Number(day) <= LIFETIME_DAYS) this.#lines.set(key, line);
    }
    if (!this.#warn) return;
    await prepareFolder(this.#folder, LIFETIME_DAYS);
    if (text.length <= 2 * Math.min(this.#lines.size, MAX_FILES) * LINE_BYTES) return;
    await writeAtomically(this.#path, [...this.#lines.values()].slice(-MAX_FILES).join('\n'));
  }

  #giveUp(error: unknown): void {
    const warn = this.#warn;
    this.#warn = undefined;
    warn?.(`cannot write to ${this.#folder}: ${describe(error)}; another run would send these files again`, {
      code: 'no-record',
    });
  }
}

function lineOf(...parts: string[]): string {
  return `1 ${parts.map(short).join(' ')}`;
}

function short(text: string): string {
  return digestOf(text).slice(0, 24);
}
