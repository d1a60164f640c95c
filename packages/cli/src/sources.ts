/** From the FILE arguments of `upload` to what it sends. */
import { fstatSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { bodyOf, type FileBody, fileBody, UploadSource } from '../../client/src/index.js';
import { decodeText } from '../../io/src/index.js';
import { claimStdin, readOptionFile } from './arguments.js';
import { CliError, EXIT } from './failure.js';
import { typedPath } from './file-names.js';
import { expandWildcards } from './wildcards.js';

export const STDIN = '-';

export async function sourceOf(paths: readonly string[]): Promise<UploadSource> {
  if (!paths.includes(STDIN)) return UploadSource.ofPaths(paths.flatMap(expandWildcards).map(typedPath));
  if (paths.length > 1) throw new CliError('standard input has to be uploaded by itself');
  return new UploadSource({ label: 'standard input', file: STDIN, name: '', body: await readable(STDIN) });
}

/** The lines of an `--exclude-from` file. */
export async function patternsIn(path: string): Promise<string[]> {
  if (path === STDIN) claimStdin('the patterns to exclude');
  const bytes = path === STDIN ? await buffer(process.stdin) : await readOptionFile('--exclude-from', path);
  const text = decodeText(bytes ?? Buffer.alloc(0));
  // A pattern that is misread would match nothing, and its files would be sent.
  if (/[\0\ufffd]/.test(text))
    throw new CliError(`${path}, given to --exclude-from, is not UTF-8 text: save it as that`);
  return text.split('\n').map((line) => line.replace(/^\s+|(?<!\\)\s+$/g, ''));
}

export async function readable(path: string): Promise<FileBody> {
  if (path !== STDIN) return fileBody(path);
  claimStdin('what is uploaded');
  // Node would read it as empty.
  if (fstatSync(0).isDirectory()) throw new CliError('cannot read standard input: it is a folder', EXIT.unreadable);
  return bodyOf(process.stdin);
}
