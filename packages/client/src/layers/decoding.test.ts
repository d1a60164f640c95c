import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { decoded } from './decoding.js';
import { splitAtFrames } from './zstd-frames.js';

const join = (...parts: Uint8Array[]): Buffer => Buffer.concat(parts);
const hex = (digits: string): Buffer => Buffer.from(digits.replaceAll(' ', ''), 'hex');
const decode = (coding: string, chunks: Buffer[]) => text(decoded(Readable.from(chunks), [coding]));

/** Whole, a byte at a time, and in two at each place. */
function splits(body: Buffer): Buffer[][] {
  const pairs = Array.from(body.subarray(1), (_, i) => [body.subarray(0, i + 1), body.subarray(i + 1)]);
  return [[body], Array.from(body, (byte) => Buffer.of(byte)), ...pairs];
}

const [gzip, zlib, raw, brotli] = [gzipSync('ab'), deflateSync('ab'), deflateRawSync('ab'), brotliCompressSync('ab')];

describe('a coded body, however it is split', () => {
  it.each([
    ['two members', 'gzip', join(gzip, gzip), 'abab'],
    ['zeros at its end', 'gzip', join(gzip, Buffer.alloc(3)), 'ab'],
    ["zlib's checksum without its header", 'deflate', zlib.subarray(2), 'ab'],
  ])('may have %s', async (_, coding, body, plain) => {
    for (const chunks of splits(body)) expect(await decode(coding, chunks)).toBe(plain);
  });

  it.each([
    ['a member after padding', 'gzip', join(gzip, Buffer.alloc(3), gzip)],
    ['the first byte of a second member', 'gzip', join(gzip, gzip.subarray(0, 1))],
    ['a second zlib stream', 'deflate', join(zlib, zlib)],
    ['a second raw stream', 'deflate', join(raw, deflateRawSync('more'))],
    ['a second Brotli stream', 'br', join(brotli, brotli)],
  ])('is refused with %s', async (_, coding, body) => {
    for (const chunks of splits(body))
      await expect(decode(coding, chunks)).rejects.toMatchObject({ code: 'ERR_DECODE' });
  });

  it.each([
    ['gzip', gzip],
    ['deflate', zlib],
    ['deflate', raw],
    ['br', brotli],
  ])('is refused if its %s is cut anywhere', async (coding, body) => {
    for (let end = 1; end < body.length; end++) {
      await expect(decode(coding, [body.subarray(0, end)])).rejects.toMatchObject({ code: 'ERR_DECODE' });
    }
  });
});

describe("zstd's frames", () => {
  // Laid out from RFC 8878 §3.1: each size of each header field, each type of block, and skippable frames.
  const frames = [
    '28b52ffd 20 02 110000 6162',
    '502a4d18 00000000',
    '28b52ffd 04 00 220300 61 150000 0000 01020304',
    '5f2a4d18 04000000 28b52ffd',
    '28b52ffd 41 00 07 0000 030800 61',
    '28b52ffd a2 0700 00000000 010000',
    '28b52ffd c3 00 07000000 0100000000000000 090000 61',
  ].map(hex);
  const body = join(...frames);
  const ends = frames.map((_, i) => join(...frames.slice(0, i + 1)).length);
  const split = (chunks: Buffer[]): Promise<Buffer[]> =>
    Readable.from(splitAtFrames(Readable.from(chunks), (reason) => new Error(reason))).toArray();

  it('each end a chunk, however they arrive', async () => {
    for (const chunks of splits(body)) {
      const pieces = await split(chunks);
      expect(join(...pieces)).toEqual(body);
      expect(pieces.map((_, i) => join(...pieces.slice(0, i + 1)).length)).toEqual(expect.arrayContaining(ends));
    }
  });

  it('are refused if cut anywhere but between two', async () => {
    for (let end = 1; end < body.length; end++) {
      if (!ends.includes(end)) await expect(split([body.subarray(0, end)])).rejects.toThrow('unexpected end');
    }
  });

  it('are refused with other data after them', async () => {
    await expect(split([body, Buffer.from('more')])).rejects.toThrow('not a frame');
  });
});
