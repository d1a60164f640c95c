import { expect, test } from 'vitest';
import { quantile } from './statistics.js';

test('quantiles interpolate between neighbours in numeric order', () => {
  expect([0, 0.25, 0.5, 0.75, 1].map((q) => quantile([100, 9, 20, 1], q))).toEqual([1, 7, 14.5, 40, 100]);
});

test('one value is every quantile, and none gives NaN', () => {
  expect([quantile([3], 0.25), quantile([], 0.5)]).toEqual([3, Number.NaN]);
});
