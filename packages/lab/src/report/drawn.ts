/** The paths that were drawn at random. There may be hundreds, so they are shown as a distribution. */
import type * as Plot from '@observablehq/plot';
import { bottomAxis, chart, fromZero, leftAxis, line } from './chart.js';
import { drawnSummaries, isAlone, type Summary, summarised, utilisationOf } from './drawn-summary.js';
import { percent } from './format.js';
import type { Figure, Gallery } from './gallery.js';
import { section } from './layout.js';
import { html, type Markup } from './markup.js';
import { groupBy, type Results } from './results.js';

export function drawnSection(results: Results, gallery: Gallery): Markup | undefined {
  const summaries = drawnSummaries(results);
  if (summaries.length === 0) return undefined;
  const entries = summarised(results).filter(isAlone);
  const curves = groupBy(entries, ({ series }) => series);
  const title = 'Use of the link on the drawn paths';
  const draw: Figure['draw'] = (width) => [
    chart(title, {
      width,
      height: 220 + width / 6,
      marginTop: 30,
      marginBottom: 44,
      marginLeft: 48,
      x: {
        ...bottomAxis('Use of the link'),
        domain: fromZero([1, ...entries.map(utilisationOf)]),
        ticks: 5,
        tickFormat: percent,
      },
      y: { ...leftAxis('Paths with this use or less', [1]), ticks: 5, tickFormat: percent },
      marks: curves.map(([series, group], i): Plot.Markish => {
        const values = group.map(utilisationOf).toSorted((a, b) => a - b);
        const step = (value: number, rank: number): [number, number] => [value, rank / values.length];
        const steps = values.flatMap((value, rank) => [step(value, rank), step(value, rank + 1)]);
        // The symbols are staggered, so that curves which coincide can both be seen.
        const heights = [0, 1, 2, 3].map((quarter) => (quarter + (i + 0.5) / curves.length) / 4);
        return line(
          series,
          steps,
          heights.map((height) => [values[Math.floor(height * values.length)] ?? 0, height]),
        );
      }),
    }),
  ];
  return section(
    'Drawn paths',
    'Paths drawn at random from the seed; further right is better. A path on which no trial finished counts as unused. The CSV and the JSON have a row for each.',
    [
      curves.length > 0 &&
        gallery.show({ name: 'drawn-paths', title, keys: curves.map(([series]) => series), wide: true, draw }),
      summaries.map(table),
    ],
  );
}

function table({ title, lines: [head = [], ...lines] }: Summary): Markup {
  const rows = lines.map(
    ([name, ...cells]) => html`<tr><th scope="row">${name}</th>${cells.map((cell) => html`<td>${cell}</td>`)}</tr>`,
  );
  return html`<h3>Drawn ${title}</h3><div class="scroll" tabindex="0"><table><thead><tr>${head.map((text) => html`<th scope="col">${text}</th>`)}</tr></thead><tbody>${rows}</tbody></table></div>`;
}
