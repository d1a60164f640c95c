import { createHash, randomBytes } from 'node:crypto';
import { mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onCleanUp } from './cleanup.js';

export const MIB = 2 ** 20;

export function tempDir(): string {
  const dir = realpathSync(mkdtempSync(join(tmpdir(), 'sidekick-test-')));
  onCleanUp(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

/** Returns its path. */
export function tempFile(name: string, content: string | Uint8Array, dir = tempDir()): string {
  writeFileSync(join(dir, name), content);
  return join(dir, name);
}

export function sha256(data: string | Uint8Array): string {
  return createHash('sha256').update(data).digest('hex');
}

/** A file of random bytes, named after its size. */
export function randomFile(size: number, dir?: string): { path: string; name: string; size: number; sha256: string } {
  const data = randomBytes(size);
  const name = `${size}.bin`;
  return { path: tempFile(name, data, dir), name, size, sha256: sha256(data) };
}
