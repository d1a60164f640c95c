import { createHash } from 'node:crypto';
import type { Stats } from 'node:fs';
import { chmod, lstat, mkdir, open, realpath, rm, stat } from 'node:fs/promises';
import { basename, dirname, join, resolve, sep } from 'node:path';
import { Readable } from 'node:stream';
import {
  type Batch,
  type ByteRange,
  batchesOf,
  codeOf,
  isPartialName,
  lengthOf,
  moveOver,
  PartialFile,
  type Room,
  readFileAsSeen,
  syncFolders,
  windowsNameFault,
} from '../../io/src/index.js';
import { type Conditions, checkWrite, type Validators } from './conditions.js';
import { Refusal } from './refusal.js';
import { Turns } from './turns.js';

/** How many folders deep a name may go. */
const MAX_DEPTH = 32;
/** What most file systems allow a name. */
const MAX_NAME_BYTES = 255;
/** Separators, control characters, and the names of a folder and its parent. */
const FORBIDDEN = /[\p{Cc}/\\]|^\.\.?$/u;

/** Where resumable uploads wait, at the top of the folder and of the server's paths. Nothing in it is served. */
export const UPLOADS_FOLDER = '.sidekick-uploads';

interface Published {
  readonly replaced: boolean;
  readonly etag: string;
}

export interface FoundFile extends Validators {
  readonly size: number;
  /** When anything about it last changed, in Unix milliseconds. */
  readonly changedAt: number;
  /** Opens the file. */
  chunks(released: () => number, range: ByteRange | undefined, room: Room): AsyncIterable<Uint8Array>;
}

/** The names in a request's path, none of which can lead out of a folder. */
export function namesOf(target: string): string[] {
  const [path = ''] = target.split('?', 1);
  let names: string[];
  try {
    // Some clients send UTF-8 unescaped.
    const escaped = path.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`);
    names = escaped.split('/').slice(1).map(decodeURIComponent);
  } catch {
    throw new Refusal(400, 'the path is not percent-encoded UTF-8');
  }
  return checkNames(names);
}

export function checkNames(names: string[]): string[] {
  if (names.some((name) => FORBIDDEN.test(name) || isPartialName(folded(name)) || folded(name) === UPLOADS_FOLDER))
    throw new Refusal(400, 'the path has a name that is not allowed');
  const fault = process.platform === 'win32' && names.map(windowsNameFault).find(Boolean);
  if (fault) throw new Refusal(400, fault);
  if (names.length > MAX_DEPTH || names.some((name) => Buffer.byteLength(name) > MAX_NAME_BYTES)) {
    throw new Refusal(414, 'the path is too long');
  }
  return names;
}

/** The files under one folder. A symbolic link is followed only if it stays inside. */
export class FileStore {
  readonly #root: string;
  readonly #naming = new Turns();

  private constructor(root: string) {
    this.#root = root;
  }

  /** Makes the folder if it is missing. */
  static async open(dir: string): Promise<FileStore> {
    const made = await mkdir(resolve(dir), { recursive: true });
    if (made !== undefined) await syncFolders(resolve(dir), dirname(made));
    return new FileStore(await realpath(dir));
  }

  get uploadsFolder(): string {
    return join(this.#root, UPLOADS_FOLDER);
  }

  async find(names: readonly string[]): Promise<FoundFile | undefined> {
    const path = await this.#resolve(names);
    const visible = path !== undefined && this.#contains(path) && !isPartialName(basename(path));
    const stats = visible ? await stat(path) : undefined;
    if (!visible || !stats?.isFile() || names.includes('')) return undefined;
    // Only an open shows that another program holds it, and after the response's head that would come too late.
    if (process.platform === 'win32') await (await open(path)).close();
    return {
      size: stats.size,
      modified: stats.mtime,
      changedAt: stats.ctimeMs,
      etag: etagOf(stats),
      chunks: (released, range, room) => readFileAsSeen(path, stats, released, range, room),
    };
  }

  /** The file gets its name, and missing folders are made, only once `body` has ended. */
  async store(
    names: readonly string[],
    body: AsyncIterable<Batch>,
    conditions: Conditions | undefined,
  ): Promise<Published & { size: number; sha256: string }> {
    const { folder, mode } = await this.admit(names, conditions);
    const partial = await PartialFile.create(folder, mode);
    try {
      const hash = createHash('sha256');
      let size = 0;
      for await (const batch of body) {
        for (const chunk of batch) hash.update(chunk);
        size += lengthOf(batch);
        await partial.write(batch);
      }
      return { ...(await this.#publish(names, await partial.seal(), conditions)), size, sha256: hash.digest('hex') };
    } finally {
      await partial.discard();
    }
  }

  /** With those above it. False if it was there. */
  async makeFolder(names: readonly string[]): Promise<boolean> {
    // It is the folder that a file in it would get.
    const folder = dirname((await this.#place([...names, 'file'])).path);
    const made = (await mkdir(folder, { recursive: true })) !== undefined;
    if (made) await syncFolders(folder, this.#root);
    return made;
  }

  /** Gives its name to a whole file from the uploads' folder. */
  async adopt(names: readonly string[], part: string, conditions: Conditions | undefined): Promise<Published> {
    const { mode } = await this.admit(names);
    if (mode !== undefined) await chmod(part, mode);
    try {
      return await this.#publish(names, part, conditions);
    } catch (error) {
      // Another file system is mounted there.
      if (codeOf(error) !== 'EXDEV') throw error;
      const copy = await this.store(
        names,
        batchesOf(Readable.from(readFileAsSeen(part, await stat(part)))),
        conditions,
      );
      await rm(part);
      return copy;
    }
  }

  /** Refuses a name that no file can have, and then a failed condition. `mode` is that of the file to be replaced. */
  async admit(
    names: readonly string[],
    conditions?: Conditions,
  ): Promise<{ folder: string; path: string; replaced: boolean; mode?: number }> {
    if (names.includes('')) throw new Refusal(400, 'the path needs the name of a file');
    const place = await this.#place(names);
    const existing = await lstat(place.path).catch((error) =>
      codeOf(error) === 'ENOENT' ? undefined : Promise.reject(error),
    );
    if (existing?.isDirectory()) throw new Refusal(409, 'a folder has that name');
    if (conditions) checkWrite(conditions, await this.find(names));
    return { ...place, replaced: existing !== undefined, mode: existing?.isFile() ? existing.mode & 0o666 : undefined };
  }

  /** Renames `whole`, if the conditions hold at that moment, and resolves once the name is on disk. */
  async #publish(names: readonly string[], whole: string, conditions: Conditions | undefined): Promise<Published> {
    // An upload takes time, in which the folders may have changed.
    const { path } = await this.#place(names);
    const published = await this.#naming.take(folded(path), async () => {
      const { replaced } = await this.admit(names, conditions);
      await mkdir(dirname(path), { recursive: true });
      const before = await stat(whole);
      await moveOver(whole, path);
      // A program that watches the folder may have taken the file already.
      return { replaced, etag: etagOf(await stat(path).catch(() => before)) };
    });
    // Up to the top, as a folder that was there may have just been made by an upload that has yet to sync it.
    await syncFolders(dirname(path), this.#root);
    return published;
  }

  /** Where a file of that name belongs, and the deepest folder on the way that exists. */
  async #place(names: readonly string[]): Promise<{ folder: string; path: string }> {
    for (let depth = names.length - 1; depth >= 0; depth--) {
      const folder = await this.#resolve(names.slice(0, depth));
      if (folder === undefined) continue;
      if (!this.#contains(folder)) throw new Refusal(403, 'the path leads out of the folder that is served');
      return { folder, path: join(folder, ...names.slice(depth)) };
    }
    throw new Refusal(500, 'the folder that is served has gone');
  }

  async #resolve(names: readonly string[]): Promise<string | undefined> {
    try {
      return await realpath(join(this.#root, ...names));
    } catch (error) {
      if (['ENOENT', 'ENOTDIR', 'ELOOP'].includes(codeOf(error) ?? '')) return undefined;
      throw error;
    }
  }

  #contains(path: string): boolean {
    return isWithin(path, this.#root) && !isWithin(path, this.uploadsFolder);
  }
}

/** The same for names that some file system takes for one: they differ in case, Unicode form or invisible characters. */
function folded(name: string): string {
  return name
    .replace(/\p{Default_Ignorable_Code_Point}/gu, '')
    .normalize()
    .toUpperCase()
    .toLowerCase();
}

function isWithin(path: string, folder: string): boolean {
  return path === folder || path.startsWith(folder.endsWith(sep) ? folder : folder + sep);
}

/** The time of the last change of status is there because no program can set it back. */
function etagOf({ ino, size, mtimeMs, ctimeMs }: Stats): string {
  return `"${createHash('sha256').update([ino, size, mtimeMs, ctimeMs].join()).digest('base64url').slice(0, 22)}"`;
}
