import { expect, test } from 'vitest';
import { Pie } from './pie.js';

const FULL = 100_000;

/** A queue whose packets have waited `delayMs` since the start. */
function standing(delayMs: number): Pie {
  const pie = new Pie();
  pie.sample(delayMs, 0);
  return pie;
}

/** The chance of a drop, found by trying the dice. */
function chance(pie: Pie, now: number, queuedBytes = FULL): number {
  let [low, high] = [0, 1];
  for (let i = 0; i < 50; i++) {
    const middle = (low + high) / 2;
    if (pie.judge(queuedBytes, false, now, () => middle) === 'drop') low = middle;
    else high = middle;
  }
  return low;
}

// RFC 8033 §4.2 by hand, for a wait of 95 ms. The first update adds (0.08 / 8 + 0.095 * 1.25) / 2048 = 0.0000629.
// Each later one adds 0.01, divided by 128 once, by 32 three times, by 8 eight times, by 2 eighteen times, then by 1.
const AFTER_5 = 0.12875 / 2048 + 0.01 / 128 + 0.03 / 32;

test.each([
  [10, AFTER_5 + 0.05 / 8],
  [13, AFTER_5 + 0.08 / 8],
  [31, AFTER_5 + 0.08 / 8 + 0.18 / 2],
  [41, AFTER_5 + 0.08 / 8 + 0.18 / 2 + 0.1],
  [200, 1],
])('under a standing queue, after %d updates of 15 ms the chance of a drop is %f', (updates, expected) => {
  expect(chance(standing(95), 15 * updates)).toBeCloseTo(expected, 9);
});

test('a burst is spared for 150 ms, and again once the queue has been short', () => {
  const pie = standing(95);
  expect([chance(pie, 149), chance(pie, 150) > 0]).toEqual([0, true]);
  pie.sample(0, 150);
  chance(pie, 30_000);
  pie.sample(95, 30_000);
  expect([chance(pie, 30_149), chance(pie, 30_150) > 0]).toEqual([0, true]);
});

test('once the queue is empty the chance also decays, by 2% an update', () => {
  const pie = standing(95);
  pie.sample(0, 3000);
  const first = 1 - 0.015 / 8 - 0.095 * 1.25;
  expect([chance(pie, 3015), chance(pie, 3030)]).toEqual([
    expect.closeTo(first, 9),
    expect.closeTo(0.98 * (first - 0.015 / 8), 9),
  ]);
});

test('it drops nothing from a queue of two packets, nor from a short one while the chance is under 20%', () => {
  expect(chance(standing(95), 3000, 3000)).toBe(0);
  const pie = standing(95);
  // The chance is 20.1%, and this takes 11.1 points from it.
  pie.sample(7, 15 * 41);
  expect(chance(pie, 15 * 42)).toBe(0);
});

test('it marks while the chance is under 10%, and then drops', () => {
  const pie = standing(95);
  expect([30, 31].map((updates) => pie.judge(FULL, true, 15 * updates, () => 0))).toEqual(['mark', 'drop']);
});
