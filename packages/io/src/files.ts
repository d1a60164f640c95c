import { closeSync, constants, fstatSync, open as openDescriptor, read, type Stats, unlinkSync } from 'node:fs';
import { type FileHandle, open, readFile, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { recycle } from '../../quic/src/index.js';
import type { Batch } from './batches.js';
import { codeOf } from './errors.js';
import { fastPath } from './fast/index.js';
import { atExit } from './fast/runtime.js';
import { moveOver, partialPath, replaceContents } from './replace.js';

/** A read may be a trip to another thread, so they are large, once a file has proved to be wanted. */
const FIRST_CHUNK_BYTES = 256 * 1024;
const CHUNK_BYTES = 2 ** 20;
/** More than a connection keeps unacknowledged. */
const MAX_LENT = 40;
/** One read in this many goes to another thread in any case, so that a caller who never waits lets the event loop run. */
const READS_A_TURN = 16;
/** What comes of syncing a folder on Windows, on some network file systems, or where it cannot be listed or has gone. */
const NO_FOLDER_SYNC = ['EISDIR', 'EPERM', 'EACCES', 'EINVAL', 'ENOTSUP', 'EBADF', 'ENOENT'];
/** A file may have become a pipe since it was seen, and opening that would wait for a writer. */
export const READ_WITHOUT_WAITING = constants.O_RDONLY | constants.O_NONBLOCK;

/** From `start` up to, but not including, `end`. */
export interface ByteRange {
  readonly start: number;
  readonly end: number;
}

/** Resolves to how many of the `wanted` bytes may be read now, which is at least one. */
export type Room = (wanted: number) => Promise<number>;

/**
 * The bytes that `stat` counted. It throws, and gives no more, as soon as the file has changed.
 * `released` says how many of them the caller is done with: their memory is used again, as
 * fresh memory for a whole file would keep the garbage collector busier than the cipher.
 */
export async function* readFileAsSeen(
  path: string,
  seen: Stats,
  released = (): number => 0,
  { start, end }: ByteRange = { start: 0, end: seen.size },
  room?: Room,
): AsyncGenerator<Uint8Array> {
  const file = await open(path, READ_WITHOUT_WAITING);
  const lent: { chunk: Buffer; end: number }[] = [];
  try {
    checkUnchanged(seen, fstatSync(file.fd));
    const size = end - start;
    const readCached = size > CHUNK_BYTES ? await fastPath().cachedRead?.(path, seen.dev) : undefined;
    for (let position = 0, reads = 1; position < size; reads++) {
      const wanted = Math.min(position < CHUNK_BYTES ? FIRST_CHUNK_BYTES : CHUNK_BYTES, size - position);
      const length = room ? await room(wanted) : wanted;
      const reused = (lent[0]?.end ?? Infinity) <= released() ? lent.shift()?.chunk : undefined;
      const chunk = reused ?? Buffer.allocUnsafeSlow(length);
      const cached = reads % READS_A_TURN === 0 ? 0 : readCached?.(file.fd, chunk, length, start + position);
      const bytesRead = cached || (await file.read(chunk, 0, length, start + position)).bytesRead;
      // After the read, as a write marks the file before it changes any byte. An open file's status is in memory.
      checkUnchanged(seen, fstatSync(file.fd), bytesRead === 0);
      position += bytesRead;
      if (chunk.length === CHUNK_BYTES && lent.length < MAX_LENT) lent.push({ chunk, end: position });
      yield chunk.subarray(0, bytesRead);
    }
  } finally {
    await file.close();
  }
}

const [openFd, readFd] = [promisify(openDescriptor), promisify(read)];

/** The same for a small file, all at once. It takes half the work, which tells when there are thousands. */
export async function readWholeAsSeen(path: string | Buffer, seen: Stats): Promise<Buffer> {
  const bytes = Buffer.allocUnsafe(seen.size);
  const fd = await openFd(path, READ_WITHOUT_WAITING);
  try {
    const readCached = await fastPath().cachedRead?.(path, seen.dev);
    checkUnchanged(seen, fstatSync(fd));
    for (let at = 0; at < bytes.length; ) {
      const cached = at === 0 && readCached?.(fd, bytes, bytes.length, 0);
      const bytesRead = cached || (await readFd(fd, bytes, at, bytes.length - at, at)).bytesRead;
      checkUnchanged(seen, fstatSync(fd), bytesRead === 0);
      at += bytesRead;
    }
    return bytes;
  } finally {
    closeSync(fd);
  }
}

export function checkUnchanged(seen: Stats, now: Stats, endedEarly = false): void {
  if (now.ino !== seen.ino || !now.isFile()) throw new Error('it was replaced before it could be sent');
  if (endedEarly || now.size < seen.size) throw new Error(`it shrank from ${seen.size} bytes while it was being sent`);
  if (now.size > seen.size || now.mtimeMs !== seen.mtimeMs) throw new Error('it changed while it was being sent');
}

/**
 * Writes the next part of a body, at `position` or else where the last part ended.
 * The chunks' memory may be used again afterwards, so read them first.
 */
export async function writeAll(file: FileHandle, batch: Batch, position?: number): Promise<void> {
  let { bytesWritten: skip } = await file.writev(batch, position);
  let before = 0;
  for (const chunk of batch) {
    for (let at = skip; at < chunk.length; ) {
      const to = position === undefined ? null : position + before + at;
      at += (await file.write(chunk, at, chunk.length - at, to)).bytesWritten;
    }
    before += chunk.length;
    skip = Math.max(0, skip - chunk.length);
    recycle(chunk);
  }
}

/** After a crash, `path` holds either what it held or all of `text`. Only its owner can read it. */
export async function writeAtomically(path: string, text: string): Promise<void> {
  const partial = await PartialFile.create(dirname(path), 0o600);
  try {
    await partial.write([Buffer.from(text)]);
    await partial.commit(path);
  } finally {
    await partial.discard();
  }
}

/** Makes the names in `folder`, and in each folder above it as far as `top`, outlast a power cut. */
export async function syncFolders(folder: string, top = folder): Promise<void> {
  try {
    const handle = await open(folder);
    await handle.sync().finally(() => handle.close());
  } catch (error) {
    if (!NO_FOLDER_SYNC.includes(codeOf(error) ?? '')) throw error;
  }
  if (folder !== top && dirname(folder) !== folder) await syncFolders(dirname(folder), top);
}

/** What a JSON file holds, if it can be read and is of this `version`. The caller checks the other fields. */
export async function readVersioned(path: string, version: number): Promise<Record<string, unknown> | undefined> {
  try {
    const stored = JSON.parse(await readFile(path, 'utf8'));
    return stored.version === version ? stored : undefined;
  } catch {
    return undefined;
  }
}

/** A file that is written under a hidden name, and gets its real one only once it is whole. `process.exit` removes it. */
export class PartialFile {
  readonly #path: string;
  readonly #file: FileHandle;
  readonly #cancelRemoval: () => void;

  private constructor(path: string, file: FileHandle, cancelRemoval: () => void) {
    this.#path = path;
    this.#file = file;
    this.#cancelRemoval = cancelRemoval;
  }

  /** For `commit` and `seal`, `folder` has to be on the file system of the final name. */
  static async create(folder: string, mode = 0o666): Promise<PartialFile> {
    const path = partialPath(folder);
    // The file exists before `open` says so.
    const cancelRemoval = atExit(() => removeNow(path));
    try {
      return new PartialFile(path, await open(path, 'wx+', mode & 0o777), cancelRemoval);
    } catch (error) {
      cancelRemoval();
      throw error;
    }
  }

  write(batch: Batch): Promise<void> {
    return writeAll(this.#file, batch);
  }

  async commit(path: string): Promise<void> {
    await moveOver(await this.seal(), path);
  }

  /** As `commit`, but a file that is at `path` keeps its owner, its mode and its other names. */
  replaceContentsOf(path: string): Promise<void> {
    return replaceContents(path, this.#path, this.#file);
  }

  /** Puts it on disk, and resolves to its hidden name, for a caller that renames it itself. */
  async seal(): Promise<string> {
    // Otherwise a crash could leave the name on a short file, and a full disk could go unnoticed.
    await this.#file.datasync();
    await this.#file.close();
    return this.#path;
  }

  /** Always called last. It leaves a file that has its name. */
  async discard(): Promise<void> {
    await this.#file.close().catch(() => {});
    await rm(this.#path, { force: true }).finally(this.#cancelRemoval);
  }
}

function removeNow(path: string): void {
  try {
    unlinkSync(path);
  } catch {
    // It has its name, or was never made.
  }
}
