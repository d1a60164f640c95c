/** From what a user asks for to the trials that answer it. */
import { checkFields, checkTypes, checkWhole } from './checks.js';
import { checkBeside } from './competitors.js';
import { LabError } from './errors.js';
import { resolveLink } from './network/link-options.js';
import { OPTION_TYPES, resolveQuack, resolveScenario, type SimulateOptions, USE_STRETCH } from './options.js';
import { type Scenario, slowestLink } from './scenario.js';
import { sum } from './statistics.js';
import { referencesFor } from './suite/references.js';
import { BASELINE, isSuite, suiteName, suitePaths, variantsOn } from './suite/suite.js';
import { expandSweep } from './sweep.js';
import type { Trial } from './trial.js';
import { resolveVariant, type Variant } from './variant.js';

/** Every result is kept until the end. */
const MAX_TRIALS = 500_000;
const MAX_ROWS = 60_000;
const MAX_VARIANTS = 256;
/** With more rows than this, none keeps what is plotted over time, and a report has only its summaries. */
export const MAX_DETAILED_ROWS = 200;
/** The same for the flows of all rows, each of which is a line in a plot. */
const MAX_DETAILED_FLOWS = 4000;

export type Trials = readonly [Trial, ...Trial[]];

export interface Plan {
  /** In a suite this is only the first path. Each trial has its own. */
  readonly scenario: Scenario;
  /** The suite's name, if it is one. */
  readonly suite?: string | undefined;
  /** The suite's paths that a live run cannot take. */
  readonly leftOut?: readonly string[];
  /** The trials of each row. After those of a suite come its references, which make no row of the comparison. */
  readonly rows: readonly Trials[];
}

/**
 * With `detailed`, the first trial of each row keeps what a report plots.
 * @throws LabError
 */
export function planComparison(options: SimulateOptions, detailed = false): Plan {
  checkTypes(options, OPTION_TYPES);
  if ((options.variants?.length ?? 0) > MAX_VARIANTS) throw new LabError(`give at most ${MAX_VARIANTS} variants`);
  const firsts: Trial[] = [];
  let trials = 0;
  const add: AddRow = (scenario, variant, given) => {
    checkVariant(scenario, variant);
    firsts.push({ scenario, variant, quack: resolveQuack(given, scenario), seed: seedOf(given), detailed: false });
    trials += scenario.trials;
    if (firsts.length <= MAX_ROWS && trials <= MAX_TRIALS) return;
    const limit = trials > MAX_TRIALS ? `${MAX_TRIALS} trials` : `${MAX_ROWS} rows`;
    throw new LabError(`that makes over ${limit} in all; give fewer trials, variants, losses, paths or swept values`);
  };
  const head = (isSuite(options) ? addSuite : addScenarios)(options, add);
  if (firsts.length === 0) throw new LabError('there is nothing to compare: give a variant and a loss');
  const flows = sum(firsts.map(({ scenario }) => 1 + sum(scenario.competitors.map(({ count }) => count))));
  const isFew = firsts.length <= MAX_DETAILED_ROWS && flows <= MAX_DETAILED_FLOWS;
  const rows = firsts.map((first): Trials => {
    const others = Array.from({ length: first.scenario.trials - 1 }, (_, i) => ({
      ...first,
      seed: first.seed + 1 + i,
    }));
    return [{ ...first, detailed: detailed && isFew }, ...others];
  });
  return { ...head, rows };
}

type AddRow = (scenario: Scenario, variant: Variant, options: SimulateOptions) => void;

function addSuite(options: SimulateOptions, add: AddRow): Omit<Plan, 'rows'> {
  const paths = suitePaths(options, seedOf(options));
  const runs = paths.map((path) => {
    const variants = variantsOn(path, options).map((choice) => resolveVariant(choice));
    for (const variant of variants) add(path, variant, options);
    return { path, variants };
  });
  for (const { path, variants } of runs) for (const run of referencesFor(path, variants)) add(...run, options);
  return { scenario: paths[0], suite: suiteName(options) };
}

function addScenarios(options: SimulateOptions, add: AddRow): Omit<Plan, 'rows'> {
  const { sweep = {}, points = expandSweep(options, sweep) } = options;
  const roots = Object.keys(sweep).map((field) => [field.split(/[.[]/, 1)[0], true]);
  checkFields('the scenario to sweep', Object.fromEntries(roots), Object.keys(OPTION_TYPES));
  const [scenario = resolveScenario(options)] = points.map(([point, given]) => {
    checkTypes(given, OPTION_TYPES);
    const base = resolveScenario(given);
    const variants = (options.variants ?? base.variants).map((choice) => resolveVariant(choice));
    for (const path of conditionsOf(Object.keys(point).length > 0 ? { ...base, sweep: point } : base, given)) {
      for (const variant of variants) add(path, variant, given);
    }
    return base;
  });
  return { scenario };
}

function seedOf({ seed = 1 }: SimulateOptions): number {
  checkWhole('seed', seed, 0, 2 ** 48);
  return seed;
}

function checkVariant(scenario: Scenario, variant: Variant): void {
  if (variant.loops && !scenario.stretch) {
    throw new LabError(`${variant.name} has no stretch to repair: ${USE_STRETCH}`);
  }
  if (scenario.isDownload && (variant.construction || variant.fewAcks)) {
    throw new LabError(`${variant.name} changes how a client sends, and has no part in a download`);
  }
  checkBeside(scenario.competitors, scenario.durationMs, variant);
}

/** A user's controller may be called `cubic` too. */
export function isBaseline({ name, custom }: Variant): boolean {
  return name === BASELINE && !custom;
}

/** The scenario at each near loss, and with each bottleneck. */
function* conditionsOf(scenario: Scenario, { nearLoss = [scenario.near.loss] }: SimulateOptions): Generator<Scenario> {
  const { near, far } = scenario;
  const paths = [{ near, far }];
  const exchanged = {
    near: { ...near, bitsPerSecond: far.bitsPerSecond },
    far: { ...far, bitsPerSecond: near.bitsPerSecond },
  };
  // A trace or a policer can hold the bottleneck where it is, whatever the rates.
  if (scenario.eitherBottleneck && slowestLink(exchanged) !== slowestLink({ near, far })) paths.push(exchanged);
  for (const path of paths) {
    for (const loss of nearLoss) yield { ...scenario, far: path.far, near: resolveLink('near', { loss }, path.near) };
  }
}
