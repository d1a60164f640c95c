import { expect, test } from 'vitest';
import { capacityOf } from '../network/capacity.js';
import { planComparison } from '../plan.js';
import { slowestLink } from '../scenario.js';
import { suitePaths } from './suite.js';
import { drawWideLinks } from './wide.js';

const wide = (draw: number, path = '*', seed = 1) => suitePaths({ suite: 'wide', draw, paths: [path] }, seed);

test('each network is an upload and a download, alone and beside a spared CUBIC', () => {
  const paths = wide(1);
  const cubic = { cc: 'cubic', spared: true };
  expect(
    paths.map((path) => [path.name, path.isDownload, path.trials, path.durationMs, path.competitors[0]]),
  ).toMatchObject([
    ['alone-1', undefined, 1, 20_000, undefined],
    ['shared-1', undefined, 6, 30_000, cubic],
    ['download-1', true, 3, 20_000, undefined],
    ['shared-download-1', true, 6, 30_000, cubic],
  ]);
  for (const path of paths) expect(path).toMatchObject(drawWideLinks(1, 1));
});

test('a network depends on the seed and its number alone', () => {
  expect(JSON.stringify(wide(5, 'shared-2', 7))).toBe(JSON.stringify(wide(2, 'shared-2', 7)));
  expect(drawWideLinks(7, 2)).not.toEqual(drawWideLinks(8, 2));
});

test('by default an upload runs the default controller both ways, and a download each baseline both ways', () => {
  const { rows } = planComparison({ suite: 'wide', paths: ['shared-10', 'download-10'] });
  expect(rows.map(([{ variant }]) => variant.name)).toEqual([
    ...['cubic', 'siftcubic', 'siftcubic+no-sidekick'],
    ...['cubic', 'cubic+sidekick', 'bbr', 'bbr+sidekick', 'bbr1', 'bbr1+sidekick'],
  ]);
});

const DRAWN = wide(600, 'shared-*')
  .filter(({ isDownload }) => !isDownload)
  .map((path) => ({ ...path, slow: slowestLink(path) === 'near' ? path.near : path.far }));

test.each<[string, number, (path: (typeof DRAWN)[number]) => unknown]>([
  ['the near link as the bottleneck', 1 / 2, ({ slow, near }) => slow === near],
  ['no random loss', 1 / 6, ({ near, far }) => near.loss + far.loss === 0],
  ['loss on the far link alone', 1 / 6, ({ near, far }) => far.loss && !near.loss],
  ['loss on both links', 1 / 4, ({ near, far }) => far.loss && near.loss],
  ['RED', 1 / 20, ({ slow }) => slow.discipline === 'red'],
  ['CoDel', 1 / 10, ({ slow }) => slow.discipline === 'codel'],
  ['FQ-CoDel', 1 / 10, ({ slow }) => slow.discipline === 'fq-codel'],
  ['PIE', 1 / 10, ({ slow }) => slow.discipline === 'pie'],
  ['a policer', 1 / 10, ({ slow }) => slow.policer],
  ['a managed queue and near jitter', 0.35 / 3, ({ slow, near }) => slow.discipline !== 'drop-tail' && near.jitterMs],
  ['Wi-Fi', 1 / 3, ({ near }) => near.wifi],
  ['a wandering rate', 0.15, ({ slow }) => slow.trace ?? slow.changes.length > 2],
  ['a fade', 1 / 6, ({ near, far }) => near.changes.length === 2 || far.changes.length === 2],
  ['cross traffic', 0.3, ({ competitors }) => competitors.length > 1],
])('paths with %s are as common as the manual says', (_, odds, has) => {
  const deviation = Math.sqrt((odds * (1 - odds)) / DRAWN.length);
  expect(Math.abs(DRAWN.filter(has).length / DRAWN.length - odds)).toBeLessThan(3 * deviation);
});

test('a path loses at most 5%, and a steady bottleneck carries about 3 to 100 Mbit/s', () => {
  for (const { near, far, slow } of DRAWN) {
    expect(near.loss + far.loss).toBeLessThan(0.0501);
    if (!slow.trace) expect(capacityOf(slow, 'up', 0, 500)).toSatisfy((rate: number) => rate > 2.5e6 && rate < 110e6);
  }
});
