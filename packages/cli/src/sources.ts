/** From the FILE arguments of `upload` to the files that it sends. */
import { fstatSync } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { bodyOf, describe, type FileBody, fileBody } from '../../node/src/index.js';
import { CliError, EXIT } from './failure.js';
import { warn } from './transfer.js';

export const STDIN = '-';

export interface Source {
  readonly path: string;
  /** What a URL that ends in `/` gets, with `/` between folders. Empty for standard input. */
  readonly name: string;
  readonly body: FileBody;
  readonly inFolder?: boolean;
}

/** Every file is checked here, so one that cannot be read is found before any is sent. */
export async function sourcesOf(paths: readonly string[]): Promise<Source[]> {
  const sources: Source[] = [];
  for (const path of paths) {
    const name = path === STDIN ? '' : basename(path);
    if (path === STDIN || !(await stat(path).catch(() => undefined))?.isDirectory()) {
      sources.push({ path, name, body: await readable(path) });
      continue;
    }
    const before = sources.length;
    // As with `cp -r`, a path that ends in a dot stands for what is in the folder.
    await addFolder(path, /^\.{0,2}$/.test(name) ? '' : `${name}/`, sources);
    if (sources.length === before) throw new CliError(`there is no file in ${path}`, EXIT.unreadable);
  }
  return sources;
}

export async function readable(path: string): Promise<FileBody> {
  if (path !== STDIN) return fileBody(path);
  // Node would read it as empty.
  if (fstatSync(0).isDirectory()) throw new CliError('cannot read standard input: it is a folder', EXIT.unreadable);
  return bodyOf(process.stdin);
}

async function addFolder(folder: string, prefix: string, sources: Source[]): Promise<void> {
  const entries = await readdir(folder, { withFileTypes: true }).catch((error) => {
    throw new CliError(`cannot read ${folder}: ${describe(error)}`, EXIT.unreadable);
  });
  for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
    const [path, name] = [join(folder, entry.name), prefix + entry.name];
    if (entry.isDirectory()) await addFolder(path, `${name}/`, sources);
    else if (entry.isFile()) sources.push({ path, name, body: await fileBody(path), inFolder: true });
    // A link could lead to a file that was never meant to leave, and a pipe could hold up the rest for ever.
    else warn(`${path} is left out, as it is ${entry.isSymbolicLink() ? 'a symbolic link' : 'not a regular file'}`);
  }
}
