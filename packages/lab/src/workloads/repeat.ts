/**
 * An upload that is repeated after its path may have changed, as Careful Resume meets it. A trial runs three times: to
 * learn the earlier path, to start cold on the present one, and to start there from what was learned.
 */
import type { Connection, Hints } from '../../../quic/src/index.js';
import { variantOf } from '../competitors.js';
import type { Scenario } from '../scenario.js';
import { sum } from '../statistics.js';
import type { Trial, TrialResult } from '../trial.js';
import { FLOWS } from './flows.js';
import { H3 } from './pattern.js';
import { type Facilities, Testbed } from './testbed.js';

/** Competitors have this long to settle, and up to a second more, so that the upload meets each part of their cycle. */
const SETTLING_MS = 4000;
const GIVE_UP_MS = 60_000;
/** They have recovered once they deliver this share of what they did, over this long. */
const RECOVERED = 0.9;
const SPAN_MS = 500;
const STEP_MS = 20;

interface Run {
  readonly metrics: { readonly seconds: number; readonly packetsLost: number } & Record<string, number>;
  readonly connection: Connection;
  readonly testbed: Testbed;
}

export function runRepeat(
  trial: Trial,
  earlier: NonNullable<Scenario['earlier']>,
  facilities: Facilities,
): TrialResult {
  const { crypto } = facilities;
  const first = run({ ...trial, scenario: { ...trial.scenario, ...earlier, competitors: [] } }, { crypto });
  const { window, randomLoss } = first?.connection.learned ?? {};
  const cold = run(trial, { crypto });
  const warm = run(trial, facilities, { randomLoss, claimWindow: () => window });
  if (!first || !cold || !warm) return { failure: 'an upload failed, or took over a minute' };
  const { seconds, packetsLost, recoverySeconds } = cold.metrics;
  const ofCold = { coldSeconds: seconds, coldPacketsLost: packetsLost };
  const metrics = { ...warm.metrics, ...ofCold, ...(recoverySeconds && { coldRecoverySeconds: recoverySeconds }) };
  return { metrics, detail: warm.testbed.detail };
}

function run(trial: Trial, facilities: Facilities, hints?: Hints): Run | undefined {
  const { scenario, variant } = trial;
  const testbed = new Testbed(trial, facilities);
  const { clock } = testbed.network;
  const others = scenario.competitors.map(
    (competitor) => new FLOWS.long(testbed, { variant: variantOf(competitor, variant), competitor }),
  );
  const deliveredBy = (ms: number): number => {
    clock.run(ms);
    return sum(others.map(({ received }) => received));
  };
  for (const other of others) other.start();
  const start = others.length && SETTLING_MS + 1000 * testbed.random.fork('starts').fraction();
  const usual = others.length && -deliveredBy(start - SPAN_MS) + deliveredBy(start);

  const transfer = testbed.newTransfer({ variant }, scenario.size);
  const ends = { alpn: H3, client: transfer.client, server: transfer.server };
  const { connection } = testbed.startFlow({ variant, hints, ...ends }).driver;
  clock.run(start + GIVE_UP_MS, () => transfer.done);
  if (transfer.finishedAt === undefined) return undefined;
  const ms = transfer.finishedAt - start;
  const goodputMbps = (8 * scenario.size) / ms / 1000;
  const metrics = { goodputMbps, seconds: ms / 1000, packetsLost: connection.stats().packetsLost };
  if (others.length === 0) return { metrics, connection, testbed };

  const totals: number[] = [];
  const steps = SPAN_MS / STEP_MS;
  const latest = (): number => (totals.at(-1) ?? 0) - (totals.at(-1 - steps) ?? Infinity);
  while (latest() < RECOVERED * usual && clock.now < start + GIVE_UP_MS) {
    totals.push(deliveredBy(transfer.finishedAt + STEP_MS * totals.length));
  }
  return { metrics: { ...metrics, recoverySeconds: (clock.now - SPAN_MS - start) / 1000 }, connection, testbed };
}
