/** A comparison as text for a terminal. */
import type { Comparison, Row, Scenario } from '../../lab/src/index.js';
import { printable } from './failure.js';
import { formatSize } from './quantities.js';

interface Column {
  readonly title: string;
  /** Undefined where the row has nothing to show. */
  readonly cell: (row: Row, rows: readonly Row[]) => string | undefined;
}

function metric(name: string, title: string, format: (value: number) => string): Column {
  return { title, cell: (row) => (typeof row[name] === 'number' ? format(row[name]) : undefined) };
}

const fixed = (digits: number) => (value: number) => value.toFixed(digits);
const percent = (fraction: number): string => `${Number((100 * fraction).toPrecision(3))}%`;

/** A scenario shows those that it has values for. */
const COLUMNS: readonly Column[] = [
  { title: 'variant', cell: ({ variant }) => printable(variant) },
  {
    title: 'bottleneck',
    cell: ({ bottleneck }, rows) => (rows.some((other) => other.bottleneck !== bottleneck) ? bottleneck : undefined),
  },
  metric('nearLoss', 'near loss', percent),
  metric('goodputMbps', 'Mbit/s', fixed(2)),
  {
    title: 'quartiles',
    cell: ({ trials, quartiles }) => (trials > 1 ? quartiles.goodputMbps?.map(fixed(2)).join('-') : undefined),
  },
  { title: 'vs cubic', cell: gainOverCubic },
  metric('seconds', 'seconds', fixed(1)),
  metric('share', 'share', (share) => `${(100 * share).toFixed(0)}%`),
  metric('jainIndex', 'Jain', fixed(2)),
  metric('queueDelayMs', 'queue ms', fixed(1)),
  metric('dejitterP99Ms', 'de-jitter p99 ms', fixed(1)),
  metric('playoutP999Ms', 'playout p99.9 ms', fixed(1)),
  metric('pathDelayMs', 'path ms', fixed(1)),
  metric('packetsLost', 'lost', fixed(0)),
  metric('nearLosses', 'placed near', fixed(0)),
  metric('proxyPackets', 'quACKs', fixed(0)),
  metric('receiverPackets', 'ACKs', fixed(0)),
];

function gainOverCubic(row: Row, rows: readonly Row[]): string | undefined {
  const baseline = rows.find(
    ({ variant, nearLoss, bottleneck }) =>
      variant === 'cubic' && nearLoss === row.nearLoss && bottleneck === row.bottleneck,
  )?.goodputMbps;
  return baseline && row.goodputMbps !== undefined ? `${(row.goodputMbps / baseline).toFixed(2)}x` : undefined;
}

export function formatTable({ rows }: Comparison): string {
  const columns = COLUMNS.map(({ title, cell }) => ({ title, cells: rows.map((row) => cell(row, rows)) }))
    .filter(({ cells }) => cells.some((text) => text !== undefined))
    .map(({ title, cells }, index) => {
      const texts = [title, ...cells.map((text) => text ?? '-')];
      const width = Math.max(...texts.map((text) => text.length));
      return texts.map((text) => (index === 0 ? text.padEnd(width) : text.padStart(width)));
    });
  return Array.from(
    { length: rows.length + 1 },
    (_, line) => `${columns.map((texts) => texts[line]).join('  ')}\n`,
  ).join('');
}

/** What was run, in two lines. */
export function formatHeading({ mode, rows, scenario: name }: Comparison, scenario: Scenario): string {
  const timed = scenario.workload === 'media' || scenario.workload === 'fairness';
  const extent = timed ? `${scenario.durationMs / 1000} s` : formatSize(scenario.size);
  const trials = rows[0]?.trials ?? 0;
  const where = mode === 'live' ? 'on loopback sockets' : 'in virtual time';
  const links = Object.entries({ near: scenario.near, stretch: scenario.stretch, far: scenario.far }).flatMap(
    ([side, link]) => {
      if (!link) return [];
      const { delayMs, bitsPerSecond, loss } = link;
      const rate = bitsPerSecond === Infinity ? 'no rate limit' : `${bitsPerSecond / 1e6} Mbit/s`;
      return `${side === 'stretch' ? side : `${side} link`} ${delayMs} ms, ${rate}${side !== 'near' && loss > 0 ? `, ${percent(loss)} loss` : ''}`;
    },
  );
  return `${printable(name)}: ${extent} ${where}, ${trials > 1 ? `medians of ${trials} trials` : 'one trial'}\n${links.join('; ')}\n`;
}

/** One line for each row that lost trials. */
export function describeFailures({ rows }: Comparison): string[] {
  return rows
    .filter(({ failures }) => failures.length > 0)
    .map(
      ({ variant, nearLoss, failures, trials }) =>
        `${variant} at ${percent(nearLoss)} near loss failed ${failures.length} of ${trials} trials: ${failures[0]}`,
    );
}
