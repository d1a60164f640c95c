import {
  type Comparison,
  type Detail,
  detailsOf,
  LabError,
  type Plan,
  planComparison,
  type SimulateOptions,
  summarise,
  type Trial,
  type TrialResult,
} from '../../../lab/src/index.js';
import { qlogFolder } from '../qlog.js';
import { checkLive, filePayload, randomPayload, runLive } from './live.js';
import { runVirtually } from './virtual.js';

export interface CompareOptions extends SimulateOptions {
  /** Runs on loopback sockets and the real clock, one trial at a time, and checks each upload's SHA-256. */
  live?: boolean | undefined;
  /** With `live`, the path of a file to upload in place of `size` random bytes. */
  file?: string | undefined;
  /** A folder that gets a qlog trace of each trial's sender. */
  qlog?: string | undefined;
  /** Called as each trial ends, and while a live one runs. */
  onProgress?: ((progress: CompareProgress) => void) | undefined;
}

export interface CompareProgress {
  /** Trials that have ended, and all of them. */
  readonly done: number;
  readonly total: number;
  /** The live trial that is running. */
  readonly current?: {
    readonly variant: string;
    readonly bytes: number;
    readonly size: number;
    readonly seconds: number;
  };
}

export interface ComparisonRun {
  readonly plan: Plan;
  readonly comparison: Comparison;
  readonly details: (Detail | undefined)[];
  /** Of what every live trial uploaded. */
  readonly sha256: string | undefined;
}

export async function runComparison(
  { live = false, file, qlog, onProgress, ...wanted }: CompareOptions,
  detailed: boolean,
): Promise<ComparisonRun> {
  if (file !== undefined && !live) throw new LabError('a file is uploaded only in a live run');
  let payload = file === undefined ? undefined : await filePayload(file);
  const options = payload ? { ...wanted, size: payload.size } : wanted;
  const plan = planComparison(options, detailed);
  const trials = plan.rows.flat();
  const results = new Map<Trial, TrialResult>();
  const report = (current?: CompareProgress['current']): void =>
    onProgress?.({ done: results.size, total: trials.length, current });
  const record = (trial: Trial, result: TrialResult): void => {
    results.set(trial, result);
    report();
  };

  if (live) trials.forEach(checkLive);
  if (qlog !== undefined) qlogFolder(qlog);
  report();
  if (live) {
    const { size } = plan.scenario;
    payload ??= await randomPayload(size);
    for (const trial of trials) {
      const variant = trial.variant.name;
      record(
        trial,
        await runLive(trial, payload, qlog, ({ bytes, seconds }) => report({ variant, bytes, size, seconds })),
      );
    }
  } else {
    await runVirtually(plan, { options, detailed, qlog }, record);
  }
  const comparison = summarise(plan, results, live ? 'live' : 'virtual');
  return { plan, comparison, details: detailsOf(plan, results), sha256: payload?.sha256 };
}
