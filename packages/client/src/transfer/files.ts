/** The files that paths stand for. They are found as they are wanted, so memory does not grow with their number. */
import { isUtf8 } from 'node:buffer';
import type { Stats } from 'node:fs';
import { lstat, readdir, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { TransferError } from '../../../io/src/index.js';
import { textOf } from '../body/paths.js';
import { type FileBody, fileBody, unreadable } from '../body/source.js';
import { lacksDescriptors } from '../failures.js';
import type { Notify } from '../layers/notify.js';
import type { UploadOptions } from '../types.js';

/** Entries of a folder that are looked at together, as each look is a trip to another thread. */
const BATCH = 32;

/** One body to upload. */
export interface UploadItem {
  /** For messages. */
  readonly label: string;
  /** Its path, if it has one. */
  readonly file?: string | undefined;
  /** What a URL that ends in `/` gets, with `/` between folders. It may be empty. */
  readonly name: string;
  readonly body: FileBody;
  readonly type?: string | undefined;
  /** Only a form has one. */
  readonly boundary?: string | undefined;
}

/** A file, or a folder that has nothing to send. A folder's name ends in `/`, and it has no body. */
export type Entry = UploadItem | { readonly label: string; readonly name: string; readonly body?: undefined };

/** A path is bytes, as a name that is not UTF-8 does not survive being a string. */
interface Place {
  readonly path: Buffer;
  readonly name: string;
}

/** A path that the user gave. */
export interface Root extends Place {
  /** The folder that its name, and every pattern, starts from. Without one, patterns start from each folder named. */
  readonly base?: string;
}

/** Whoever waits for the files. */
export interface Scan extends Pick<UploadOptions, 'exclude' | 'filter'> {
  readonly signal: AbortSignal;
  readonly warn: Notify;
  /** A file or a folder cannot be read. The scan goes on unless this throws. */
  fail(error: TransferError, file: string): void;
  /** Resolves to false if no descriptor can come free. */
  awaitDescriptor(): Promise<boolean>;
}

interface Walk extends Scan {
  excludes(name: string, isFolder: boolean): boolean;
}

/** A folder that is named `alone` is entered whatever the patterns say. Among others, as from `work/*`, it is judged. */
export async function* entriesAt(root: Root, alone: boolean, scan: Scan): AsyncGenerator<Entry> {
  scan.signal.throwIfAborted();
  const typed = textOf(root.path);
  const stats = await read(root, scan, () => stat(root.path));
  if (!stats) return;
  const outside = { ...scan, excludes: await exclusion(scan, '', root.base ?? dirname(typed)) };
  const judged = root.name !== '' && !(alone && stats.isDirectory() && root.base === undefined);
  if (judged && !(await isWanted(root.name, stats, outside))) return;
  if (stats.isDirectory()) {
    const excludes = root.base === undefined ? await exclusion(scan, root.name, typed) : outside.excludes;
    return yield* entriesIn(root, { ...scan, excludes });
  }
  const item = await itemOf(root, stats, scan);
  if (item) yield item;
}

async function* entriesIn(folder: Place, walk: Walk): AsyncGenerator<Entry> {
  const prefix = folder.name && `${folder.name}/`;
  // As Latin-1, each byte is one character, so that a path can be joined and turned back.
  const names = (await read(folder, walk, () => readdir(folder.path, 'latin1')))?.sort();
  if (!names) return;
  const look = async (entry: string): Promise<Place & { stats: Stats | undefined }> => {
    const path = Buffer.from(join(folder.path.toString('latin1'), entry), 'latin1');
    const name = prefix + textOf(Buffer.from(entry, 'latin1'));
    // A name that is read as Latin-1 may come out the same as one that is UTF-8.
    const twin = Buffer.from(name.slice(prefix.length)).toString('latin1');
    const taken = twin !== entry && names.includes(twin);
    const status = (): Promise<Stats | undefined> =>
      (taken ? Promise.reject(new Error('its name is not UTF-8, and reads the same as another')) : lstat(path))
        // An excluded file may vanish, as temporary ones do.
        .catch((error) => (walk.excludes(name, false) ? undefined : Promise.reject(error)));
    return { path, name, stats: await read({ path, name }, walk, status) };
  };
  let empty = true;
  for (let start = 0; start < names.length; start += BATCH) {
    for (const place of await Promise.all(names.slice(start, start + BATCH).map(look))) {
      const { stats } = place;
      walk.signal.throwIfAborted();
      if (!stats || !(await isWanted(place.name, stats, walk))) continue;
      if (stats.isDirectory()) yield* entriesIn(place, walk);
      else if (stats.isFile()) {
        const item = await itemOf(place, stats, walk);
        if (item) yield item;
      } else {
        // A link could lead to a file that was never meant to leave, and a pipe could hold up the rest for ever.
        const [file, kind] = [textOf(place.path), stats.isSymbolicLink() ? 'a symbolic link' : 'not a regular file'];
        walk.warn(`${file} is left out, as it is ${kind}`, { code: 'left-out', file });
        continue;
      }
      empty = false;
    }
  }
  if (empty && prefix) yield { label: textOf(folder.path), name: prefix };
}

async function isWanted(name: string, stats: Stats, { excludes, filter }: Walk): Promise<boolean> {
  return !excludes(name, stats.isDirectory()) && (!filter || filter(name, stats));
}

async function itemOf({ path, name }: Place, stats: Stats, scan: Scan): Promise<UploadItem | undefined> {
  const file = textOf(path);
  const sent = (): string => path.toString('latin1').split('/').slice(-name.split('/').length).join('/');
  // Servers commonly refuse a URL that is not UTF-8.
  if (!isUtf8(path) && !isUtf8(Buffer.from(sent(), 'latin1'))) {
    scan.warn(`the name of ${file} is not UTF-8, so it is read as Latin-1`, { code: 'renamed', file });
  }
  const body = await read({ path, name }, scan, () => fileBody(path, file, stats));
  return body && { label: file, file, name, body };
}

/** Undefined if it fails, which `scan` is told. */
async function read<T>(place: Place, scan: Scan, work: () => Promise<T>): Promise<T | undefined> {
  for (;;) {
    try {
      return await work();
    } catch (cause) {
      // The files that are being sent may hold them all.
      if (lacksDescriptors(cause) && (await scan.awaitDescriptor())) continue;
      const file = textOf(place.path);
      scan.fail(cause instanceof TransferError ? cause : unreadable(file, cause), file);
      return undefined;
    }
  }
}

async function exclusion({ exclude }: Scan, top: string, typed: string): Promise<Walk['excludes']> {
  return exclude?.length ? (await import('./exclude.js')).matcherOf(exclude, top, typed) : () => false;
}
