import { expect, test } from 'vitest';
import { LabError } from './errors.js';
import type { SimulateOptions } from './options.js';
import { planComparison } from './plan.js';
import { summarise } from './rows.js';
import type { Trial, TrialResult } from './trial.js';

test('a plan has a row for each loss and variant, with the same seeds in each', () => {
  const { rows } = planComparison({ variants: ['cubic', 'bbr'], nearLoss: [0, 0.04], trials: 2, seed: 7 }, true);
  expect(rows.map(([{ variant, scenario }]) => [variant.name, scenario.near.loss])).toEqual([
    ['cubic', 0],
    ['bbr', 0],
    ['cubic', 0.04],
    ['bbr', 0.04],
  ]);
  for (const trials of rows) {
    expect(trials).toMatchObject([
      { seed: 7, detailed: true },
      { seed: 8, detailed: false },
    ]);
  }
});

test('fairness runs again with the rates exchanged and the delays left alone', () => {
  const { rows } = planComparison({ scenario: 'fairness', variants: ['cubic'] });
  expect(rows.map(([{ scenario }]) => scenario)).toMatchObject([
    { near: { bitsPerSecond: 100e6, delayMs: 1 }, far: { bitsPerSecond: 10e6, delayMs: 25 } },
    { near: { bitsPerSecond: 10e6, delayMs: 1 }, far: { bitsPerSecond: 100e6, delayMs: 25 } },
  ]);
});

test.each<[string, SimulateOptions['near']]>([
  ['a trace of 3 Mbit/s', { trace: [4] }],
  ['a policer', { policer: { bitsPerSecond: 3e6, burstBytes: 3000 } }],
  ['a rate for one direction', { up: { bitsPerSecond: 3e6 } }],
])('%s makes the near link the bottleneck, which exchanging the rates does not move', (_, near) => {
  const plan = planComparison({ scenario: 'fairness', variants: ['cubic'], near });
  expect(summarise(plan, new Map(), 'virtual').rows).toMatchObject([{ bottleneck: 'near' }]);
});

test('a baseline gets a sidekick only when asked', () => {
  const { rows } = planComparison({ variants: ['cubic', 'bbr', 'split', 'CUBIC+sidekick', 'pacubic', 'twincubic'] });
  expect(rows.map(([{ variant }]) => variant.sidekick)).toEqual([false, false, false, true, true, true]);
});

test('a row has the median and quartiles of the trials that finished, and the reasons of the others', () => {
  const plan = planComparison({ variants: ['cubic'], trials: 4 });
  const outcomes: TrialResult[] = [8, 2, 4].map((goodputMbps) => ({ metrics: { goodputMbps } }));
  const results = new Map(plan.rows.flat().map((trial, i) => [trial, outcomes[i] ?? { failure: 'stalled' }]));
  expect(summarise(plan, results, 'virtual').rows).toMatchObject([
    { variant: 'cubic', goodputMbps: 4, quartiles: { goodputMbps: [3, 6] }, trials: 4, failures: ['stalled'] },
  ]);
});

test.each<[object, string]>([
  [{ scenario: 'toString' }, 'there is no scenario "toString"'],
  [{ variants: ['vegas'] }, 'there is no variant "vegas"'],
  [{ variants: ['cubic+magic'] }, '"magic" cannot be added to cubic'],
  [{ variants: ['split+sidekick'] }, '"sidekick" cannot be added to split'],
  [{ variants: [{ name: 'mine' }] }, 'a name and a controller function'],
  [{ variants: [] }, 'nothing to compare'],
  [{ nearLoss: [4] }, 'loss must be a number from 0 to 1, not 4'],
  [{ trials: 0 }, 'trials must be a whole number'],
  [{ seed: 0.5 }, 'seed must be a whole number'],
  [{ size: -1 }, 'size must be a whole number'],
  [{ durationMs: Number.NaN }, 'the duration must be'],
  [{ far: { delay: 5 } }, 'far: a link has no field "delay"'],
  [{ far: { discipline: 'cake' } }, 'far: discipline must be'],
  [{ far: { changes: [{ loss: 0 }] } }, 'far.changes needs an atMs'],
  [{ far: { changes: [{ atMs: 9, bitsPerSecond: 0 }] } }, 'far at 9 ms: bitsPerSecond'],
  [{ near: { burst: 2 }, nearLoss: [0.7] }, 'bursts of mean length 2 cannot lose 70%'],
  [{ quack: 'fast' }, 'quack must be'],
  [{ quack: { threshold: 0 } }, 'threshold must be'],
])('%j is refused, saying why', (options, message) => {
  const plan = () => planComparison(options as SimulateOptions);
  expect(plan).toThrow(LabError);
  expect(plan).toThrow(message);
});

test('a row has each finished run and its intervals, after the older fields, and is paired with cubic by seed', () => {
  const plan = planComparison({ variants: ['cubic', 'bbr'], trials: 3 });
  const goodputs = [1, undefined, 3, 2, 50, 6];
  const results = new Map<Trial, TrialResult>(
    plan.rows
      .flat()
      .map((trial, i) => [trial, goodputs[i] ? { metrics: { goodputMbps: goodputs[i] } } : { failure: 'stalled' }]),
  );
  const [cubic, bbr] = summarise(plan, results, 'virtual').rows;
  expect(cubic?.runs).toEqual([
    { seed: 1, goodputMbps: 1 },
    { seed: 3, goodputMbps: 3 },
  ]);
  expect(cubic?.intervals).toEqual({ goodputMbps: [0, expect.closeTo(2 + 12.706)] });
  expect(bbr?.vsCubic).toEqual({ ratio: 2, interval: [2, 2] });
  expect(Object.keys(bbr ?? {}).join()).toBe(
    'path,variant,nearLoss,bottleneck,goodputMbps,quartiles,means,trials,failures,intervals,vsCubic,runs',
  );
});

test('a row says what limited most of its trials, and whether any found a proxy', () => {
  const plan = planComparison({ variants: ['siftcubic'], trials: 3 });
  const resultOf = ({ seed }: Trial): TrialResult => ({
    metrics: {},
    findings: { limitedBy: seed === 1 ? 'source' : 'congestion', proxyFound: seed === 2 },
  });
  const { rows } = summarise(plan, new Map(plan.rows.flat().map((trial) => [trial, resultOf(trial)])), 'url');
  expect(rows).toMatchObject([{ limitedBy: 'congestion', proxyFound: true }]);
});
