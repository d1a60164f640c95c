/** A comparison, arranged for drawing. */
import type { Plan } from '../plan.js';
import type { Comparison, Row } from '../rows.js';
import type { Scenario } from '../scenario.js';
import { describePoint } from '../sweep.js';
import type { Detail } from '../trial.js';
import { displayName, type Variant } from '../variant.js';
import { brief, percent } from './format.js';
import { type Series, seriesFor } from './series.js';

export interface Results {
  readonly plan: Plan;
  readonly comparison: Comparison;
  /** From `detailsOf`. Without them, what comes from a single trial is not drawn. */
  readonly details?: readonly (Detail | undefined)[] | undefined;
}

export interface Entry {
  /** Its variant has the name that a person reads. */
  readonly row: Row;
  readonly variant: Variant;
  readonly scenario: Scenario;
  readonly series: Series;
  readonly detail: Detail | undefined;
  /** Whether it crossed a real path, of which its scenario is only an estimate. */
  readonly isMeasured: boolean;
}

export type Group = [Entry, ...Entry[]];

export function entriesOf({ plan, comparison, details = [] }: Results): Entry[] {
  // Two of a user's controllers may have one name, so each is known by its place among its namesakes on a path.
  const namesakes = new Map<string, Variant[]>();
  const keys = plan.rows.slice(0, comparison.rows.length).map(([{ variant, scenario }]) => {
    const where = JSON.stringify([scenario.name, scenario.sweep, displayName(variant)]);
    const known = [...new Set([...(namesakes.get(where) ?? []), variant])];
    namesakes.set(where, known);
    return `${known.indexOf(variant)} ${displayName(variant)}`;
  });
  const distinct = [...new Set(keys)];
  const all = seriesFor(distinct.map((key) => key.replace(/^\d+ /, '')));
  return plan.rows.flatMap(([{ scenario, variant }], i) => {
    const row = comparison.rows[i];
    const series = all[distinct.indexOf(keys[i] ?? '')];
    return row && series
      ? {
          row: { ...row, variant: series.name },
          variant,
          scenario,
          series,
          detail: details[i],
          isMeasured: comparison.mode === 'url',
        }
      : [];
  });
}

/** The mean. */
export function metricOf({ row }: Entry, name: string): number | undefined {
  const value = row.means[name];
  return Number.isFinite(value) ? value : undefined;
}

/** Undefined where fewer than two trials finished, since there is then no spread to show. */
export function intervalOf({ row }: Entry, name: string): readonly [number, number] | undefined {
  return row.intervals[name];
}

/** Undefined for a variant that looked for none. */
export function describeProxyFound({ proxyFound }: Row): string | undefined {
  if (proxyFound === undefined) return undefined;
  return proxyFound ? 'found' : 'none';
}

export function having(entries: readonly Entry[], metric: string): Entry[] {
  return entries.filter((entry) => metricOf(entry, metric) !== undefined);
}

export function groupBy<Key>(entries: readonly Entry[], keyOf: (entry: Entry) => Key): [Key, Group][] {
  const groups = new Map<Key, Group>();
  for (const entry of entries) {
    const key = keyOf(entry);
    if (!groups.get(key)?.push(entry)) groups.set(key, [entry]);
  }
  return [...groups];
}

export function varies(entries: readonly Entry[], field: 'nearLoss' | 'bottleneck'): boolean {
  return new Set(entries.map(({ row }) => row[field])).size > 1;
}

/** The near loss and the bottleneck, where they differ within `among`. */
export function pathConditionOf({ row }: Entry, among: readonly Entry[], hasLoss = varies(among, 'nearLoss')): string {
  const parts = [
    hasLoss && `${percent(row.nearLoss)} near loss`,
    varies(among, 'bottleneck') && `${row.bottleneck} bottleneck`,
  ];
  return parts.filter(Boolean).join(', ');
}

/** Such as "1% near loss", with the bottleneck if `among` has both. In a sweep, it starts with the swept values. */
export function conditionOf(entry: Entry, among: readonly Entry[]): string {
  const { sweep } = entry.row;
  if (!sweep) return entry.isMeasured ? '' : pathConditionOf(entry, among, true);
  return [
    describePoint(sweep),
    pathConditionOf(
      entry,
      among.filter(({ row }) => row.sweep === sweep),
    ),
  ]
    .filter(Boolean)
    .join(', ');
}

/** The same for a file's name, with only what differs within `among`. */
export function tagOf(entry: Entry, among: readonly Entry[]): string {
  const { row } = entry;
  if (row.sweep) return conditionOf(entry, among);
  const loss = varies(among, 'nearLoss') ? `loss${brief(100 * row.nearLoss)}` : '';
  return varies(among, 'bottleneck') ? `${loss} ${row.bottleneck}` : loss;
}
