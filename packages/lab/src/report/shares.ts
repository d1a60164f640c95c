import * as Plot from '@observablehq/plot';
import { bars, bottomAxis, chart, namedRows, whisker } from './chart.js';
import { count, fixed, percent } from './format.js';
import type { Figure, Gallery } from './gallery.js';
import { barsOf, panels, section } from './layout.js';
import { html, type Markup } from './markup.js';
import { conditionOf, type Entry, groupBy, having, metricOf, tagOf } from './results.js';
import { COLORS } from './series.js';

const TITLE = 'Shares of the bottleneck';

/** Those with another long flow to share with. */
const sharing = (entries: readonly Entry[]): Entry[] => having(entries, 'fairShare');

export function sharesFigure(group: readonly Entry[], tag: string): Figure | undefined {
  const entries = sharing(group);
  if (entries.length === 0) return undefined;
  const all = barsOf(entries, 'share');
  const draw: Figure['draw'] = () => [
    chart(TITLE, {
      ...namedRows(all.map(({ series }) => series.name)),
      marginRight: 48,
      x: {
        ...bottomAxis('Share of all flows’ goodput'),
        domain: [0, 1],
        ticks: [0, 0.25, 0.5, 0.75, 1],
        tickFormat: percent,
      },
      marks: [
        all.map(({ series, value, interval }, y) => [
          Plot.barX([y], { x1: 0, x2: value, y: [y], fill: series.color }),
          Plot.barX([y], { x1: value, x2: 1, y: [y], fill: COLORS.grey, fillOpacity: 0.25 }),
          whisker(interval, y),
          Plot.text([[1, y]], { text: [`${count(100 * value)}%`], textAnchor: 'start', dx: 6 }),
        ]),
        Plot.ruleX([...new Set(entries.map((entry) => metricOf(entry, 'fairShare')))], { strokeDasharray: '3 3' }),
      ],
    }),
  ];
  return { name: `shares ${tag}`, title: TITLE, draw };
}

export function sharesSection(all: readonly Entry[], gallery: Gallery): Markup | undefined {
  const entries = sharing(all);
  if (entries.length === 0) return undefined;
  return section(
    TITLE,
    [
      'The coloured part of a bar is the variant’s mean share, and the grey part is that of the other flows. Whiskers span the 95% interval, and the dashed line is an even split among the long flows.',
      entries.some(({ scenario }) => scenario.competitors.some(({ workload }) => workload !== 'long')) &&
        ' Short uploads and media count in the total too, so long flows that split evenly fall short of that line.',
    ],
    groupBy(entries, (entry) => conditionOf(entry, entries)).map(([heading, group]) => {
      const tag = tagOf(group[0], entries);
      const title = 'Mean queueing delay (ms)';
      const delays = barsOf(group, 'queueDelayMs');
      const figures = [
        sharesFigure(group, tag),
        delays.length > 0 && { name: `queueing ${tag}`, title, draw: () => [bars(title, delays, fixed(1))] },
      ];
      return html`<h3>${heading}</h3>${panels(figures.map((figure) => figure && gallery.show(figure)))}`;
    }),
  );
}
