/** Reads a file on this thread, where that cannot wait for a disk. A trip to another thread costs as much as the copy. */
import { readSync } from 'node:fs';
import { statfs } from 'node:fs/promises';
import { type Ffi, Pinned } from './ffi.js';

const RWF_NOWAIT = 8;
/** It refuses RWF_NOWAIT, though it has no disk. */
const TMPFS_MAGIC = 0x0102_1994;

/** Reads what is in memory of `length` bytes at `position`, and returns how many that is. A failure is 0. */
export type CachedRead = (fd: number, chunk: Buffer, length: number, position: number) => number;

/** Gives the way to read the file at a path, on a device. @throws Error if the C library lacks `preadv2`. */
export function loadCachedRead(ffi: Ffi): (path: string | Buffer, device: number) => Promise<CachedRead> {
  const preadv2 = ffi.bind('intptr_t preadv2(int, uintptr_t, int, int64_t, int)');
  const iovec = new Pinned(ffi, 16);
  const readPageCache: CachedRead = (fd, chunk, length, position) => {
    iovec.setWord(0, ffi.addressOf(chunk, 0, length));
    iovec.setWord(8, length);
    return Math.max(preadv2(fd, iovec.at(0, 16), 1, position, RWF_NOWAIT), 0);
  };
  const choose = async (path: string | Buffer): Promise<CachedRead> => {
    const system = await statfs(path).catch(() => undefined);
    return system?.type === TMPFS_MAGIC ? readTmpfs : readPageCache;
  };
  // A folder's files are mostly on one device.
  let last: { device: number; read: Promise<CachedRead> } | undefined;
  return (path, device) => {
    if (last?.device !== device) last = { device, read: choose(path) };
    return last.read;
  };
}

function readTmpfs(fd: number, chunk: Buffer, length: number, position: number): number {
  try {
    return readSync(fd, chunk, 0, length, position);
  } catch {
    return 0;
  }
}
