import { existsSync, readdirSync, readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Http3Error } from '../errors.js';
import { hex, mutated, toHex } from '../testing/bytes.js';
import { type DecoderLimits, QpackDecoder } from './decoder.js';
import { type Field, fieldSize } from './field.js';
import { Writer } from './primitives.js';

function newDecoder(limits: Partial<DecoderLimits> = {}): QpackDecoder {
  return new QpackDecoder({ maxTableCapacity: 220, maxBlockedStreams: 1, maxFieldSectionSize: 1000, ...limits });
}

// The encoder stream of RFC 9204 appendix B.2, B.3 and B.5.
const TWO_INSERTS = '3fbd01 c00f 7777772e6578616d706c652e636f6d c10c 2f73616d706c652f70617468';
const LITERAL_INSERT = '4a 637573746f6d2d6b6579 0c 637573746f6d2d76616c7565';
const EVICTING_INSERT = '810d 637573746f6d2d76616c756532';
const AUTHORITY: Field = [':authority', 'www.example.com'];
const PATH: Field = [':path', '/sample/path'];

test.each([1, 1000])('follows RFC 9204 appendix B with the encoder stream in pieces of %i', (size) => {
  const decoder = newDecoder();
  const feed = (text: string): void => {
    const bytes = hex(text);
    for (let i = 0; i < bytes.length; i += size) decoder.receiveEncoderStream(bytes.subarray(i, i + size));
  };
  expect(decoder.decode(0, hex('0000 510b 2f696e6465782e68746d6c'))).toEqual([[':path', '/index.html']]);
  expect(toHex(decoder.takeInstructions())).toBe('');

  feed(TWO_INSERTS);
  expect(decoder.decode(4, hex('0381 10 11'))).toEqual([AUTHORITY, PATH]);
  expect(toHex(decoder.takeInstructions())).toBe('84');

  feed(LITERAL_INSERT);
  expect(toHex(decoder.takeInstructions())).toBe('01');

  expect(decoder.decode(8, hex('0500 80 c1 81'))).toBeUndefined();
  decoder.cancelStream(8);
  expect(toHex(decoder.takeInstructions())).toBe('48');
  expect(decoder.receiveEncoderStream(hex('02'))).toEqual([]);
  expect(decoder.decode(12, hex('0500 80 c1 81'))).toEqual([AUTHORITY, [':path', '/'], ['custom-key', 'custom-value']]);

  feed(EVICTING_INSERT);
  expect(decoder.decode(16, hex('0600 80 83'))).toEqual([['custom-key', 'custom-value2'], PATH]);
  expect(() => decoder.decode(20, hex('0600 84'))).toThrow('no entry 0');
});

test('names a blocked stream once its last entry has arrived', () => {
  const decoder = newDecoder();
  const inserts = hex(TWO_INSERTS);
  expect(decoder.decode(4, hex('0381 10 11'))).toBeUndefined();
  expect(decoder.receiveEncoderStream(inserts.subarray(0, -1))).toEqual([]);
  expect(decoder.decode(4, hex('0381 10 11'))).toBeUndefined();
  expect(decoder.receiveEncoderStream(inserts.subarray(-1))).toEqual([4]);
  expect(decoder.decode(4, hex('0381 10 11'))).toEqual([AUTHORITY, PATH]);
});

test('unwraps the Required Insert Count as in the example of §4.5.1.1', () => {
  const decoder = newDecoder({ maxTableCapacity: 100 });
  const inserts = [...Array(10).keys()].map((digit) => `40 01 3${digit}`);
  decoder.receiveEncoderStream(hex(`3f45 ${inserts.join('')}`));
  expect(decoder.decode(0, hex('0400 80'))).toEqual([['', '8']]);
});

test('takes a name from before or after the Base', () => {
  const decoder = newDecoder();
  decoder.receiveEncoderStream(hex(TWO_INSERTS));
  expect(decoder.decode(0, hex('0380 60 0161 08 0162'))).toEqual([
    [':authority', 'a'],
    [':path', 'b'],
  ]);
});

test('reads a 62-bit integer', () => {
  expect(newDecoder().decode(0, hex('00 7f 80ffffffffffffff3f d1'))).toEqual([[':method', 'GET']]);
});

test.each([
  ['no prefix', '', 'connection'],
  ['a static index past the table', '0000 ff24', 'connection'],
  ['a dynamic reference with no Required Insert Count', '0001 80', 'connection'],
  ['a reference at the Required Insert Count', '0200 10', 'connection'],
  ['a reference below entry 0', '0200 81', 'connection'],
  ['a negative Base', '0281 d1', 'connection'],
  ['an encoded count over the full range', '0d00', 'connection'],
  ['an encoded count that means zero', '0100', 'connection'],
  ['a count further ahead than the table holds', '0a00', 'connection'],
  ['a string cut short', '0000 51 05 2f', 'connection'],
  ['bad Huffman padding', '0000 51 81 1e', 'connection'],
  ['an integer over 62 bits', '0000 ff ffffffffffffffffff01', 'stream'],
])('fails a section with %s', (_, section, scope) => {
  const decoder = newDecoder();
  decoder.receiveEncoderStream(hex(TWO_INSERTS));
  expect(() => decoder.decode(0, hex(section))).toThrow(
    expect.objectContaining({ code: 'QPACK_DECOMPRESSION_FAILED', scope }),
  );
});

test('fails the connection for one blocked stream too many', () => {
  const decoder = newDecoder();
  decoder.decode(0, hex('0200 80'));
  expect(() => decoder.decode(4, hex('0200 80'))).toThrow(
    expect.objectContaining({ code: 'QPACK_DECOMPRESSION_FAILED', scope: 'connection' }),
  );
});

test('stops a small section that expands past the limit', () => {
  // ":method: GET" counts for 7 + 3 + 32 bytes.
  const decoder = newDecoder({ maxFieldSectionSize: 84 });
  expect(decoder.decode(0, hex('0000 d1d1'))).toHaveLength(2);
  expect(() => decoder.decode(0, hex('0000 d1d1d1'))).toThrow(
    expect.objectContaining({ code: 'H3_EXCESSIVE_LOAD', scope: 'stream' }),
  );
});

test.each([
  ['a capacity over the maximum', '3fbe01'],
  ['an insert before any capacity', 'c000'],
  ['an entry larger than the table', '3f02 41 61 01 62'],
  ['a static index past the table', '3fbd01 ff24 00'],
  ['a duplicate of nothing', '3fbd01 00'],
  ['a name that was evicted', `${TWO_INSERTS} 20 3fbd01 80 00`],
  ['the start of a string that could never fit', '3fbd01 c0 7fffff03'],
])('fails the encoder stream for %s', (_, instructions) => {
  expect(() => newDecoder().receiveEncoderStream(hex(instructions))).toThrow(
    expect.objectContaining({ code: 'QPACK_ENCODER_STREAM_ERROR', scope: 'connection' }),
  );
});

test('meets mutated input with fields within the limit or a protocol error', () => {
  const instructions = mutated(hex(`${TWO_INSERTS} ${LITERAL_INSERT} 02 ${EVICTING_INSERT}`));
  const section = mutated(hex('0681 80 10 11 c1 4001 61 0001 62 2f01 25a849e95ba97d7f 89 25a849e95bb8e8b4bf'));
  fc.assert(
    fc.property(instructions, section, fc.nat(80), (inserts, lines, cut) => {
      const decoder = newDecoder();
      let fields;
      try {
        decoder.receiveEncoderStream(inserts.subarray(0, cut));
        decoder.decode(0, lines);
        decoder.receiveEncoderStream(inserts.subarray(cut));
        fields = decoder.decode(0, lines) ?? [];
      } catch (error) {
        return error instanceof Http3Error;
      }
      return fields.reduce((size, field) => size + fieldSize(field), 0) <= 1000;
    }),
    { numRuns: 5000 },
  );
});

describe("other encoders' output", () => {
  const folder = new URL('../../../../../shared/data/qpack/', import.meta.url);
  const names = existsSync(folder) ? readdirSync(folder).filter((name) => name.includes('.out.')) : [];

  function readHeaderLists(name: string): Field[][] {
    const blocks = readFileSync(new URL(name, folder), 'latin1')
      .replace(/^#.*\n/gm, '')
      .split('\n\n');
    const toField = (line: string): Field => [line.slice(0, line.indexOf('\t')), line.slice(line.indexOf('\t') + 1)];
    return blocks.filter(Boolean).map((block) => block.split('\n').filter(Boolean).map(toField));
  }

  if (names.length === 0) test.skip('is not checked: ../shared/data/qpack is absent');

  test.each(names)('%s decodes to its header lists', (name) => {
    const [, source, , capacity, blocked] = name.split('.');
    const decoder = new QpackDecoder({
      maxTableCapacity: Number(capacity),
      maxBlockedStreams: Number(blocked),
      maxFieldSectionSize: Infinity,
    });
    // Some of the encoders take the table to start at its full capacity.
    const setCapacity = new Writer();
    setCapacity.integer(0x20, 5, Number(capacity));
    decoder.receiveEncoderStream(setCapacity.take());

    const file = readFileSync(new URL(name, folder));
    const sections = new Map<number, Uint8Array>();
    const lists: (Field[] | undefined)[] = [];
    for (let offset = 0; offset < file.length; ) {
      const id = Number(file.readBigUInt64BE(offset));
      const data = file.subarray(offset + 12, offset + 12 + file.readUInt32BE(offset + 8));
      offset += 12 + data.length;
      sections.set(id, data);
      for (const ready of id === 0 ? decoder.receiveEncoderStream(data) : [id]) {
        lists[ready - 1] = decoder.decode(ready, sections.get(ready) ?? hex(''));
      }
    }
    expect(lists).toEqual(readHeaderLists(`${source}.qif`));
  });
});
