import { expect, test } from 'vitest';
import { cubic } from '../../../recovery/src/index.js';
import { phasesOf } from '../network/schedule.js';
import type { SimulateOptions } from '../options.js';
import { planComparison } from '../plan.js';
import { referencesFor } from './references.js';
import { suitePaths } from './suite.js';

const mine = { name: 'mine', controller: cubic };
const download = { suite: 'downloads', paths: ['far-1'] } as const;

test.each<[SimulateOptions, string[]]>([
  [{ paths: ['paper'] }, ['spared cubic', 'same path bbr', 'same path bbr1']],
  [{ paths: ['paper'], variants: ['bbr1', 'bbr+no-sidekick'] }, ['spared cubic']],
  [
    { paths: ['paper-clean'], variants: ['bbr+sidekick', { ...mine, name: 'bbr1', sidekick: false }] },
    ['same path bbr', 'same path bbr1'],
  ],
  [{ paths: ['share-far-1', 'outage'] }, []],
  [download, []],
  [{ ...download, variants: ['cubic+sidekick', 'bbr+sidekick', 'bbr+sidekick'] }, ['same path bbr+no-sidekick']],
  [{ ...download, variants: [mine] }, ['same path mine+no-sidekick']],
  [{ ...download, variants: [mine, { ...mine, sidekick: false }] }, []],
])('%j also runs %j, and nothing twice', (options, expected) => {
  const { rows } = planComparison(options);
  expect(
    rows.flatMap(([{ scenario, variant }]) => (scenario.reference ? `${scenario.reference} ${variant.name}` : [])),
  ).toEqual(expected);
});

test('the spared path has no random loss on either link, in either direction, at any time, but keeps an outage', () => {
  const [path] = suitePaths({ paths: ['lossy-far'] }, 1);
  const changes = [
    { atMs: 1, loss: 0.2 },
    { atMs: 2, up: { loss: 0.1 } },
    { atMs: 3, up: { loss: 1 } },
  ];
  const [[spared = path] = []] = referencesFor({ ...path, near: { ...path.near, down: { loss: 0.1 }, changes } }, []);
  const losses = [spared.near, spared.far].flatMap((link) => [phasesOf(link, 'up'), phasesOf(link, 'down')]);
  expect(losses.map((phases) => phases.map(({ conditions }) => conditions.loss))).toEqual([
    [0, 0, 0, 1],
    [0, 0, 0, 0],
    [0],
    [0],
  ]);
});
