import { describe, expect, test } from 'vitest';
import { LabError } from '../errors.js';
import type { SimulateOptions } from '../options.js';
import { planComparison } from '../plan.js';
import { slowestLink } from '../scenario.js';
import { simulate } from '../simulate.js';
import { suitePaths } from './suite.js';

const names = (options: SimulateOptions): string[] => suitePaths(options, 1).map(({ name }) => name);
const FULL = suitePaths({ suite: 'full' }, 1);
const named = (wanted: string) => FULL.find(({ name }) => name === wanted);

describe('the lists', () => {
  test('quick has at least eight of the paths of full, and asks every question that full does', () => {
    const quick = suitePaths({ suite: 'quick' }, 1);
    const questions = (paths: typeof FULL) =>
      new Set(paths.flatMap(({ criteria = [] }) => criteria.map((c) => c.name)));
    expect(quick.length).toBeGreaterThanOrEqual(8);
    expect(names({ suite: 'full' })).toEqual(expect.arrayContaining(names({ suite: 'quick' })));
    expect(questions(quick)).toEqual(questions(FULL));
  });

  test('each path has a name of its own', () => {
    expect(new Set(names({ suite: 'full' })).size).toBe(FULL.length);
  });

  const home = { bitsPerSecond: 20e6 };
  const policed = { loss: 0, policer: { bitsPerSecond: 10e6 } };
  const shortQueue = { ...home, loss: 0, queueBytes: 12_000 };

  test.each<[string, object, object?]>([
    ['paper', { delayMs: 1, bitsPerSecond: 100e6, loss: 0.01 }, { delayMs: 25, bitsPerSecond: 10e6 }],
    ['paper-real', { wifi: 'bad', bitsPerSecond: 100e6, loss: 0.036 }, { delayMs: 32, bitsPerSecond: 30.9e6 }],
    ['stalls', { wifi: 'bad', loss: 0.036 }, { bitsPerSecond: 10e6 }],
    ['narrow-home', { bitsPerSecond: 15e6, loss: 0.04 }],
    ['slow-first-hop', { delayMs: 12, loss: 0.015 }, { bitsPerSecond: 25e6 }],
    ['reordering', { reorder: 0.03, loss: 0 }, { bitsPerSecond: 20e6 }],
    ['home-1', { ...home, loss: 0.01 }],
    ['home-4', { ...home, loss: 0.04 }],
    ['short-queue', shortQueue],
    ['policer', policed],
    ['codel', { discipline: 'codel', loss: 0.01 }],
    ['jitter', { jitterMs: 15, loss: 0.01 }],
    ['aggregation', { wifi: 'good', loss: 0.01 }],
    ['fast', { loss: 0.01 }, { bitsPerSecond: 100e6 }],
    ['gigabit', { loss: 0.001 }, { bitsPerSecond: 1e9 }],
    ['delay-rises', { delayMs: 1, changes: [{ delayMs: 4 }] }],
    ['narrow-return', { down: { bitsPerSecond: 200e3 } }],
  ])('full has %s, where a flow runs alone', (name, near, far = {}) => {
    expect(named(name)).toMatchObject({ near, far, competitors: [] });
  });

  test.each([
    ['share-far-1', 'paper'],
    ['share-near-1', 'home-1'],
    ['share-near-4', 'home-4'],
    ...[
      'short-queue',
      'policer',
      'codel',
      'jitter',
      'aggregation',
      'mobile',
      'pie',
      'red',
      'lossy-far',
      'lossy-both',
    ].map((name) => [`share-${name}`, name]),
  ])('%s is %s beside a CUBIC that is spared the random loss, over six seeds', (name, alone) => {
    const { near, far } = named(alone) ?? {};
    expect(named(name)).toMatchObject({ near, far, competitors: [{ cc: 'cubic', spared: true }], trials: 6 });
  });

  test('eight flows of one kind share a short queue, and four a policer', () => {
    expect(named('own-short-queue')).toMatchObject({ near: shortQueue, competitors: [{ cc: 'self', count: 7 }] });
    expect(named('own-policer')).toMatchObject({ near: policed, competitors: [{ cc: 'self', count: 3 }] });
  });

  test("full has Pantheon's 18 paths, with its rates, one-way delays and queues", () => {
    const paths = suitePaths({ paths: ['pantheon-*'] }, 1);
    const figures = paths.map(({ near, far }) => [far.bitsPerSecond / 1e6, near.delayMs + far.delayMs, far.queueBytes]);
    const unlimited = expect.toSatisfy((bytes: number) => bytes >= 1e8);
    expect(figures).toEqual([
      [0.57, 28, 14 * 1500],
      [2.64, 88, 130 * 1500],
      [3.04, 130, 426 * 1500],
      [100.42, 27, 173 * 1500],
      [77.72, 51, 94 * 1500],
      [114.68, 45, 450 * 1500],
      ...[10, 50].flatMap((delayMs) => [12, 60, 108].map((mbps) => [mbps, delayMs, 1500])),
      [12, 10, unlimited],
      [12, 10, unlimited],
      ...[9000, 30_000, 45_000, 90_000].map((bytes) => [12, 30, bytes]),
    ]);
    expect(paths.map(({ near }) => near.loss).filter(Boolean)).toEqual([0.0477, 0.0006]);
  });

  test('paths are picked by name or pattern, in the order of the suite', () => {
    expect(names({ paths: ['HOME-*', 'paper', 'home-1'] })).toEqual(['paper', 'home-1', 'home-4']);
  });

  test('a latecomer keeps its place in a shorter trial', () => {
    const [path] = suitePaths({ paths: ['own-latecomer'], durationMs: 6000 }, 1);
    expect(path.competitors).toMatchObject([{ startMs: 1000 }]);
  });

  test.each<[object, string]>([
    [{ suite: 'fast' }, 'there is no suite "fast"'],
    [{ suite: 'quick', paths: ['gigabit'] }, 'the suite has no path "gigabit"; it is in the full suite'],
    [{ paths: ['drawn-3'] }, 'the suite has no path "drawn-3"; give the draw and the seed'],
    [{ paths: ['alone-*'] }, 'the suite has no path "alone-*"; give the wide suite'],
    [{ paths: ['pape.'] }, 'the suite has no path "pape."'],
    [{ suite: 'quick', nearLoss: [0] }, 'leave out nearLoss'],
    [{ draw: 0 }, 'nothing to compare'],
    [{ draw: 1.5 }, 'draw must be a whole number'],
  ])('%j is refused', (options, message) => {
    const plan = () => planComparison(options);
    expect(plan).toThrow(LabError);
    expect(plan).toThrow(message);
  });
});

describe('drawn paths', () => {
  const links = (draw: number, seed: number) => suitePaths({ draw }, seed).map(({ near, far }) => ({ near, far }));

  test('depend on the seed, and not on how many are drawn', () => {
    expect(links(5, 7).slice(0, 3)).toEqual(links(3, 7));
    expect(new Set([...links(5, 7), ...links(5, 8)].map((path) => JSON.stringify(path))).size).toBe(10);
  });

  test('stay as they were released', () => {
    expect(links(89, 204).at(-1)).toMatchObject({
      near: { bitsPerSecond: 458000000, delayMs: 19.6, queueBytes: 1200000, loss: 0.0438, burstMs: 9.73 },
      far: { bitsPerSecond: 90600000, delayMs: 6.99, queueBytes: 1020000, loss: 0 },
    });
  });

  test("follow a suite's own paths, or run alone", () => {
    expect(names({ draw: 2 })).toEqual(['drawn-1', 'drawn-2']);
    expect(names({ suite: 'quick', draw: 2 })).toEqual([...names({ suite: 'quick' }), 'drawn-1', 'drawn-2']);
  });

  const drawn = links(400, 1).map((path) => {
    const { near, far } = path;
    const [slow, fast] = slowestLink(path) === 'near' ? [near, far] : [far, near];
    return { near, far, slow, fast, bdp: (slow.bitsPerSecond * 2 * (near.delayMs + far.delayMs)) / 8000 };
  });
  type Drawn = (typeof drawn)[number];

  // Each reads a figure, or false where the path has none.
  test.each<[string, number, number, (path: Drawn) => number | false]>([
    ['the rate of the bottleneck', 3e6, 100e6, ({ slow }) => slow.bitsPerSecond],
    ['how much faster the other link is', 2, 10, ({ slow, fast }) => fast.bitsPerSecond / slow.bitsPerSecond],
    ['the queue in round trips', 0.5, 2, ({ slow, bdp }) => slow.queueBytes > 15_000 && slow.queueBytes / bdp],
    ['the near delay', 1, 25, ({ near }) => near.delayMs],
    ['the far delay', 5, 50, ({ far }) => far.delayMs],
    ['the near loss', 0, 0.05, ({ near }) => near.loss],
    ['a burst in packets', 2, 5, ({ near }) => near.burst > 1 && near.burst],
    ['a burst in time', 1, 10, ({ near }) => near.burstMs > 0 && near.burstMs],
    ['jitter over delay', 0.1, 0.9, ({ near }) => near.jitterMs > 0 && near.jitterMs / near.delayMs],
    ['the share reordered', 0.005, 0.03, ({ near }) => near.reorder > 0 && near.reorder],
    ['how long those are held', 1, 10, ({ near }) => near.reorder > 0 && near.reorderDelayMs],
  ])('%s spans %d to %d', (_, low, high, read) => {
    const values = drawn.map(read).filter((value) => value !== false);
    const tenth = (high - low) / 10;
    // Figures are rounded to three digits.
    expect(Math.min(...values)).toSatisfy((least: number) => least >= 0.99 * low && least < low + tenth);
    expect(Math.max(...values)).toSatisfy((most: number) => most <= 1.01 * high && most > high - tenth);
  });

  test('have the bottleneck on either side about as often', () => {
    expect(drawn.filter(({ slow, near }) => slow === near).length / drawn.length).toBeCloseTo(0.5, 1);
  });
});

test('a suite adds cubic, gives each row its path and checks, and keeps its references out of the rows', () => {
  const { scenario, rows } = simulate({
    paths: ['paper-8', 'upload-20kB'],
    variants: ['bbr'],
    durationMs: 500,
    trials: 1,
  });
  expect(scenario).toBe('full');
  expect(rows.map(({ path, variant, nearLoss, checks }) => [path, variant, nearLoss, checks?.length])).toEqual([
    ['paper-8', 'cubic', 0.08, 3],
    ['paper-8', 'bbr', 0.08, 3],
    ['upload-20kB', 'cubic', 0, 2],
    ['upload-20kB', 'bbr', 0, 2],
  ]);
  expect(rows.filter(({ variant }) => variant === 'cubic').map(({ checks }) => checks?.[0]?.passed)).toEqual([
    false,
    true,
  ]);
});
