import { expect, test } from 'vitest';
import type { SimulateOptions } from './options.js';
import { planComparison } from './plan.js';
import { simulate } from './simulate.js';

const SMALL = { variants: ['cubic', 'bbr'], size: 30_000, trials: 2 };

test('each point of a sweep gives the rows of a run with those values', () => {
  const { rows } = simulate({ ...SMALL, far: { queueBytes: 9000 }, sweep: { 'far.delayMs': [5, 40] } });
  const alone = simulate({ ...SMALL, far: { queueBytes: 9000, delayMs: 40 } }).rows;
  expect(rows.slice(2)).toEqual(alone.map((row) => ({ ...row, sweep: { 'far.delayMs': 40 } })));
  expect(rows[0]?.goodputMbps).toBeGreaterThan(Number(alone[0]?.goodputMbps));
});

test('two sweeps give every combination, and reach into lists', () => {
  const sweep = { 'competitors[0].count': [1, 3], 'near.loss': [0, 0.02] };
  const { rows } = planComparison({ variants: ['cubic'], nearLoss: [0.5], eitherBottleneck: false, sweep });
  expect(rows.map(([{ scenario }]) => [scenario.competitors[0]?.count, scenario.near.loss])).toEqual([
    [1, 0],
    [1, 0.02],
    [3, 0],
    [3, 0.02],
  ]);
});

const upTo = (length: number, step = 1) => Array.from({ length }, (_, i) => (i + 1) * step);
const changes = upTo(5000).map((atMs) => ({ atMs }));

test.each<[SimulateOptions, string]>([
  [{ sweep: { sise: [1] } }, 'has no field "sise"'],
  [{ sweep: { 'far.delay': [1] } }, 'a link has no field "delay"'],
  [{ sweep: { 'far.__proto__.loss': [1] } }, 'a link has no field "__proto__"'],
  [{ sweep: { size: ['1MB'] } }, 'size must be a number'],
  [{ sweep: { size: [] } }, 'must be a list'],
  [{ sweep: { size: [1, 1] } }, 'a value twice'],
  [{ sweep: { variants: ['cubic'] } }, 'variants cannot be swept'],
  [{ sweep: { 'competitors[2].count': [1] } }, 'from [0] to [0]'],
  [{ sweep: { size: [1] }, suite: 'quick' }, 'leave out sweep'],
  [{ sweep: { size: upTo(51), seed: upTo(50) } }, 'over 2500 points'],
  [{ sweep: { size: upTo(100) }, far: { changes } }, 'over 40 points'],
  [{ sweep: { size: upTo(100) }, nearLoss: upTo(5000, 1e-5), variants: ['cubic'] }, 'over 39 points'],
  [{ name: 'a'.repeat(1001) }, 'name has over 1000 characters'],
  [{ variants: [`cubic${'+sidekick'.repeat(200)}`] }, "a variant's name has over 1000 characters"],
  [{ sweep: { trials: [70_000, 80_000] } }, 'over 500000 trials'],
  [{ nearLoss: upTo(101, 0.001), trials: 100_000 }, 'over 500000 trials'],
  [{ nearLoss: upTo(20_000, 1e-5), trials: 1 }, 'over 60000 rows'],
  [{ variants: Array(257).fill('cubic') }, 'at most 256 variants'],
  [{ competitors: [{ workload: 'media', count: 2 }], durationMs: 5e7 }, 'over 24 hours of media'],
  [{ competitors: [{ workload: 'short', cc: 'split', size: 1e9, everyMs: 100 }] }, 'over 10000 short uploads'],
])('what is wrong, or would not fit in memory, is refused: %#', (options, message) => {
  expect(() => planComparison(options)).toThrow(message);
});

test('with many rows, none keeps its history', () => {
  const detailed = (points: number) =>
    planComparison({ variants: ['cubic'], sweep: { size: upTo(points) } }, true).rows[0]?.[0].detailed;
  expect([detailed(200), detailed(201)]).toEqual([true, false]);
});

test('nor does any with many flows to plot', () => {
  const options = { variants: ['cubic'], competitors: [{ count: 199 }], eitherBottleneck: false };
  const detailed = (points: number) =>
    planComparison({ ...options, sweep: { seed: upTo(points) } }, true).rows[0]?.[0].detailed;
  expect([detailed(20), detailed(21)]).toEqual([true, false]);
});

test('a trace is shared by the points, and does not count against them', () => {
  expect(planComparison({ ...SMALL, far: { trace: upTo(100_000) }, sweep: { seed: upTo(3) } }).rows).toHaveLength(6);
});
