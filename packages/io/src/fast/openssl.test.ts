import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { type CryptoProvider, NODE_CRYPTO } from '../../../quic/src/index.js';
import { CIPHER_SUITES } from '../../../tls/src/index.js';
import { loadFfi as load, Pinned } from './ffi.js';
import { fastPath } from './index.js';
import { loadOpenSsl } from './openssl.js';

const TAG = 16;
const bytes = (minLength: number, maxLength = minLength) =>
  fc.uint8Array({ minLength, maxLength, size: 'max' }).map((array) => Buffer.from(array));
const loadFfi = () => load([process.platform]);

// CI has to have the fast path, so there these fail without it.
describe.skipIf(!fastPath().crypto && !process.env.CI)('the fast path', () => {
  describe.each(Object.values(CIPHER_SUITES))('$name', (suite) => {
    const packet = fc.record({ nonce: bytes(12), start: fc.nat(9), header: bytes(0, 60), payload: bytes(0, 1500) });
    const key = Buffer.alloc(suite.keyLength, 1);

    it('seals as node:crypto does, opens that, and refuses any flipped bit, all on one context', () => {
      const fast = loadOpenSsl(loadFfi());
      const property = fc.property(
        bytes(suite.keyLength),
        fc.array(fc.tuple(packet, fc.nat()), { minLength: 1, maxLength: 3 }),
        (key, packets) => {
          const [ours, theirs] = [fast.aead(suite, key), NODE_CRYPTO.aead(suite, key)];
          for (const [{ nonce, start, header, payload }, flip] of packets) {
            const plain = Buffer.concat([Buffer.alloc(start, 7), header, payload, Buffer.alloc(TAG + 5, 7)]);
            const parts = [start, start + header.length, start + header.length + payload.length] as const;
            const [sealed, expected] = [Buffer.from(plain), Buffer.from(plain)];
            ours.seal(nonce, sealed, ...parts);
            theirs.seal(nonce, expected, ...parts);
            expect(sealed.toString('hex')).toBe(expected.toString('hex'));
            const elsewhere = Buffer.from(plain).fill(0, parts[1], parts[2]);
            ours.seal(nonce, elsewhere, ...parts, Buffer.concat([nonce, payload]), nonce.length);
            expect(elsewhere.toString('hex')).toBe(expected.toString('hex'));

            const forged = Buffer.from(sealed);
            const at = start + ((flip >> 3) % (parts[2] + TAG - start));
            forged.writeUInt8(forged.readUInt8(at) ^ (1 << (flip & 7)), at);
            expect(ours.open(nonce, forged, ...parts)).toBe(false);
            expect(ours.open(nonce, sealed, ...parts)).toBe(true);
            expect(sealed.toString('hex', 0, parts[2])).toBe(plain.toString('hex', 0, parts[2]));
          }
        },
      );
      fc.assert(property, { numRuns: 50 });
    });

    it('makes the header masks that node:crypto does, up to 64 at once', () => {
      const fast = loadOpenSsl(loadFfi());
      const property = fc.property(bytes(suite.keyLength), bytes(64 * 16), fc.nat(63), (key, samples, more) => {
        const masks = (provider: CryptoProvider) =>
          Buffer.from(provider.headerCipher(suite, key).masks(samples, 1 + more)).toString('hex', 0, 16 * (1 + more));
        expect(masks(fast)).toBe(masks(NODE_CRYPTO));
      });
      fc.assert(property, { numRuns: 50 });
    });

    it.each([
      ['no room for the tag', 12, 100, 0, 10, 85],
      ['a negative start', 12, 100, -1, 10, 50],
      ['a payload before its header', 12, 100, 20, 10, 50],
      ['a payload that ends before it starts', 12, 100, 0, 50, 10],
      ['an offset that is no number', 12, 100, 0, NaN, 50],
      ['more than a datagram holds', 12, 70_000, 0, 10, 66_000],
      ['a short nonce', 11, 100, 0, 10, 50],
    ])('throws for %s, and touches nothing', (_, nonceLength, length, ...parts) => {
      const aead = loadOpenSsl(loadFfi()).aead(suite, key);
      const memory = Buffer.alloc(length + 64);
      const [nonce, buffer] = [Buffer.alloc(nonceLength), memory.subarray(32, 32 + length)];
      expect(() => aead.seal(nonce, buffer, ...parts)).toThrow(RangeError);
      expect(() => aead.open(nonce, buffer, ...parts)).toThrow(RangeError);
      expect(memory.some(Boolean)).toBe(false);
    });

    it('throws for a source that is shorter than the payload, and touches nothing', () => {
      const aead = loadOpenSsl(loadFfi()).aead(suite, key);
      const buffer = Buffer.alloc(100);
      expect(() => aead.seal(Buffer.alloc(12), buffer, 0, 10, 50, Buffer.alloc(40), 1)).toThrow(RangeError);
      expect(buffer.some(Boolean)).toBe(false);
    });

    it('throws for a short key, for too many samples, and for fewer than it is told', () => {
      const fast = loadOpenSsl(loadFfi());
      expect(() => fast.aead(suite, key.subarray(1))).toThrow(RangeError);
      expect(() => fast.headerCipher(suite, key.subarray(1))).toThrow(RangeError);
      expect(() => fast.headerCipher(suite, key).masks(Buffer.alloc(65 * 16), 65)).toThrow(RangeError);
      expect(() => fast.headerCipher(suite, key).masks(Buffer.alloc(31), 2)).toThrow(RangeError);
    });
  });

  it('gives the address of a view, and none outside it', () => {
    const ffi = loadFfi();
    const pinned = new Pinned(ffi, 100);
    const view = pinned.bytes.subarray(10, 30);
    expect(ffi.addressOf(view, 5, 20)).toBe(pinned.at(0, 100) + 15);
    expect(() => ffi.addressOf(view, 5, 21)).toThrow(RangeError);
    expect(() => ffi.addressOf(view, -1, 5)).toThrow(RangeError);
    expect(() => pinned.at(90, 11)).toThrow(RangeError);
    expect(() => pinned.at(-1, 1)).toThrow(RangeError);
  });

  it('gives the right addresses for more buffers than it remembers', () => {
    const ffi = loadFfi();
    const all = Array.from({ length: 20 }, () => new Pinned(loadFfi(), 100));
    for (const pinned of [...all, ...all.toReversed()]) {
      expect(ffi.addressOf(pinned.bytes.subarray(7), 1, 2)).toBe(pinned.at(8, 1));
      expect(ffi.addressOf(pinned.bytes, 1, 2)).toBe(pinned.at(1, 1));
    }
  });
});
