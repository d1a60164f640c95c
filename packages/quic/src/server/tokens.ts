/**
 * Address validation tokens (RFC 9000 §8.1). A token is a kind, a nonce, and then, sealed with a key
 * that lives and dies with the endpoint: the time of issue, and for a Retry the client's first id.
 */
import { CIPHER_SUITES, type Random } from '../../../tls/src/index.js';
import type { Address } from '../address.js';
import { type Aead, NODE_CRYPTO } from '../crypto/provider.js';
import { EMPTY } from '../wire/bytes.js';
import { TAG_LENGTH } from '../wire/header.js';
import type { Version } from '../wire/versions.js';

/** The first byte. These also version the format. */
const RETRY = 0xb1;
const NEW_TOKEN = 0xb2;
const NONCE_LENGTH = 12;
const TIME_LENGTH = 8;
const RETRY_LIFETIME_MS = 10_000;
const NEW_TOKEN_LIFETIME_MS = 24 * 3600 * 1000;
/** Used NEW_TOKEN tokens that are remembered, so as to refuse them a second time. */
const MAX_SPENT = 4096;

export type TokenVerdict =
  | { type: 'retry'; idBeforeRetry: Buffer }
  | { type: 'returning' }
  /** §8.1.2: the client will not follow a second Retry, so it is better told. */
  | { type: 'bad-retry' }
  | { type: 'none' };

export class Tokens {
  readonly #random: Random;
  readonly #aead: Aead;
  readonly #spent = new Set<string>();

  constructor(random: Random) {
    this.#random = random;
    const suite = CIPHER_SUITES.TLS_AES_128_GCM_SHA256;
    this.#aead = NODE_CRYPTO.aead(suite, Buffer.from(random(suite.keyLength)));
  }

  retryToken(version: Version, client: Address, idBeforeRetry: Buffer, retryId: Buffer, now: number): Buffer {
    return this.#seal(RETRY, retryContext(version, client, retryId), idBeforeRetry, now);
  }

  newToken(version: Version, client: Address, now: number): Buffer {
    return this.#seal(NEW_TOKEN, newTokenContext(version, client), EMPTY, now);
  }

  check(token: Buffer, version: Version, client: Address, destinationId: Buffer, now: number): TokenVerdict {
    if (token[0] === RETRY) {
      const idBeforeRetry = this.#open(token, retryContext(version, client, destinationId), now - RETRY_LIFETIME_MS);
      return idBeforeRetry ? { type: 'retry', idBeforeRetry } : { type: 'bad-retry' };
    }
    const name = token.toString('latin1');
    const valid =
      token[0] === NEW_TOKEN && this.#open(token, newTokenContext(version, client), now - NEW_TOKEN_LIFETIME_MS);
    if (!valid || this.#spent.has(name)) return { type: 'none' };
    this.#spent.add(name);
    for (const oldest of this.#spent) if (this.#spent.size <= MAX_SPENT || !this.#spent.delete(oldest)) break;
    return { type: 'returning' };
  }

  #seal(kind: number, context: Buffer, contents: Buffer, now: number): Buffer {
    const nonce = Buffer.from(this.#random(NONCE_LENGTH));
    const time = Buffer.alloc(TIME_LENGTH);
    time.writeDoubleBE(now);
    const whole = Buffer.concat([context, Buffer.of(kind), nonce, time, contents, Buffer.alloc(TAG_LENGTH)]);
    this.#aead.seal(nonce, whole, 0, context.length + 1 + NONCE_LENGTH, whole.length - TAG_LENGTH);
    return whole.subarray(context.length);
  }

  #open(token: Buffer, context: Buffer, issuedAfter: number): Buffer | undefined {
    if (token.length < 1 + NONCE_LENGTH + TIME_LENGTH + TAG_LENGTH) return undefined;
    const whole = Buffer.concat([context, token]);
    const start = context.length + 1 + NONCE_LENGTH;
    const end = whole.length - TAG_LENGTH;
    const authentic = this.#aead.open(token.subarray(1, 1 + NONCE_LENGTH), whole, 0, start, end);
    return authentic && whole.readDoubleBE(start) >= issuedAfter ? whole.subarray(start + TIME_LENGTH, end) : undefined;
  }
}

function retryContext(version: Version, { host, port }: Address, retryId: Buffer): Buffer {
  return Buffer.from(`${version.name} ${host} ${port} ${retryId.toString('hex')} `);
}

/** A returning client has a new port. */
function newTokenContext(version: Version, { host }: Address): Buffer {
  return Buffer.from(`${version.name} ${host} `);
}
