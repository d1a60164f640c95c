import { type KeyObject, X509Certificate } from 'node:crypto';
import { CertificateError } from '../errors.js';

export interface OpenedCertificate {
  readonly x509: X509Certificate;
  readonly publicKey: KeyObject;
}

export function malformedCertificate(cause: unknown): CertificateError {
  return new CertificateError('malformed', "the peer's certificate is malformed", { cause });
}

/** Reads a certificate with OpenSSL alone, which needs no library loaded. */
export function openCertificate(der: Uint8Array): OpenedCertificate {
  try {
    const x509 = new X509Certificate(der);
    // Node also takes trailing bytes, and PEM found anywhere in its input: two parsers could then see two certificates.
    if (!x509.raw.equals(der)) throw new RangeError('the bytes are not exactly one DER certificate');
    return { x509, publicKey: x509.publicKey };
  } catch (cause) {
    throw malformedCertificate(cause);
  }
}
