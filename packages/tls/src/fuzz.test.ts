import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  CertificateError,
  loadIdentity,
  parseCertificates,
  TicketKeeper,
  TlsError,
  TrustStore,
  verifyCertificateChain,
} from './index.js';
import { encodeMessage } from './messages.js';
import { CA, certificatePem, HAS_OPENSSL, keyPem, Openssl } from './testing/openssl.js';
import {
  connect,
  NOW,
  ofType,
  SERVER_IDENTITY,
  type Setup,
  seededRandom,
  selfSigned,
  thrownBy,
} from './testing/pair.js';

const RUNS = { numRuns: Number(process.env.FUZZ_RUNS ?? 100) };
const TIMEOUT_MS = Math.max(60_000, 200 * RUNS.numRuns);
const openssl = new Openssl();

/** A few splices, most of which overwrite one byte. */
const mutations = fc.array(
  fc.record({
    at: fc.noBias(fc.nat()),
    remove: fc.constantFrom(1, 1, 1, 1, 0, 2, 40),
    insert: fc.oneof(
      { weight: 3, arbitrary: fc.uint8Array({ minLength: 1, maxLength: 1 }) },
      { weight: 1, arbitrary: fc.uint8Array({ maxLength: 4 }) },
    ),
  }),
  { minLength: 1, maxLength: 3 },
);

function mutate(bytes: Uint8Array, splices: { at: number; remove: number; insert: Uint8Array }[]): Buffer {
  return splices.reduce<Buffer>((result, { at, remove, insert }) => {
    const start = at % (result.length + 1);
    return Buffer.concat([result.subarray(0, start), insert, result.subarray(start + remove)]);
  }, Buffer.from(bytes));
}

describe('mutated input raises only TlsError', { timeout: TIMEOUT_MS }, () => {
  const wallClock = (): number => NOW;
  const tickets = new TicketKeeper({ random: seededRandom('keeper'), wallClock });
  const full: Setup = {
    client: { wallClock, identity: selfSigned('client.example', 'ecdsa'), earlyData: true },
    server: { tickets, verifyClientCertificate: () => {}, earlyData: true },
  };
  const ticket = ofType(connect(full).client, 'ticket')[0]?.ticket;

  it.each<[string, number, Setup]>([
    ['a retried, mutually authenticated', 13, { ...full, server: { ...full.server, groups: ['secp256r1'] } }],
    ['a resumed', 6, { ...full, client: { ...full.client, ticket } }],
  ])('in %s handshake, which then never completes', (_, messageCount, setup) => {
    const target = fc.noBias(fc.nat(messageCount - 1));
    const property = fc.property(target, mutations, fc.boolean(), (index, splices, keepFraming) => {
      let seen = 0;
      let altered = false;
      const { server } = connect({
        ...setup,
        relay: (message, _sender, level) => {
          if (seen++ !== index) return [message];
          const mutated = keepFraming
            ? encodeMessage(message.readUInt8(), mutate(message.subarray(4), splices))
            : mutate(message, splices);
          altered = level !== 'application' && !mutated.subarray(0, message.length).equals(message);
          return [mutated];
        },
      });
      expect(seen).toBeGreaterThan(index);
      if (altered) expect(ofType(server, 'complete')).toEqual([]);
    });
    fc.assert(property, RUNS);
  });

  it.skipIf(!HAS_OPENSSL)('in a chain, which is then refused (needs the openssl command)', () => {
    const constraints = 'nameConstraints=permitted;DNS:example.com,excluded;IP:10.0.0.0/255.0.0.0';
    const root = openssl.issue({ subject: '/CN=root', extensions: [CA, constraints, 'keyUsage=keyCertSign'] });
    const middle = openssl.issue({ subject: '/CN=middle', issuer: root, extensions: [`${CA},pathlen:0`, constraints] });
    const leaf = openssl.issue({
      issuer: middle,
      extensions: ['subjectAltName=DNS:example.com,IP:::1', 'extendedKeyUsage=serverAuth'],
    });
    const originals = [leaf.der, middle.der, root.der];
    const time = Date.now();
    const property = fc.property(fc.noBias(fc.nat(2)), mutations, (index, splices) => {
      const certificates = originals.map((der, at) => (at === index ? mutate(der, splices) : der));
      const error = thrownBy(() => {
        const trust = new TrustStore(certificates.slice(2));
        verifyCertificateChain(certificates.slice(0, 2), { trust, host: 'example.com', time });
      });
      // A root's own signature is not checked, so a mutated one may pass.
      if (index === 2) expect(error === undefined || error instanceof TlsError).toBe(true);
      else if (!originals[index]?.equals(certificates[index] ?? root.der))
        expect(error).toBeInstanceOf(CertificateError);
      if (error instanceof Error) expect(error.message).not.toMatch(/\p{C}/u);
    });
    fc.assert(property, RUNS);
  });

  it('in a certificate or key file', () => {
    const { chain, privateKey } = SERVER_IDENTITY;
    const files = fc.constantFrom(Buffer.from(certificatePem(...chain) + keyPem(privateKey)), Buffer.concat(chain));
    const property = fc.property(files, mutations, (file, splices) => {
      const data = mutate(file, splices);
      for (const error of [thrownBy(() => parseCertificates(data)), thrownBy(() => loadIdentity(data, data))]) {
        if (error !== undefined) expect(error).toBeInstanceOf(TlsError);
      }
    });
    fc.assert(property, RUNS);
  });
});
