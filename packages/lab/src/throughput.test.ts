import { expect, test } from 'vitest';
import { ThroughputMeter } from './throughput.js';

test('a long flow keeps few readings, which span it and give its rate', () => {
  const meter = new ThroughputMeter();
  // 250 bytes a millisecond are 2 Mbit/s.
  for (let ms = 100; ms <= 1e6; ms += 100) meter.offer(ms, () => [250 * ms]);
  const { throughput } = meter;
  expect(throughput.length).toBeLessThan(128);
  expect(throughput.at(-1)?.timeMs).toBeGreaterThan(0.98e6);
  expect(new Set(throughput.flatMap(({ mbps }) => mbps))).toEqual(new Set([2]));
});
