/** What is said on standard error, and what a terminal may be shown of a server's text. */
import { textOf } from '../../../client/src/index.js';
import { printable } from '../failure.js';
import type { Flags } from './flags.js';

/** The bytes of a Latin-1 `line`. Only a terminal gets them changed, so that they cannot steer it. */
export function shown(line: string, terminal: boolean | undefined): Buffer {
  const bytes = Buffer.from(line, 'latin1');
  return terminal ? Buffer.from(printable(textOf(bytes))) : bytes;
}

/** With the empty line that ends it. */
export function headBytes(lines: readonly string[], terminal: boolean | undefined, prefix = ''): Buffer {
  return Buffer.concat(
    [...lines, ''].flatMap((line) => [Buffer.from(prefix), shown(line, terminal), Buffer.from('\r\n')]),
  );
}

export function trace(flags: Flags, prefix: string, lines: readonly string[]): void {
  if (flags.on('verbose')) process.stderr.write(headBytes(lines, process.stderr.isTTY, prefix));
}

export function warn(flags: Flags, text: string): void {
  if (!flags.on('silent')) process.stderr.write(`Warning: ${printable(text)}\n`);
}

export function reportError(flags: Flags | undefined, exitCode: number, message: string): void {
  if (!flags?.on('silent') || flags.on('show-error'))
    process.stderr.write(`curl: (${exitCode}) ${printable(message)}\n`);
}
