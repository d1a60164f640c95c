/** From the FILE arguments of `upload` to what it sends. */
import { fstatSync } from 'node:fs';
import { bodyOf, type FileBody, fileBody, UploadSource } from '../../client/src/index.js';
import { claimStdin } from './arguments.js';
import { CliError, EXIT, warn } from './failure.js';
import { typedPath } from './file-names.js';

export const STDIN = '-';

export async function sourceOf(paths: readonly string[]): Promise<UploadSource> {
  if (!paths.includes(STDIN)) return UploadSource.ofPaths(paths.map(typedPath), { warn });
  if (paths.length > 1) throw new CliError('standard input has to be uploaded by itself');
  return new UploadSource([{ label: 'standard input', file: STDIN, name: '', body: await readable(STDIN) }]);
}

export async function readable(path: string): Promise<FileBody> {
  if (path !== STDIN) return fileBody(path);
  claimStdin('what is uploaded');
  // Node would read it as empty.
  if (fstatSync(0).isDirectory()) throw new CliError('cannot read standard input: it is a folder', EXIT.unreadable);
  return bodyOf(process.stdin);
}
