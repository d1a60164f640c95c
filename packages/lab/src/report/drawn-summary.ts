/** What each variant did on the drawn paths, as tables for the terminal and the page alike. */
import { quantile } from '../statistics.js';
import { floorOrBest, MODEST_SHARE_LIMIT } from '../suite/criteria.js';
import { CUBIC } from '../suite/references.js';
import { isSameVariant, type Variant, withoutSidekick } from '../variant.js';
import { formatOf } from './metrics.js';
import { type Entry, entriesOf, groupBy, type Results } from './results.js';
import { isListed } from './scorecard.js';

const GOOD_USE = 0.8;
const percentage = formatOf('utilisation');

export interface Summary {
  readonly title: string;
  /** The first is the head. */
  readonly lines: readonly (readonly string[])[];
}

export function summarised(results: Results): Entry[] {
  const listed = isListed(results);
  return entriesOf(results).filter(({ row }) => !listed(row));
}

export function isAlone({ scenario }: Entry): boolean {
  return scenario.competitors.length === 0;
}

/** A path on which no trial finished counts as unused: leaving it out would flatter the variant. */
export function utilisationOf({ row }: Entry): number {
  return row.means.utilisation ?? 0;
}

/** One for each kind of drawn path that was run. */
export function drawnSummaries(results: Results): Summary[] {
  const kindOf = (entry: Entry): string =>
    `${entry.scenario.isDownload ? 'downloads' : 'uploads'} ${isAlone(entry) ? 'alone' : 'beside CUBIC'}`;
  return groupBy(summarised(results), kindOf).map(([title, entries]) => {
    const paths = new Map(groupBy(entries, ({ row }) => row.path));
    const records = groupBy(entries, ({ series }) => series).map(([{ name }, group]): Record<string, string> => {
      return { variant: name, ...(isAlone(group[0]) ? summariseUse(group, paths) : summariseShares(group)) };
    });
    return { title, lines: [Object.keys(records[0] ?? {}), ...records.map(Object.values)] };
  });
}

function summariseUse(group: readonly Entry[], paths: ReadonlyMap<string, readonly Entry[]>): Record<string, string> {
  const values = group.map(utilisationOf);
  const goodputOf = (variant: Variant, path: string): number | undefined =>
    paths.get(path)?.find((other) => isSameVariant(other.variant, variant))?.row.means.goodputMbps;
  // A download's unaided run may have no row, and then only its check has the figure.
  const unaidedOf = ({ variant, row }: Entry): number | null | undefined =>
    goodputOf(withoutSidekick(variant), row.path) ??
    row.checks?.find(({ metric }) => metric === 'goodputMbps')?.baseline;
  const isGood = (entry: Entry): boolean =>
    utilisationOf(entry) >= floorOrBest(GOOD_USE, entry.row.checks?.[0]?.bestBaseline ?? 1);
  return {
    'median use': percentage(quantile(values, 0.5)),
    '10th percentile': percentage(quantile(values, 0.1)),
    least: percentage(quantile(values, 0)),
    'least on': group[values.indexOf(quantile(values, 0))]?.row.path ?? '-',
    [`reach ${100 * GOOD_USE}%`]: `${group.filter(isGood).length} of ${group.length}`,
    'least vs cubic': leastRatio(group, ({ row }) => goodputOf(CUBIC, row.path)),
    'least vs no proxy': leastRatio(group, (entry) => (entry.variant.sidekick ? unaidedOf(entry) : undefined)),
  };
}

/** Of goodput, such as `0.97 (alone-3)`. */
function leastRatio(group: readonly Entry[], against: (entry: Entry) => number | null | undefined): string {
  const ratios = group.flatMap((entry) => {
    const other = against(entry);
    return other ? { ratio: (entry.row.means.goodputMbps ?? 0) / other, path: entry.row.path } : [];
  });
  const [least] = ratios.toSorted((a, b) => a.ratio - b.ratio);
  return least ? `${least.ratio.toFixed(2)} (${least.path})` : '-';
}

function summariseShares(group: readonly Entry[]): Record<string, string> {
  // As above, a path with no figure counts against the variant.
  const shares = group.map(({ row }) => row.means.share ?? 1);
  const modest = shares.filter((share) => share <= MODEST_SHARE_LIMIT);
  return {
    'median share': percentage(quantile(shares, 0.5)),
    [`at most ${100 * MODEST_SHARE_LIMIT}%`]: `${modest.length} of ${shares.length}`,
    highest: percentage(quantile(shares, 1)),
    'highest on': group[shares.indexOf(quantile(shares, 1))]?.row.path ?? '-',
  };
}
