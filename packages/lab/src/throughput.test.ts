import { expect, test } from 'vitest';
import { ThroughputMeter } from './throughput.js';

test('a long flow keeps few readings, evenly spaced, which give its rate', () => {
  const meter = new ThroughputMeter();
  // 250 bytes a millisecond are 2 Mbit/s.
  for (let ms = 100; ms <= 1e6; ms += 100) meter.offer(ms, () => [250 * ms]);
  const { throughput } = meter;
  // Of 10,000 offers, every 64th would be over the limit of 128 readings.
  expect(throughput.map(({ timeMs }) => timeMs)).toEqual(Array.from({ length: 78 }, (_, i) => 12_800 * (i + 1)));
  expect(new Set(throughput.flatMap(({ mbps }) => mbps))).toEqual(new Set([2]));
});
