/** X25519MLKEM768 with real peers. Ours runs on Node 24, as Node 20 has no ML-KEM. */
import { createHash, X509Certificate } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { hasMlKem } from '../../packages/tls/src/ml-kem.js';
import { Wire } from '../conformance/wire.js';
import { launchChromium } from '../support/browser.js';
import { startCaddy } from '../support/caddy.js';
import { makeCertificate, type TestCertificate } from '../support/certificates.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { CLI, jsonOf, ROOT } from '../support/cli.js';
import { randomFile, tempDir, tempFile } from '../support/files.js';
import { startNginx } from '../support/nginx.js';
import { GTLSSERVER_V2, startGtlsserver } from '../support/ngtcp2.js';
import { freePort, LOOPBACK } from '../support/ports.js';
import { Program } from '../support/program.js';

afterAll(cleanUp);

describe('on Node 24', () => {
  let certificate: TestCertificate;

  beforeAll(() => {
    certificate = makeCertificate();
  });

  async function download({ url, dir }: { url: string; dir: string }, folder = ''): Promise<void> {
    const args = ['download', url + folder + randomFile(20_000, dir).name, '--cacert', certificate.certFile];
    const outcome = await new Program('node24', [CLI, ...args, '--http3-only', '--json']).finish();
    expect(jsonOf(outcome)).toMatchObject({ status: 200, bytes: 20_000 });
  }

  /** Returns the URL of a file that holds "hello". */
  async function serve(): Promise<URL> {
    const [dir, listen] = [tempDir(), `${LOOPBACK}:${await freePort()}`];
    tempFile('hello.txt', 'hello', dir);
    const identity = ['--cert', certificate.certFile, '--key', certificate.keyFile];
    await new Program('node24', [CLI, 'serve', '--dir', dir, '--listen', listen, ...identity]).printed(/download/);
    return new URL(`https://${listen}/hello.txt`);
  }

  it.skipIf(hasMlKem())('the unit tests of the hybrid pass', async () => {
    const args = [
      'node_modules/vitest/vitest.mjs',
      'run',
      '--reporter=json',
      'packages/tls/src/hybrid-exchange.test.ts',
    ];
    const { stdout } = await new Program('node24', args, { cwd: ROOT }).finish();
    expect(JSON.parse(String(stdout))).toMatchObject({ success: true, numPendingTests: 0 });
  });

  describe('our client', () => {
    it.each([
      ['takes no other group', 'ssl_ecdh_curve X25519MLKEM768;'],
      ['takes no other group, and sends a Retry', 'ssl_ecdh_curve X25519MLKEM768; quic_retry on;'],
      ['asks for P-256 instead', 'ssl_ecdh_curve prime256v1;'],
    ])('reaches an nginx that %s', async (_, directives) => {
      await download(await startNginx({ certificate, directives }), 'files/');
    });

    it('reaches Caddy, and repeats the second Initial packet, which Caddy may drop', async () => {
      const caddy = await startCaddy({ certificate });
      const wire = await Wire.to(caddy, { delayMs: 10 });
      wire.meddle = (direction, index) => (direction === 'up' && index === 1 ? 'lost' : undefined);
      await download({ url: wire.url, dir: caddy.dir }, 'files/');
      const [lost] = wire.crossings.filter(({ fate }) => fate === 'lost');
      expect(wire.crossings.filter(({ data }) => lost?.data.equals(data))).toMatchObject([
        { fate: 'lost' },
        { fate: 'passed' },
      ]);
    });

    it.each([
      ['gtlsserver', []],
      [GTLSSERVER_V2, ['--validate-addr']],
    ])('reaches %s %j with a ClientHello in two Initial packets', async (command, args) => {
      const server = await startGtlsserver(['--no-quic-dump', '--no-http-dump', ...args], certificate, command);
      await download(server);
      await server.program.printed(/frm rx \d+ Initial CRYPTO\(0x06\) offset=1\d{3} /);
    });
  });

  describe('our server', () => {
    it('answers a curl that offers no other group', async () => {
      const args = ['-sS', '--http3-only', '--curves', 'X25519MLKEM768', '--cacert', certificate.certFile];
      const { stdout, stderr } = await new Program('curl-h3', [...args, (await serve()).href]).finish();
      expect(String(stdout), stderr).toBe('hello');
    });

    it('chooses the hybrid from what Chromium offers', async () => {
      const url = await serve();
      const spki = new X509Certificate(certificate.cert).publicKey.export({ type: 'spki', format: 'der' });
      const browser = await launchChromium([
        `--origin-to-force-quic-on=${url.host}`,
        `--ignore-certificate-errors-spki-list=${createHash('sha256').update(spki).digest('base64')}`,
      ]);
      onCleanUp(() => browser.close());
      const page = await browser.newPage();
      const devtools = await page.context().newCDPSession(page);
      await devtools.send('Network.enable');
      const received = new Promise((resolve) => devtools.once('Network.responseReceived', resolve));
      await page.goto(url.href);
      expect(await received).toMatchObject({
        response: { status: 200, protocol: 'h3', securityDetails: { keyExchangeGroup: 'X25519MLKEM768' } },
      });
    });
  });
});
