import { eachFlow, ONE_CUBIC, variantOf } from '../competitors.js';
import { jainIndex, percentiles, quantile, sum } from '../statistics.js';
import type { Trial, TrialResult } from '../trial.js';
import { FLOWS, type Flow } from './flows.js';
import type { Testbed } from './testbed.js';

/** Each flow starts at a random time up to this after its own, so that none always comes first. */
const START_SPREAD_MS = 1000;

/** An endless upload beside its competitors. What each delivers counts from when all have started. */
export function runFairness({ scenario: { competitors, durationMs }, variant }: Trial, testbed: Testbed): TrialResult {
  const { clock } = testbed.network;
  const random = testbed.random.fork('starts');
  const spreadMs = competitors.length > 0 ? START_SPREAD_MS : 0;
  const own = { ...ONE_CUBIC, spared: false };
  const kinds = [own, ...eachFlow(competitors)];
  const flows = kinds.map((competitor, index): Flow => {
    const role = index === 0 ? { variant } : { variant: variantOf(competitor, variant), competitor };
    const flow = new FLOWS[competitor.workload](testbed, role, competitor);
    clock.at(competitor.startMs + spreadMs * random.fraction(), () => flow.start());
    return flow;
  });
  testbed.watch(flows);
  const from = spreadMs + Math.max(0, ...competitors.map(({ startMs }) => startMs));
  const to = spreadMs + durationMs;
  clock.run(from);
  const before = flows.map(({ received }) => received);
  clock.run(to);

  const all = flows.map(({ received }, i) => (8 * (received - (before[i] ?? 0))) / (to - from) / 1000);
  // A reverse flow takes no share of the capacity that the others divide.
  const rates = all.filter((_, i) => !kinds[i]?.reverse);
  const [ours = 0] = rates;
  const total = sum(rates);
  for (const [index, { error }] of flows.entries()) {
    if (error) return { failure: index === 0 ? error.message : `a competitor failed: ${error.message}` };
  }
  if (total === 0) return { failure: 'no flow delivered anything' };
  const long = all.filter((_, i) => kinds[i]?.workload === 'long' && !kinds[i].reverse);
  const delaysOf = (workload: 'short' | 'media'): Record<string, number> => {
    const delays = flows.flatMap((flow) => (flow instanceof FLOWS[workload] ? flow.delaysMs : []));
    return percentiles(workload, (fraction) => quantile(delays, fraction));
  };
  const metrics = {
    ...(rates.length > 1 && { share: ours / total }),
    ...(long.length > 1 && sum(long) > 0 && { fairShare: 1 / long.length, jainIndex: jainIndex(long) }),
    goodputMbps: ours,
    ...(rates.length > 1 && { competitorMbps: sum(rates.slice(1)) }),
    ...testbed.pathMetrics(total, from, to),
    ...delaysOf('short'),
    ...delaysOf('media'),
    ...(rates.length < all.length && { reverseMbps: sum(all.filter((_, i) => kinds[i]?.reverse)) }),
  };
  return { metrics, detail: testbed.detail };
}
