import { describe, expect, test } from 'vitest';
import { simulate } from '../../../test/support/simulate.js';
import type { SimulateOptions } from './plan.js';

/** One trial or the median of several, with a smaller file, for which slow start counts for more. */
function measure(variant: string, options: SimulateOptions = {}): Record<string, unknown> {
  const [row] = simulate({ scenario: 'far-loss', variants: [variant], trials: 1, size: 2 ** 22, ...options }).rows;
  expect(row?.failures).toEqual([]);
  return { ...row };
}

describe('far-loss', () => {
  test('cubic+loops reaches 8.5 Mbit/s', () => {
    expect(measure('cubic+loops').goodputMbps).toBeGreaterThan(8.5);
  });

  test('with near loss too, LOOPS alone leaves CUBIC slow, and the default needs no LOOPS', () => {
    const nearLoss = [0.01];
    const both = Number(measure('twincubic+loops', { nearLoss }).goodputMbps);
    expect(both).toBeGreaterThan(8.5);
    expect(measure('cubic+loops', { nearLoss }).goodputMbps).toBeLessThan(both / 2);
    expect(measure('twincubic', { nearLoss, trials: 3 }).goodputMbps).toBeGreaterThan(8);
  });

  test("LOOPS's headers count against the stretch's rate and MTU", () => {
    const options = { size: 2 ** 20, stretch: { loss: 0, bitsPerSecond: 1e6, mtu: 1400 } };
    const ratio = Number(measure('cubic+loops', options).goodputMbps) / Number(measure('cubic', options).goodputMbps);
    // 88 bytes of at most 1,400.
    expect(ratio).toBeLessThan(0.945);
    expect(ratio).toBeGreaterThan(0.85);
    // QUIC needs 1,228 bytes, and 88 more do not fit.
    const narrow = { scenario: 'far-loss', size: 1000, trials: 1, stretch: { mtu: 1315 } } as const;
    const { rows } = simulate({ ...narrow, variants: ['cubic', 'cubic+loops'] });
    expect(rows.map(({ failures }) => failures.length)).toEqual([0, 1]);
  });

  test('other scenarios have no stretch to repair or to change', () => {
    expect(() => simulate({ variants: ['cubic+loops'] })).toThrow(/no stretch to repair: start from the far-loss/);
    expect(() => simulate({ stretch: { loss: 0.1 } })).toThrow(/upload has no stretch/);
  });
});

test('in far-fairness, LOOPS takes at most 60% even where the queue is short enough to repair its drops', () => {
  const row = measure('cubic+loops', { scenario: 'far-fairness', durationMs: 15_000, stretch: { queueBytes: 15_000 } });
  expect(row.loopsMarked).toBeGreaterThan(0);
  expect(row.share).toBeLessThan(0.6);
});
