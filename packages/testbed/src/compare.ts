import type { CertificateOptions } from '../../client/src/index.js';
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
} from '../../lab/src/index.js';
import { checkLive, runLive, runsLive } from './live.js';
import { checkOutputs, needsDetail, type OutputOptions, writeOutputs } from './outputs.js';
import { filePayload, randomPayload } from './payload.js';
import { type CompareProgress, Tally } from './tally.js';
import { CONNECTION_OPTIONS, measureUrl, planForUrl, type UrlOptions } from './url.js';
import { runVirtually } from './virtual.js';

export interface CompareOptions extends SimulateOptions, OutputOptions, UrlOptions {
  /** Runs on loopback sockets and the real clock, one trial at a time, and checks each transfer's SHA-256. */
  live?: boolean | undefined;
  /** With `live`, the path of a file to upload in place of `size` random bytes. */
  file?: string | undefined;
  /** A folder that gets a qlog trace of each trial's sender. */
  qlog?: string | undefined;
  /** Called as each trial ends, and while one runs on sockets. */
  onProgress?: ((progress: CompareProgress) => void) | undefined;
}

export interface ComparisonRun {
  readonly plan: Plan;
  readonly comparison: Comparison;
  /** Of what every live trial uploaded. */
  readonly sha256: string | undefined;
  /** Writes the files that the options ask for. The report quotes `command`. */
  save(command?: string): Promise<void>;
}

const TYPES: OptionTypes<Omit<CompareOptions, keyof CertificateOptions | 'via' | 'headers'>> = {
  ...OPTION_TYPES,
  url: 'a name or an object',
  download: 'true or false',
  saveScenario: 'a string',
  signal: 'an object',
  onNotice: 'a function',
  live: 'true or false',
  file: 'a string',
  qlog: 'a string',
  report: 'a string',
  csv: 'a string',
  plots: 'a string',
  onProgress: 'a function',
};

export async function runComparison(given: CompareOptions): Promise<ComparisonRun> {
  checkTypes<Pick<CompareOptions, keyof typeof TYPES>>(given, TYPES);
  warnOfUnknown('compare', given, { ...TYPES, ...CONNECTION_OPTIONS, headers: true });
  if (given.file !== undefined && !given.live) throw new LabError('a file is uploaded only in a live run');
  return given.url === undefined ? runModelled(given) : runOnUrl(given);
}

/** Everything is checked before the first trial. */
async function begin(options: CompareOptions, plan: Plan): Promise<Tally> {
  await checkOutputs(options, plan);
  if (options.qlog !== undefined) qlogFolder(options.qlog);
  return new Tally(plan, options.signal, options.onProgress);
}

async function runOnUrl(given: CompareOptions): Promise<ComparisonRun> {
  if (given.live) throw new LabError('give a URL or run live, not both');
  const [plan, options] = planForUrl(given, needsDetail(given));
  const { saveScenario, ...results } = await measureUrl(given, plan, options, await begin(given, plan));
  // The command line is not quoted, since it may hold credentials.
  const save = async (): Promise<void> => {
    await writeOutputs(given, results);
    if (given.saveScenario !== undefined) await saveScenario(given.saveScenario);
  };
  return { plan: results.plan, comparison: results.comparison, sha256: undefined, save };
}

async function runModelled(given: CompareOptions): Promise<ComparisonRun> {
  const { live = false, file, qlog } = given;
  const stray = ['download', 'saveScenario', 'via'].find((name) => Reflect.get(given, name));
  if (stray) throw new LabError(`${stray} is for a run on a real path: give a URL`);
  const detailed = needsDetail(given);
  let payload = file === undefined ? undefined : await filePayload(file);
  const options = payload ? { ...given, size: payload.size } : given;
  const whole = planComparison(options, detailed);
  const plan = live && whole.suite ? livePart(whole) : whole;
  if (live) for (const [first] of plan.rows) checkLive(first);
  const tally = await begin(given, plan);
  if (live) {
    for (const trial of plan.rows.flat()) {
      const { workload, size } = trial.scenario;
      const isEndless = workload === 'fairness';
      if (!isEndless && payload?.size !== size) payload = await randomPayload(size);
      tally.record(
        trial,
        await runLive(trial, isEndless ? undefined : payload, qlog, (progress) => tally.report(trial, progress)),
      );
    }
  } else {
    await runVirtually(plan, { options, detailed, qlog }, tally.record);
  }
  const comparison = summarise(plan, tally.results, live ? 'live' : 'virtual');
  const save = (command?: string): Promise<void> =>
    writeOutputs(given, { plan, comparison, details: detailsOf(plan, tally.results) }, command);
  return { plan, comparison, sha256: payload?.sha256, save };
}

/** A suite's paths that have one flow. */
function livePart(plan: Plan): Plan {
  const rows = plan.rows.filter(([{ scenario }]) => runsLive(scenario));
  const leftOut = new Set(plan.rows.flatMap(([{ scenario }]) => (runsLive(scenario) ? [] : scenario.name)));
  return rows.length > 0 ? { ...plan, rows, leftOut: [...leftOut] } : plan;
}
