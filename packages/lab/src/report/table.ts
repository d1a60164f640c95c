import { fixed } from './format.js';
import { section } from './layout.js';
import { html, type Markup } from './markup.js';
import { formatOf, inOrder, titleOf } from './metrics.js';
import { conditionOf, describeProxyFound, type Entry, groupBy } from './results.js';

/** Shown with their bars, or in the heading; here they would push the table off the page. */
const CHARTED_ONLY = ['senderBytes', 'proxyBytes', 'receiverBytes', 'fairShare', 'bytes'];
const MAX_FAILURES = 40;

interface Column {
  readonly title: string;
  readonly cell: (entry: Entry) => Markup;
}

function figure(value: unknown, range: readonly number[] | undefined, format: (value: number) => string): Markup {
  if (typeof value !== 'number' || !Number.isFinite(value)) return html`<td>–</td>`;
  return html`<td>${format(value)}${
    range &&
    html`<small>${range
      .map((end) => format(end))
      .join('–')
      .replace('%–', '–')}</small>`
  }</td>`;
}

const meanOf = (metric: string): Column => ({
  title: titleOf(metric),
  cell: ({ row }) => figure(row.means[metric], row.intervals[metric], formatOf(metric)),
});

const medianOf = (metric: string): Column => ({
  title: titleOf(metric),
  cell: ({ row }) => figure(row[metric], row.runs.length > 1 ? row.quartiles[metric] : undefined, formatOf(metric)),
});

/** The columns that are no metric, where there is something to show. */
function otherColumns(entries: readonly Entry[]): Column[] {
  const columns = {
    vsCubic: {
      title: 'Vs cubic',
      cell: ({ row }: Entry) => figure(row.vsCubic?.ratio, row.vsCubic?.interval, fixed(2)),
    },
    proxyFound: { title: 'Proxy', cell: ({ row }: Entry) => html`<td>${describeProxyFound(row) ?? '–'}</td>` },
    limitedBy: { title: 'Limited by', cell: ({ row }: Entry) => html`<td>${row.limitedBy ?? '–'}</td>` },
  };
  return Object.entries(columns).flatMap(([field, column]) => (entries.some(({ row }) => field in row) ? column : []));
}

type Heading = (entry: Entry) => string;

function table(entries: readonly Entry[], columns: readonly Column[], headingOf?: Heading): Markup {
  const head = columns.map(({ title }) => html`<th scope="col">${title}</th>`);
  const groups = groupBy(entries, (entry) => headingOf?.(entry)).map(([title, group]) => {
    const rows = group.map((entry) => {
      const { variant, trials, failures } = entry.row;
      const finished = failures.length > 0 ? `${trials - failures.length} of ${trials}` : trials;
      return html`<tr><th scope="row">${variant}</th>${columns.map(({ cell }) => cell(entry))}<td>${finished}</td></tr>\n`;
    });
    return html`<tbody>${title && html`<tr><th scope="rowgroup" colspan="${columns.length + 2}"><span>${title}</span></th></tr>`}${rows}</tbody>`;
  });
  return html`<div class="scroll" tabindex="0"><table class="figures"><thead><tr><th scope="col">Variant</th>${head}<th scope="col">Trials</th></tr></thead>${groups}</table></div>`;
}

/** Delays, and those of other flows, have their own tables, so that all fit the page. `headingOf` groups the rows. */
export function figuresTable(entries: readonly Entry[], headingOf?: Heading, columnOf = meanOf): Markup[] {
  const metrics = inOrder(entries.flatMap(({ row }) => Object.keys(row.quartiles))).filter(
    (metric) => !CHARTED_ONLY.includes(metric),
  );
  const bystanders = metrics.filter((metric) => /^(?:short|media)P/.test(metric));
  const delays = metrics.filter((metric) => metric.endsWith('Ms') && !bystanders.includes(metric));
  const main = metrics.filter((metric) => !metric.endsWith('Ms')).map(columnOf);
  if (columnOf === meanOf) main.splice(1, 0, ...otherColumns(entries));
  const others = [delays, bystanders].filter(({ length }) => length > 0).map((names) => names.map(columnOf));
  return [main, ...others].map((columns) => table(entries, columns, headingOf));
}

export function tableSection(entries: readonly Entry[]): Markup {
  const headingOf: Heading = (entry) => conditionOf(entry, entries);
  const hasSpread = entries.some(({ row }) => row.runs.length > 1);
  return section('Figures', hasSpread ? 'Means, with their 95% intervals beneath.' : 'One trial each.', [
    figuresTable(entries, headingOf),
    hasSpread &&
      html`<details><summary>Medians and quartiles</summary>${figuresTable(entries, headingOf, medianOf)}</details>`,
  ]);
}

export function failuresSection(entries: readonly Entry[]): Markup | undefined {
  const items = entries.flatMap((entry) => {
    const { variant, failures, trials, path, checks } = entry.row;
    const where = checks || entry.isMeasured ? `on ${path}` : `at ${conditionOf(entry, entries)}`;
    return [...new Set(failures)].map((reason) => {
      const times = failures.filter((failure) => failure === reason).length;
      return html`<li><b>${variant}</b> ${where}, ${times} of ${trials}: ${reason}</li>`;
    });
  });
  if (items.length === 0) return undefined;
  const more = items.length - MAX_FAILURES;
  return section(
    'Failed trials',
    'Every chart and figure leaves these out, which flatters the variants that had them.',
    html`<ul class="failures">${items.slice(0, MAX_FAILURES)}${more > 0 && html`<li>and ${more} more, which the CSV and the JSON list</li>`}</ul>`,
  );
}
