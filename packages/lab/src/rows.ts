/** From the results of a plan's trials to rows. */
import { intervalOfMean, type Ratio, ratioOfGoodputs } from './intervals.js';
import { isBaseline, type Plan, type Trials } from './plan.js';
import { radiosOf, randomLossOf, type Scenario, slowestLink } from './scenario.js';
import { mean, quantile, tidy } from './statistics.js';
import { type Check, judge } from './suite/criteria.js';
import { BASELINES, CUBIC } from './suite/references.js';
import type { SweepPoint } from './sweep.js';
import type { Detail, Findings, Trial, TrialResult } from './trial.js';
import { isSameVariant, type Variant, withoutSidekick } from './variant.js';

export type { Check };

/** The metrics of one trial that finished. */
export interface Run extends Findings {
  readonly seed: number;
  readonly goodputMbps?: number;
  readonly [metric: string]: unknown;
}

export interface Row extends Findings {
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
  /** The 95% interval of each mean. It takes two finished trials. */
  readonly intervals: Readonly<Record<string, readonly [low: number, high: number]>>;
  /** The mean goodput over that of `cubic` in the same conditions, in the seeds that both finished. */
  readonly vsCubic?: Ratio;
  /** The value of each swept field. */
  readonly sweep?: SweepPoint;
  readonly runs: readonly Run[];
  /** Medians. Which metrics there are depends on the scenario. */
  readonly goodputMbps?: number;
  readonly [metric: string]: unknown;
}

export interface Comparison {
  readonly scenario: string;
  readonly mode: 'virtual' | 'live' | 'url';
  readonly rows: readonly Row[];
  /** With a URL, what the results come to, in one sentence. */
  readonly advice?: string;
}

/** `results` has one entry for each trial of the plan. */
export function summarise(plan: Plan, results: ReadonlyMap<Trial, TrialResult>, mode: Comparison['mode']): Comparison {
  const all = plan.rows.map((trials) => ({ ...trials[0], row: rowOf(trials, results) }));
  const byPath = new Map<string, typeof all>();
  for (const run of all) if (!byPath.get(run.row.path)?.push(run)) byPath.set(run.row.path, [run]);
  const cubics = new Map(all.flatMap(({ scenario, variant, row }) => (isBaseline(variant) ? [[scenario, row]] : [])));
  const rows = all.flatMap(({ scenario, variant, row }): Row | [] => {
    const { criteria, reference, sweep } = scenario;
    if (reference) return [];
    const vsCubic = goodputRatio(row, cubics.get(scenario), scenario);
    // Later fields go after the earlier ones, and the longest goes last.
    const finish = (checks?: Check[]): Row => {
      const { intervals, runs, ...summary } = row;
      const optional = { ...(vsCubic && { vsCubic }), ...(sweep && { sweep }) };
      return { ...summary, ...(checks && { checks }), intervals, ...optional, runs };
    };
    if (!criteria) return finish();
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
    return finish(checks);
  });
  return { scenario: plan.suite ?? plan.scenario.name, mode, rows };
}

/** Pairs the trials by their seeds. */
export function goodputRatio(row: Row, baseline: Row | undefined, scenario: Scenario): Ratio | undefined {
  const theirs = new Map(baseline?.runs.map((run) => [run.seed, run]));
  const paired = row.runs.filter(({ seed }) => theirs.has(seed));
  const ratio = ratioOfGoodputs(
    paired,
    paired.flatMap(({ seed }) => theirs.get(seed) ?? []),
    randomLossOf(scenario),
  );
  return ratio && row === baseline ? { ratio: 1 } : ratio;
}

function rowOf(trials: Trials, results: ReadonlyMap<Trial, TrialResult>): Row {
  const [{ variant, scenario }] = trials;
  const outcomes = trials.flatMap((trial) => results.get(trial) ?? []);
  const measured = outcomes.flatMap((outcome) => ('metrics' in outcome ? [outcome.metrics] : []));
  const names = [...new Set(measured.flatMap(Object.keys))];
  const each = <Value>(summary: (values: number[], name: string) => Value | undefined): Record<string, Value> =>
    Object.fromEntries(
      names.flatMap((name) => {
        const value = summary(
          measured.flatMap((metrics) => metrics[name] ?? []),
          name,
        );
        return value === undefined ? [] : [[name, value]];
      }),
    );
  const runs = trials.flatMap((trial): Run[] => {
    const result = results.get(trial);
    if (!result || 'failure' in result) return [];
    const metrics = Object.entries(result.metrics).map(([name, value]) => [name, tidy(value)]);
    return [Object.fromEntries([['seed', trial.seed], ...metrics, ...Object.entries(result.findings ?? {})])];
  });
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
    ...findingsOf(runs),
    intervals: each((_, name) => intervalOfMean(name, measured, randomLossOf(scenario), radiosOf(scenario))),
    runs,
  };
}

/** Whether any trial found a proxy, and what limited the most. */
function findingsOf(runs: readonly Run[]): Findings {
  const limits = runs.flatMap(({ limitedBy }) => (limitedBy === undefined ? [] : [limitedBy]));
  const times = (limit: unknown): number => limits.filter((other) => other === limit).length;
  const [limitedBy] = [...new Set(limits)].toSorted((a, b) => times(b) - times(a));
  return {
    ...(runs[0]?.proxyFound !== undefined && { proxyFound: runs.some(({ proxyFound }) => proxyFound) }),
    ...(limitedBy !== undefined && { limitedBy }),
  };
}

/** What the first trial of each row kept, in the order of the rows. */
export function detailsOf(plan: Plan, results: ReadonlyMap<Trial, TrialResult>): (Detail | undefined)[] {
  return plan.rows.map(([first]) => {
    const result = results.get(first);
    return result && 'metrics' in result ? result.detail : undefined;
  });
}
