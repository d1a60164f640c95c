import fc from 'fast-check';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { PRIME } from '../field.js';
import { BATCH, type Kernel } from './kernel.js';
import { loadSimdKernel } from './load.js';
import { PlainKernel } from './plain.js';

const plain = new PlainKernel();
const simd = loadSimdKernel();
if (!simd) throw new Error('The SIMD kernel did not load');

// Products of values near the prime are the ones whose second fold wraps, or lands on the prime itself.
const identifier = fc.oneof(
  fc.integer({ min: 0, max: 2 ** 32 - 1 }),
  fc.integer({ min: PRIME - 12, max: 2 ** 32 - 1 }),
  fc.constantFrom(0, 1, 2, 5, 0xffff, 0x10000, 2 ** 31 - 3, 2 ** 31),
);
const threshold = fc.oneof(fc.integer({ min: 1, max: 12 }), fc.integer({ min: 1, max: 255 }));

function encode(kernel: Kernel, t: number, batch: number[], start: number[] = []): number[] {
  kernel.sums.fill(0).set(start);
  kernel.identifiers.fill(0xdeadbeef).set(batch);
  kernel.addPowers(batch.length, t);
  return [...kernel.sums];
}

function decode(kernel: Kernel, sums: number[], degree: number, t: number, batches: number[][]): number[] | undefined {
  kernel.sums.set(sums);
  if (!kernel.buildPolynomial(degree, t)) return undefined;
  const roots: number[] = [];
  for (const batch of batches) {
    kernel.identifiers.set(batch);
    roots.push(...kernel.roots.subarray(0, kernel.findRoots(batch.length, degree - roots.length)));
  }
  return roots;
}

describe('the SIMD kernel', () => {
  it('adds the same powers as the plain one', () => {
    const start = fc.array(identifier.map((value) => value % PRIME));
    fc.assert(
      fc.property(threshold, fc.array(identifier, { maxLength: 40, size: 'max' }), start, (t, batch, sums) => {
        expect(encode(simd, t, batch, sums)).toEqual(encode(plain, t, batch, sums));
      }),
      { numRuns: 500 },
    );
  });

  it('holds a full batch of the largest products', () => {
    const minusOnes = new Array<number>(BATCH).fill(PRIME - 1);
    const expected = Array.from({ length: 255 }, (_, i) => (i % 2 === 0 ? PRIME - BATCH : BATCH));
    expect(encode(simd, 255, minusOnes)).toEqual(expected);
  });

  it('finds the same roots as the plain one, over several batches, and refuses the same sums', () => {
    const fates = fc.array(fc.tuple(identifier, fc.boolean()), { maxLength: 60, size: 'max' });
    fc.assert(
      fc.property(fates, fc.nat(8), fc.nat(60), fc.constantFrom(0, 0, 0, 1), (log, spare, cut, miscount) => {
        const sent = log.map(([value]) => value);
        const lost = log.flatMap(([value, isLost]) => (isLost ? value : []));
        const t = lost.length + spare;
        const problem = [encode(plain, t, lost), Math.max(lost.length - miscount, 0), t] as const;
        const batches = [sent.slice(0, cut), sent.slice(cut)];
        const roots = decode(simd, ...problem, batches);
        expect(roots).toEqual(decode(plain, ...problem, batches));
        if (miscount === 0) expect(roots).toHaveLength(lost.length);
      }),
      { numRuns: 500 },
    );
  });
});

describe('the choice of kernel', () => {
  afterEach(() => void vi.unstubAllGlobals());

  const refusing = {
    Module: class {
      constructor() {
        throw new Error('Wasm SIMD unsupported');
      }
    },
  };

  it.each([
    ['WebAssembly', undefined],
    ['SIMD', refusing],
  ])('falls back to the plain one without %s', async (_, replacement) => {
    vi.resetModules();
    const { kernel } = await import('./load.js');
    const { Quack } = await import('../quack.js');
    vi.stubGlobal('WebAssembly', replacement);
    const sent = new Quack(2);
    sent.insertAll([5, 6]);
    expect(sent.missing(new Quack(2), [4, 5, 6])).toEqual([5, 6]);
    expect(kernel().constructor.name).toBe('PlainKernel');
  });
});
