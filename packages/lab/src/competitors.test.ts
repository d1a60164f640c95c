import { describe, expect, test } from 'vitest';
import { simulate } from '../../../test/support/simulate.js';
import { cubic } from '../../recovery/src/index.js';
import type { CompetitorOptions } from './competitors.js';
import { LabError } from './errors.js';
import type { SimulateOptions } from './options.js';
import { planComparison } from './plan.js';
import { runTrial } from './run-trial.js';
import { mean } from './statistics.js';

/** Slow, so that a trial has few packets. The round trip is 22 ms, and a full queue takes 60 ms to drain. */
const PATH = {
  scenario: 'fairness',
  variants: ['cubic'],
  near: { loss: 0 },
  far: { bitsPerSecond: 2e6, delayMs: 10, queueBytes: 15_000 },
  eitherBottleneck: false,
  durationMs: 3000,
  trials: 1,
} satisfies SimulateOptions;

/** The result reads a metric of the one row. */
function beside(competitors: CompetitorOptions[], options: SimulateOptions = {}): (metric: string) => number {
  const [row] = simulate({ ...PATH, competitors, ...options }).rows;
  expect(row?.failures).toEqual([]);
  return (metric) => Number(row?.[metric]);
}

/** A controller that notes the time of each connection's first acknowledgement. */
function noting(firstAcks: number[]): SimulateOptions {
  const controller = () => {
    const index = firstAcks.push(Infinity) - 1;
    const onAck = ({ now }: { now: number }) => {
      firstAcks[index] = Math.min(firstAcks[index] ?? now, now);
    };
    return { congestionWindow: 6000, onAck, onCongestion() {} };
  };
  return { variants: [{ name: 'steady', controller, sidekick: false }] };
}

describe('long flows', () => {
  test("share is the variant's fraction of what all of them deliver", () => {
    const of = beside([{ cc: 'cubic', count: 2 }, { cc: 'bbr' }]);
    const total = of('goodputMbps') + of('competitorMbps');
    expect(of('fairShare')).toBe(1 / 4);
    expect(of('share')).toBeCloseTo(of('goodputMbps') / total, 4);
    expect(of('utilisation')).toBeCloseTo(total / 2, 4);
    expect(total).toBeGreaterThan(1.8);
    // Bytes that wait behind a loss as counting begins count when it is repaired.
    expect(total).toBeLessThan(2.1);
  });

  test('self runs the variant, and four equal windows get a quarter each', () => {
    const firstAcks: number[] = [];
    const of = beside([{ cc: 'self', count: 3 }], { ...noting(firstAcks), far: { ...PATH.far, queueBytes: 50_000 } });
    expect(firstAcks).toHaveLength(4);
    expect(of('share')).toBeCloseTo(1 / 4, 1);
    expect(of('jainIndex')).toBeGreaterThan(0.99);
  });

  test('a latecomer starts within a second of its time, and shares count from then', () => {
    const firstAcks: number[] = [];
    const of = beside([{ cc: 'self', startMs: 2000 }], noting(firstAcks));
    const [own, late] = firstAcks;
    expect(own).toBeLessThan(1100);
    expect(late).toBeGreaterThan(2000);
    expect(late).toBeLessThan(3100);
    expect(of('share')).toBeCloseTo(1 / 2, 1);
  });

  test('extra delay counts both ways, so an equal window gets a third of the rate at three times the round trip', () => {
    const far = { delayMs: 49, bitsPerSecond: 100e6 };
    const of = beside([{ cc: 'self', extraDelayMs: 100 }], { ...noting([]), far, durationMs: 6000 });
    expect(of('rttP50Ms')).toBeCloseTo(100, -1);
    expect(of('share')).toBeGreaterThan(0.7);
    expect(of('share')).toBeLessThan(0.8);
  });

  test.each(['fairness', 'download-fairness'] as const)(
    'in %s, a competitor is spared far loss, both ways',
    (scenario) => {
      const far = { ...PATH.far, loss: 0.99 };
      const { rows } = simulate({ ...PATH, scenario, far });
      expect(rows).toMatchObject([{ goodputMbps: 0, competitorMbps: expect.toSatisfy((mbps: number) => mbps > 1.5) }]);
    },
  );

  test('a competitor is spared the random loss, unless it is self or is told otherwise', () => {
    const lossy = { near: { loss: 0.1 }, trials: 2 };
    const unspared = beside([{ cc: 'cubic', spared: false }], lossy)('share');
    expect(beside([{ cc: 'cubic' }], lossy)('share')).toBeLessThan(unspared - 0.1);
    expect(beside([{ cc: 'self' }], lossy)('share')).toBe(unspared);
  });

  test('a competitor has a sidekick even where the variant has none', () => {
    const mbps = (cc: string) => beside([{ cc, spared: false }], { near: { loss: 0.1 } })('competitorMbps');
    expect(mbps('pacubic')).toBeGreaterThan(1.3 * mbps('cubic'));
  });

  test('a full queue shows in lost packets, and in percentiles of delay up to its size', () => {
    const of = beside([{}]);
    expect(of('packetsLost')).toBeGreaterThan(0);
    expect(of('lossRate')).toBeGreaterThan(0);
    expect(of('queueDelayP50Ms')).toBeGreaterThan(20);
    expect(of('queueDelayP95Ms')).toBeGreaterThan(of('queueDelayP50Ms'));
    expect(of('queueDelayP99Ms')).toBeLessThan(60);
    expect(of('rttP50Ms')).toBeGreaterThan(22 + 20);
  });

  test('delay is measured in the queue of a trace that is slower than the far link', () => {
    expect(beside([], { near: { loss: 0, trace: [12] } })('queueDelayP50Ms')).toBeGreaterThan(100);
  });

  test('shares come from six seeds, with their spread', () => {
    const [row] = simulate({ ...PATH, durationMs: 500, trials: undefined }).rows;
    const [low, high] = row?.quartiles.share ?? [];
    expect(row?.trials).toBe(6);
    expect(row?.share).toBeGreaterThan(Number(low));
    expect(row?.share).toBeLessThan(Number(high));
  });

  test('with none, the variant has no share', () => {
    const [row] = simulate({ ...PATH, competitors: [], durationMs: 500 }).rows;
    expect(row?.goodputMbps).toBeGreaterThan(1);
    expect(row).not.toHaveProperty('share');
  });

  test('a competitor that fails is named as the cause', () => {
    const options = { ...PATH, ...noting([]), far: { delayMs: 500 }, durationMs: 11_000 };
    const [row] = simulate({ ...options, competitors: [{ extraDelayMs: 30_000 }] }).rows;
    expect(row?.failures).toEqual([expect.stringMatching(/^a competitor failed: no handshake/)]);
  });
});

describe('other workloads', () => {
  test('a short upload takes two round trips on an idle path, and longer behind a queue', () => {
    const short = { workload: 'short', size: 2000, everyMs: 300 } as const;
    const idle = beside([short], { ...noting([]), far: { delayMs: 49, bitsPerSecond: 100e6 } });
    expect(idle('shortP50Ms')).toBeCloseTo(200, -1);
    expect(idle('jainIndex')).toBeNaN();
    expect(beside([short])('shortP50Ms')).toBeGreaterThan(2 * (22 + 20));
  });

  test('media sends 96 kbit/s, and is played after the delay of the path', () => {
    const of = beside([{ workload: 'media' }], { ...noting([]), far: { delayMs: 49, bitsPerSecond: 100e6 } });
    expect(of('competitorMbps')).toBeCloseTo(0.096, 2);
    expect(of('mediaP50Ms')).toBeCloseTo(50, 0);
    expect(of('mediaP99Ms')).toBeCloseTo(50, 0);
  });

  test.each(['short', 'media'] as const)('%s data that never arrives counts with its time so far', (workload) => {
    const far = { ...PATH.far, changes: [{ atMs: 2000, loss: 1 }] };
    expect(beside([{ workload }], { far })(`${workload}P99Ms`)).toBeGreaterThan(1000);
  });
});

test.each<[object, string, SimulateOptions?]>([
  [{ cc: 'vegas' }, 'there is no variant "vegas"'],
  [{ cc: cubic }, 'competitors[0].cc must be a name'],
  [{ delay: 5 }, 'competitors[0] has no field "delay"'],
  [{ count: 0 }, 'competitors[0].count must be a whole number from 1 to 256, not 0'],
  [{ startMs: '1s' }, 'competitors[0].startMs must be a number from 0 up, not "1s"'],
  [{ startMs: 3000 }, 'when the trial is over'],
  [{ extraDelayMs: -1 }, 'competitors[0].extraDelayMs must be a number'],
  [{ spared: 'no' }, 'spared must be true or false'],
  [{ workload: 'video' }, 'workload must be one of long, short, media'],
  [{ size: 1000 }, 'which only the workload short takes'],
  [{ workload: 'short', everyMs: 1, count: 4 }, 'over 10000 short uploads'],
  [{ workload: 'media', cc: 'split' }, 'split carries streams'],
  [{ cc: 'cubik' }, 'competitors[0].cc: there is no variant "cubik"'],
  [{ cc: './mine.mjs' }, 'competitors[0].cc cannot load a module: make yours the variant, and write self'],
  [{ cc: 'pacubic+quack16' }, 'cannot be a competitor'],
  [{ cc: 'pacubic' }, 'pacubic needs the proxy', { variants: ['pacubic+quack16'] }],
  [{}, 'upload has no competitors', { scenario: 'upload' }],
])('the competitor %j is refused: %s', (competitor, message, options = {}) => {
  const plan = () => planComparison({ ...PATH, competitors: [competitor], ...options });
  expect(plan).toThrow(LabError);
  expect(plan).toThrow(message);
});

test('competitors need no scenario to be named', () => {
  expect(planComparison({ competitors: [{ cc: 'bbr' }] }).scenario.name).toBe('fairness');
});

test('a proxy that stops places no more losses, and goes on forwarding', () => {
  const options = { variants: ['pacubic'], near: { loss: 0.05 } };
  const [helped, abandoned] = [beside([], options), beside([], { ...options, proxyStopsAtMs: 500 })];
  expect(abandoned('nearLosses')).toBeGreaterThan(0);
  expect(abandoned('nearLosses')).toBeLessThan(helped('nearLosses') / 2);
  expect(abandoned('goodputMbps')).toBeGreaterThan(helped('goodputMbps') / 2);
});

describe('reverse traffic and pauses', () => {
  test('a reverse flow has the capacity of the other direction, and takes no share', () => {
    const opposed = beside([{ reverse: true }]);
    expect(opposed('reverseMbps') + opposed('goodputMbps')).toBeGreaterThan(2.5);
    expect([opposed('share'), opposed('utilisation')]).toEqual([
      Number.NaN,
      expect.closeTo(opposed('goodputMbps') / 2),
    ]);
  });

  test('a reverse media stream does not wait in the queue of the upload', () => {
    const delay = (reverse: boolean) => beside([{ workload: 'media', reverse }])('mediaP50Ms');
    expect([delay(true) < 15, delay(false) > 30]).toEqual([true, true]);
  });

  test.each(['fairness', 'download-fairness'] as const)(
    'in %s, each flow has the link while the other pauses',
    (scenario) => {
      const competitors = [{ pauses: [{ atMs: 3000, forMs: 1500 }] }];
      const options = { ...PATH, scenario, competitors, pauses: [{ atMs: 1500, forMs: 1500 }], durationMs: 3500 };
      const [result] = planComparison(options, true).rows.map(([trial]) => runTrial(trial));
      const readings = result && 'detail' in result ? (result.detail?.throughput ?? []) : [];
      const during = (fromMs: number) => {
        const within = readings.filter(({ timeMs }) => timeMs > fromMs && timeMs <= fromMs + 800);
        return [0, 1].map((flow) => mean(within.map(({ mbps }) => Number(mbps[flow]))));
      };
      // Headers take 4% of the 2 Mbit/s.
      const whole = expect.closeTo(1.9, 0);
      expect([during(2200), during(3700)]).toEqual([
        [0, whole],
        [whole, 0],
      ]);
    },
  );

  test('a flow with a boundless window stops at its pause, having written no more than the stream takes', () => {
    const controller = () => ({ congestionWindow: 1e12, pacingRate: 200, onAck() {}, onCongestion() {} });
    const variants = [{ name: 'paced', controller, sidekick: false }];
    const paused = beside([], { variants, pauses: [{ atMs: 500, forMs: 10_000 }], durationMs: 10_000 });
    // The stream holds 1 MiB, which takes 5 s to send. Without the pause, 80% of the link would be used.
    expect(paused('utilisation')).toBeLessThan(0.6);
  });

  test.each(['cubic', 'split'])('a file by %s outlasts a pause of minutes, and arrives whole', (variant) => {
    const { rows } = simulate({
      variants: [variant],
      size: 20_000,
      trials: 1,
      pauses: [{ atMs: 0, forMs: 120_000 }],
    });
    expect(rows[0]).toMatchObject({ failures: [], seconds: expect.closeTo(120, -1) });
  });

  test.each<[SimulateOptions, string]>([
    [{ scenario: 'media', pauses: [{ atMs: 0, forMs: 1 }] }, 'a media stream cannot pause'],
    [{ pauses: [{ atMs: 0, forMs: 0 }] }, 'pauses[0].forMs must be a number from 1'],
    [{ competitors: [{ workload: 'short', pauses: [{ atMs: 0, forMs: 1 }] }] }, 'only the workload long'],
  ])('%j is refused', (options, message) => {
    expect(() => planComparison(options)).toThrow(message);
  });
});
