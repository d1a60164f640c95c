/** Arguments that several commands take. */
import { readFile } from 'node:fs/promises';
import { InvalidArgumentError } from 'commander';
import { describe } from '../../io/src/index.js';
import type { QuicVersion } from '../../quic/src/index.js';
import { CliError, EXIT } from './failure.js';

export function parseQuicVersion(text: string): QuicVersion {
  if (/^v?[12]$/i.test(text)) return text.endsWith('1') ? 1 : 2;
  throw new InvalidArgumentError('Give 1 or 2.');
}

/** What the file that an option names holds, if the option was given. */
export async function readOptionFile(
  option: string,
  path: string | undefined,
  exitCode: number = EXIT.unreadable,
): Promise<Buffer | undefined> {
  try {
    return path === undefined ? undefined : await readFile(path);
  } catch (error) {
    throw new CliError(`cannot read ${path}, given to ${option}: ${describe(error)}`, exitCode);
  }
}

let stdinUse: string | undefined;

/** A second reader of standard input would find it empty, and send that. */
export function claimStdin(use: string): void {
  if (stdinUse !== undefined) throw new CliError(`standard input cannot be both ${stdinUse} and ${use}`);
  stdinUse = use;
}
