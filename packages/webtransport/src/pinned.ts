import { createHash, X509Certificate } from 'node:crypto';
import { AsnConvert } from '@peculiar/asn1-schema';
import { Certificate, Version } from '@peculiar/asn1-x509';
import type { ClientOptions } from '../../client/src/index.js';
import { Settings } from '../../client/src/index.js';
import { wallClock } from '../../io/src/index.js';
import { CertificateError } from '../../tls/src/index.js';
import { viewOf } from './bytes.js';
import type { WebTransportHash } from './types.js';

const MAX_VALIDITY_MS = 14 * 86_400_000;
const ALLOWED_CURVES = ['prime256v1', 'secp384r1'];
const OID_TAG = 0x06;

/** Trusts a certificate by its hash, under the W3C's "custom certificate requirements". Its names do not matter. */
export class PinnedSettings extends Settings {
  readonly #hashes: Buffer[];

  constructor(options: ClientOptions, hashes: readonly WebTransportHash[]) {
    super(options);
    this.#hashes = hashes
      .filter(({ algorithm }) => /^sha-256$/i.test(algorithm))
      .map(({ value }) => Buffer.from(viewOf(value)));
  }

  override verifyCertificate([leaf = new Uint8Array(0)]: Uint8Array[]): void {
    const hash = createHash('sha256').update(leaf).digest();
    if (!this.#hashes.some((pinned) => pinned.equals(hash))) {
      throw new CertificateError(
        'untrusted',
        `its SHA-256, ${hash.toString('hex')}, is not in serverCertificateHashes`,
      );
    }
    const { version, validity, subjectPublicKeyInfo } = AsnConvert.parse(leaf, Certificate).tbsCertificate;
    const [notBefore, notAfter] = [validity.notBefore.getTime().getTime(), validity.notAfter.getTime().getTime()];
    const { asymmetricKeyType, asymmetricKeyDetails } = new X509Certificate(leaf).publicKey;
    if (version !== Version.v3) throw new CertificateError('malformed', 'it is not X.509 version 3');
    // Node reports a curve's name even for a key that spells the curve out.
    const isNamed = new Uint8Array(subjectPublicKeyInfo.algorithm.parameters ?? new ArrayBuffer(0))[0] === OID_TAG;
    if (
      asymmetricKeyType !== 'ed25519' &&
      !(isNamed && ALLOWED_CURVES.includes(asymmetricKeyDetails?.namedCurve ?? ''))
    ) {
      throw new CertificateError(
        'weak-key',
        'to be trusted by its hash it needs a P-256, P-384 or Ed25519 key, on a named curve',
      );
    }
    if (wallClock() < notBefore) throw new CertificateError('not-yet-valid', 'it is not valid yet');
    if (wallClock() > notAfter) throw new CertificateError('expired', 'it has expired');
    if (notAfter - notBefore > MAX_VALIDITY_MS) {
      throw new CertificateError('untrusted', 'to be trusted by its hash it may be valid for two weeks at most');
    }
  }

  /** The system's roots play no part. */
  override preloadVerifier(): void {}
}
