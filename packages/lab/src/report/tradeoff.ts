/** Goodput against delay: what a controller takes, and the queue that it builds to take it. */
import * as Plot from '@observablehq/plot';
import { quantile } from '../statistics.js';
import { type Bar, bottomAxis, chart, fromZero, leftAxis, reach } from './chart.js';
import { percent } from './format.js';
import type { Figure, Gallery } from './gallery.js';
import { barsOf, panels, section } from './layout.js';
import type { Markup } from './markup.js';
import { conditionOf, type Entry, groupBy, having, tagOf } from './results.js';

/** A high percentile is just the queue's size for any controller that ever fills it, and tells none apart. */
const DELAY = 'queueDelayMs';
const DELAY_TITLE = 'Mean queueing delay (ms)';
/** A shorter axis would make a gulf of a few microseconds. */
const LEAST_SPAN_MS = 5;
const MARGINS = { marginTop: 30, marginBottom: 44, marginLeft: 48 };

/** A symbol at the two values, on a cross of their intervals. */
function crosses(points: readonly (readonly [x: Bar, y: Bar])[]): Plot.Markish {
  return [
    points.map(([x, y]) => {
      const paint = { stroke: x.series.color, strokeWidth: 1.5 };
      return [
        x.interval && Plot.ruleY([y.value], { x1: x.interval[0], x2: x.interval[1], ...paint }),
        y.interval && Plot.ruleX([x.value], { y1: y.interval[0], y2: y.interval[1], ...paint }),
      ];
    }),
    // Translucent and outlined, so that variants which coincide can all be seen.
    points.map(([{ series, value }, y]) => {
      const { color, symbol } = series;
      return Plot.dot([[value, y.value]], { symbol, r: 6, fill: color, fillOpacity: 0.6, stroke: color });
    }),
  ];
}

/** `entries` share a path and its conditions. */
export function tradeoffFigure(entries: readonly Entry[], tag: string): Figure | undefined {
  const points = entries.flatMap((entry) => {
    const [[x], [y]] = [barsOf([entry], DELAY), barsOf([entry], 'goodputMbps')];
    return x && y ? [[x, y] as const] : [];
  });
  if (points.length === 0) return undefined;
  const title = 'Goodput against delay';
  const [delays, goodputs] = [points.map(([x]) => 1.05 * reach(x)), points.map(([, y]) => reach(y))];
  return {
    name: `goodput-delay ${tag}`,
    title,
    keys: points.map(([{ series }]) => series),
    draw: (width) => [
      chart(title, {
        ...MARGINS,
        width,
        height: 220 + width / 6,
        x: {
          ...bottomAxis(DELAY_TITLE),
          domain: fromZero([LEAST_SPAN_MS, ...delays]),
          nice: true,
          ticks: width / 90,
          insetLeft: 8,
        },
        y: { ...leftAxis('Goodput (Mbit/s)', goodputs), ticks: 5, insetTop: 6 },
        marks: [crosses(points)],
      }),
    ],
  };
}

export function tradeoffSection(entries: readonly Entry[], gallery: Gallery): Markup | undefined {
  const figures = groupBy(entries, (entry) => conditionOf(entry, entries)).flatMap(([caption, group]) => {
    const figure = tradeoffFigure(group, tagOf(group[0], entries));
    return figure ? { ...figure, caption } : [];
  });
  const [first] = figures;
  if (!first) return undefined;
  return section(
    'Goodput against delay',
    [
      having(entries, 'fairShare').length > 0
        ? 'The goodput is the variant’s own, and comes at the other flows’ cost. The queue is the one that all share.'
        : 'Up and to the left is better.',
      ' A symbol is at the means of a row’s trials, and its lines span their 95% intervals.',
    ],
    figures.length > 1
      ? panels(figures.map((figure) => gallery.show(figure)))
      : gallery.show({ ...first, caption: undefined, wide: true }),
  );
}

/** Over a suite's paths, whose rates and delays lie far apart. Beside other flows, use of the link is theirs too. */
export function overviewSection(all: readonly Entry[], gallery: Gallery): Markup | undefined {
  const entries = having(having(all, DELAY), 'utilisation').filter(({ scenario }) => scenario.competitors.length === 0);
  if (new Set(entries.map(({ row }) => row.path)).size < 2) return undefined;
  const clouds = groupBy(entries, ({ series }) => series).map(([series, group]) => {
    const [xs = [], ys = []] = [DELAY, 'utilisation'].map((name) => barsOf(group, name).map(({ value }) => value));
    const middle = (values: number[]): Bar => ({
      series,
      value: quantile(values, 0.5),
      interval: [quantile(values, 0.25), quantile(values, 0.75)],
    });
    return { series, xs, ys, centre: [middle(xs), middle(ys)] as const };
  });
  const [, longest] = fromZero(clouds.flatMap(({ xs }) => xs));
  const title = 'Use of the link against delay';
  const draw: Figure['draw'] = (width) => [
    chart(title, {
      ...MARGINS,
      width,
      height: 240 + width / 5,
      x: {
        ...bottomAxis(DELAY_TITLE),
        type: 'symlog',
        domain: [0, 1.2 * longest],
        ticks: [0, 1, 3, 10, 30, 100, 300, 1000, 3000, 10_000].filter((tick) => tick <= 1.2 * longest),
        tickFormat: 'd',
        insetLeft: 8,
      },
      y: { ...leftAxis('Use of the link', [1, ...clouds.flatMap(({ ys }) => ys)]), ticks: 5, tickFormat: percent },
      marks: [
        clouds.map(({ series: { color, symbol }, xs, ys }) =>
          Plot.dot(xs, { x: xs, y: ys, symbol, r: 3.25, fill: color, fillOpacity: 0.5 }),
        ),
        crosses(clouds.map(({ centre }) => centre)),
      ],
    }),
  ];
  return section(
    'Goodput against delay',
    'Up and to the left is better. Each small symbol is a path on which the variant runs alone, and its goodput is a fraction of what that path can carry. A large one is at the medians of those paths, and its lines span their quartiles.',
    gallery.show({ name: 'goodput-delay', title, keys: clouds.map(({ series }) => series), wide: true, draw }),
  );
}
