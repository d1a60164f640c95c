import { sum } from '../statistics.js';
import type { Trial, TrialResult } from '../trial.js';
import { H3 } from './pattern.js';
import type { Testbed } from './testbed.js';

/** A transfer slower than this is given up, after a minute's grace. */
const SLOWEST_BITS_PER_MS = 10;
const GRACE_MS = 60_000;

/** One upload or download. */
export function runFile(
  { scenario: { size, isDownload, pauses = [] }, variant }: Trial,
  testbed: Testbed,
): TrialResult {
  const transfer = testbed.newTransfer({ variant }, size);
  testbed.watch([transfer]);
  const client = testbed.startFlow({ variant, alpn: H3, client: transfer.client, server: transfer.server });
  const pausedMs = sum(pauses.map(({ forMs }) => forMs));
  testbed.network.clock.run(GRACE_MS + pausedMs + (8 * size) / SLOWEST_BITS_PER_MS, () => transfer.done);
  const { finishedAt, error } = transfer;
  if (finishedAt === undefined) {
    return { failure: error?.message ?? `the ${isDownload ? 'download' : 'upload'} ran at under 10 kbit/s` };
  }
  const goodputMbps = (8 * size) / finishedAt / 1000;
  const metrics = {
    goodputMbps,
    seconds: finishedAt / 1000,
    ...testbed.pathMetrics(goodputMbps, 0, finishedAt),
    ...testbed.traffic(client),
  };
  return { metrics, detail: testbed.detail };
}
