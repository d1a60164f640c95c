/** Gives a file new contents, and changes as little else about it as writing to it would. */
import { constants, fstatSync, ftruncateSync, readSync, type Stats, writeSync } from 'node:fs';
import { type FileHandle, lstat, open, rename, rm, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { atExit } from './fast/runtime.js';

const STEP_BYTES = 2 ** 20;
const SET_ID_BITS = 0o6000;
const STICKY_BIT = 0o1000;

/** Moves the file at `path` to `target`: by a rename where that works and loses nothing, and otherwise by a copy. */
export async function replaceContents(target: string, path: string, file: FileHandle): Promise<void> {
  // Otherwise a crash could leave the name on a short file, and a full disk could go unnoticed.
  await file.datasync();
  const old = await lstat(target).catch(() => undefined);
  if (!old?.isFile()) return rename(path, target);
  if (await renameOver(target, old, path, file).catch(() => false)) return;
  await copyOver(target, file);
  await rm(path, { force: true });
}

async function renameOver(target: string, old: Stats, path: string, file: FileHandle): Promise<boolean> {
  // The kernel decides whether a write keeps set-ID bits, and whether to trust another user's file in a shared folder.
  const isShared = old.uid !== process.geteuid?.() && ((await stat(dirname(target))).mode & STICKY_BIT) !== 0;
  if (old.nlink > 1 || old.mode & SET_ID_BITS || isShared || dirname(path) !== dirname(target)) return false;
  await file.chown(old.uid, old.gid);
  await file.chmod(old.mode);
  await rename(path, target);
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
