/** `--compressed` with zstd, which Node 20 lacks. */
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { afterAll, describe, expect, it } from 'vitest';
import { cleanUp } from '../support/cleanup.js';
import { CLI } from '../support/cli.js';
import { sha256 } from '../support/files.js';
import { listen } from '../support/http3.js';
import { Program, requireProgram } from '../support/program.js';

afterAll(cleanUp);

const SKIPPABLE = Buffer.from('502a4d1803000000010203', 'hex');
const COMPRESS = 'process.stdout.write(zlib.zstdCompressSync(fs.readFileSync(0)))';

describe.each(['node22', 'node24'])('zstd on %s', (node) => {
  const halves = [randomBytes(100_000).toString('hex'), 'a'.repeat(200_000)];
  const frames = () => halves.map((input) => execFileSync(requireProgram(node), ['-e', COMPRESS], { input }));

  async function download(body: Buffer) {
    const { url } = await listen(() => ({ status: 200, headers: { 'content-encoding': 'zstd' }, body }));
    return new Program(node, [CLI, 'download', url, '-k', '--compressed']).finish();
  }

  it.each([
    ['two frames', Buffer.alloc(0)],
    ['skippable frames around each', SKIPPABLE],
  ])('gives all of a body with %s', async (_, extra) => {
    const { code, stdout } = await download(Buffer.concat([extra, ...frames().flatMap((frame) => [frame, extra])]));
    expect([code, sha256(stdout)]).toEqual([0, sha256(halves.join(''))]);
  });

  it('exits 61 when a frame is cut', async () => {
    const { code, stderr } = await download(Buffer.concat(frames()).subarray(0, 70_000));
    expect([code, stderr]).toEqual([61, expect.stringMatching(/not sound zstd: unexpected end/)]);
  });
});
