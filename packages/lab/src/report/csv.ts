/** A comparison for a spreadsheet or a data frame: a line for each row, under the JSON's names. */
import type { Check, Comparison, Row } from '../rows.js';
import { legible } from './markup.js';
import { hasPassed } from './scorecard.js';

type Field = [name: string, value: unknown];

/** Every formula, and nearly every number, date or time, starts with something other than a letter or a path. */
const STARTS_AS_TEXT = /^(?:\p{L}|\.{0,2}\/)/u;
/** The exceptions, such as `TRUE`, `mar-1` and `Fri Dec 25`. */
const READS_AS_VALUE =
  /^(?:(?:true|false|nan|inf|infinity)\s*$|(?:(?:mon|tue|wed|thu|fri|sat|sun)\p{L}*\W+)?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\p{L}*\W*\d)/iu;

/** A swept value such as `20ms` or `1%`, which may be read as what it is. */
const QUANTITY = /^[\d.]+ ?[\p{L}%/]*$/u;

export function formatCsv({ rows, ...shared }: Comparison): string {
  const records = rows.map((row) => new Map([...fieldsOf(row), ...Object.entries(shared).flatMap(flatten)]));
  const found = new Set<string>();
  for (const record of records) for (const name of record.keys()) found.add(name);
  const names = [...found].toSorted((a, b) => rankOf(a) - rankOf(b));
  const lines = [names, ...records.map((record) => names.map((name) => record.get(name)))];
  const text = lines
    .map((values) => `${values.map((value, i) => cell(value, /^sweep\./.test(names[i] ?? ''))).join(',')}\n`)
    .join('');
  // Excel takes a file for UTF-8 only if it has the mark, which other readers are better off without.
  return /\P{ASCII}/u.test(text) ? `\uFEFF${text}` : text;
}

/** The medians come first, though a suite's later paths bring new ones. Later releases' columns come last. */
function rankOf(name: string): number {
  return /^(?:intervals|vsCubic|sweep)\./.test(name) ? 2 : Number(name.includes('.'));
}

function fieldsOf(row: Row): Field[] {
  const { quartiles, failures, checks, intervals, vsCubic, runs: _, ...rest } = row;
  return Object.entries({
    ...rest,
    failures: failures.length,
    'failures.reasons': [...new Set(failures)].join('; '),
    quartiles: Object.fromEntries(Object.entries(quartiles).map(([metric, [q1, q3]]) => [metric, { q1, q3 }])),
    ...(checks && { checks: { passed: hasPassed(row), ...byMetric(checks) } }),
    intervals: Object.fromEntries(Object.entries(intervals).map(([metric, [low, high]]) => [metric, { low, high }])),
    vsCubic: vsCubic ? { ratio: vsCubic.ratio, low: vsCubic.interval?.[0], high: vsCubic.interval?.[1] } : {},
  }).flatMap(flatten);
}

/** A check's place in the list differs from path to path, so a column goes by what it measures. */
function byMetric(checks: readonly Check[]): Record<string, Omit<Check, 'metric'>> {
  return Object.fromEntries(
    checks.map(({ metric, ...check }, index) => {
      const earlier = checks.slice(0, index).filter((other) => other.metric === metric).length;
      return [earlier > 0 ? `${metric}.${earlier + 1}` : metric, check];
    }),
  );
}

function flatten([name, value]: Field): Field[] {
  if (typeof value !== 'object' || value === null) return [[name, value]];
  return Object.entries(value).flatMap(([key, inner]) => flatten([`${name}.${key}`, inner]));
}

function cell(value: unknown, isSwept: boolean): string {
  if (typeof value === 'boolean' || Number.isFinite(value)) return String(value);
  if (typeof value !== 'string' || value === '') return '';
  // Quotes do not stop a spreadsheet from interpreting a cell. An apostrophe does.
  const isSafe = (STARTS_AS_TEXT.test(value) && !READS_AS_VALUE.test(value)) || (isSwept && QUANTITY.test(value));
  const text = (isSafe ? '' : "'") + legible(value);
  return /[",;]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
