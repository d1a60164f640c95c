import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { Client } from '../../packages/library/src/public.js';
import { type Caddy, startCaddy } from '../support/caddy.js';
import { makeCertificate } from '../support/certificates.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { jsonOf, sidekick, startProxy } from '../support/cli.js';
import { MIB, randomFile, sha256, tempDir } from '../support/files.js';

afterAll(cleanUp);

describe('with Caddy', () => {
  let caddy: Caddy;
  let trust: string[];
  let via: string;

  beforeAll(async () => {
    caddy = await startCaddy();
    trust = ['--cacert', caddy.certificate.certFile, '--http3-only'];
    ({ via } = await startProxy(caddy.port));
  });

  it.each([0, 1, 10 * MIB])('uploads %i bytes whole', async (size) => {
    const file = randomFile(size);
    expect(jsonOf(await sidekick(['upload', file.path, caddy.url, ...trust]))).toEqual({ size, sha256: file.sha256 });
  });

  it.each([0, 1])('uploads %i bytes whole through the proxy', async (size) => {
    const file = randomFile(size);
    const outcome = await sidekick(['upload', file.path, caddy.url, ...trust, '--via', via]);
    expect(jsonOf(outcome)).toEqual({ size, sha256: file.sha256 });
  });

  it('uploads 10 MiB whole through the proxy, and hears its quACKs', async () => {
    const { path, size, sha256 } = randomFile(10 * MIB);
    const reply = join(tempDir(), 'reply.json');
    const proxy = await startProxy(caddy.port);
    const line = jsonOf(
      await sidekick(['upload', path, caddy.url, ...trust, '--via', proxy.via, '--json', '-o', reply]),
    );
    expect(JSON.parse(readFileSync(reply, 'utf8'))).toEqual({ size, sha256 });
    expect(line).toMatchObject({ status: 200, bytes: size, sidekick: { active: true } });
    const [, sent] = /sidekick sessions: 1, quACKs: (\d+)/.exec((await proxy.program.stop()).stderr) ?? [];
    expect(line.sidekick.quacks).toBeGreaterThan(0);
    expect(line.sidekick.quacks).toBeLessThanOrEqual(Number(sent));
  });

  it('uploads a short pipe whole', async () => {
    const outcome = await sidekick(['upload', '-', `${caddy.url}a`, ...trust], { input: 'short' });
    expect(jsonOf(outcome)).toEqual({ size: 5, sha256: sha256('short') });
  });

  it('never passes off a long pipe as whole, though this Caddy may take it for empty', async () => {
    const input = Buffer.alloc(30 * MIB);
    const { code, stdout } = await sidekick(['upload', '-', `${caddy.url}a`, ...trust], { input });
    expect(code).toBe(JSON.parse(String(stdout)).size === input.length ? 0 : 18);
    const told = ['-H', `Content-Length: ${input.length}`];
    expect(jsonOf(await sidekick(['upload', '-', `${caddy.url}a`, ...trust, ...told], { input })).sha256).toBe(
      sha256(input),
    );
  });

  it('downloads a file whole', async () => {
    const file = randomFile(5 * MIB, caddy.dir);
    const { code, stdout } = await sidekick(['download', `${caddy.url}files/${file.name}`, ...trust]);
    expect([code, sha256(stdout)]).toEqual([0, file.sha256]);
  });

  it.each([
    [401, 'private/', 'who are you?'],
    [413, 'small/', 'too large'],
  ])('shows the user a %i that comes before the body has been sent', async (status, path, text) => {
    const { code, stdout, stderr } = await sidekick(['upload', randomFile(10 * MIB).path, caddy.url + path, ...trust]);
    expect(stderr).toMatch(new RegExp(`^sidekick: .* answered ${status} .*\n$`));
    expect([code, stdout.toString()]).toEqual([22, text]);
  });

  it('completes an upload that starts in QUIC version 2', async () => {
    const { path, size, sha256 } = randomFile(100_000);
    expect(jsonOf(await sidekick(['upload', path, caddy.url, ...trust, '--quic-version', '2']))).toEqual({
      size,
      sha256,
    });
  });

  it('carries more requests at once than Caddy allows streams', async () => {
    const client = new Client({ ca: caddy.certificate.cert });
    onCleanUp(() => client.close());
    const bodies = Array.from({ length: 250 }, (_, i) => Buffer.from(`body ${i}`));
    const results = await Promise.all(bodies.map((body) => client.upload(body, `${caddy.url}file`)));
    expect(results.map(({ body }) => JSON.parse(body.toString()).sha256)).toEqual(bodies.map(sha256));
  });

  it('presents --cert where one is required, and says so in one line when there is none', async () => {
    const clientCertificate = makeCertificate();
    const { url, certificate } = await startCaddy({ clientCertificate });
    const { path, size, sha256 } = randomFile(1000);
    const upload = ['upload', path, url, '--cacert', certificate.certFile];
    const identity = ['--cert', clientCertificate.certFile, '--key', clientCertificate.keyFile];
    expect(jsonOf(await sidekick([...upload, ...identity]))).toEqual({ size, sha256 });
    expect(await sidekick(upload)).toMatchObject({ code: 35, stderr: expect.stringMatching(/^.*certificate.*\n$/) });
  });
});
