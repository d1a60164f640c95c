import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { multiply, PRIME } from './field.js';
import { Quack } from './index.js';
import { seededRandom, uniform } from './testing/random.js';

const P = 4294967291n;
const identifier = fc.oneof(
  fc.integer({ min: 0, max: 2 ** 32 - 1 }),
  fc.constantFrom(0, 1, 4, 0xffff, 0x10000, PRIME - 1, PRIME, PRIME + 1, 2 ** 32 - 1),
);

function quackOf(threshold: number, identifiers: number[]): Quack {
  const quack = new Quack(threshold);
  for (const value of identifiers) quack.insert(value);
  return quack;
}

function reference(threshold: number, identifiers: number[], count = identifiers.length): Buffer {
  const bytes = Buffer.alloc(8 + 4 * threshold);
  bytes.writeUInt32LE(count, 0);
  bytes.writeUInt32LE(Number(BigInt(identifiers.at(-1) ?? 0) % P), 4);
  for (let i = 1; i <= threshold; i++) {
    const sum = identifiers.reduce((total, value) => total + BigInt(value) ** BigInt(i), 0n);
    bytes.writeUInt32LE(Number(sum % P), 4 + 4 * i);
  }
  return bytes;
}

const residues = (values: number[] | undefined) => values?.map((value) => value % PRIME).sort((a, b) => a - b);

describe('Quack', () => {
  const vectors: { threshold: number; identifiers: number[]; bytes: string }[] = JSON.parse(
    readFileSync(new URL('vectors/quack.json', import.meta.url), 'utf8'),
  );

  it.each(vectors)("serializes as the authors' library does at threshold $threshold", (vector) => {
    const bytes = Buffer.from(vector.bytes, 'hex');
    expect(Buffer.from(quackOf(vector.threshold, vector.identifiers).serialize())).toEqual(bytes);
    expect(Buffer.from(Quack.deserialize(bytes).serialize())).toEqual(bytes);
  });

  it('multiplies as BigInt does', () => {
    const element = identifier.map((value) => value % PRIME);
    const agrees = (a: number, b: number) => multiply(a, b) === Number((BigInt(a) * BigInt(b)) % P);
    fc.assert(fc.property(element, element, agrees), { numRuns: 5000 });
  });

  it('holds the power sums of what was inserted and not removed', () => {
    fc.assert(
      fc.property(fc.integer({ min: 1, max: 40 }), fc.array(identifier), fc.array(identifier), (t, gone, kept) => {
        const quack = quackOf(t, [...gone, 0, ...kept]);
        for (const value of gone) quack.remove(value);
        expect(Buffer.from(quack.serialize())).toEqual(reference(t, [0, ...kept]));
      }),
    );
  });

  it('decodes exactly up to its threshold, and refuses past it', () => {
    const fates = fc.array(fc.tuple(identifier, fc.boolean()), { maxLength: 50, size: 'max' });
    fc.assert(
      fc.property(fc.integer({ min: 1, max: 24 }), fates, (t, log) => {
        const sent = log.map(([value]) => value);
        const arrived = log.filter(([, isLost]) => !isLost).map(([value]) => value);
        const lost = log.filter(([, isLost]) => isLost).map(([value]) => value);
        const missing = quackOf(t, sent).missing(Quack.deserialize(reference(t, arrived)), sent);
        expect(residues(missing)).toEqual(lost.length <= t ? residues(lost) : undefined);
      }),
      { numRuns: 500 },
    );
  });

  it.each([1, 10, 255])('decodes %i missing at that threshold, and not one more', (t) => {
    const random = seededRandom(t);
    const sent = Array.from({ length: 400 }, () => Math.floor(uniform(random) * 2 ** 32));
    expect(quackOf(t, sent).missing(quackOf(t, sent.slice(0, -t)), sent)).toEqual(sent.slice(-t));
    expect(quackOf(t, sent).missing(quackOf(t, sent.slice(0, -t - 1)), sent)).toBeUndefined();
  });

  it('refuses when strangers bring the count back under the threshold', () => {
    fc.assert(
      fc.property(fc.nat(), fc.integer({ min: 1, max: 12 }), fc.nat(20), fc.nat(8), (seed, t, lost, extra) => {
        const random = seededRandom(seed);
        const draw = (length: number) => Array.from({ length }, () => Math.floor(uniform(random) * 2 ** 32));
        const sent = draw(40);
        const received = quackOf(t, [...sent.slice(lost), ...draw(extra + 1)]);
        expect(quackOf(t, sent).missing(received, sent)).toBeUndefined();
      }),
      { numRuns: 300 },
    );
  });

  it('inserts and decodes more than a batch at once', () => {
    const random = seededRandom('long');
    const sent = Array.from({ length: 2500 }, () => Math.floor(uniform(random) * 2 ** 32));
    const quack = new Quack(4);
    quack.insertAll(Uint32Array.from(sent));
    expect(Buffer.from(quack.serialize())).toEqual(reference(4, sent));
    const lost = sent.filter((_, i) => [0, 1023, 1024, 2499].includes(i));
    const arrived = sent.filter((value) => !lost.includes(value));
    expect(quack.missing(Quack.deserialize(reference(4, arrived)), sent)).toEqual(lost);
  });

  it('inserts none of a list that holds a bad identifier', () => {
    const quack = quackOf(3, [7]);
    expect(() => quack.insertAll([...new Array<number>(1500).fill(9), -1])).toThrow('not -1');
    expect(Buffer.from(quack.serialize())).toEqual(reference(3, [7]));
  });

  it('checks the spare sums', () => {
    // The first sums alone would say that 6 is missing: 1 + 9 - 4.
    expect(quackOf(3, [1, 9, 6]).missing(quackOf(3, [4, 6]), [1, 9, 6])).toBeUndefined();
  });

  it('decodes across a wrap of the count', () => {
    const sent = Quack.deserialize(reference(4, [], 2 ** 32 - 2));
    for (const value of [11, 22, 33]) sent.insert(value);
    expect(sent.count).toBe(1);
    expect(sent.missing(Quack.deserialize(reference(4, [22], 2 ** 32 - 1)), [11, 22, 33])).toEqual([11, 33]);
  });

  it('decodes with the sums that two thresholds share', () => {
    expect(quackOf(10, [5, 6, 7]).missing(quackOf(2, [6]), [5, 6, 7])).toEqual([5, 7]);
  });

  it('names what is wrong with bad input', () => {
    const code = (value: string) => expect.objectContaining({ code: value });
    for (const t of [0, 256, 1.5, Number.NaN]) expect(() => new Quack(t)).toThrow(code('ERR_QUACK_THRESHOLD'));
    for (const value of [-1, 2 ** 32, 0.5, Number.NaN]) {
      expect(() => new Quack(1).insert(value)).toThrow(code('ERR_QUACK_IDENTIFIER'));
    }
    for (const bytes of [Buffer.alloc(8), Buffer.alloc(13), Buffer.alloc(1032), Buffer.alloc(12, 0xff)]) {
      expect(() => Quack.deserialize(bytes)).toThrow(code('ERR_QUACK_MALFORMED'));
    }
  });
});
