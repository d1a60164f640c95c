/** The command on the fast path, and on the portable one wherever the fast one cannot be had. */
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { fastPath } from '../../packages/io/src/index.js';
import { type Caddy, startCaddy } from '../support/caddy.js';
import { cleanUp } from '../support/cleanup.js';
import { CLI, ROOT, sidekick } from '../support/cli.js';
import { MIB, randomFile, tempDir, tempFile } from '../support/files.js';
import { startGtlsserver } from '../support/ngtcp2.js';
import { Program } from '../support/program.js';

/** Preloaded, it makes `require` behave as if koffi had never been installed. */
const HIDE_KOFFI = `
  const Module = require('node:module');
  const resolve = Module._resolveFilename;
  Module._resolveFilename = (name, ...rest) => resolve.call(Module, name === 'koffi' ? './no-koffi' : name, ...rest);
`;

/** Preloaded, it runs `damage` on what `require('koffi')` gives. */
function damagedKoffi(damage: string): Record<string, string> {
  const script = `const koffi = require(${JSON.stringify(`${ROOT}node_modules/koffi`)}); ${damage}`;
  return { NODE_OPTIONS: `--require "${tempFile('damage-koffi.cjs', script)}"` };
}

const UPLOAD = `
  import { readFileSync } from 'node:fs';
  import { upload } from ${JSON.stringify(`${ROOT}dist/library/src/public.js`)};
  const [path, url, caFile] = process.argv.slice(2);
  const { protocol } = await upload(path, url, { ca: readFileSync(caFile), output: process.stdout });
  console.error(protocol);
`;

afterAll(cleanUp);

describe.concurrent('an upload to Caddy with --verbose', () => {
  let caddy: Caddy;

  beforeAll(async () => {
    caddy = await startCaddy();
  });

  /** Returns what it said. */
  async function upload(env: Record<string, string>): Promise<string> {
    const { path, size, sha256 } = randomFile(3 * MIB);
    const args = ['upload', path, caddy.url, '--cacert', caddy.certificate.certFile, '--verbose', '--http3-only'];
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

  it.skipIf(!fastPath().crypto && !process.env.CI).each([
    ['is another version', "koffi.version = '2.16.0'", /portable path: .*koffi is version 2\.16\.0/],
    ['cannot poll', 'delete koffi.node.poll', /node:dgram and reused OpenSSL contexts .*cannot poll/],
    [
      'stops polling after its first use',
      'const { poll } = koffi.node; koffi.node.poll = (...args) => ((koffi.node.poll = () => null.poll), poll(...args))',
      /fast path/,
    ],
    [
      'may not call recvmmsg',
      `const { load, errno } = koffi;
       const forbidden = () => (errno(38), -1);
       koffi.load = (path, library = load(path)) => ({ func: (text) => (/recvmmsg/.test(text) ? forbidden : library.func(text)) })`,
      /node:dgram and reused OpenSSL contexts .*not implemented/,
    ],
  ])('arrives whole when koffi %s', async (_, damage, said) => {
    expect(await upload(damagedKoffi(damage))).toMatch(said);
  });

  describe.each([
    ['Bun', 'bun', []],
    ['Deno', 'deno', ['run', '--allow-all']],
  ])('on %s', (name, runtime, flags) => {
    async function run(args: (path: string) => string[]): Promise<string> {
      const { path, size, sha256 } = randomFile(MIB);
      const env = { SIDEKICK_PORTABLE: '', DENO_DIR: tempDir(), DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };
      const { code, stdout, stderr } = await new Program(runtime, [...flags, ...args(path)], { env }).finish();
      expect([code, stdout.toString()], stderr).toEqual([0, JSON.stringify({ size, sha256 })]);
      return stderr;
    }

    it('arrives whole from the command, by the portable path', async () => {
      const options = ['--cacert', caddy.certificate.certFile, '--verbose', '--http3-only'];
      expect(await run((path) => [CLI, 'upload', path, caddy.url, ...options])).toContain(`no fast path for ${name}`);
    });

    it('has a cipher in common with a server that prefers ChaCha20, which Bun lacks', async () => {
      const ciphers = 'NORMAL:-VERS-ALL:+VERS-TLS1.3:-CIPHER-ALL:+CHACHA20-POLY1305:+AES-128-GCM:%SERVER_PRECEDENCE';
      const { url, dir } = await startGtlsserver(['-q', `--ciphers=${ciphers}`]);
      tempFile('file', 'words', dir);
      const args = [...flags, CLI, 'download', `${url}file`, '-k', '--http3-only'];
      const env = { DENO_DIR: tempDir(), DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };
      const { stdout, stderr } = await new Program(runtime, args, { env }).finish();
      expect([stdout.toString(), stderr]).toEqual(['words', '']);
    });

    it('arrives whole from a program', async () => {
      const dir = tempDir();
      // Deno looks in node_modules only for a project that has one.
      tempFile('package.json', '{}', dir);
      const script = tempFile('upload.mjs', UPLOAD, dir);
      expect(await run((path) => [script, path, caddy.url, caddy.certificate.certFile])).toBe('h3\n');
    });
  });
});
