import { expect, test } from 'vitest';
import { planComparison } from '../plan.js';
import { summarise } from '../rows.js';
import type { Trial, TrialResult } from '../trial.js';

type Outcome = number | 'fails';

/**
 * Judges `pacubic` on a path by made-up values of one metric: its own in each trial, cubic's, and a spared cubic's.
 * Any other run gets what `others` gives for its name, or else what cubic gets.
 */
function judged(
  path: string,
  metric: string,
  own: Outcome[],
  cubic: Outcome,
  spared: Outcome,
  live = false,
  others: Record<string, Outcome> = {},
) {
  const suite = /^(alone|shared|download)-/.test(path) ? 'wide' : 'full';
  const plan = planComparison({ suite, draw: 1, paths: [path], variants: ['pacubic'], trials: own.length });
  const outcomeOf = ({ variant, scenario, seed }: Trial): TrialResult => {
    const baseline = scenario.reference === 'spared' ? spared : (others[variant.name] ?? cubic);
    const value = variant.name === 'pacubic' ? own[seed - 1] : baseline;
    return typeof value === 'number' ? { metrics: { [metric]: value } } : { failure: 'stalled' };
  };
  const results = new Map(plan.rows.flat().map((trial) => [trial, outcomeOf(trial)]));
  const { rows } = summarise(plan, results, live ? 'live' : 'virtual');
  return rows.at(-1)?.checks?.find((check) => check.metric === metric);
}

// The bounds are worked out from the table in docs/suite.md.
test.each<[criterion: string, path: string, metric: string, cubic: number, spared: number, 'min' | 'max', number]>([
  ['use of the link', 'paper', 'utilisation', 0.2, 0.9, 'min', 0.765],
  ['use of the link', 'paper', 'utilisation', 0.9, 0.9, 'min', 0.855],
  ['use of the link', 'drawn-1', 'utilisation', 0.2, 0.9, 'min', 0.75],
  ['use of the link', 'drawn-1', 'utilisation', 0.9, 0.2, 'min', 0.855],
  ['delay', 'paper', 'queueDelayMs', 1, 40, 'max', 45],
  ['loss', 'paper', 'lossRate', 0, 0.01, 'max', 0.032],
  ['loss', 'own-policer', 'lossRate', 0.04, 0, 'max', 0.122],
  ['share among its own kind', 'own-home', 'jainIndex', 1, 0.9, 'min', 0.81],
  ['share beside CUBIC', 'share-far-1', 'share', 0.1, 0.5, 'min', 0.35],
  ['share beside CUBIC', 'share-far-1', 'share', 0.1, 0.5, 'max', 0.6],
  ['share beside CUBIC', 'share-policer', 'share', 0.5, 0.5, 'max', 0.65],
  ['short flows', 'short-flows', 'shortP50Ms', 300, 500, 'max', 600],
  ['short flows', 'upload-20kB', 'seconds', 0.19, 0, 'max', 0.2],
  ['harm to media', 'media', 'mediaP99Ms', 30, 75, 'max', 95],
  ['reordering', 'reordering', 'utilisation', 0.9, 0, 'min', 0.855],
  ['sudden change', 'delay-rises', 'utilisation', 0.2, 0.9, 'min', 0.765],
  ['sudden change', 'outage', 'utilisation', 0.2, 0.9, 'min', 0.7],
  ['long delay', 'satellite', 'utilisation', 0.04, 0.8, 'min', 0.68],
  ['delay', 'fq-codel-on-wifi', 'queueDelayP95Ms', 21, 0, 'max', 42],
  ['sudden change', 'fade', 'utilisation', 0.2, 0.9, 'min', 0.8],
  ['sudden change', 'dead-start', 'proxyPackets', 0, 0, 'min', 1],
  ['use of the link', 'lossy-far', 'utilisation', 0.2, 0.9, 'min', 0.765],
  ['share beside CUBIC', 'share-codel-with-jitter', 'share', 0.5, 0.5, 'max', 0.65],
  ['use of the link', 'alone-1', 'utilisation', 0.9, 0, 'min', 0.837],
  ['share beside CUBIC', 'shared-1', 'share', 0.5, 0.5, 'max', 0.72],
  ['share beside CUBIC', 'shared-download-1', 'share', 0.5, 0.5, 'max', 0.72],
  ['no harm', 'download-1', 'goodputMbps', 10, 0, 'min', 9.3],
  ['losing the proxy', 'proxy-lost', 'utilisation', 0.2, 0.9, 'min', 0.19],
])('%s on %s: where %s is %d for cubic and %d if spared, the %s is %d', (...row) => {
  const [criterion, path, metric, cubic, spared, side, bound] = row;
  const beyond = bound * (side === 'min' ? 0.999 : 1.001);
  expect(judged(path, metric, [bound], cubic, spared)).toMatchObject({ criterion, [side]: bound, passed: true });
  expect(judged(path, metric, [beyond], cubic, spared)).toMatchObject({ value: expect.any(Number), passed: false });
});

test.each<[path: string, cubic: number, bbr: Outcome, bbr1: Outcome, min: number]>([
  ['pantheon-policer-12-20', 0.03, 0.22, 0.1, 0.198],
  ['pantheon-policer-12-20', 0.03, 'fails', 0.95, 0.6],
  ['short-queue', 0.58, 0.5, 0.62, 0.558],
  ['short-queue', 0.7, 0.9, 0.95, 0.665],
  ['dead-start', 0.1, 0.56, 0.66, 0.594],
  ['proxy-lost', 0.2, 0.9, 0.9, 0.6],
  ['alone-1', 0.1, 0.5, 0.62, 0.6],
  ['alone-1', 0.1, 0.5, 0.4, 0.45],
])('on %s, where cubic uses %d, bbr %s and bbr1 %s, a row must use %d', (path, cubic, bbr, bbr1, min) => {
  expect(judged(path, 'utilisation', [cubic], cubic, cubic, false, { bbr, bbr1 })).toMatchObject({
    min,
    passed: cubic >= min,
  });
});

test('a helped download is judged against the same server unaided, though that has no row', () => {
  const check = judged('download-1', 'goodputMbps', [5], 1, 1, false, { 'pacubic+no-sidekick': 10 });
  expect(check).toMatchObject({ baseline: 10, passed: false });
});

test('a row is judged by its mean, so that one starved trial shows', () => {
  expect(judged('paper', 'utilisation', [0.9, 0.9, 0], 0.2, 0.9)).toMatchObject({ value: 0.6, passed: false });
});

test('the baseline is a spared cubic for harm, and the plain one otherwise', () => {
  expect(judged('paper', 'queueDelayMs', [5], 1, 40)?.baseline).toBe(40);
  expect(judged('paper', 'utilisation', [0.9], 0.2, 0.9)?.baseline).toBe(0.2);
});

test('a row with a failed trial passes nothing', () => {
  expect(judged('paper', 'utilisation', [0.95, 'fails'], 0.2, 0.9)).toMatchObject({ value: 0.95, passed: false });
  expect(judged('paper', 'utilisation', ['fails'], 0.2, 0.9)).toMatchObject({ value: null, passed: false });
});

test('where the spared cubic fails, only the bounds that need it are left out', () => {
  expect(judged('paper', 'queueDelayMs', [500], 1, 'fails')).toMatchObject({ baseline: null, passed: true });
  expect(judged('paper', 'utilisation', [0.1], 0.2, 'fails')).toMatchObject({ min: 0.19, passed: false });
});

test('a live run is not judged on queueing delay, which it cannot see', () => {
  expect(judged('paper', 'queueDelayMs', [5], 1, 40, true)).toBeUndefined();
  expect(judged('fq-codel-on-wifi', 'queueDelayP95Ms', [5], 1, 40, true)).toBeUndefined();
  expect(judged('paper', 'lossRate', [0], 0, 0, true)?.passed).toBe(true);
});
