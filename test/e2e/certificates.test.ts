/** Whom the command and the library trust, beside curl and Node's own `fetch`, and how they prove who they are. */
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import {
  CA,
  certificatePem,
  explicitCurveKey,
  type Issued,
  keyPem,
  Openssl,
} from '../../packages/tls/src/testing/openssl.js';
import type { TestCertificate } from '../support/certificates.js';
import { cleanUp } from '../support/cleanup.js';
import { ROOT, sidekick } from '../support/cli.js';
import { tempDir, tempFile } from '../support/files.js';
import { listen, openClient, serveFolder } from '../support/http3.js';
import { startNginx } from '../support/nginx.js';
import { Program } from '../support/program.js';
import { listenTcp } from '../support/tcp.js';
import { client, hashOf, startHttp2Server } from '../webtransport/peers.js';

afterAll(cleanUp);

const openssl = new Openssl();
const cwd = tempDir();
const LOOPBACK_NAME = 'subjectAltName=IP:127.0.0.1';
/** Whatever this machine sets is put aside. */
const UNSET = { NODE_EXTRA_CA_CERTS: '', CURL_CA_BUNDLE: '', SSL_CERT_FILE: '', SSL_CERT_DIR: '', NODE_OPTIONS: '' };

function authority(name: string, issuer?: Issued): Issued {
  return openssl.issue({ subject: `/CN=${name}`, extensions: [CA], ...(issuer && { issuer }) });
}

function asFiles(leaf: Issued, ...others: Issued[]): TestCertificate {
  const [cert, key] = [certificatePem(leaf.der, ...others.map(({ der }) => der)), keyPem(leaf.privateKey)];
  return { cert, key, certFile: tempFile('cert.pem', cert), keyFile: tempFile('key.pem', key) };
}

const [root, stranger] = [authority('Our  Root'), authority('stranger')];
const upper = authority('upper', root);
const lower = authority('lower', upper);
const leaf = openssl.issue({ issuer: lower, extensions: [LOOPBACK_NAME] });
const ca = certificatePem(root.der);
/** Out of order, with one certificate twice and one that has no place in it. */
const tangled = asFiles(leaf, stranger, upper, upper, lower);

const urls = { h3: '', h2: '' };
const hashed = tempDir();
const unhashed = tempDir();

beforeAll(async () => {
  const identity = { chain: [leaf, upper, lower].map(({ der }) => der), privateKey: leaf.privateKey };
  urls.h3 = (await listen(() => ({ status: 200 }), { identity })).url;
  urls.h2 = (await listenTcp('h2', tangled, (_request, response) => response.end(), { allowHTTP1: true })).url;
  for (const dir of [cwd, hashed, unhashed]) tempFile('root.pem', ca, dir);
  openssl.run(['rehash', hashed]);
  tempFile('stranger.pem', certificatePem(stranger.der), cwd);
  tempFile('rejected.pem', openssl.withTrust(root.der, '-addreject', 'serverAuth'), cwd);
  tempFile('trusted.pem', openssl.withTrust(root.der, '-addtrust', 'serverAuth'), cwd);
});

function environment(settings: string): Record<string, string> {
  const pairs = (settings.match(/\S+/g) ?? []).map((setting) => withFolders(setting).split('='));
  return { ...UNSET, ...Object.fromEntries(pairs) };
}

function withFolders(text: string): string {
  return text.replace('UNHASHED', unhashed).replace('HASHED', hashed);
}

describe('the command', () => {
  const download = (settings: string, flags: string, url = urls.h3) =>
    sidekick(['download', url, ...(withFolders(flags).match(/\S+/g) ?? [])], { cwd, env: environment(settings) });

  it.each([
    ['SSL_CERT_FILE=root.pem', '', 0],
    ['CURL_CA_BUNDLE=trusted.pem', '', 0],
    ['SSL_CERT_DIR=absent:HASHED', '', 0],
    ['', '--capath HASHED', 0],
    ['', '--cacert stranger.pem --capath HASHED', 0],
    ['SSL_CERT_DIR=UNHASHED NODE_TLS_REJECT_UNAUTHORIZED=0', '', 60],
    ['SSL_CERT_FILE=rejected.pem', '', 60],
    ['SSL_CERT_FILE=root.pem SSL_CERT_DIR=HASHED', '--cacert stranger.pem', 60],
  ])('agrees with curl under %j and %j', async (settings, flags, code) => {
    const args = ['-q', '--noproxy', '*', urls.h2, ...(withFolders(flags).match(/\S+/g) ?? [])];
    const curl = new Program('curl', args, { cwd, env: environment(settings) }).finish();
    const outcomes = await Promise.all([curl, download(settings, flags)]);
    expect(outcomes.map((outcome) => outcome.code)).toEqual([code, code]);
  });

  it('trusts the same over TCP', async () => {
    expect(await download('SSL_CERT_FILE=root.pem', '', urls.h2)).toMatchObject({ code: 0, stderr: '' });
  });

  it('keeps NODE_EXTRA_CA_CERTS beside a variable that names no file, and says so in a line', async () => {
    expect(await download('NODE_EXTRA_CA_CERTS=root.pem SSL_CERT_FILE=absent', '')).toMatchObject({
      code: 0,
      stderr: 'sidekick: warning: ignoring SSL_CERT_FILE absent: no such file or directory\n',
    });
  });

  it('says that a folder has yet to be hashed', async () => {
    expect(await download('', '--capath UNHASHED')).toMatchObject({
      code: 60,
      stderr: expect.stringContaining('openssl rehash'),
    });
  });
});

describe.each([
  ['this Node', process.execPath],
  ['Node 22', 'node22'],
  ['Node 24', 'node24'],
])('the library on %s', (_, node) => {
  const isOurs = node === process.execPath;

  /** After each of `steps`, whether Node's `fetch` gets through, then ours by HTTP/3 and by TCP. */
  async function verdicts(settings: string, flags: string[], steps = ['']): Promise<boolean[][]> {
    const script = `
      import tls from 'node:tls';
      import { createDispatcher } from 'sidekick-quic';
      const [ca, { h3, h2 }] = ${JSON.stringify([ca, urls])};
      // Each step needs a new connection.
      const headers = { connection: 'close' };
      const passes = (url, init) => fetch(url, init).then(({ ok }) => ok, (error) => {
        if (/certificate/.test(error.cause.message)) return false;
        throw error;
      });
      const results = [];
      for (const step of [${steps.map((step) => `() => { ${step} }`)}]) {
        step();
        const dispatcher = createDispatcher();
        results.push(await Promise.all([passes(h2, { headers }), passes(h3, { dispatcher }), passes(h2, { dispatcher })]));
        await dispatcher.destroy();
      }
      console.log(JSON.stringify(results));`;
    const env = environment(settings.replace(/\w+\.pem/g, `${cwd}/$&`));
    const { stdout, stderr } = await new Program(node, [...flags, '--input-type=module'], { cwd: ROOT, env }).finish(
      script,
    );
    expect(String(stdout), stderr).not.toBe('');
    return JSON.parse(String(stdout));
  }

  const all = (...expected: boolean[]): boolean[][] => expected.map((verdict) => [verdict, verdict, verdict]);

  it("agrees with Node's fetch under --use-openssl-ca", async () => {
    const [byFile, byFolder] = await Promise.all([
      verdicts('SSL_CERT_FILE=root.pem', ['--use-openssl-ca']),
      verdicts('SSL_CERT_DIR=HASHED NODE_OPTIONS=--use-openssl-ca', []),
    ]);
    expect([...byFile, ...byFolder]).toEqual(all(true, true));
  });

  it('ignores SSL_CERT_FILE without it, and heeds NODE_TLS_REJECT_UNAUTHORIZED', async () => {
    const steps = ['', "process.env.NODE_TLS_REJECT_UNAUTHORIZED = '0'"];
    expect(await verdicts('SSL_CERT_FILE=root.pem SSL_CERT_DIR=HASHED', [], steps)).toEqual(all(false, true));
  });

  if (isOurs) return;

  it("agrees with Node's fetch on the system's store", async () => {
    const [settings, flags] = node === 'node22' ? ['', ['--use-system-ca']] : ['NODE_USE_SYSTEM_CA=1', []];
    expect(await verdicts(`SSL_CERT_FILE=root.pem ${settings}`, flags)).toEqual(all(true));
  });

  it('follows tls.setDefaultCACertificates, which also drops NODE_EXTRA_CA_CERTS', async () => {
    const steps = ['tls.setDefaultCACertificates(tls.rootCertificates)', 'tls.setDefaultCACertificates([ca])'];
    expect(await verdicts('NODE_EXTRA_CA_CERTS=root.pem', [], steps)).toEqual(all(false, true));
  });
});

it('reads the chain that TCP delivers on Deno too', async () => {
  const script = `
    import { Client } from './dist/library/src/public.js';
    const client = new Client({ ca: ${JSON.stringify(ca)} });
    console.log(String((await client.upload(new Uint8Array(1), '${urls.h2}')).status));
    await client.close();`;
  const { stdout, stderr } = await new Program('deno', ['eval', script], {
    cwd: ROOT,
    env: { DENO_NO_UPDATE_CHECK: '1' },
  }).finish();
  expect(String(stdout), stderr).toBe('200\n');
});

describe('a PKCS #12 file', () => {
  const exported = (input: string, ...flags: string[]): Buffer =>
    openssl.run(['pkcs12', '-export', '-in', tempFile('in.pem', input), '-passout', 'pass:se:cret', ...flags]);
  const own = openssl.issue({ subject: '/CN=client', issuer: root });
  const file = exported(keyPem(own.privateKey) + certificatePem(own.der));
  let url: string;

  beforeAll(async () => {
    ({ url } = await listenTcp('h2', tangled, (_request, response) => response.end(), {
      requestCert: true,
      rejectUnauthorized: true,
      ca,
    }));
    for (const name of ['own.p12', 'a:b.pfx']) tempFile(name, file, cwd);
  });

  it.each([
    ['--cert own.p12:se:cret --cert-type p12', 0, /^$/],
    ['-E a\\:b.pfx:se:cret', 0, /^$/],
    ['--cert a:b.pfx --pass se:cret', 0, /^$/],
    ['--cert own.p12', 2, /^[^\n]*is encrypted; give its passphrase\n$/],
    ['--cert absent.p12:se:cret', 58, /^sidekick: cannot read absent.p12, given to --cert: [a-z ]+\n$/],
  ])('is presented by the command with %s', async (flags, code, message) => {
    const outcome = await sidekick(['download', url, '--cacert', 'root.pem', ...flags.split(' ')], { cwd });
    expect(outcome).toMatchObject({ code, stderr: expect.stringMatching(message) });
  });

  it("holds a server's identity, and the certificates that a client trusts", async () => {
    const identity = { cert: exported(tangled.key + tangled.cert), passphrase: 'se:cret' };
    const server = await serveFolder(identity);
    const trusting = openClient({ ca: exported(ca, '-nokeys'), passphrase: 'se:cret' });
    expect(await trusting.upload(Buffer.from('x'), `${server.url}x`)).toMatchObject({ status: 201 });
  });
});

describe('WebTransport over HTTP/2', () => {
  it('takes a chain that is out of order', async () => {
    await expect(client((await startHttp2Server(tangled)).url, { ca }).ready).resolves.toBeUndefined();
  });
});

it('does not trust by its hash a key with explicit curve parameters', async () => {
  const { der, privateKey } = openssl.issue({ privateKey: explicitCurveKey(), days: 2, extensions: [LOOPBACK_NAME] });
  const { url } = await listen(() => ({ status: 200 }), { identity: { chain: [der], privateKey } });
  const { ready } = client(url, { serverCertificateHashes: [hashOf({ cert: certificatePem(der) })] });
  await expect(ready).rejects.toThrow('named curve');
});

describe('nginx', () => {
  it.each(['secp384r1', 'secp521r1'])('is reached by HTTP/3 when it keeps to %s', async (curve) => {
    const { url } = await startNginx({ certificate: tangled, directives: `ssl_ecdh_curve ${curve};` });
    const result = await openClient({ ca }).upload(Buffer.from('x'), `${url}files/x`);
    expect(result).toMatchObject({ status: 201, protocol: 'h3' });
  });
});
