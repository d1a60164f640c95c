import { createCipheriv } from 'node:crypto';
import type { CipherSuite, CipherSuiteName } from './session.js';

/** In our order of preference. */
export const CIPHER_SUITES: Record<CipherSuiteName, CipherSuite> = {
  TLS_AES_128_GCM_SHA256: {
    id: 0x1301,
    name: 'TLS_AES_128_GCM_SHA256',
    aead: 'aes-128-gcm',
    hash: 'sha256',
    keyLength: 16,
  },
  TLS_AES_256_GCM_SHA384: {
    id: 0x1302,
    name: 'TLS_AES_256_GCM_SHA384',
    aead: 'aes-256-gcm',
    hash: 'sha384',
    keyLength: 32,
  },
  TLS_CHACHA20_POLY1305_SHA256: {
    id: 0x1303,
    name: 'TLS_CHACHA20_POLY1305_SHA256',
    aead: 'chacha20-poly1305',
    hash: 'sha256',
    keyLength: 32,
  },
};

let hasChaCha: boolean | undefined;

/** Bun and Electron lack ChaCha20, and OpenSSL in FIPS mode lists it but refuses it. So it is tried, once. */
export function isAvailable({ aead }: CipherSuite): boolean {
  if (aead !== 'chacha20-poly1305') return true;
  try {
    // The second is for header protection.
    hasChaCha ??= Boolean(
      createCipheriv(aead, Buffer.alloc(32), Buffer.alloc(12), { authTagLength: 16 }) &&
        createCipheriv('chacha20', Buffer.alloc(32), Buffer.alloc(16)),
    );
  } catch {
    hasChaCha = false;
  }
  return hasChaCha;
}
