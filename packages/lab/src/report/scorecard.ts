/** A suite's verdicts by path and variant, for the terminal and the page alike. */
import type { Check, Row } from '../rows.js';
import { isDrawn } from '../suite/suite.js';
import { formatOf } from './metrics.js';
import { type Entry, entriesOf, groupBy, type Results } from './results.js';
import type { Series } from './series.js';

/** How many paths a run can have and still be a close look at each. */
export const FEW_PATHS = 4;

export interface Verdict {
  /** Undefined where nothing was asked of the variant. */
  readonly passed: boolean | undefined;
  /** The criteria that it failed, or how many paths it passed. */
  readonly text: string;
}

export interface Scorecard {
  readonly variants: readonly Series[];
  /** One for each named path, with a verdict for each variant. */
  readonly paths: readonly ScoreLine[];
  /** One for all the named paths, and one for all the drawn ones. */
  readonly totals: readonly ScoreLine[];
}

export interface ScoreLine {
  readonly title: string;
  readonly verdicts: readonly Verdict[];
}

/** Whether a row is shown by itself. Drawn paths are only summarised, unless so few were run that each is of interest. */
export function isListed({ plan, comparison }: Results): (row: Row) => boolean {
  const all = plan.suite === undefined || new Set(comparison.rows.map(({ path }) => path)).size <= FEW_PATHS;
  return (row) => all || !isDrawn(row.path);
}

export function hasPassed({ checks = [], failures }: Row): boolean {
  return failures.length === 0 && checks.every(({ passed }) => passed);
}

function isJudged({ checks = [], failures }: Row): boolean {
  return checks.length > 0 || failures.length > 0;
}

function verdictOf(row: Row | undefined): Verdict {
  if (!row || !isJudged(row)) return { passed: undefined, text: '-' };
  if (hasPassed(row)) return { passed: true, text: 'pass' };
  const criteria = new Set(row.checks?.flatMap(({ passed, criterion }) => (passed ? [] : criterion)));
  return { passed: false, text: [...criteria].join(', ') || 'a trial failed' };
}

export function scorecardOf(results: Results): Scorecard {
  const entries = entriesOf(results);
  const variants = [...new Set(entries.map(({ series }) => series))];
  const listed = isListed(results);
  const named = entries.filter(({ row }) => listed(row));
  const total = (title: string, among: readonly Entry[]): ScoreLine[] => {
    const verdicts = variants.map((variant): Verdict => {
      const rows = among.flatMap(({ row, series }) => (series === variant && isJudged(row) ? row : []));
      return { passed: undefined, text: `${rows.filter(hasPassed).length} of ${rows.length}` };
    });
    return among.length > 0 ? [{ title, verdicts }] : [];
  };
  const drawn = entries.filter(({ row }) => !listed(row));
  return {
    variants,
    paths: groupBy(named, ({ row }) => row.path).map(([title, group]) => ({
      title,
      verdicts: variants.map((variant) => verdictOf(group.find(({ series }) => series === variant)?.row)),
    })),
    totals: [...total('paths passed', named), ...total('drawn paths passed', drawn)],
  };
}

/** Such as `delay: queueDelayP95Ms is 80.0, and must be at most 52.5 (baseline 42.0)`. */
export function describeCheck({ criterion, metric, value, baseline, bestBaseline, min, max }: Check): string {
  const format = formatOf(metric);
  const bounds = [min !== undefined && `at least ${format(min)}`, max !== undefined && `at most ${format(max)}`];
  const wanted = bounds.filter(Boolean).join(' and ');
  if (value === null) return `${criterion}: no trial gave ${metric}`;
  const others = [
    baseline !== null && baseline !== value && `baseline ${format(baseline)}`,
    bestBaseline !== undefined && bestBaseline !== baseline && `best baseline ${format(bestBaseline)}`,
  ].filter(Boolean);
  const beside = others.length > 0 ? ` (${others.join(', ')})` : '';
  return `${criterion}: ${metric} is ${format(value)}${wanted && `, and must be ${wanted}`}${beside}`;
}
