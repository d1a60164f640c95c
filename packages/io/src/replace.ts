/** Gives a file new contents, and changes as little else about it as writing to it would. */
import { randomBytes } from 'node:crypto';
import { constants, fstatSync, ftruncateSync, readSync, renameSync, type Stats, writeSync } from 'node:fs';
import { copyFile, type FileHandle, lstat, open, rename, rm, stat } from 'node:fs/promises';
import { dirname, join, parse } from 'node:path';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { codeOf, describe } from './errors.js';
import { atExit } from './fast/runtime.js';

const STEP_BYTES = 2 ** 20;
const SET_ID_BITS = 0o6000;
const STICKY_BIT = 0o1000;
const PARTIAL_NAME = /^\.sidekick-[\da-f]{16}\.part$/i;
/** On Windows, virus scanners and indexers hold a file for a moment after it is written. */
const IN_USE_WAITS_MS = [10, 50, 200, 500, 1000];

/** A new name in `folder` for a file that is not to be seen. */
export function partialPath(folder: string): string {
  return join(folder, `.sidekick-${randomBytes(8).toString('hex')}.part`);
}

export function isPartialName(name: string): boolean {
  return PARTIAL_NAME.test(name);
}

/** `rename`, which on Windows fails if either file is open, even in this process. `EBUSY` says that one stayed so. */
export async function moveOver(from: string, to: string): Promise<void> {
  for (const ms of process.platform === 'win32' ? IN_USE_WAITS_MS : []) {
    try {
      return await renameOrSwap(from, to);
    } catch (error) {
      if (codeOf(error) !== 'EBUSY') throw error;
      await sleep(ms);
    }
  }
  return renameOrSwap(from, to);
}

async function renameOrSwap(from: string, to: string): Promise<void> {
  try {
    return await rename(from, to);
  } catch (error) {
    const mayBeOpen = process.platform === 'win32' && codeOf(error) === 'EPERM';
    if (!mayBeOpen || !(await lstat(to).catch(() => undefined))?.isFile()) throw error;
  }
  // Windows replaces no open file, but moves one whose readers allow that, as Node's do.
  // The steps are synchronous, so that neither a request nor an exit finds the name missing.
  const aside = partialPath(dirname(to));
  renameSync(to, aside);
  try {
    renameSync(from, to);
  } catch (error) {
    renameSync(aside, to);
    throw error;
  }
  await rm(aside).catch(() => {});
}

/**
 * Moves the download at `path` to `target`: by a rename where that works and loses nothing, and otherwise by a copy.
 * If `target` is in use, the error says where the download is kept: at `path` if that is `lasting`, or else beside it.
 */
export async function replaceContents(target: string, path: string, file: FileHandle, lasting = false): Promise<void> {
  // Otherwise a crash could leave the name on a short file, and a full disk could go unnoticed.
  await file.datasync();
  try {
    const old = await lstat(target).catch(() => undefined);
    if (!old?.isFile()) return await moveOver(path, target);
    if (await renameOver(target, old, path, file).catch(() => false)) return;
    await copyOver(target, file);
  } catch (cause) {
    if (!['EBUSY', 'ETXTBSY'].includes(codeOf(cause) ?? '')) throw cause;
    const { name, ext } = parse(target);
    const kept = lasting ? path : join(dirname(path), `${name.slice(0, 60)}.${randomBytes(4).toString('hex')}${ext}`);
    // The download itself may be the file that is held.
    if (!lasting) await rename(path, kept).catch(() => copyFile(path, kept));
    throw new Error(`${describe(cause)}; the download is kept as ${kept}`, { cause });
  }
  await rm(path, { force: true });
}

async function renameOver(target: string, old: Stats, path: string, file: FileHandle): Promise<boolean> {
  // The kernel decides whether a write keeps set-ID bits, and whether to trust another user's file in a shared folder.
  const isShared = old.uid !== process.geteuid?.() && ((await stat(dirname(target))).mode & STICKY_BIT) !== 0;
  if (old.nlink > 1 || old.mode & SET_ID_BITS || isShared || dirname(path) !== dirname(target)) return false;
  await file.chown(old.uid, old.gid);
  await file.chmod(old.mode);
  await moveOver(path, target);
  return true;
}

async function copyOver(target: string, source: FileHandle): Promise<void> {
  const file = await open(target, constants.O_WRONLY | constants.O_CREAT | constants.O_NOFOLLOW);
  const steps = copySteps(source.fd, file.fd);
  // Half a copy is neither file, so a process that is ending finishes it. That is why each step is synchronous.
  const cancel = atExit(() => Array.from(steps));
  try {
    for (const _ of steps) await nextTurn();
    await file.datasync();
  } finally {
    cancel();
    await file.close();
  }
}

function* copySteps(from: number, to: number): Generator<void> {
  const size = fstatSync(from).size;
  const oldSize = fstatSync(to).size;
  try {
    // The part that needs new space goes first, so that a full disk leaves the old contents whole.
    yield* copyRange(from, to, oldSize, size);
  } catch (error) {
    ftruncateSync(to, oldSize);
    throw error;
  }
  yield* copyRange(from, to, 0, Math.min(oldSize, size));
  ftruncateSync(to, size);
}

function* copyRange(from: number, to: number, start: number, end: number): Generator<void> {
  const buffer = Buffer.allocUnsafe(STEP_BYTES);
  for (let at = start; at < end; ) {
    const length = readSync(from, buffer, 0, Math.min(STEP_BYTES, end - at), at);
    if (length === 0) throw new Error('what was downloaded has been cut short by another process');
    at += writeSync(to, buffer, 0, length, at);
    yield;
  }
}
