/**
 * Packet protection through the OpenSSL inside Node. `node:crypto` builds a context, and expands the
 * key, for every packet; this keeps one context for each key and works in place.
 */
import { type Aead, type CryptoProvider, type HeaderCipher, NODE_CRYPTO } from '../../../quic/src/index.js';
import { CIPHER_SUITES, type CipherSuite, isAvailable } from '../../../tls/src/index.js';
import { type Ffi, Pinned } from './ffi.js';

const NONCE_LENGTH = 12;
const TAG_LENGTH = 16;
const SAMPLE_LENGTH = 16;
const MAX_SAMPLES = 64;
const MAX_PACKET = 65_535;
const EVP_CTRL_AEAD_GET_TAG = 0x10;
const EVP_CTRL_AEAD_SET_TAG = 0x11;
const ENCRYPT = 1;
const DECRYPT = 0;

/** Offsets in the scratch memory. */
const OUT_LENGTH = 0;
const NONCE = 16;
const FINAL_BLOCK = 32;
const NAME = 64;
const MASKS = 96;

/** @throws Error if a function is missing, or any suite gives other bytes than `node:crypto` does. */
export function loadOpenSsl(ffi: Ffi): CryptoProvider {
  const newContext = ffi.bind('uintptr_t EVP_CIPHER_CTX_new()');
  const freeContext = ffi.bind('void EVP_CIPHER_CTX_free(uintptr_t)');
  const init = ffi.bind('int EVP_CipherInit_ex(uintptr_t, uintptr_t, uintptr_t, uintptr_t, uintptr_t, int)');
  const update = ffi.bind('int EVP_CipherUpdate(uintptr_t, uintptr_t, uintptr_t, uintptr_t, int)');
  const final = ffi.bind('int EVP_CipherFinal_ex(uintptr_t, uintptr_t, uintptr_t)');
  const control = ffi.bind('int EVP_CIPHER_CTX_ctrl(uintptr_t, int, int, uintptr_t)');
  const clearErrors = ffi.bind('void ERR_clear_error()');
  // Node for Windows exports no function for ChaCha20 itself.
  const cipherNamed = ffi.bind('uintptr_t EVP_get_cipherbyname(uintptr_t)');
  const contexts = new FinalizationRegistry<number>((context) => freeContext(context));
  const scratch = new Pinned(ffi, MASKS + MAX_SAMPLES * SAMPLE_LENGTH);
  const outLength = scratch.at(OUT_LENGTH, 4);
  const nonceAddress = scratch.at(NONCE, NONCE_LENGTH);
  const finalBlock = scratch.at(FINAL_BLOCK, 32);
  const masks = scratch.bytes.subarray(MASKS);

  /** A context that is freed when `owner` is collected. */
  function contextFor(owner: object, name: string, suite: CipherSuite, key: Buffer): number {
    const cipher = cipherNamed(scratch.at(NAME, scratch.bytes.write(`${name}\0`, NAME, 'latin1')));
    const context = newContext();
    if (context === 0) throw new Error('OpenSSL is out of memory');
    contexts.register(owner, context);
    check(init(context, cipher, 0, ffi.addressOf(key, 0, suite.keyLength), 0, ENCRYPT));
    return context;
  }

  function check(status: number): void {
    if (status === 1) return;
    clearErrors();
    throw new Error('OpenSSL refused a cipher operation');
  }

  class ContextAead implements Aead {
    readonly #context: number;

    constructor(suite: CipherSuite, key: Buffer) {
      this.#context = contextFor(this, suite.aead, suite, key);
    }

    seal(
      nonce: Buffer,
      buffer: Buffer,
      start: number,
      payloadStart: number,
      payloadEnd: number,
      source = buffer,
      from = payloadStart,
    ): void {
      const input = ffi.addressOf(source, from, from + payloadEnd - payloadStart);
      const tag = this.#transform(ENCRYPT, input, nonce, buffer, start, payloadStart, payloadEnd);
      check(final(this.#context, finalBlock, outLength));
      check(control(this.#context, EVP_CTRL_AEAD_GET_TAG, TAG_LENGTH, tag));
    }

    open(nonce: Buffer, buffer: Buffer, start: number, payloadStart: number, payloadEnd: number): boolean {
      const input = ffi.addressOf(buffer, payloadStart, payloadEnd);
      const tag = this.#transform(DECRYPT, input, nonce, buffer, start, payloadStart, payloadEnd);
      check(control(this.#context, EVP_CTRL_AEAD_SET_TAG, TAG_LENGTH, tag));
      if (final(this.#context, finalBlock, outLength) === 1) return true;
      clearErrors();
      return false;
    }

    /** Returns the address of the tag. */
    #transform(
      direction: number,
      input: number,
      nonce: Buffer,
      buffer: Buffer,
      start: number,
      payloadStart: number,
      payloadEnd: number,
    ): number {
      if (
        nonce.length !== NONCE_LENGTH ||
        !(start <= payloadStart && payloadStart <= payloadEnd && payloadEnd - start <= MAX_PACKET)
      ) {
        throw new RangeError('a packet with its parts out of order, or a nonce of the wrong length');
      }
      const header = ffi.addressOf(buffer, start, payloadEnd + TAG_LENGTH);
      const payload = header + payloadStart - start;
      for (let i = 0; i < NONCE_LENGTH; i++) scratch.bytes[NONCE + i] = nonce[i] ?? 0;
      check(init(this.#context, 0, 0, 0, nonceAddress, direction));
      check(update(this.#context, 0, outLength, header, payloadStart - start));
      check(update(this.#context, payload, outLength, input, payloadEnd - payloadStart));
      return payload + payloadEnd - payloadStart;
    }
  }

  class EcbHeaderCipher implements HeaderCipher {
    readonly #context: number;

    constructor(suite: CipherSuite, key: Buffer) {
      this.#context = contextFor(this, `aes-${8 * suite.keyLength}-ecb`, suite, key);
    }

    masks(samples: Buffer, count: number): Uint8Array {
      const length = count * SAMPLE_LENGTH;
      const output = scratch.at(MASKS, length);
      check(update(this.#context, output, outLength, ffi.addressOf(samples, 0, length), length));
      return masks;
    }
  }

  class ChaChaHeaderCipher implements HeaderCipher {
    readonly #context: number;

    constructor(suite: CipherSuite, key: Buffer) {
      this.#context = contextFor(this, 'chacha20', suite, key);
    }

    masks(samples: Buffer, count: number): Uint8Array {
      masks.fill(0, 0, count * SAMPLE_LENGTH);
      for (let at = 0; at < count * SAMPLE_LENGTH; at += SAMPLE_LENGTH) {
        const mask = scratch.at(MASKS + at, SAMPLE_LENGTH);
        check(init(this.#context, 0, 0, 0, ffi.addressOf(samples, at, at + SAMPLE_LENGTH), ENCRYPT));
        check(update(this.#context, mask, outLength, mask, SAMPLE_LENGTH));
      }
      return masks;
    }
  }

  const provider: CryptoProvider = {
    aead: (suite, key) => new ContextAead(suite, key),
    headerCipher: (suite, key) =>
      new (suite.aead === 'chacha20-poly1305' ? ChaChaHeaderCipher : EcbHeaderCipher)(suite, key),
  };
  for (const suite of Object.values(CIPHER_SUITES).filter(isAvailable)) {
    if (!exercise(provider, suite).equals(exercise(NODE_CRYPTO, suite))) {
      throw new Error(`OpenSSL and node:crypto disagree on ${suite.name}`);
    }
  }
  return provider;
}

/** All that a provider gives for fixed inputs: masks, a packet sealed twice, and its verdicts on that and on a forgery. */
function exercise(provider: CryptoProvider, suite: CipherSuite): Buffer {
  const packet = Buffer.from(Array.from({ length: 150 }, (_, i) => 7 * i));
  const key = Buffer.from(packet.subarray(3, 3 + suite.keyLength));
  const nonce = Buffer.from(packet.subarray(40, 40 + NONCE_LENGTH));
  const masks = Buffer.from(
    provider
      .headerCipher(suite, key)
      .masks(packet, 2)
      .subarray(0, 2 * SAMPLE_LENGTH),
  );
  const aead = provider.aead(suite, key);
  const end = packet.length - TAG_LENGTH;
  aead.seal(nonce, packet, 1, 12, end, Buffer.from(packet), 5);
  aead.seal(nonce, packet, 1, 12, end);
  const opened = Buffer.from(packet);
  const verdicts = [aead.open(nonce, Buffer.from(packet), 0, 12, end), aead.open(nonce, opened, 1, 12, end)];
  return Buffer.concat([masks, packet, opened, Buffer.from(verdicts.map(Number))]);
}
