import { generateKeyPairSync } from 'node:crypto';
import { rootCertificates } from 'node:tls';
import { describe, expect, it } from 'vitest';
import {
  CertificateError,
  createSelfSignedIdentity,
  parseCertificates,
  TrustStore,
  verifyCertificateChain,
} from '../index.js';
import { CA, ecKey, HAS_OPENSSL, type Issued, Openssl, type Request } from '../testing/openssl.js';
import { DAY, hex, NOW, SERVER_IDENTITY, seededRandom, thrownBy } from '../testing/pair.js';
import { Certificate } from './certificate.js';

const openssl = new Openssl();
const SAN = 'subjectAltName=DNS:www.example.com';

interface Case {
  chain: { der: Uint8Array }[];
  anchors: { der: Uint8Array }[];
  host?: string;
  /** From now. */
  days?: number;
}

function ourError({ chain, anchors, host = 'www.example.com', days = 1 }: Case): CertificateError | undefined {
  const options = { trust: new TrustStore(anchors.map(({ der }) => der)), host, time: Date.now() + days * DAY };
  const error = thrownBy(() =>
    verifyCertificateChain(
      chain.map(({ der }) => der),
      options,
    ),
  );
  if (error === undefined || error instanceof CertificateError) return error;
  throw error;
}

/** Our verdict, marked where `openssl verify` comes to the opposite one. */
function verdict(test: Case): string {
  const { chain, anchors, host = 'www.example.com', days = 1 } = test;
  const ours = ourError(test)?.reason ?? 'valid';
  const theirs = openssl.accepts(
    chain.map(({ der }) => der),
    anchors.map(({ der }) => der),
    host,
    Date.now() + days * DAY,
  );
  return theirs === (ours === 'valid') ? ours : `${ours}, unlike OpenSSL`;
}

function authority(name: string, request: Request = {}): Issued {
  return openssl.issue({ subject: `/CN=${name}`, extensions: [CA], ...request });
}

let sharedRoot: Issued | undefined;

/** A leaf under an intermediate under a root, each as plain as its request leaves it. */
function threeTiers(requests: { leaf?: Request; middle?: Request; root?: Request } = {}): Case {
  sharedRoot ??= authority('root');
  const root = requests.root ? authority('root', requests.root) : sharedRoot;
  const middle = authority('middle', { issuer: root, ...requests.middle });
  return { chain: [openssl.issue({ issuer: middle, extensions: [SAN], ...requests.leaf }), middle], anchors: [root] };
}

describe.skipIf(!HAS_OPENSSL)('chain verification (needs the openssl command)', () => {
  const rsa = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;
  const weakRsa = generateKeyPairSync('rsa', { modulusLength: 1024 }).privateKey;
  const pss = ['-sigopt', 'rsa_padding_mode:pss'];
  const underRsa = (flags: string[]): { middle: Request; leaf: Request } => ({
    middle: { privateKey: rsa },
    leaf: { flags },
  });
  const leafWith = (line: string): { leaf: Request } => ({ leaf: { extensions: [SAN, line] } });
  const middleWith = (line: string): { middle: Request } => ({ middle: { extensions: [CA, line] } });

  it.each<[string, string, Parameters<typeof threeTiers>[0]]>([
    ['nothing amiss', 'valid', {}],
    ['a PKCS #1 signature', 'valid', underRsa(['-sha384'])],
    ['a PSS signature', 'valid', underRsa(pss)],
    ['an Ed25519 signature', 'valid', { middle: { privateKey: generateKeyPairSync('ed25519').privateKey } }],
    ['a root that signed itself with SHA-1', 'valid', { root: { flags: ['-sha1'] } }],
    ['SHA-1', 'weak-signature', { middle: { flags: ['-sha1'] } }],
    ['MD5', 'weak-signature', underRsa(['-md5'])],
    ['PSS with SHA-1', 'weak-signature', underRsa(['-sha1', ...pss])],
    ['a weak leaf key', 'weak-key', { leaf: { privateKey: weakRsa } }],
    ['a weak root key', 'weak-key', { root: { privateKey: weakRsa } }],
    ['a small curve', 'weak-key', { middle: { privateKey: ecKey('prime192v1') } }],
    ['an intermediate that is no CA', 'not-a-ca', { middle: { extensions: ['basicConstraints=CA:false'] } }],
    ['an intermediate that does not say', 'not-a-ca', { middle: { extensions: [SAN] } }],
    ['a root that is no CA', 'not-a-ca', { root: { extensions: ['basicConstraints=CA:false'] } }],
    [
      'a path at its length limit',
      'valid',
      { root: { extensions: [`${CA},pathlen:1`] }, middle: { extensions: [`${CA},pathlen:0`] } },
    ],
    ['a path over its length limit', 'path-length', { root: { extensions: [`${CA},pathlen:0`] } }],
    ['a CA that may not sign certificates', 'wrong-usage', middleWith('keyUsage=cRLSign')],
    ['a CA for clients only', 'wrong-usage', middleWith('extendedKeyUsage=clientAuth')],
    ['a leaf for clients only', 'wrong-usage', leafWith('extendedKeyUsage=clientAuth')],
    // OpenSSL's check also serves TLS 1.2, where a key need not sign.
    ['a leaf that may not sign', 'wrong-usage, unlike OpenSSL', leafWith('keyUsage=keyAgreement')],
    ['an unknown extension', 'valid', leafWith('1.2.3.4=ASN1:NULL')],
    ['critical policies', 'valid', leafWith('certificatePolicies=critical,1.2.3.4')],
    ['an unknown critical extension', 'unknown-critical-extension', middleWith('1.2.3.4=critical,ASN1:NULL')],
    [
      'only a common name',
      'name-mismatch, unlike OpenSSL',
      { leaf: { subject: '/CN=www.example.com', extensions: [] } },
    ],
  ])('finds a chain with %s: %s', (_, expected, requests) => {
    expect(verdict(threeTiers(requests))).toBe(expected);
  });

  it.each(['leaf', 'middle', 'root'])('checks the dates of the %s', (tier) => {
    const test = threeTiers({ [tier]: { days: 2 } });
    expect([-1, 1, 3].map((days) => verdict({ ...test, days }))).toEqual(['not-yet-valid', 'valid', 'expired']);
  });

  it('matches names, wildcards and addresses', () => {
    const names = 'DNS:*.Example.com,DNS:*.org,DNS:10.0.0.1,IP:192.0.2.1,IP:2001:db8::1';
    const test = threeTiers({ leaf: { extensions: [`subjectAltName=${names}`] } });
    for (const host of ['a.example.COM', '192.0.2.1', '2001:db8:0::0.0.0.1']) {
      expect(verdict({ ...test, host }), host).toBe('valid');
    }
    for (const host of ['example.com', 'a.b.example.com', 'aexample.com', 'a.org', '10.0.0.1', '::ffff:192.0.2.1']) {
      expect(verdict({ ...test, host }), host).toBe('name-mismatch');
    }
  });

  const directory = '\n[name]\nO=Good  Co';
  it.each([
    ['permitted;DNS:example.com', '', 'valid'],
    ['permitted;DNS:.example.com', ',DNS:example.com', 'name-constraint'],
    ['permitted;DNS:ample.com', '', 'name-constraint'],
    ['permitted;DNS:example.com', ',DNS:example.org', 'name-constraint'],
    ['permitted;DNS:example.com', ',DNS:*.example.com,IP:10.0.0.1', 'valid'],
    ['excluded;DNS:WWW.example.com', '', 'name-constraint'],
    ['excluded;DNS:bad.example.com', ',DNS:*.example.com', 'name-constraint, unlike OpenSSL'],
    ['permitted;IP:10.0.0.0/255.128.0.0', ',IP:10.127.0.1', 'valid'],
    ['permitted;IP:10.0.0.0/255.128.0.0', ',IP:10.128.0.1', 'name-constraint'],
    ['permitted;IP:10.0.0.0/255.0.0.0', ',IP:::1', 'name-constraint'],
    ['excluded;IP:0.0.0.0/0.0.0.0', ',IP:10.0.0.1', 'name-constraint'],
    ['excluded;IP:2001:db8::/ffff:ffff::', ',IP:2001:db8::1', 'name-constraint'],
    ['excluded;IP:10.0.0.1/255.0.0.255', ',IP:10.9.0.1', 'untrusted'],
    [`permitted;dirName:name${directory}`, '', 'valid'],
    [`excluded;dirName:name${directory}`, '', 'name-constraint'],
    ['permitted;dirName:name\n[name]\nO=Other', '', 'name-constraint'],
    ['permitted;email:example.com', '', 'valid'],
    ['permitted;email:example.com', ',email:a@example.com', 'name-constraint, unlike OpenSSL'],
  ])('under the constraint %j, finds www.example.com%s: %s', (constraint, names, expected) => {
    const leaf = { subject: '/O=good co/CN=leaf', extensions: [SAN + names] };
    expect(verdict(threeTiers({ ...middleWith(`nameConstraints=critical,${constraint}`), leaf }))).toBe(expected);
  });

  it("applies a root's constraints past the intermediate", () => {
    expect(verdict(threeTiers({ root: { extensions: [CA, 'nameConstraints=permitted;DNS:example.org'] } }))).toBe(
      'name-constraint',
    );
  });

  it('finds its way through unordered, extra and cross-signed certificates', () => {
    const oldRoot = authority('old root', { days: 2 });
    const root = authority('root');
    const crossSigned = authority('root', { issuer: oldRoot, privateKey: root.privateKey });
    const middle = authority('middle', { issuer: root });
    const staleMiddle = authority('middle', { issuer: root, privateKey: middle.privateKey, days: 2 });
    const leaf = openssl.issue({ issuer: middle, extensions: [SAN] });
    const chain = [leaf, crossSigned, authority('middle'), staleMiddle, oldRoot, middle];
    expect(verdict({ chain, anchors: [oldRoot] })).toBe('valid');
    expect(verdict({ chain, anchors: [oldRoot], days: 3 })).toBe('expired');
    expect(verdict({ chain, anchors: [oldRoot, root], days: 3 })).toBe('valid');
    expect(verdict({ chain: [leaf], anchors: [middle] })).toBe('valid');
    expect(verdict({ chain: [leaf], anchors: [root] })).toBe('untrusted');
    expect(verdict({ chain: [leaf, middle, root], anchors: [oldRoot] })).toBe('untrusted');
    expect(verdict({ chain: [leaf, middle], anchors: [authority('root')] })).toBe('bad-signature');
    expect(ourError({ chain: [leaf, { der: hex('3000') }, middle], anchors: [root] })).toBeUndefined();
  });

  it('gives up on certificates that all sign each other', () => {
    const privateKey = ecKey();
    const loop = authority('loop', { privateKey });
    const others = Array.from({ length: 6 }, () => authority('loop', { privateKey }));
    const chain = [openssl.issue({ issuer: loop, extensions: [SAN] }), ...others];
    expect(ourError({ chain, anchors: [] })?.reason).toBe('too-complex');
  });

  it('gives up on too many names under too many constraints', () => {
    const list = (prefix: string): string => Array.from({ length: 320 }, (_, index) => `${prefix}${index}.test`).join();
    const test = threeTiers({
      ...middleWith(`nameConstraints=${list('excluded;DNS:a')}`),
      leaf: { extensions: [`${SAN},${list('DNS:b')}`] },
    });
    expect(ourError(test)?.reason).toBe('too-complex');
  });

  it("keeps a peer's control characters out of the message", () => {
    const chain = [openssl.issue({ subject: '/CN=a\x1b[2J\n\u202eb', extensions: [SAN] })];
    expect(ourError({ chain, anchors: [] })?.message).toBe(
      'certificate "a\\u{1b}[2J\\u{a}\\u{202e}b" is self-signed and not trusted',
    );
  });

  it.each(['ecdsa', 'ed25519'] as const)(
    'accepts our self-signed %s certificate for its hosts, and not as a CA',
    (keyType) => {
      const hosts = ['localhost', '127.0.0.1', '::1', '::ffff:10.0.0.1'];
      const dates = { notBefore: Date.now(), notAfter: Date.UTC(2060, 0, 1) };
      const { chain, privateKey } = createSelfSignedIdentity({
        hosts,
        keyType,
        ...dates,
        random: seededRandom(keyType),
      });
      const own = { der: Buffer.concat(chain), privateKey };
      for (const host of hosts) expect(verdict({ chain: [own], anchors: [own], host }), host).toBe('valid');
      expect(verdict({ chain: [own], anchors: [own] })).toBe('name-mismatch');
      expect(verdict({ chain: [openssl.issue({ issuer: own, extensions: [SAN] })], anchors: [own] })).toBe('not-a-ca');
    },
  );
});

describe('a trust store', () => {
  it("finds each of Node's roots by name", () => {
    const trust = new TrustStore(rootCertificates);
    for (const der of parseCertificates(rootCertificates.join('\n'))) {
      const root = new Certificate(der);
      expect(
        trust.withSubject(root.issuerDer).some((found) => found.der.equals(der)),
        root.label,
      ).toBe(true);
    }
  });

  it('holds a certificate to the last second of its validity', () => {
    const { chain } = SERVER_IDENTITY;
    const at = (time: number): unknown =>
      thrownBy(() => verifyCertificateChain(chain, { trust: new TrustStore(chain), host: 'example.com', time }));
    expect(at(NOW + DAY + 999)).toBeUndefined();
    expect(at(NOW + DAY + 1000)).toMatchObject({
      reason: 'expired',
      message: expect.stringContaining('2030-01-02 00:00:00 UTC'),
    });
    expect(at(Number.NaN)).toBeInstanceOf(CertificateError);
  });
});
