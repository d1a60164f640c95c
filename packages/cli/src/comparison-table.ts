/** A comparison as text for a terminal. */
import {
  describeBriefly,
  describePoint,
  describeProxyFound,
  entriesOf,
  isListed,
  type Results,
  type Row,
} from '../../lab/src/index.js';
import { printable } from './failure.js';
import { formatSize } from './quantities.js';

interface Column {
  readonly title: string;
  /** Undefined where the row has nothing to show. */
  readonly cell: (row: Row) => string | undefined;
}

function metric(name: string, title: string, format: (value: number) => string): Column {
  return { title, cell: (row) => (typeof row[name] === 'number' ? format(row[name]) : undefined) };
}

const fixed = (digits: number) => (value: number) => value.toFixed(digits);
const percent = (fraction: number): string => `${Number((100 * fraction).toPrecision(3))}%`;

const wholePercent = (fraction: number): string => `${(100 * fraction).toFixed(0)}%`;

/** Such as `3.12 (2.80-3.44)`. */
function withInterval(
  text: string,
  interval: readonly number[] | undefined,
  format: (value: number) => string,
): string {
  return interval ? `${text} (${interval.map(format).join('-')})` : text;
}

/** Where there is more than one trial. */
function meanOf(name: string, format: (value: number) => string): Column {
  return {
    title: 'mean (95%)',
    cell: ({ means, intervals }) => intervals[name] && withInterval(format(means[name] ?? 0), intervals[name], format),
  };
}

const VARIANT: Column = { title: 'variant', cell: ({ variant }) => variant };
const GOODPUT = [metric('goodputMbps', 'Mbit/s', fixed(2)), meanOf('goodputMbps', fixed(2))];
const GAIN: Column = {
  title: 'vs cubic',
  cell: ({ vsCubic }) => vsCubic && withInterval(`${vsCubic.ratio.toFixed(2)}x`, vsCubic.interval, fixed(2)),
};
const SECONDS = metric('seconds', 'seconds', fixed(1));
const QUEUE = metric('queueDelayMs', 'queue ms', fixed(1));
/** A share says something only beside another long flow. */
const SHARES = [
  metric('share', 'share', wholePercent),
  meanOf('share', wholePercent),
  metric('jainIndex', 'Jain', fixed(2)),
].map(
  ({ title, cell }): Column => ({
    title,
    cell: (row) => (row.fairShare === undefined ? undefined : cell(row)),
  }),
);
/** What the other flows have to put up with. */
const SHARED_QUEUE_P95: Column = {
  title: 'p95 ms',
  cell: ({ share, queueDelayP95Ms: ms }) => (share !== undefined && typeof ms === 'number' ? ms.toFixed(1) : undefined),
};
const BYSTANDERS = [
  metric('reverseMbps', 'reverse Mbit/s', fixed(2)),
  metric('shortP50Ms', 'short ms', fixed(0)),
  metric('mediaP99Ms', 'media p99 ms', fixed(0)),
];

const SUITE_COLUMNS: readonly Column[] = [
  { title: 'path', cell: ({ path }) => path },
  VARIANT,
  ...GOODPUT,
  GAIN,
  metric('utilisation', 'use', wholePercent),
  QUEUE,
  metric('lossRate', 'dropped', (fraction) => `${(100 * fraction).toFixed(2)}%`),
  ...SHARES,
  ...BYSTANDERS,
];

const URL_COLUMNS: readonly Column[] = [
  VARIANT,
  ...GOODPUT,
  GAIN,
  SECONDS,
  metric('minRttMs', 'min RTT ms', fixed(1)),
  metric('rttP50Ms', 'RTT ms', fixed(1)),
  metric('packetLoss', 'loss', (fraction) => `${(100 * fraction).toFixed(2)}%`),
  { title: 'proxy', cell: describeProxyFound },
  { title: 'limited by', cell: ({ limitedBy }) => limitedBy ?? undefined },
];

/** A scenario shows those that it has values for, after its conditions. */
const COLUMNS: readonly Column[] = [
  ...GOODPUT,
  GAIN,
  SECONDS,
  ...SHARES,
  QUEUE,
  SHARED_QUEUE_P95,
  ...BYSTANDERS,
  metric('dejitterP99Ms', 'de-jitter p99 ms', fixed(1)),
  metric('playoutP999Ms', 'playout p99.9 ms', fixed(1)),
  metric('pathDelayMs', 'path ms', fixed(1)),
  metric('packetsLost', 'lost', fixed(0)),
  metric('nearLosses', 'placed near', fixed(0)),
  metric('repairs', 'repairs', fixed(0)),
  metric('proxyPackets', 'quACKs', fixed(0)),
  metric('receiverPackets', 'ACKs', fixed(0)),
];

function scenarioColumns(rows: readonly Row[]): Column[] {
  const swept = Object.keys(rows[0]?.sweep ?? {});
  const moved = new Set(rows.map(({ bottleneck }) => bottleneck)).size > 1;
  return [
    VARIANT,
    ...swept.map((field): Column => ({ title: field, cell: ({ sweep }) => String(sweep?.[field]) })),
    ...(moved ? [{ title: 'bottleneck', cell: ({ bottleneck }: Row) => bottleneck }] : []),
    ...(swept.some((field) => /^near\.?loss$/i.test(field)) ? [] : [metric('nearLoss', 'near loss', percent)]),
    ...COLUMNS,
  ];
}

/** Each column is as wide as its widest cell. The first `names` columns are set left, and the rest right. */
export function alignColumns(lines: readonly (readonly string[])[], names: number): string {
  const texts = lines.map((cells) => cells.map(printable));
  const widths = texts[0]?.map((_, i) => texts.reduce((most, cells) => Math.max(most, cells[i]?.length ?? 0), 0)) ?? [];
  const pad = (text: string, i: number): string => text[i < names ? 'padEnd' : 'padStart'](widths[i] ?? 0);
  return texts.map((cells) => `${cells.map(pad).join('  ').trimEnd()}\n`).join('');
}

export function formatTable(results: Results): string {
  const rows = entriesOf(results)
    .map(({ row }) => row)
    .filter(isListed(results));
  if (rows.length === 0) return '';
  const isSuite = results.plan.suite !== undefined;
  const ofOnePath = results.comparison.mode === 'url' ? URL_COLUMNS : scenarioColumns(rows);
  const columns = (isSuite ? SUITE_COLUMNS : ofOnePath).filter(({ cell }) => rows.some(cell));
  const lines = rows.map((row) => columns.map(({ cell }) => cell(row) ?? '-'));
  return alignColumns([columns.map(({ title }) => title), ...lines], isSuite ? 2 : 1);
}

/** What was run. */
export function formatHeading(results: Results): string {
  const { scenario, suite, leftOut = [] } = results.plan;
  const { mode, rows, scenario: name } = results.comparison;
  const timed = scenario.workload === 'media' || scenario.workload === 'fairness';
  const own = timed ? `${scenario.durationMs / 1000} s` : formatSize(scenario.size);
  const paths = new Set(rows.map(({ path }) => path)).size;
  const extent = suite === undefined ? own : `${paths} ${paths === 1 ? 'path' : 'paths'}`;
  const counts = [...new Set(rows.map(({ trials }) => trials))].toSorted((a, b) => a - b);
  const trials = counts.length > 1 ? `${counts[0]} to ${counts.at(-1)}` : String(counts[0]);
  const where = { virtual: 'in virtual time', live: 'on loopback sockets', url: scenario.isDownload ? 'down' : 'up' }[
    mode
  ];
  const first = `${name}: ${extent} ${where}, ${trials === '1' ? 'one trial' : `medians of ${trials} trials`}`;
  // The links of many paths would fill the screen, and the report has them.
  const lines = [first, ...(mode !== 'url' && (paths === 1 || suite === undefined) ? describeBriefly(results) : [])];
  if (leftOut.length > 0) lines.push(`left out, since only one flow runs live: ${leftOut.join(', ')}`);
  return lines.map((line) => `${printable(line)}\n`).join('');
}

/** One line for each row that lost trials. */
export function describeFailures(results: Results): string[] {
  return entriesOf(results)
    .map(({ row }) => row)
    .filter(({ failures }) => failures.length > 0)
    .map(({ variant, nearLoss, failures, trials, path, checks, sweep }) => {
      const condition = sweep ? describePoint(sweep) : `${percent(nearLoss)} near loss`;
      const where = checks || results.comparison.mode === 'url' ? `on ${path}` : `at ${condition}`;
      return `${variant} ${where} failed ${failures.length} of ${trials} trials: ${failures[0]}`;
    });
}
