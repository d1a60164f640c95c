/** From an operation's options to what its URLs share. */
import { appendFileSync, openSync, writeFileSync } from 'node:fs';
import { isatty } from 'node:tty';
import { describe, systemPath } from '../../../io/src/index.js';
import { CliError, EXIT } from '../failure.js';
import { parseByteRate } from '../quantities.js';
import { Connections } from './connections.js';
import { contentOf } from './content.js';
import type { Cookies } from './cookies.js';
import type { Flags } from './flags.js';
import { typedHeaders } from './headers.js';
import { netrcOf } from './netrc.js';
import type { OptionName } from './options.js';
import { createDirectories } from './output.js';
import { headBytes, warn } from './terminal.js';
import type { Operation } from './transfer.js';

/** As in curl. */
const CONFLICTS: [OptionName, OptionName[]][] = [
  ['fail', ['fail-with-body']],
  ['remote-header-name', ['show-headers', 'include', 'continue-at']],
  ['continue-at', ['range', 'remove-on-error']],
];

export function checkOperation(flags: Flags): void {
  if (flags.text('url') === undefined) throw new CliError('no URL specified; see sidekick curl --help');
  const given = (name: OptionName): boolean => Boolean(flags.all(name).at(-1)?.value);
  for (const [name, others] of CONFLICTS) {
    const other = given(name) && others.find(given);
    if (other) throw new CliError(`--${name} cannot be used with --${other}`);
  }
}

/** `earlier` is the jar of the operation before, which carries over. */
export async function prepare(flags: Flags, earlier: Cookies | undefined): Promise<Operation> {
  const files = flags.texts('cookie').filter((text) => !text.includes('='));
  const wantsJar = files.length > 0 || flags.text('cookie-jar') !== undefined;
  const cookies = wantsJar ? (earlier ?? new (await import('./cookies.js')).Cookies()) : undefined;
  for (const path of files) await cookies?.load(path, !flags.on('junk-session-cookies'));
  return {
    flags,
    cookies,
    typed: typedHeaders(flags),
    netrc: netrcOf(flags),
    content: await contentOf(flags),
    bytesPerSecond: parseByteRate(flags.text('limit-rate') ?? '0'),
    dumpHead: headDump(flags),
    connections: await Connections.open(flags),
  };
}

export async function saveCookies({ flags, cookies }: Operation): Promise<void> {
  const path = flags.text('cookie-jar');
  if (!path || !cookies) return;
  try {
    if (path === '-') process.stdout.write(await cookies.toFile());
    else writeFileSync(systemPath(path), await cookies.toFile(), { mode: 0o600 });
  } catch (error) {
    warn(flags, `cannot save the cookies in ${path}: ${describe(error)}`);
  }
}

function headDump(flags: Flags): Operation['dumpHead'] {
  const path = flags.text('dump-header');
  if (path === undefined) return () => {};
  const stream = path === '-' ? process.stdout : process.stderr;
  if (path === '-' || path === '%') return (lines) => stream.write(headBytes(lines, stream.isTTY));
  createDirectories(flags, path);
  const file = writing(path, () => openSync(systemPath(path), 'w'));
  return (lines) => writing(path, () => appendFileSync(file, headBytes(lines, isatty(file))));
}

function writing<Result>(path: string, write: () => Result): Result {
  try {
    return write();
  } catch (error) {
    throw new CliError(`cannot write ${path}: ${describe(error)}`, EXIT.unwritable);
  }
}
