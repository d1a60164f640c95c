import { describe, expect, test } from 'vitest';
import { planComparison, type SimulateOptions } from './plan.js';
import { runTrial } from './run-trial.js';
import { SCENARIOS, type Workload } from './scenario.js';
import { simulate } from './simulate.js';

const MIB = 2 ** 20;

/** One trial of each variant. The result reads one variant's metric. */
function measure(options: SimulateOptions): (variant: string, metric: string) => number {
  const { rows } = simulate({ trials: 1, ...options });
  expect(rows.flatMap(({ failures }) => failures)).toEqual([]);
  return (variant, metric) => Number(rows.find((row) => row.variant === variant)?.[metric]);
}

describe('repeatability', () => {
  const small = { variants: ['twincubic'], nearLoss: [0.05], size: 100_000, durationMs: 1000, trials: 1 };

  test.each(Object.keys(SCENARIOS) as Workload[])('%s gives the same numbers for the same seed only', (scenario) => {
    const run = (seed: number) => simulate({ ...small, scenario, seed, eitherBottleneck: false });
    const first = run(1);
    expect(run(2)).not.toEqual(first);
    expect(run(1)).toEqual(first);
  });

  test('keeping detail for a report changes no metric', () => {
    const [plain, detailed] = [false, true].flatMap((keep) =>
      planComparison(small, keep)
        .rows.flat()
        .map((trial) => runTrial(trial)),
    );
    expect(detailed).toHaveProperty('detail.samples.0.congestionWindow');
    expect({ ...detailed, detail: undefined }).toEqual({ ...plain, detail: undefined });
  });
});

describe('upload', () => {
  test('on a clean path takes the time of its bytes on the wire, and a few round trips', () => {
    const of = measure({ variants: ['cubic'], nearLoss: [0], size: MIB, far: { queueBytes: 2 * MIB } });
    const wireSeconds = (8 * of('cubic', 'senderBytes')) / 10e6;
    expect(of('cubic', 'packetsLost')).toBe(0);
    expect(of('cubic', 'seconds')).toBeGreaterThan(wireSeconds + 2 * 0.052);
    expect(of('cubic', 'seconds')).toBeLessThan(wireSeconds + 6 * 0.052);
    expect(of('cubic', 'goodputMbps')).toBeCloseTo((8 * MIB) / of('cubic', 'seconds') / 1e6, 3);
  });

  test('at 4% near loss is at least twice as fast with a sidekick, or split at the proxy', () => {
    const of = measure({ variants: ['cubic', 'pacubic', 'twincubic', 'split'], nearLoss: [0.04], size: MIB });
    for (const variant of ['pacubic', 'twincubic', 'split']) {
      expect(of(variant, 'goodputMbps'), variant).toBeGreaterThan(2 * of('cubic', 'goodputMbps'));
    }
    expect(of('cubic', 'proxyPackets')).toBe(0);
    expect(of('twincubic', 'nearLosses')).toBeGreaterThan(0);
  });

  test('over a dead link is a failure, and has no figures', () => {
    const [row] = simulate({ variants: ['cubic'], nearLoss: [1], size: 1000, trials: 1 }).rows;
    expect(row?.failures).toHaveLength(1);
    expect(row).not.toHaveProperty('goodputMbps');
  });
});

test('media waits a round trip of the whole path for a repair, but not with a sidekick', () => {
  const of = measure({ scenario: 'media', durationMs: 20_000 });
  expect(of('cubic', 'playoutP50Ms')).toBeCloseTo(26.3, 0);
  expect(of('cubic', 'dejitterP99Ms')).toBeGreaterThan(50);
  expect(of('twincubic', 'dejitterP99Ms')).toBeLessThan(2.2);
});

test('ack-reduction cuts the ACKs, and a sidekick wins back goodput that this costs', () => {
  const of = measure({ scenario: 'ack-reduction', size: 2 * MIB });
  expect(of('twincubic', 'receiverPackets')).toBeLessThan(of('cubic', 'receiverPackets') / 5);
  expect(of('twincubic', 'goodputMbps')).toBeGreaterThan(of('cubic+few-acks', 'goodputMbps'));
});

test('in fairness, near loss starves cubic, pacubic starves the competitor, and twincubic lies between', () => {
  const variants = ['cubic', 'pacubic', 'twincubic'];
  const of = measure({ scenario: 'fairness', variants, durationMs: 10_000, eitherBottleneck: false });
  expect(of('cubic', 'share')).toBeLessThan(0.3);
  expect(of('pacubic', 'share')).toBeGreaterThan(0.7);
  expect(of('twincubic', 'jainIndex')).toBeGreaterThan(Math.max(of('cubic', 'jainIndex'), of('pacubic', 'jainIndex')));
  for (const variant of variants) {
    const total = of(variant, 'goodputMbps') + of(variant, 'competitorMbps');
    expect(total).toBeGreaterThan(9);
    expect(total).toBeLessThan(10);
    // A full queue of 65,000 bytes takes 52 ms to drain.
    expect(of(variant, 'queueDelayMs')).toBeLessThan(52);
  }
});
