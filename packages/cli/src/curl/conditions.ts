/** -r, -C and -z: the headers that they add, and whether a response's body is then wanted. */
import { existsSync, statSync } from 'node:fs';
import type { ResponseHead } from '../../../client/src/index.js';
import { contentLengthOf } from '../../../io/src/index.js';
import { CliError, EXIT } from '../failure.js';
import type { Flags } from './flags.js';
import { warn } from './terminal.js';

const RANGE_NOT_SATISFIABLE = 416;
const NOT_MODIFIED = 304;

export class Conditions {
  readonly headers: Record<string, string | undefined>;
  readonly #offset: number;
  readonly #older: boolean;
  readonly #time: number | undefined;

  constructor(flags: Flags, offset: number) {
    const range = offset > 0 ? `${offset}-` : flags.text('range')?.replace(/^\d+$/, '$&-');
    const condition = flags.text('time-cond');
    this.#offset = offset;
    this.#older = condition?.startsWith('-') === true;
    this.#time = condition ? timeOf(condition.replace(/^[-+]/, '')) : undefined;
    if (condition && !this.#time) warn(flags, `-z ${condition} is neither a date nor a file, so there is no condition`);
    const date = this.#time ? new Date(this.#time).toUTCString() : undefined;
    this.headers = {
      Range: range && `bytes=${range}`,
      [this.#older ? 'If-Unmodified-Since' : 'If-Modified-Since']: date,
    };
  }

  /** Whether the file is already as the user wants it. */
  haveAll({ status, headers }: ResponseHead): boolean {
    if (this.#offset > 0)
      return status === RANGE_NOT_SATISFIABLE || (status === 200 && contentLengthOf(headers) === this.#offset);
    if (status === NOT_MODIFIED) return true;
    if (!this.#time || this.headers.Range) return false;
    // A server may take no notice of the condition.
    const modified = Date.parse(String(headers['last-modified']));
    return status < 300 && (this.#older ? modified >= this.#time : modified <= this.#time);
  }

  /** @throws CliError if the body would be added to a file that it is not the rest of. */
  checkContinues({ headers }: ResponseHead): void {
    if (this.#offset === 0 || Number(/\d+/.exec(String(headers['content-range']))?.[0]) === this.#offset) return;
    throw new CliError('the server did not send the rest of the file, so it cannot be resumed', EXIT.cannotResume);
  }
}

/** A date with no zone is in GMT. `Date.parse` alone would find a date in a name such as `file1`. */
function timeOf(text: string): number | undefined {
  const written = text.replace(/^(\d{4})(\d\d)(\d\d)\b/, '$2/$3/$1');
  const isDate = written !== text || /\b(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\b/i.test(text);
  const time = isDate && Date.parse(/(?:\b[A-Z]{2}T|UTC|\s[-+]\d{4})$/.test(written) ? written : `${written} GMT`);
  return time || (existsSync(text) ? 1000 * Math.floor(statSync(text).mtimeMs / 1000) : undefined);
}
