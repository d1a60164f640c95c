/** From what a user asks for to the trials that answer it, and from their results to rows. */
import { checkTypes, checkWhole } from './checks.js';
import { variantOf } from './competitors.js';
import { LabError } from './errors.js';
import { resolveLink } from './network/link-options.js';
import { OPTION_TYPES, resolveQuack, resolveScenario, type SimulateOptions, USE_STRETCH } from './options.js';
import { type Scenario, slowestLink } from './scenario.js';
import { mean, quantile, tidy } from './statistics.js';
import { type Check, judge } from './suite/criteria.js';
import { BASELINES, CUBIC, referencesFor } from './suite/references.js';
import { BASELINE, isSuite, suiteName, suitePaths, variantsOn } from './suite/suite.js';
import type { Detail, Trial, TrialResult } from './trial.js';
import { isSameVariant, resolveVariant, type Variant, withoutSidekick } from './variant.js';

export type { Check };

export interface Row {
  /** The name of the suite's path, or else of the scenario. */
  readonly path: string;
  readonly variant: string;
  /** A fraction. */
  readonly nearLoss: number;
  /** Which link is the slower. */
  readonly bottleneck: 'near' | 'far';
  readonly trials: number;
  /** Why each trial that did not finish failed. The metrics leave those out. */
  readonly failures: readonly string[];
  /** The first and third quartile of each metric. */
  readonly quartiles: Readonly<Record<string, readonly [number, number]>>;
  /** The mean of each metric. */
  readonly means: Readonly<Record<string, number>>;
  /** Only in a suite. */
  readonly checks?: readonly Check[];
  /** Medians. Which metrics there are depends on the scenario. */
  readonly goodputMbps?: number;
  readonly [metric: string]: unknown;
}

export interface Comparison {
  readonly scenario: string;
  readonly mode: 'virtual' | 'live';
  readonly rows: readonly Row[];
}

type Trials = readonly [Trial, ...Trial[]];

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
  const { seed = 1 } = options;
  checkWhole('seed', seed, 0, 2 ** 48);
  const trialsOf = (scenario: Scenario, variant: Variant): Trials => {
    if (variant.loops && !scenario.stretch) {
      throw new LabError(`${variant.name} has no stretch to repair: ${USE_STRETCH}`);
    }
    if (scenario.isDownload && (variant.construction || variant.fewAcks)) {
      throw new LabError(`${variant.name} changes how a client sends, and has no part in a download`);
    }
    for (const competitor of scenario.competitors) variantOf(competitor, variant);
    const first = { scenario, variant, quack: resolveQuack(options, scenario), seed, detailed };
    const others = Array.from({ length: scenario.trials - 1 }, (_, i) => seed + 1 + i);
    return [first, ...others.map((next) => ({ ...first, seed: next, detailed: false }))];
  };

  if (isSuite(options)) {
    const paths = suitePaths(options, seed);
    const runs = paths.map((path) => ({
      path,
      variants: variantsOn(path, options).map((choice) => resolveVariant(choice)),
    }));
    const rows = runs.flatMap(({ path, variants }) => variants.map((variant) => trialsOf(path, variant)));
    const references = runs.flatMap(({ path, variants }) =>
      referencesFor(path, variants).map((run) => trialsOf(...run)),
    );
    return { scenario: paths[0], suite: suiteName(options), rows: [...rows, ...references] };
  }
  const scenario = resolveScenario(options);
  const variants = (options.variants ?? scenario.variants).map((choice) => resolveVariant(choice));
  const rows = sweep(scenario, options).flatMap((path) => variants.map((variant) => trialsOf(path, variant)));
  if (rows.length === 0) throw new LabError('there is nothing to compare: give a variant and a loss');
  return { scenario, rows };
}

/** A user's controller may be called `cubic` too. */
export function isBaseline({ name, custom }: Variant): boolean {
  return name === BASELINE && !custom;
}

/** The scenario at each near loss, and with each bottleneck. */
function sweep(scenario: Scenario, { nearLoss = [scenario.near.loss] }: SimulateOptions): Scenario[] {
  const { near, far } = scenario;
  const paths = [{ near, far }];
  const exchanged = {
    near: { ...near, bitsPerSecond: far.bitsPerSecond },
    far: { ...far, bitsPerSecond: near.bitsPerSecond },
  };
  // A trace or a policer can hold the bottleneck where it is, whatever the rates.
  if (scenario.eitherBottleneck && slowestLink(exchanged) !== slowestLink({ near, far })) paths.push(exchanged);
  return paths.flatMap((path) =>
    nearLoss.map((loss) => ({ ...scenario, far: path.far, near: resolveLink('near', { loss }, path.near) })),
  );
}

/** `results` has one entry for each trial of the plan. */
export function summarise(plan: Plan, results: ReadonlyMap<Trial, TrialResult>, mode: Comparison['mode']): Comparison {
  const all = plan.rows.map((trials) => ({ ...trials[0], row: rowOf(trials, results) }));
  const byPath = new Map<string, typeof all>();
  for (const run of all) if (!byPath.get(run.row.path)?.push(run)) byPath.set(run.row.path, [run]);
  const rows = all.flatMap(({ scenario: { criteria, reference }, variant, row }): Row[] => {
    if (reference) return [];
    if (!criteria) return [row];
    const runs = byPath.get(row.path) ?? [];
    // Rows come before references, so the spared `cubic` is never the first to match.
    const rowFor = (wanted: Variant): Row | undefined => runs.find((run) => isSameVariant(run.variant, wanted))?.row;
    const cubic = rowFor(CUBIC) ?? row;
    const spared = runs.find(({ scenario }) => scenario.reference === 'spared')?.row ?? cubic;
    const baselines = BASELINES.flatMap((baseline) => rowFor(baseline) ?? []);
    // A live run cannot see every metric.
    const measured = criteria.filter(({ metric }) => mode === 'virtual' || !metric.startsWith('queueDelay'));
    const checks = measured.flatMap((criterion) => {
      if (criterion.ofProxy && !variant.sidekick) return [];
      const unaided = criterion.ofProxy && rowFor(withoutSidekick(variant));
      return judge(criterion, row, unaided ?? cubic, spared, baselines);
    });
    return [{ ...row, checks }];
  });
  return { scenario: plan.suite ?? plan.scenario.name, mode, rows };
}

function rowOf(trials: Trials, results: ReadonlyMap<Trial, TrialResult>): Row {
  const [{ variant, scenario }] = trials;
  const outcomes = trials.flatMap((trial) => results.get(trial) ?? []);
  const measured = outcomes.flatMap((outcome) => ('metrics' in outcome ? [outcome.metrics] : []));
  const names = [...new Set(measured.flatMap(Object.keys))];
  const each = <Value>(summary: (values: number[]) => Value): Record<string, Value> =>
    Object.fromEntries(names.map((name) => [name, summary(measured.flatMap((metrics) => metrics[name] ?? []))]));
  return {
    path: scenario.name,
    variant: variant.name,
    nearLoss: scenario.near.loss,
    bottleneck: slowestLink(scenario) === 'near' ? 'near' : 'far',
    ...each((values) => tidy(quantile(values, 0.5))),
    quartiles: each((values) => [tidy(quantile(values, 0.25)), tidy(quantile(values, 0.75))] as const),
    means: each((values) => tidy(mean(values))),
    trials: trials.length,
    failures: outcomes.flatMap((outcome) => ('failure' in outcome ? [outcome.failure] : [])),
  };
}

/** What the first trial of each row kept, in the order of the rows. */
export function detailsOf(plan: Plan, results: ReadonlyMap<Trial, TrialResult>): (Detail | undefined)[] {
  return plan.rows.map(([first]) => {
    const result = results.get(first);
    return result && 'metrics' in result ? result.detail : undefined;
  });
}
