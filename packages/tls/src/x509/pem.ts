/** Certificate and key files as people have them. */
import { X509Certificate } from 'node:crypto';
import { CredentialError } from '../errors.js';

const CERTIFICATE_BLOCK = /-----BEGIN (?:X509 )?CERTIFICATE-----([^-]*)(-----END (?:X509 )?CERTIFICATE-----)?/g;
const DER_SEQUENCE = 0x30;

/** The text of a PEM file, or nothing if `data` is not one. */
export function pemText(data: string | Uint8Array): string | undefined {
  // PEM is ASCII, so dropping NULs reads UTF-16 in either byte order; a byte order mark falls outside any block.
  const text = (typeof data === 'string' ? data : Buffer.from(data).toString('latin1')).replaceAll('\0', '');
  return text.includes('-----BEGIN ') ? text : undefined;
}

function readPem(text: string): Buffer[] {
  return [...text.matchAll(CERTIFICATE_BLOCK)].map(([, body = '', end], index) => {
    const der = Buffer.from(body, 'base64');
    if (!end || !/^[\w+/=\s]+$/.test(body) || der[0] !== DER_SEQUENCE || !hasDeclaredLength(der)) {
      throw new CredentialError(`certificate ${index + 1} in the PEM data is damaged or cut short`);
    }
    return der;
  });
}

/** Catches a lost line without the cost of parsing. Certificates of 256 bytes to 64 KiB, nearly all, start 30 82. */
function hasDeclaredLength(der: Buffer): boolean {
  return der.length >= 4 && (der[1] !== 0x82 || der.readUInt16BE(2) === der.length - 4);
}

function readDer(data: string | Uint8Array): Buffer | undefined {
  if (typeof data === 'string' || data[0] !== DER_SEQUENCE) return undefined;
  try {
    const { raw } = new X509Certificate(data);
    return raw.equals(data) ? raw : undefined;
  } catch {
    return undefined;
  }
}

/**
 * The certificates, as DER, in a PEM bundle or one DER file. Text and other blocks between them are skipped.
 * @throws CredentialError if there is none, or one is damaged.
 */
export function parseCertificates(data: string | Uint8Array): Uint8Array[] {
  const text = pemText(data);
  const der = text === undefined ? readDer(data) : undefined;
  const certificates = der ? [der] : readPem(text ?? '');
  if (certificates.length > 0) return certificates;
  const found = text?.includes('PRIVATE KEY-----') ? 'found a private key but no certificate' : 'found no certificate';
  throw new CredentialError(`${found}; expected PEM ("-----BEGIN CERTIFICATE-----") or DER`);
}
