import { expect, test } from 'vitest';
import { intervalOfMean, ratioOfGoodputs } from './intervals.js';
import { planComparison } from './plan.js';
import { SeededRandom } from './random.js';
import { summarise } from './rows.js';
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
  const ends = intervalOfMean('goodputMbps', trialsOf(values), 0)?.map((end) => (end - 100) / error);
  expect(ends).toEqual([expect.closeTo(-t, 2), expect.closeTo(t, 2)]);
});

test('one value has no interval, equal values have no width, and a share stays between 0 and 1', () => {
  const ofShares = (shares: number[]) =>
    intervalOfMean(
      'share',
      shares.map((share) => ({ share })),
      0,
    );
  expect(ofShares([0.5])).toBeUndefined();
  expect(ofShares([0.5, 0.5, 0.5])).toEqual([0.5, 0.5]);
  expect(ofShares([0.2, 0.9])).toEqual([0, 1]);
});

test('a ratio is judged by pairs, so luck that both met does not widen its interval', () => {
  expect(ratioOfGoodputs(trialsOf([2, 20, 8]), trialsOf([1, 10, 4]), 0)).toEqual({ ratio: 2, interval: [2, 2] });
  expect(ratioOfGoodputs(trialsOf([20, 8, 2]), trialsOf([1, 10, 4]), 0)?.interval?.[0]).toBeLessThan(1);
  expect(ratioOfGoodputs(trialsOf([1, 2]), trialsOf([0, 0]), 0)).toBeUndefined();
});

type Draw = (fraction: () => number) => { goodputMbps: number };

test.each<[string, Draw]>([
  ['skewed to the right', (fraction) => ({ goodputMbps: -Math.log(1 - fraction()) })],
  [
    'steady but for a rare timeout',
    (fraction) => {
      const seconds = 0.5 + 0.05 * fraction() + Number(fraction() < 0.03);
      return { goodputMbps: 2.4 / seconds, seconds };
    },
  ],
])('goodputs that are %s are covered at least nine times in ten, and not always', (_, draw) => {
  const { fraction } = new SeededRandom(1);
  const sets = Array.from({ length: 2000 }, () => Array.from({ length: 5 }, () => draw(fraction)));
  const longRun = mean(sets.flat().map(({ goodputMbps }) => goodputMbps));
  const covered = sets.filter((trials) => {
    const [low = 0, high = 0] = intervalOfMean('goodputMbps', trials, 0.01) ?? [];
    return low <= longRun && longRun <= high;
  });
  expect(covered.length).toSatisfy((count: number) => count >= 1800 && count <= 1990);
});

test('a rare timeout is allowed for only where the path loses at random', () => {
  const low = (loss: number) => intervalOfMean('goodputMbps', Array(3).fill({ goodputMbps: 8, seconds: 1 }), loss)?.[0];
  // Four trials in a hundred would lose half of their goodput, and three trials see none of those 88% of the time.
  expect([low(0), low(0.01)]).toEqual([8, expect.closeTo(8 - 4 * 0.04 * 0.885)]);
});

test('a ratio allows for a timeout on either side', () => {
  const trials = Array(3).fill({ goodputMbps: 8, seconds: 1 });
  const kept = 1 - 0.5 * 0.04 * 0.885;
  expect(ratioOfGoodputs(trials, trials, 0.01)?.interval).toEqual([
    expect.closeTo(kept, 3),
    expect.closeTo(1 / kept, 3),
  ]);
});

test("Wi-Fi's stalls are allowed for only where every trial may have missed them", () => {
  const rowOf = (seconds: number) => {
    const plan = planComparison({ variants: ['cubic'], near: { wifi: { stalled: 0.2, stallMs: 250 }, loss: 0 } });
    const results = new Map(plan.rows.flat().map((trial) => [trial, { metrics: { goodputMbps: 10, seconds } }]));
    return summarise(plan, results, 'virtual').rows[0]?.intervals;
  };
  // A stall comes once a second: three trials miss them all 5% of the time if they take 1 s, and 0.2% if 2 s.
  expect([rowOf(1), rowOf(2)]).toEqual([
    { goodputMbps: [8, 10], seconds: [1, 1.25] },
    { goodputMbps: [10, 10], seconds: [2, 2] },
  ]);
});
