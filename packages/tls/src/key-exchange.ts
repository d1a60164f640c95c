/** Ephemeral Diffie-Hellman, with private keys drawn from the injected randomness. */
import { createECDH, createPrivateKey, createPublicKey, diffieHellman, type ECDH, type KeyObject } from 'node:crypto';
import { Alert, TlsError } from './errors.js';
import type { Random } from './session.js';

export type GroupName = 'x25519' | 'secp256r1';

export const GROUP_IDS: Record<GroupName, number> = { x25519: 0x001d, secp256r1: 0x0017 };

const P256_ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;
const UNCOMPRESSED_POINT = 4;

/** A P-256 key pair. The 64 spare bits make the reduction's bias negligible (FIPS 186, "extra random bits"). */
export function generateP256(random: Random): ECDH {
  const scalar = (BigInt(`0x${Buffer.from(random(40)).toString('hex')}`) % (P256_ORDER - 1n)) + 1n;
  const ecdh = createECDH('prime256v1');
  ecdh.setPrivateKey(scalar.toString(16).padStart(64, '0'), 'hex');
  return ecdh;
}

/** The fixed PKCS #8 header of each kind of 32-byte private key (RFC 8410 §7). */
const PKCS8_PREFIX = { x25519: '302e020100300506032b656e04220420', ed25519: '302e020100300506032b657004220420' };

export function generate25519(type: keyof typeof PKCS8_PREFIX, random: Random): KeyObject {
  const key = Buffer.concat([Buffer.from(PKCS8_PREFIX[type], 'hex'), random(32)]);
  return createPrivateKey({ key, format: 'der', type: 'pkcs8' });
}

export class KeyShare {
  readonly group: GroupName;
  readonly publicKey: Buffer;
  readonly #agree: (peerKey: Buffer) => Buffer;

  constructor(group: GroupName, random: Random) {
    this.group = group;
    switch (group) {
      case 'x25519': {
        const privateKey = generate25519('x25519', random);
        this.publicKey = Buffer.from(createPublicKey(privateKey).export({ format: 'jwk' }).x ?? '', 'base64url');
        // OpenSSL refuses a key of the wrong length, and an all-zero result.
        this.#agree = (peerKey) => {
          const key = { kty: 'OKP', crv: 'X25519', x: peerKey.toString('base64url') };
          return diffieHellman({ privateKey, publicKey: createPublicKey({ key, format: 'jwk' }) });
        };
        break;
      }
      case 'secp256r1': {
        const ecdh = generateP256(random);
        this.publicKey = ecdh.getPublicKey();
        // OpenSSL refuses a point off the curve, but takes point formats that TLS 1.3 does not.
        this.#agree = (peerKey) => {
          if (peerKey[0] !== UNCOMPRESSED_POINT) throw new RangeError('the point is not in uncompressed form');
          return ecdh.computeSecret(peerKey);
        };
        break;
      }
    }
  }

  sharedSecret(peerKey: Buffer): Buffer {
    try {
      return this.#agree(peerKey);
    } catch (cause) {
      throw new TlsError(Alert.illegalParameter, `the peer's ${this.group} key share is invalid`, { cause });
    }
  }
}
