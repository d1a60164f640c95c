import * as Plot from '@observablehq/plot';
import { bars, bottomAxis, chart, namedRows, whisker } from './chart.js';
import { count, fixed, percent } from './format.js';
import { barsOf, panels, section } from './layout.js';
import { html, type Markup } from './markup.js';
import { conditionOf, type Entry, groupBy, having } from './results.js';
import { COLORS } from './series.js';

function shares(entries: readonly Entry[]): Markup {
  const all = barsOf(entries, 'share');
  return chart('Share of the bottleneck', {
    ...namedRows(all.map(({ series }) => series.name)),
    marginRight: 48,
    x: {
      ...bottomAxis('Share of the two flows’ goodput'),
      domain: [0, 1],
      ticks: [0, 0.25, 0.5, 0.75, 1],
      tickFormat: percent,
    },
    marks: [
      all.map(({ series, value, quartiles }, y) => [
        Plot.barX([y], { x1: 0, x2: value, y: [y], fill: series.color }),
        Plot.barX([y], { x1: value, x2: 1, y: [y], fill: COLORS.grey, fillOpacity: 0.25 }),
        whisker(quartiles, y),
        Plot.text([[1, y]], { text: [`${count(100 * value)}%`], textAnchor: 'start', dx: 6 }),
      ]),
      Plot.ruleX([0.5], { strokeDasharray: '3 3' }),
    ],
  });
}

export function sharesSection(all: readonly Entry[]): Markup | undefined {
  const entries = having(all, 'share');
  if (entries.length === 0) return undefined;
  return section(
    'Shares of the bottleneck',
    'Each variant runs beside a CUBIC flow that is spared the near link’s random loss. The coloured part of a bar is the variant’s, the grey part is that flow’s, and the dashed line is an even split.',
    groupBy(entries, (entry) => conditionOf(entry, entries)).map(
      ([title, group]) =>
        html`<h3>${title}</h3>${panels([shares(group), bars('Mean queueing delay (ms)', barsOf(group, 'queueDelayMs'), fixed(1))])}`,
    ),
  );
}
