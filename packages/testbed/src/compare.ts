import { qlogFolder, warnOfUnknown } from '../../io/src/index.js';
import {
  type Comparison,
  checkTypes,
  detailsOf,
  LabError,
  OPTION_TYPES,
  type OptionTypes,
  type Plan,
  planComparison,
  type SimulateOptions,
  summarise,
  type Trial,
  type TrialResult,
} from '../../lab/src/index.js';
import { checkLive, runLive, runsLive } from './live.js';
import { checkOutputs, needsDetail, type OutputOptions, writeOutputs } from './outputs.js';
import { filePayload, randomPayload } from './payload.js';
import { runVirtually } from './virtual.js';

export interface CompareOptions extends SimulateOptions, OutputOptions {
  /** Runs on loopback sockets and the real clock, one trial at a time, and checks each transfer's SHA-256. */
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
    /** For an endless upload, what it will have sent in the end at this rate. */
    readonly size: number;
    readonly seconds: number;
  };
}

export interface ComparisonRun {
  readonly plan: Plan;
  readonly comparison: Comparison;
  /** Of what every live trial uploaded. */
  readonly sha256: string | undefined;
  /** Writes the files that the options ask for. The report quotes `command`. */
  save(command?: string): Promise<void>;
}

const TYPES: OptionTypes<CompareOptions> = {
  ...OPTION_TYPES,
  live: 'true or false',
  file: 'a string',
  qlog: 'a string',
  report: 'a string',
  csv: 'a string',
  plots: 'a string',
  onProgress: 'a function',
};

export async function runComparison(given: CompareOptions): Promise<ComparisonRun> {
  checkTypes(given, TYPES);
  warnOfUnknown('compare', given, TYPES);
  const { live = false, file, qlog, onProgress, ...wanted } = given;
  const detailed = needsDetail(wanted);
  if (file !== undefined && !live) throw new LabError('a file is uploaded only in a live run');
  let payload = file === undefined ? undefined : await filePayload(file);
  const options = payload ? { ...wanted, size: payload.size } : wanted;
  const whole = planComparison(options, detailed);
  const plan = live && whole.suite ? livePart(whole) : whole;
  const trials = plan.rows.flat();
  const results = new Map<Trial, TrialResult>();
  const report = (current?: CompareProgress['current']): void =>
    onProgress?.({ done: results.size, total: trials.length, current });
  const record = (trial: Trial, result: TrialResult): void => {
    results.set(trial, result);
    report();
  };

  if (live) trials.forEach(checkLive);
  await checkOutputs(wanted);
  if (qlog !== undefined) qlogFolder(qlog);
  report();
  if (live) {
    for (const trial of trials) {
      const { scenario, variant } = trial;
      const isEndless = scenario.workload === 'fairness';
      if (!isEndless && payload?.size !== scenario.size) payload = await randomPayload(scenario.size);
      const result = await runLive(trial, isEndless ? undefined : payload, qlog, ({ bytes, seconds }) => {
        const size = isEndless ? (bytes * scenario.durationMs) / (1000 * seconds) : scenario.size;
        report({ variant: variant.name, bytes, size, seconds });
      });
      record(trial, result);
    }
  } else {
    await runVirtually(plan, { options, detailed, qlog }, record);
  }
  const comparison = summarise(plan, results, live ? 'live' : 'virtual');
  const save = (command?: string): Promise<void> =>
    writeOutputs(wanted, { plan, comparison, details: detailsOf(plan, results) }, command);
  return { plan, comparison, sha256: payload?.sha256, save };
}

/** A suite's paths that have one flow. */
function livePart(plan: Plan): Plan {
  const rows = plan.rows.filter(([{ scenario }]) => runsLive(scenario));
  const leftOut = new Set(plan.rows.flatMap(([{ scenario }]) => (runsLive(scenario) ? [] : scenario.name)));
  return rows.length > 0 ? { ...plan, rows, leftOut: [...leftOut] } : plan;
}
