import { expect, test } from 'vitest';
import { intervalOfMean, ratioOfGoodputs } from './intervals.js';
import { SeededRandom } from './random.js';
import { mean } from './statistics.js';

const trialsOf = (goodputs: number[]) => goodputs.map((goodputMbps) => ({ goodputMbps }));

// The 97.5th percentiles are those of any table of Student's t.
test.each([
  [2, 12.706],
  [5, 2.776],
  [6, 2.571],
  [10, 2.262],
  [121, 1.98],
])("%d values with no skew have Student's interval", (n, t) => {
  const values = Array.from({ length: n }, (_, i) => 100 + i - (n - 1) / 2);
  // The variance of n consecutive numbers is n(n + 1) / 12.
  const error = Math.sqrt((n + 1) / 12);
  const ends = intervalOfMean('queueDelayMs', values, [])?.map((end) => (end - 100) / error);
  expect(ends).toEqual([expect.closeTo(-t, 2), expect.closeTo(t, 2)]);
});

test('one value has no interval, equal values have no width, and a share stays between 0 and 1', () => {
  expect(intervalOfMean('share', [0.5], [])).toBeUndefined();
  expect(intervalOfMean('share', [0.5, 0.5, 0.5], [])).toEqual([0.5, 0.5]);
  expect(intervalOfMean('share', [0.2, 0.9], [])).toEqual([0, 1]);
});

test('a ratio is judged by pairs, so luck that both met does not widen its interval', () => {
  expect(ratioOfGoodputs(trialsOf([2, 20, 8]), trialsOf([1, 10, 4]))).toEqual({ ratio: 2, interval: [2, 2] });
  expect(ratioOfGoodputs(trialsOf([20, 8, 2]), trialsOf([1, 10, 4]))?.interval?.[0]).toBeLessThan(1);
  expect(ratioOfGoodputs(trialsOf([1, 2]), trialsOf([0, 0]))).toBeUndefined();
});

type Draw = (fraction: () => number) => { goodputMbps: number };

test.each<[string, Draw]>([
  ['skewed to the right', (fraction) => ({ goodputMbps: -Math.log(1 - fraction()) })],
  [
    'steady but for a rare timeout',
    (fraction) => {
      const seconds = 0.5 + 0.02 * fraction() + Number(fraction() < 0.02);
      return { goodputMbps: 2.4 / seconds, seconds, packetsLost: 2, senderPackets: 200 };
    },
  ],
])('goodputs that are %s are covered 90%% to 99.5%% of the time', (_, draw) => {
  const { fraction } = new SeededRandom(1);
  const sets = Array.from({ length: 2000 }, () => Array.from({ length: 5 }, () => draw(fraction)));
  const longRun = mean(sets.flat().map(({ goodputMbps }) => goodputMbps));
  const covered = sets.filter((trials) => {
    const goodputs = trials.map(({ goodputMbps }) => goodputMbps);
    const [low = 0, high = 0] = intervalOfMean('goodputMbps', goodputs, trials) ?? [];
    return low <= longRun && longRun <= high;
  });
  expect(covered.length).toSatisfy((count: number) => count >= 1800 && count <= 1990);
});

test('no timeout is allowed for where every loss is an overflow', () => {
  const trials = Array(3).fill({ seconds: 1, packetsLost: 5, senderPackets: 100, lossRate: 0.05 });
  expect(intervalOfMean('goodputMbps', [8, 8, 8], trials)).toEqual([8, 8]);
});
