import { randomBytes } from 'node:crypto';
import { existsSync, mkdtempSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { fastPath } from './fast/index.js';
import { readFileAsSeen, readWholeAsSeen } from './files.js';

const MIB = 2 ** 20;

afterEach(() => vi.restoreAllMocks());

function file(size, folder = tmpdir()) {
  const dir = mkdtempSync(join(folder, 'sidekick-files-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const [path, data] = [join(dir, 'file'), randomBytes(size)];
  writeFileSync(path, data);
  return { path, data, stats: statSync(path) };
}

async function collect(chunks) {
  const all = [];
  for await (const chunk of chunks) all.push(chunk);
  return Buffer.concat(all);
}

describe.each([tmpdir(), '/dev/shm'].filter(existsSync))('reading a file in %s', (folder) => {
  it('gives a range of it', async () => {
    const { path, data, stats } = file(5 * MIB, folder);
    const read = await collect(readFileAsSeen(path, stats, undefined, { start: 7, end: 4 * MIB + 3 }));
    expect(read.equals(data.subarray(7, 4 * MIB + 3))).toBe(true);
  });

  it('throws once it has shrunk', async () => {
    const { path, stats } = file(3 * MIB, folder);
    const chunks = readFileAsSeen(path, stats);
    await chunks.next();
    truncateSync(path, 10);
    await expect(chunks.next()).rejects.toThrow('it shrank');
  });

  it('lets the event loop run, though the caller never waits', async () => {
    const { path, stats } = file(24 * MIB, folder);
    const chunks = readFileAsSeen(path, stats);
    await chunks.next();
    const turned = vi.fn();
    setImmediate(turned);
    for (let i = 0; i < 20; i++) await chunks.next();
    expect(turned).toHaveBeenCalled();
    await chunks.return(undefined);
  });
});

// Only Linux can read without waiting for a disk.
const noCachedRead = process.platform !== 'linux' || (!fastPath().cachedRead && !process.env.CI);

it.skipIf(noCachedRead)('reads a file whole when only parts are in memory', async () => {
  const { path, data, stats } = file(3 * MIB);
  const real = await fastPath().cachedRead(path, 0);
  const patchy = vi.fn((fd, chunk, length, position) =>
    patchy.mock.calls.length % 2 === 0 ? 0 : real(fd, chunk, Math.min(length, 4096), position),
  );
  vi.spyOn(fastPath(), 'cachedRead').mockResolvedValue(patchy);
  expect((await collect(readFileAsSeen(path, stats))).equals(data)).toBe(true);
  expect((await readWholeAsSeen(path, stats)).equals(data)).toBe(true);
  expect((await readWholeAsSeen(path, stats)).equals(data)).toBe(true);
  expect(patchy).toHaveBeenCalled();
});
