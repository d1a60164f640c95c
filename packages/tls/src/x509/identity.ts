import { createPrivateKey, type KeyObject } from 'node:crypto';
import { CredentialError } from '../errors.js';
import { SUPPORTED_KEYS, schemesFor } from '../signatures.js';
import { type OpenedCertificate, openCertificate } from './der.js';
import { parseCertificates, pemText } from './pem.js';

export interface Identity {
  /** DER, leaf first. */
  readonly chain: Uint8Array[];
  readonly privateKey: KeyObject;
}

function readPrivateKey(key: string | Uint8Array): KeyObject {
  const text = pemText(key);
  // Refused here, because OpenSSL's own error does not say so.
  if (text && /BEGIN ENCRYPTED PRIVATE KEY|Proc-Type: 4,ENCRYPTED/.test(text)) {
    throw new CredentialError('the private key is encrypted; decrypt it first, with `openssl pkey`');
  }
  const attempts = text
    ? [{ key: text.replace(/[^\n\r -~]/g, '') }]
    : (['pkcs8', 'sec1', 'pkcs1'] as const).map((type) => ({ key: Buffer.from(key), format: 'der' as const, type }));
  let cause: unknown;
  for (const attempt of attempts) {
    try {
      return createPrivateKey(attempt);
    } catch (error) {
      cause = error;
    }
  }
  throw new CredentialError('found no private key; expected PEM ("-----BEGIN PRIVATE KEY-----") or DER', { cause });
}

function openOwnCertificate(der: Uint8Array, index: number): OpenedCertificate {
  try {
    return openCertificate(der);
  } catch (cause) {
    throw new CredentialError(`certificate ${index + 1} is malformed`, { cause });
  }
}

/**
 * Pairs a chain with its key; one file may hold both. The key's own certificate is moved to the front.
 * @throws CredentialError
 */
export function loadIdentity(cert: string | Uint8Array, key: string | Uint8Array): Identity {
  const certificates = parseCertificates(cert).map(openOwnCertificate);
  const privateKey = readPrivateKey(key);
  if (schemesFor(privateKey).length === 0) {
    throw new CredentialError(`the private key is too weak or of an unsupported type; use ${SUPPORTED_KEYS}`);
  }
  const leaf = certificates.find(({ x509 }) => x509.checkPrivateKey(privateKey));
  if (!leaf) throw new CredentialError('the private key does not belong to the certificate');
  const chain = [leaf, ...certificates.filter((certificate) => certificate !== leaf)].map(({ x509 }) => x509.raw);
  return { chain, privateKey };
}
