/** A comparison, arranged for drawing. */
import type { Comparison, Plan, Row } from '../plan.js';
import type { Detail } from '../trial.js';
import { percent } from './format.js';
import { type Series, seriesFor } from './series.js';

export interface Results {
  readonly plan: Plan;
  readonly comparison: Comparison;
  /** From `detailsOf`. Without them, what comes from a single trial is not drawn. */
  readonly details?: readonly (Detail | undefined)[] | undefined;
}

export interface Entry {
  readonly row: Row;
  readonly series: Series;
  readonly detail: Detail | undefined;
}

export function entriesOf({ plan, comparison, details = [] }: Results): Entry[] {
  // By identity, since two of a user's controllers may have one name.
  const variants = [...new Set(plan.rows.map(([{ variant }]) => variant))];
  const all = seriesFor(variants.map(({ name }) => name));
  return plan.rows.flatMap(([{ variant }], i) => {
    const row = comparison.rows[i];
    const series = all[variants.indexOf(variant)];
    return row && series ? { row, series, detail: details[i] } : [];
  });
}

export function metricOf({ row }: Entry, name: string): number | undefined {
  const value = row[name];
  return typeof value === 'number' && Number.isFinite(value) ? value : undefined;
}

/** Undefined where fewer than two trials finished, since there is then no spread to show. */
export function quartilesOf({ row }: Entry, name: string): readonly [number, number] | undefined {
  return row.trials - row.failures.length > 1 ? row.quartiles[name] : undefined;
}

export function having(entries: readonly Entry[], metric: string): Entry[] {
  return entries.filter((entry) => metricOf(entry, metric) !== undefined);
}

export function groupBy<Key>(entries: readonly Entry[], keyOf: (entry: Entry) => Key): [Key, Entry[]][] {
  return [...new Set(entries.map(keyOf))].map((key) => [key, entries.filter((entry) => keyOf(entry) === key)]);
}

export function varies(entries: readonly Entry[], field: 'nearLoss' | 'bottleneck'): boolean {
  return new Set(entries.map(({ row }) => row[field])).size > 1;
}

/** Such as "1% near loss", with the bottleneck if `among` has both. */
export function conditionOf({ row }: Entry, among: readonly Entry[]): string {
  return `${percent(row.nearLoss)} near loss${varies(among, 'bottleneck') ? `, ${row.bottleneck} bottleneck` : ''}`;
}
