import type { Trial, TrialResult } from '../trial.js';
import { resolveVariant } from '../variant.js';
import { H3, Sink, Uploader } from './http-upload.js';
import type { Testbed } from './testbed.js';

/** Each flow starts at a random time up to this, so that neither always comes first. */
const START_SPREAD_MS = 1000;

/** Two endless uploads over the same links. The shares count from when both have started. */
export function runFairness({ scenario, variant }: Trial, testbed: Testbed): TrialResult {
  const { clock } = testbed.network;
  const random = testbed.random.fork('starts');
  const flows = [variant, resolveVariant('cubic')].map((sender, index) => {
    const flow = { uploader: new Uploader(Infinity), sink: new Sink(Infinity) };
    const plan = { variant: sender, alpn: H3, client: flow.uploader.application, server: flow.sink.application };
    clock.at(START_SPREAD_MS * random.fraction(), () => testbed.startFlow({ ...plan, bystander: index > 0 }));
    return flow;
  });
  clock.run(START_SPREAD_MS);
  const before = flows.map(({ sink }) => sink.received);
  clock.run(START_SPREAD_MS + scenario.durationMs);

  const failure = flows.find(({ uploader }) => uploader.error)?.uploader.error?.message;
  const [ours = 0, theirs = 0] = flows.map(
    ({ sink }, i) => (8 * (sink.received - (before[i] ?? 0))) / scenario.durationMs / 1000,
  );
  if (failure !== undefined || ours + theirs === 0) return { failure: failure ?? 'neither flow delivered anything' };
  const metrics = {
    share: ours / (ours + theirs),
    jainIndex: (ours + theirs) ** 2 / (2 * (ours ** 2 + theirs ** 2)),
    goodputMbps: ours,
    competitorMbps: theirs,
    queueDelayMs: testbed.queueDelayMs,
    ...testbed.repairs,
  };
  return { metrics, detail: { samples: testbed.samples } };
}
