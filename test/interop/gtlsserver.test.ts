import { buffer } from 'node:stream/consumers';
import { afterAll, describe, expect, it } from 'vitest';
import { Client } from '../../packages/library/src/public.js';
import { makeCertificate } from '../support/certificates.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { jsonOf, sidekick } from '../support/cli.js';
import { MIB, randomFile, sha256, tempFile } from '../support/files.js';
import { type Gtlsserver, startGtlsserver } from '../support/ngtcp2.js';

/** Logs packets and frames, but not their data. */
const LOGGED = ['--no-quic-dump', '--no-http-dump'];

afterAll(cleanUp);

function clientOf(server: Gtlsserver): Client {
  const client = new Client({ ca: server.certificate.cert });
  onCleanUp(() => client.close());
  return client;
}

/** A request with a body each way, and a verified certificate. */
async function expectExchange(server: Gtlsserver): Promise<void> {
  const file = randomFile(20_000, server.dir);
  const result = await clientOf(server).upload(Buffer.alloc(20_000), server.url + file.name, { method: 'POST' });
  expect(result).toMatchObject({ status: 200, bytes: 20_000, complete: true });
  expect(sha256(result.body)).toBe(file.sha256);
}

describe('with gtlsserver', () => {
  it('completes a POST of 10 MiB', async () => {
    const { url, dir, certificate } = await startGtlsserver();
    tempFile('thanks', 'thanks', dir);
    const args = ['upload', randomFile(10 * MIB).path, `${url}thanks`, '-X', 'POST', '--json'];
    const line = jsonOf(await sidekick([...args, '--cacert', certificate.certFile]));
    expect(line).toMatchObject({ status: 200, bytes: 10 * MIB, complete: true, quicVersion: 1 });
  });

  it('downloads a file whole', async () => {
    const { url, dir, certificate } = await startGtlsserver();
    const file = randomFile(5 * MIB, dir);
    const { code, stdout } = await sidekick(['download', url + file.name, '--cacert', certificate.certFile]);
    expect([code, sha256(stdout)]).toEqual([0, file.sha256]);
  });

  it('follows a Retry', async () => {
    const server = await startGtlsserver([...LOGGED, '--validate-addr']);
    await expectExchange(server);
    await server.program.printed(/Token was successfully validated/);
  });

  it.each(['AES-128-GCM', 'AES-256-GCM', 'CHACHA20-POLY1305'])('speaks %s', async (cipher) => {
    const priority = `NORMAL:-VERS-ALL:+VERS-TLS1.3:-CIPHER-ALL:+${cipher}`;
    const server = await startGtlsserver([...LOGGED, `--ciphers=${priority}`]);
    await expectExchange(server);
    await server.program.printed(new RegExp(`Negotiated cipher suite is ${cipher}`));
  });

  it('answers a HelloRetryRequest for P-256', async () => {
    const server = await startGtlsserver([...LOGGED, '--groups=-GROUP-ALL:+GROUP-SECP256R1']);
    await expectExchange(server);
    // A second ClientHello follows the first in the Initial CRYPTO stream.
    await server.program.printed(/frm rx \d+ Initial CRYPTO\(0x06\) offset=[1-9]/);
  });

  it.each(['rsa', 'ecdsa', 'ed25519'] as const)('verifies an %s certificate', async (keyType) => {
    await expectExchange(await startGtlsserver(['-q'], makeCertificate(keyType)));
  });

  it('falls back to version 1 when it starts in version 2', async () => {
    const { url, dir, certificate } = await startGtlsserver();
    const args = ['download', url + randomFile(1000, dir).name, '--quic-version', '2', '--json'];
    const line = jsonOf(await sidekick([...args, '--cacert', certificate.certFile]));
    expect(line).toMatchObject({ status: 200, bytes: 1000, quicVersion: 1 });
  });

  it('reads trailers', async () => {
    const server = await startGtlsserver(['-q', '--send-trailers']);
    const response = await clientOf(server).request(server.url + randomFile(1000, server.dir).name);
    await buffer(response.body);
    expect(response.trailers).toEqual({ 'x-ngtcp2-stream-id': '0' });
  });
});
