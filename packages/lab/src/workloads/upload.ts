import type { Trial, TrialResult } from '../trial.js';
import { H3, Sink, Uploader } from './http-upload.js';
import type { Testbed } from './testbed.js';

/** An upload slower than this is given up, after a minute's grace. */
const SLOWEST_BITS_PER_MS = 10;
const GRACE_MS = 60_000;

export function runUpload({ scenario: { size }, variant }: Trial, testbed: Testbed): TrialResult {
  const uploader = new Uploader(size);
  const client = testbed.startFlow({
    variant,
    alpn: H3,
    client: uploader.application,
    server: new Sink(size).application,
  });
  testbed.network.clock.run(GRACE_MS + (8 * size) / SLOWEST_BITS_PER_MS, () => uploader.done);
  const { finishedAt, error } = uploader;
  if (finishedAt === undefined) return { failure: error?.message ?? 'the upload ran at under 10 kbit/s' };
  const { packetsLost, sidekick } = client.driver.connection.stats();
  const metrics = {
    goodputMbps: (8 * size) / finishedAt / 1000,
    seconds: finishedAt / 1000,
    packetsLost,
    nearLosses: sidekick.nearLosses,
    queueDelayMs: testbed.queueDelayMs,
    ...testbed.traffic(client),
    ...testbed.repairs,
  };
  return { metrics, detail: { samples: testbed.samples } };
}
