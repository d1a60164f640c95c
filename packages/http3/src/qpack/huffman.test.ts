import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { hex } from '../testing/bytes.js';
import { huffmanDecode, huffmanEncode } from './huffman.js';

test.each([
  ['www.example.com', 'f1e3 c2e5 f23a 6ba0 ab90 f4ff'],
  ['no-cache', 'a8eb 1064 9cbf'],
  ['custom-key', '25a8 49e9 5ba9 7d7f'],
  ['custom-value', '25a8 49e9 5bb8 e8b4 bf'],
  ['302', '6402'],
  ['307', '640e ff'],
  ['private', 'aec3 771a 4b'],
  ['gzip', '9bd9 ab'],
  ['Mon, 21 Oct 2013 20:13:21 GMT', 'd07a be94 1054 d444 a820 0595 040b 8166 e082 a62d 1bff'],
  ['Mon, 21 Oct 2013 20:13:22 GMT', 'd07a be94 1054 d444 a820 0595 040b 8166 e084 a62d 1bff'],
  ['https://www.example.com', '9d29 ad17 1863 c78f 0b97 c8e9 ae82 ae43 d3'],
  [
    'foo=ASDJKHQKBZXOQWEOPIUAXQWEOIU; max-age=3600; version=1',
    `94e7 821d d7f2 e6c7 b335 dfdf cd5b 3960 d5af 2708 7f36 72c1 ab27 0fb5 291f 9587
     3160 65c0 03ed 4ee5 b106 3d50 07`,
  ],
])('codes %s as RFC 7541 appendix C does', (text, code) => {
  expect(huffmanEncode(text)).toEqual(hex(code));
  expect(huffmanDecode(hex(code))).toBe(text);
});

test('gives every byte the code in RFC 7541 appendix B', () => {
  // The digest is of the appendix's 256 codes, joined in order and padded with ones.
  const everyByte = String.fromCharCode(...Array(256).keys());
  const code = huffmanEncode(everyByte);
  expect(createHash('sha256').update(code).digest('hex')).toBe(
    '612dcf67552ffb6affc04a2ab910a4d347e4ad06e4a43544871071d831a2c076',
  );
  expect(huffmanDecode(code)).toBe(everyByte);
});

test.each([
  ['EOS', 'ffff ffff'],
  ['eight bits of padding', '6402 ff'],
  ['padding with a zero in it', '1e'],
])('refuses %s', (_, code) => {
  expect(huffmanDecode(hex(code))).toBeUndefined();
});

test('accepts only what it would itself have written', () => {
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 8 }), (code) => {
      const text = huffmanDecode(code);
      fc.pre(text !== undefined);
      expect(huffmanEncode(text)).toEqual(code);
    }),
  );
});
