import { chmodSync, chownSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { cleanUp } from '../support/cleanup.js';
import { CLI, type Served, startServe } from '../support/cli.js';
import { tempDir, tempFile } from '../support/files.js';
import { Program } from '../support/program.js';

let server: Served;

beforeAll(async () => {
  server = await startServe();
  tempFile('hello', 'hello', server.dir);
});
afterAll(cleanUp);

describe.skipIf(process.platform === 'win32').each([
  ['this Node', process.execPath],
  ['Node 24', 'node24'],
])("the command's code cache, on %s", (_, node) => {
  const cacheIn = (TMPDIR: string) => join(TMPDIR, `sidekick-code-${process.geteuid?.()}`);

  /** Returns each file of the cache afterwards, with the time when it was written. */
  async function download(TMPDIR: string, disabled?: '1'): Promise<Record<string, number>> {
    const args = [CLI, 'download', `${server.url}hello`, ...server.trust];
    const env = { TMPDIR, ...(disabled && { NODE_DISABLE_COMPILE_CACHE: disabled }) };
    const { code, stdout, stderr } = await new Program(node, args, { env }).finish();
    expect([code, String(stdout), stderr]).toEqual([0, 'hello', '']);
    return filesIn(TMPDIR);
  }

  function filesIn(TMPDIR: string): Record<string, number> {
    const paths = readdirSync(TMPDIR, { recursive: true, encoding: 'utf8' }).map((path) => join(TMPDIR, path));
    return Object.fromEntries(
      paths.filter((path) => statSync(path).isFile()).map((path) => [path, statSync(path).mtimeMs]),
    );
  }

  // Node 24 names its files by hashes.
  it.runIf(node === process.execPath && process.version.startsWith('v20.'))('holds the client', async () => {
    expect(Object.keys(await download(tempDir()))).toContainEqual(expect.stringMatching(/\/client\.js-/));
  });

  it('is written once, and again where it has been damaged', async () => {
    const dir = tempDir();
    const written = await download(dir);
    const [largest = ''] = Object.keys(written).sort((a, b) => statSync(b).size - statSync(a).size);
    const damaged = readFileSync(largest).fill(0xff, 1000, 50_000);
    writeFileSync(largest, damaged);
    expect(await download(dir)).toMatchObject({ ...written, [largest]: expect.any(Number) });
    expect(readFileSync(largest).equals(damaged)).toBe(false);
  });

  it('is not run where one of its strings has changed, which V8 does not notice', async () => {
    const TMPDIR = tempDir();
    const holders = Object.keys(await download(TMPDIR)).filter((path) =>
      readFileSync(path).includes('download a URL over'),
    );
    expect(holders).toHaveLength(1);
    const [path = ''] = holders;
    writeFileSync(path, readFileSync(path, 'latin1').replace('download a URL over', 'download a URI over'), 'latin1');
    await download(TMPDIR);
    expect(readFileSync(path).includes('download a URI over')).toBe(false);
  });

  it.skipIf(process.geteuid?.() !== 0)("is not kept in another user's private folder", async () => {
    const dir = tempDir();
    mkdirSync(cacheIn(dir), { mode: 0o700 });
    chownSync(cacheIn(dir), 12345, 12345);
    expect(await download(dir)).toEqual({});
  });

  it('is still good after an upload of many files has written it', async () => {
    const [TMPDIR, folder] = [tempDir(), tempDir()];
    for (let i = 0; i < 100; i++) tempFile(`${i}`, 'x'.repeat(5000), folder);
    const args = [CLI, 'upload', folder, server.url, '--limit-rate', '1M', ...server.trust];
    const { code, stderr } = await new Program(node, args, { env: { TMPDIR } }).finish();
    expect([code, stderr]).toEqual([0, '']);
    const written = filesIn(TMPDIR);
    expect(await download(TMPDIR)).toMatchObject(written);
  });

  it('is not kept in a folder that others can write to', async () => {
    const dir = tempDir();
    mkdirSync(cacheIn(dir));
    chmodSync(cacheIn(dir), 0o777);
    expect(await download(dir)).toEqual({});
  });

  it('is not kept with NODE_DISABLE_COMPILE_CACHE', async () => {
    expect(await download(tempDir(), '1')).toEqual({});
  });
});
