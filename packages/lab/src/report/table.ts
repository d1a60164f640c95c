import { brief, count, fixed } from './format.js';
import { section } from './layout.js';
import { html, type Markup } from './markup.js';
import { conditionOf, type Entry, groupBy, metricOf, quartilesOf } from './results.js';

/** A metric that is not here is shown under its own name. */
const COLUMNS = new Map<string, [title: string, format: (value: number) => string]>([
  ['goodputMbps', ['Goodput (Mbit/s)', fixed(2)]],
  ['seconds', ['Time (s)', fixed(2)]],
  ['share', ['Share', (share) => `${fixed(1)(100 * share)}%`]],
  ['jainIndex', ['Jain’s index', fixed(3)]],
  ['competitorMbps', ['Competitor (Mbit/s)', fixed(2)]],
  ['queueDelayMs', ['Queueing (ms)', fixed(1)]],
  ['packetsLost', ['Packets lost', count]],
  ['nearLosses', ['Placed near', count]],
  ['dejitterP99Ms', ['De‑jitter p99 (ms)', fixed(1)]],
  ['dejitterP999Ms', ['De‑jitter p99.9 (ms)', fixed(1)]],
  ['playoutP50Ms', ['Playout p50 (ms)', fixed(1)]],
  ['playoutP99Ms', ['Playout p99 (ms)', fixed(1)]],
  ['playoutP999Ms', ['Playout p99.9 (ms)', fixed(1)]],
  ['pathDelayMs', ['Path delay (ms)', fixed(1)]],
  ['senderPackets', ['Sender packets', count]],
  ['proxyPackets', ['Proxy packets', count]],
  ['receiverPackets', ['Receiver packets', count]],
  ['loopsRetransmitted', ['LOOPS repairs', count]],
  ['loopsMarked', ['Marked CE', count]],
  ['loopsUnrepaired', ['Left lost', count]],
]);

/** Written beside their bars; here they would push the table off the page. */
const CHARTED_ONLY = ['senderBytes', 'proxyBytes', 'receiverBytes'];

function cell(entry: Entry, metric: string): Markup {
  const [, format = brief] = COLUMNS.get(metric) ?? [];
  const value = metricOf(entry, metric);
  const spread = quartilesOf(entry, metric)
    ?.map((quartile) => format(quartile))
    .join('–');
  return value === undefined
    ? html`<td>–</td>`
    : html`<td>${format(value)}${spread && html`<small>${spread}</small>`}</td>`;
}

export function tableSection(entries: readonly Entry[]): Markup {
  const metrics = [...new Set(entries.flatMap(({ row }) => Object.keys(row.quartiles)))].filter(
    (metric) => !CHARTED_ONLY.includes(metric),
  );
  const head = metrics.map((metric) => html`<th scope="col">${COLUMNS.get(metric)?.[0] ?? metric}</th>`);
  const groups = groupBy(entries, (entry) => conditionOf(entry, entries)).map(([title, group]) => {
    const rows = group.map((entry) => {
      const { variant, trials, failures } = entry.row;
      const finished = failures.length > 0 ? `${trials - failures.length} of ${trials}` : trials;
      return html`<tr><th scope="row">${variant}</th>${metrics.map((metric) => cell(entry, metric))}<td>${finished}</td></tr>\n`;
    });
    return html`<tbody><tr><th scope="rowgroup" colspan="${metrics.length + 2}"><span>${title}</span></th></tr>${rows}</tbody>`;
  });
  return section(
    'Figures',
    entries.some(({ row }) => row.trials > 1)
      ? 'Medians, with the first and third quartile beneath.'
      : 'One trial each.',
    html`<div class="scroll" tabindex="0"><table id="figures"><thead><tr><th scope="col">Variant</th>${head}<th scope="col">Trials</th></tr></thead>${groups}</table></div>`,
  );
}

export function failuresSection(entries: readonly Entry[]): Markup | undefined {
  const items = entries.flatMap((entry) => {
    const { variant, failures, trials } = entry.row;
    return [...new Set(failures)].map((reason) => {
      const times = failures.filter((failure) => failure === reason).length;
      return html`<li><b>${variant}</b> at ${conditionOf(entry, entries)}, ${times} of ${trials}: ${reason}</li>`;
    });
  });
  if (items.length === 0) return undefined;
  return section(
    'Failed trials',
    'Every chart and figure leaves these out, which flatters the variants that had them.',
    html`<ul class="failures">${items}</ul>`,
  );
}
