import type { Scenario } from '../scenario.js';
import { bars, bottomAxis, type Chart, type Curve, curvesChart } from './chart.js';
import { fixed, percent } from './format.js';
import type { Figure, Gallery } from './gallery.js';
import { barsOf, section } from './layout.js';
import { html, type Markup } from './markup.js';
import { packratGoodput } from './packrat.js';
import { paperGoodput } from './paper.js';
import type { Published } from './published.js';
import { type Entry, groupBy, having, intervalOf, varies } from './results.js';

const METRIC = 'goodputMbps';
const TITLE = 'Goodput (Mbit/s)';
const LOSS_AXIS = { ...bottomAxis('Loss on the near link'), tickFormat: percent, inset: 10 };

function publishedFor(scenario: Scenario): Published | undefined {
  return paperGoodput(scenario) ?? packratGoodput(scenario);
}

/** Ours, then the authors'. `entries` have one bottleneck. */
function curvesOf(scenario: Scenario, entries: readonly Entry[]): Curve[] {
  const ours = groupBy(entries, ({ series }) => series).map(([series, group]) => ({
    series,
    points: group.flatMap((entry) => barsOf([entry], METRIC).map((bar) => ({ ...bar, x: entry.row.nearLoss }))),
  }));
  const losses = entries.map(({ row }) => row.nearLoss);
  const exchanged = entries.some(({ row }) => row.bottleneck === 'near');
  const isWithin = ({ loss }: { loss: number }): boolean => loss >= Math.min(...losses) && loss <= Math.max(...losses);
  const theirs = (exchanged ? [] : (publishedFor(scenario)?.curves ?? []))
    .map(({ series, points }) => ({
      series,
      points: points.filter(isWithin).map(({ loss, value }) => ({ x: loss, value })),
    }))
    .filter(({ points }) => points.length > 0);
  return [...ours, ...theirs];
}

/** For a single loss, where a curve would be a point. */
function drawBars(curves: readonly Curve[], width: number, isMeasured: boolean | undefined): Chart {
  // A published figure has the colour of its counterpart, and so comes next to it.
  const place = ({ series }: Curve): number => curves.findIndex((curve) => curve.series.color === series.color);
  const all = curves
    .toSorted((a, b) => place(a) - place(b))
    .flatMap(({ series, points }) => points.map((point) => ({ ...point, series })));
  return bars(isMeasured ? TITLE : `${TITLE} at ${percent(all[0]?.x ?? 0)} near loss`, all, fixed(2), width);
}

/** One for each bottleneck. */
export function goodputFigures(scenario: Scenario, all: readonly Entry[]): Figure[] {
  const entries = having(all, METRIC);
  const moved = varies(entries, 'bottleneck');
  return groupBy(entries, ({ row }) => row.bottleneck).map(([bottleneck, group]) => {
    const curves = curvesOf(scenario, group);
    const isSweep = varies(group, 'nearLoss');
    return {
      name: `goodput ${moved ? bottleneck : ''}`,
      title: `Goodput against near loss: ${scenario.name}`,
      caption: moved && `The ${bottleneck} link is the bottleneck`,
      keys: isSweep ? curves.map(({ series }) => series) : undefined,
      wide: true,
      credit: curves.some(({ series }) => series.published) && publishedFor(scenario)?.shortCredit,
      draw: (width) => [
        isSweep
          ? curvesChart('Goodput against near loss', curves, METRIC, LOSS_AXIS, width)
          : drawBars(curves, width, group[0].isMeasured),
      ],
    };
  });
}

export function goodputSection(scenario: Scenario, entries: readonly Entry[], gallery: Gallery): Markup | undefined {
  const figures = goodputFigures(scenario, entries);
  if (figures.length === 0) return undefined;
  const hasSpread = entries.some((entry) => intervalOf(entry, METRIC));
  return section(
    'Goodput',
    `The application’s bytes over the time that they took. ${hasSpread ? 'Means, with their 95% intervals.' : ''}`,
    [
      figures.map((figure) => gallery.show(figure)),
      figures.some(({ credit }) => credit) && html`<p class="credit">${publishedFor(scenario)?.credit}</p>`,
    ],
  );
}
