/** The command on the fast path and on the portable one. */
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { fastPath } from '../../packages/node/src/index.js';
import { type Caddy, startCaddy } from '../support/caddy.js';
import { cleanUp } from '../support/cleanup.js';
import { sidekick } from '../support/cli.js';
import { MIB, randomFile, tempFile } from '../support/files.js';
import { missing } from '../support/program.js';

/** Preloaded, it makes `require` behave as if koffi had never been installed. */
const HIDE_KOFFI = `
  const Module = require('node:module');
  const resolve = Module._resolveFilename;
  Module._resolveFilename = (name, ...rest) => resolve.call(Module, name === 'koffi' ? './no-koffi' : name, ...rest);
`;

afterAll(cleanUp);

describe.skipIf(missing('caddy', 'openssl')).concurrent('an upload to Caddy with --verbose', () => {
  let caddy: Caddy;

  beforeAll(async () => {
    caddy = await startCaddy();
  });

  /** Returns what it said. */
  async function upload(env: Record<string, string>): Promise<string> {
    const { path, size, sha256 } = randomFile(3 * MIB);
    const args = ['upload', path, caddy.url, '--cacert', caddy.certificate.certFile, '--verbose'];
    const { code, stdout, stderr } = await sidekick(args, { env: { SIDEKICK_PORTABLE: '', ...env } });
    expect([code, stdout.toString()], stderr).toEqual([0, JSON.stringify({ size, sha256 })]);
    return stderr;
  }

  it.skipIf(!fastPath().crypto && !process.env.CI)('arrives whole on the fast path, and names it', async () => {
    expect(await upload({})).toContain('* fast path: batched system calls and reused OpenSSL contexts\n');
  });

  it('arrives whole with SIDEKICK_PORTABLE=1, and gives that as the reason', async () => {
    expect(await upload({ SIDEKICK_PORTABLE: '1' })).toContain(
      '* portable path: node:dgram and node:crypto (SIDEKICK_PORTABLE is 1)\n',
    );
  });

  it.skipIf(process.platform !== 'linux')('arrives whole without koffi, and gives that as the reason', async () => {
    const said = await upload({ NODE_OPTIONS: `--require "${tempFile('hide-koffi.cjs', HIDE_KOFFI)}"` });
    expect(said).toMatch(/^\* portable path: node:dgram and node:crypto \(the optional package koffi is missing/m);
  });
});
