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
