import { generateKeyPairSync, type KeyObject } from 'node:crypto';
import { once } from 'node:events';
import tls from 'node:tls';
import { describe, expect, it, vi } from 'vitest';
import {
  CIPHER_SUITES,
  createSelfSignedIdentity,
  type Identity,
  TicketKeeper,
  type TlsClientOptions,
  type TlsEvent,
  type TlsServerOptions,
  TrustStore,
  verifyCertificateChain,
} from './index.js';
import { certificatePem, ecKey, HAS_OPENSSL, keyPem, Openssl } from './testing/openssl.js';
import { DAY, newClient, newServer, ofType, seededRandom } from './testing/pair.js';
import { RecordLayer } from './testing/record-layer.js';

// Node's TLS runs over TCP: it has no transport parameters, and always asks for compatibility mode.
vi.mock('./quic-rules.js', () => ({
  addTransportParameters: () => {},
  requireTransportParameters: () => Buffer.alloc(0),
  refuseCompatibilityMode: () => {},
}));

const openssl = new Openssl();
/** The default groups vary with how Node was built. */
const GROUPS = 'X25519:P-256:P-384';

function currentIdentity(host: string, keyType: 'ecdsa' | 'ed25519'): Identity {
  const dates = { notBefore: Date.now() - DAY, notAfter: Date.now() + DAY };
  return createSelfSignedIdentity({ hosts: [host], keyType, ...dates, random: seededRandom(host) });
}

const SERVER = currentIdentity('example.com', 'ecdsa');
const CLIENT = currentIdentity('client.example', 'ed25519');

function pem({ chain, privateKey }: Identity): { cert: string; key: string } {
  return { cert: certificatePem(...chain), key: keyPem(privateKey) };
}

interface Result {
  events: TlsEvent[];
  reused: boolean;
  session: Buffer | undefined;
}

/** Has OpenSSL send a greeting and read it back, which proves both application secrets. */
async function echo(socket: tls.TLSSocket, layer: RecordLayer): Promise<Result> {
  let session: Buffer | undefined;
  socket.on('session', (data) => {
    session = data;
  });
  socket.write('hello');
  expect(String(await once(socket, 'data'))).toBe('hello');
  expect([socket.getProtocol(), socket.alpnProtocol]).toEqual(['TLSv1.3', 'h3']);
  const reused = socket.isSessionReused();
  socket.destroy();
  return { events: layer.events, reused, session };
}

function nodeServer(options: tls.TlsOptions = {}, identity = SERVER): tls.Server {
  return tls.createServer({ ...pem(identity), ALPNProtocols: ['h3'], ecdhCurve: GROUPS, ...options });
}

async function asClient(
  server: tls.Server,
  options: Partial<TlsClientOptions> = {},
  identity = SERVER,
): Promise<Result> {
  const check = { trust: new TrustStore(identity.chain), host: 'example.com', time: Date.now() };
  const layer = new RecordLayer(
    newClient({ verifyCertificate: (chain) => verifyCertificateChain(chain, check), ...options }),
  );
  const socket = await new Promise<tls.TLSSocket>((resolve, reject) => {
    layer.once('error', reject);
    server.once('secureConnection', resolve).once('tlsClientError', reject).emit('connection', layer);
  });
  return echo(socket, layer);
}

async function asServer(theirs: tls.ConnectionOptions, options: Partial<TlsServerOptions> = {}): Promise<Result> {
  const { identity = SERVER } = options;
  const layer = new RecordLayer(newServer({ identity, ...options }));
  const ca = certificatePem(...identity.chain);
  const defaults = { servername: 'example.com', ALPNProtocols: ['h3'], ca, ecdhCurve: GROUPS };
  return echo(tls.connect({ socket: layer, ...defaults, ...theirs }), layer);
}

function hellos({ events }: Result): number {
  return ofType(events, 'send').filter(({ level }) => level === 'initial').length;
}

describe("against Node's TLS, which is OpenSSL, in both roles", () => {
  it.each(Object.values(CIPHER_SUITES))('negotiates $name', async (suite) => {
    const options = { cipherSuites: [suite.name] };
    for (const { events } of [await asClient(nodeServer(), options), await asServer({}, options)]) {
      expect(ofType(events, 'complete')).toMatchObject([{ suite }]);
    }
  });

  it.each(['P-256', 'P-384', 'P-521', 'X448'])('moves to %s by HelloRetryRequest', async (ecdhCurve) => {
    expect(hellos(await asClient(nodeServer({ ecdhCurve })))).toBe(2);
    // The first share is for a group that we lack.
    expect(hellos(await asServer({ ecdhCurve: `ffdhe2048:${ecdhCurve}` }))).toBe(2);
  });

  it.skipIf(!HAS_OPENSSL).each<[string, () => KeyObject, string]>([
    ['P-384', () => ecKey('P-384'), 'ecdsa_secp384r1_sha384'],
    ['P-521', () => ecKey('P-521'), 'ecdsa_secp521r1_sha512'],
    ['Ed25519', () => generateKeyPairSync('ed25519').privateKey, 'ed25519'],
    ['Ed448', () => generateKeyPairSync('ed448').privateKey, 'ed448'],
    ['RSA', () => generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey, 'rsa_pss_rsae_sha512'],
    ['RSA-PSS', () => generateKeyPairSync('rsa-pss', { modulusLength: 2048 }).privateKey, 'rsa_pss_pss_sha384'],
  ])('signs and verifies with %s (needs the openssl command)', async (_, generate, sigalgs) => {
    const { der, privateKey } = openssl.issue({
      privateKey: generate(),
      extensions: ['subjectAltName=DNS:example.com'],
    });
    const identity = { chain: [der], privateKey };
    expect(hellos(await asClient(nodeServer({ sigalgs }, identity), {}, identity))).toBe(1);
    expect(hellos(await asServer({ sigalgs }, { identity }))).toBe(1);
  });

  it('authenticates a client', async () => {
    const demanding = nodeServer({ requestCert: true, ca: pem(CLIENT).cert });
    await asClient(demanding, { identity: CLIENT });
    const { events } = await asServer(pem(CLIENT), { verifyClientCertificate: () => {} });
    expect(ofType(events, 'complete')).toMatchObject([{ peerCertificates: CLIENT.chain }]);
  });

  it('declines an optional CertificateRequest', async () => {
    const { events } = await asClient(nodeServer({ requestCert: true, rejectUnauthorized: false }));
    expect(ofType(events, 'send').map(({ data }) => data[0])).toEqual([1, 11, 20]);
  });

  it.each([
    ['X25519', 1],
    ['P-256', 2],
    ['P-384', 2],
    ['P-521', 2],
  ])('resumes as a client with %s, in %d hellos', async (ecdhCurve, count) => {
    const server = nodeServer({ ecdhCurve });
    const [first] = ofType((await asClient(server, { wallClock: Date.now })).events, 'ticket');
    const second = await asClient(server, { wallClock: Date.now, ticket: first?.ticket });
    expect([second.reused, hellos(second)]).toEqual([true, count]);
  });

  it.each([
    ['x25519', 1],
    ['secp256r1', 2],
    ['secp384r1', 2],
  ] as const)('resumes as a server with %s, in %d hellos', async (group, count) => {
    const options = {
      groups: [group],
      tickets: new TicketKeeper({ random: seededRandom('keeper'), wallClock: Date.now }),
    };
    const { session } = await asServer({}, options);
    const second = await asServer({ session }, options);
    expect([second.reused, hellos(second)]).toEqual([true, count]);
  });

  it('logs the same key lines', async () => {
    const theirs: string[] = [];
    const server = nodeServer().on('keylog', (line) => theirs.push(String(line).trim()));
    const ours = ofType((await asClient(server, { keylog: true })).events, 'keylog').map(({ line }) => line);
    expect(ours.sort()).toEqual(theirs.filter((line) => !line.startsWith('EXPORTER')).sort());
  });
});
