/** The files that options name, where `-` is standard input. */
import { readFileSync } from 'node:fs';
import { decodeText, describe, systemPath } from '../../../io/src/index.js';
import { claimStdin } from '../arguments.js';
import { CliError, EXIT } from '../failure.js';
import { typedPath } from '../file-names.js';

export function readBytes(option: string, path: string): Buffer {
  if (path === '-') claimStdin(option);
  try {
    return readFileSync(path === '-' ? 0 : typedPath(systemPath(path)));
  } catch (error) {
    throw new CliError(`cannot read ${path}, given to ${option}: ${describe(error)}`, EXIT.unreadable);
  }
}

export function readText(option: string, path: string): string {
  return decodeText(readBytes(option, path));
}

const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t', v: '\v' };

/** What stands between double quotes, in a config file or a netrc file. */
export function unquote(text: string): string {
  return text.replace(/\\(.)/g, (_, letter) => ESCAPES[letter] ?? letter);
}
