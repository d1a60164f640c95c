import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { type AddressInfo, connect } from 'node:net';
import { pipeline } from 'node:stream';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { type Caddy, startCaddy } from '../support/caddy.js';
import { makeCertificate, type TestCertificate } from '../support/certificates.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { jsonOf, ROOT, sidekick } from '../support/cli.js';
import { randomFile, tempFile } from '../support/files.js';
import { openClient } from '../support/http3.js';
import { closedPort, LOOPBACK } from '../support/ports.js';
import { Program } from '../support/program.js';

afterAll(cleanUp);

const UNSET = Object.fromEntries(
  ['https_proxy', 'http_proxy', 'all_proxy', 'no_proxy']
    .flatMap((name) => [name, name.toUpperCase()])
    .map((name) => [name, undefined]),
);

/** It joins every CONNECT to loopback, whatever name that gives. */
async function startHttpProxy({ status = 200, certificate = undefined as TestCertificate | undefined } = {}) {
  const seen: unknown[] = [];
  const shown: unknown[] = [];
  const server = certificate
    ? createSecureServer({ ...certificate, requestCert: true, rejectUnauthorized: false })
    : createServer();
  server.on('connect', ({ url = '', headers }, socket) => {
    seen.push([url, headers['proxy-authorization']]);
    shown.push(socket.getPeerX509Certificate?.());
    onCleanUp(() => socket.destroy());
    socket.write(`HTTP/1.1 ${status} So\r\n\r\n`);
    pipeline(socket, connect(Number(url.split(':').at(-1)), LOOPBACK), socket, () => {});
  });
  await once(server.listen(0, LOOPBACK), 'listening');
  onCleanUp(() => server.close());
  return { seen, shown, address: `${LOOPBACK}:${(server.address() as AddressInfo).port}` };
}

describe.concurrent('an HTTP proxy', () => {
  let caddy: Caddy;
  beforeAll(async () => {
    caddy = await startCaddy();
  });
  const download = (args: string[], env = {}, url = caddy.url) =>
    sidekick(['download', url, '-k', '--json', ...args], { env: { ...UNSET, ...env } });

  it.each<[Record<string, string>, string[], string, boolean]>([
    [{ HTTPS_PROXY: 'http://PROXY' }, [], LOOPBACK, true],
    [{ https_proxy: 'a%40b:c@PROXY', HTTPS_PROXY: `${LOOPBACK}:1` }, [], 'only.the.proxy.knows.invalid', true],
    [{ ALL_PROXY: 'PROXY', NO_PROXY: 'host, 127.0.0.2/32' }, ['-U', 'a:b'], 'localhost', true],
    [{ HTTP_PROXY: 'PROXY', http_proxy: 'PROXY' }, [], LOOPBACK, false],
    [{ HTTPS_PROXY: 'PROXY', NO_PROXY: 'other, .LOCALHOST' }, [], 'localhost', false],
    [{ HTTPS_PROXY: 'PROXY', no_proxy: '127.0.0.0/8' }, [], LOOPBACK, false],
    [{ HTTPS_PROXY: 'PROXY' }, ['--noproxy', '*'], LOOPBACK, false],
    [{ HTTPS_PROXY: 'PROXY' }, ['--proxy', ''], LOOPBACK, false],
    [{ NO_PROXY: '*' }, ['-x', 'PROXY', '--noproxy', ''], LOOPBACK, true],
  ])('is used as curl uses it, with %j and %j for %s', async (variables, flags, host, used) => {
    const url = `https://${host}:${caddy.port}/`;
    const run = async (start) => {
      const { address, seen } = await startHttpProxy();
      const filled = (text: string) => text.replace('PROXY', address);
      const env = Object.fromEntries(Object.entries(variables).map(([name, value]) => [name, filled(value)]));
      return { outcome: await start(flags.map(filled), { ...UNSET, ...env }), seen };
    };
    const curl = await run((args, env) => new Program('curl', ['-sk', url, ...args], { env }).finish());
    const ours = await run((args, env) => download(args, env, url));
    expect([curl.outcome.code, curl.seen.length]).toEqual([0, used ? 1 : 0]);
    expect([jsonOf(ours.outcome).protocol, ours.seen]).toEqual([used ? 'h2' : 'h3', curl.seen]);
  });

  it('is never gone round', async () => {
    const refusing = await startHttpProxy({ status: 407 });
    const outcomes = await Promise.all([
      download([], { HTTPS_PROXY: `me:secret@${refusing.address}` }),
      download([], { HTTPS_PROXY: `${LOOPBACK}:${await closedPort()}` }),
      download([], { ALL_PROXY: `socks5://me:secret@${refusing.address}` }),
      download(['--http3-only'], { HTTPS_PROXY: refusing.address }),
    ]);
    expect(outcomes.map(({ code }) => code)).toEqual([56, 7, 2, 2]);
    for (const { stderr } of outcomes) expect(stderr).toMatch(/^(?!.*secret).*(?:HTTPS|ALL)_PROXY/);
  });

  it('gives way to --via', async () => {
    const { address, seen } = await startHttpProxy();
    const line = jsonOf(await download(['--via', `${LOOPBACK}:${caddy.port}`], { HTTPS_PROXY: address }));
    expect([line.protocol, seen]).toEqual(['h3', []]);
  });

  it('may be spoken to by TLS, and is then checked', async () => {
    const certificate = makeCertificate();
    const proxy = `https://${(await startHttpProxy({ certificate })).address}`;
    const { path, size, sha256 } = randomFile(100_000);
    const upload = (...ca: string[]) => openClient({ ca, proxy, http3Only: false }).upload(path, caddy.url);
    expect(JSON.parse(String((await upload(certificate.cert, caddy.certificate.cert)).body))).toEqual({ size, sha256 });
    await expect(upload(caddy.certificate.cert)).rejects.toMatchObject({ code: 'ERR_CERTIFICATE' });
    await expect(upload(certificate.cert)).rejects.toMatchObject({ code: 'ERR_CERTIFICATE' });
  });

  it('is checked though -k is given, and gets no password until it passes', async () => {
    const certificate = makeCertificate();
    const { address, seen } = await startHttpProxy({ certificate });
    const through = (...flags: string[]) => download(['-x', `https://me:secret@${address}`, ...flags]);
    const { code, stderr } = await through();
    expect([code, stderr, seen]).toEqual([60, expect.stringContaining('--proxy-insecure'), []]);
    const passed = await Promise.all([through('--proxy-insecure'), through('--proxy-cacert', certificate.certFile)]);
    expect([passed.map((outcome) => outcome.code), seen.length]).toEqual([[0, 0], 2]);
  });

  it('is not shown the client certificate', async () => {
    const { address, shown } = await startHttpProxy({ certificate: makeCertificate() });
    const { cert, key } = makeCertificate();
    const options = { cert, key, insecure: true, proxyInsecure: true, proxy: `https://${address}`, http3Only: false };
    expect([(await openClient(options).request(caddy.url)).status, shown]).toEqual([200, [undefined]]);
  });

  it.each<[string, string[], Record<string, string>, string, number]>([
    ['node24', [], {}, '', 0],
    ['node24', [], { NODE_USE_ENV_PROXY: '1' }, '', 1],
    ['node24', ['--use-env-proxy'], { NO_PROXY: `${LOOPBACK}:1` }, '', 1],
    ['node24', ['--use-env-proxy'], { NO_PROXY: LOOPBACK }, '', 0],
    ['node24', [], {}, 'undici.setGlobalDispatcher(new undici.EnvHttpProxyAgent())', 1],
    ['node24', [], {}, 'undici.setGlobalDispatcher(new undici.ProxyAgent(process.env.HTTPS_PROXY))', 1],
    [
      'node24',
      [],
      {},
      'undici.setGlobalDispatcher(new undici.RetryAgent(new undici.ProxyAgent(process.env.HTTPS_PROXY)))',
      1,
    ],
  ])("is used by our fetch when Node's uses it: %s %j %j %s", async (node, flags, variables, setUp, tunnels) => {
    for (const prelude of ['', `import { fetch } from '${ROOT}dist/library/src/public.js';`]) {
      const { address, seen } = await startHttpProxy();
      const undici = setUp && `import undici from '${ROOT}node_modules/undici/index.js'; ${setUp};`;
      const script = tempFile('fetch.mjs', `${prelude} ${undici} console.log((await fetch('${caddy.url}')).status);`);
      const env = {
        ...UNSET,
        HTTPS_PROXY: `http://${address}`,
        NODE_EXTRA_CA_CERTS: caddy.certificate.certFile,
        ...variables,
      };
      const { stdout } = await new Program(node, [...flags, script], { env }).finish();
      expect([String(stdout), seen.length]).toEqual(['200\n', tunnels]);
    }
  });
});
