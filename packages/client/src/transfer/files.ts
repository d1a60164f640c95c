/** The files that a path stands for. */
import { isUtf8 } from 'node:buffer';
import type { Stats } from 'node:fs';
import { lstat, readdir, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { TransferError } from '../../../io/src/index.js';
import { textOf } from '../body/paths.js';
import { type FileBody, fileBody, unreadable } from '../body/source.js';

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

/** Whoever waits for the files. */
export interface Scan {
  warn(text: string): void;
  readonly signal?: AbortSignal;
}

/** Paths are bytes, as a name that is not UTF-8 does not survive being a string. */
export async function filesAt(path: Buffer, scan: Scan): Promise<{ items: UploadItem[]; folder: boolean }> {
  scan.signal?.throwIfAborted();
  const name = basename(textOf(path));
  const stats = await stat(path).catch(cannotRead(path));
  if (!stats.isDirectory()) return { items: [await itemOf(path, name, stats, scan)], folder: false };
  const items: UploadItem[] = [];
  // As with `cp -r`, a path that ends in a dot stands for what is in the folder.
  await addFolder(path, /^\.{0,2}$/.test(name) ? '' : `${name}/`, items, scan);
  if (items.length === 0) throw new TransferError('ERR_READ', `there is no file in ${textOf(path)}`);
  return { items, folder: true };
}

async function addFolder(folder: Buffer, prefix: string, items: UploadItem[], scan: Scan): Promise<void> {
  scan.signal?.throwIfAborted();
  // As Latin-1, each byte is one character, so that a path can be joined and turned back.
  const entries = (await readdir(folder, 'latin1').catch(cannotRead(folder))).sort();
  const look = async (entry: string) => {
    const path = Buffer.from(join(folder.toString('latin1'), entry), 'latin1');
    const name = prefix + textOf(Buffer.from(entry, 'latin1'));
    return { path, name, stats: await lstat(path).catch(cannotRead(path)) };
  };
  for (let start = 0; start < entries.length; start += BATCH) {
    scan.signal?.throwIfAborted();
    for (const { path, name, stats } of await Promise.all(entries.slice(start, start + BATCH).map(look))) {
      // One at a time, as checking a file may take a descriptor.
      if (stats.isFile()) items.push(await itemOf(path, name, stats, scan));
      else if (stats.isDirectory()) await addFolder(path, `${name}/`, items, scan);
      // A link could lead to a file that was never meant to leave, and a pipe could hold up the rest for ever.
      else
        scan.warn(
          `${textOf(path)} is left out, as it is ${stats.isSymbolicLink() ? 'a symbolic link' : 'not a regular file'}`,
        );
    }
  }
}

async function itemOf(path: Buffer, name: string, stats: Stats, scan: Scan): Promise<UploadItem> {
  const file = textOf(path);
  const sent = path.toString('latin1').split('/').slice(-name.split('/').length).join('/');
  // Servers commonly refuse a URL that is not UTF-8.
  if (!isUtf8(Buffer.from(sent, 'latin1'))) scan.warn(`the name of ${file} is not UTF-8, so it is read as Latin-1`);
  return { label: file, file, name, body: await fileBody(path, file, stats) };
}

function cannotRead(path: Buffer): (cause: unknown) => never {
  return (cause) => {
    throw unreadable(textOf(path), cause);
  };
}
