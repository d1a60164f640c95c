import * as Plot from '@observablehq/plot';
import type { Scenario } from '../scenario.js';
import {
  type Bar,
  bars,
  barsHeight,
  bottomAxis,
  CHARACTER_WIDTH,
  chart,
  FONT_SIZE,
  leftAxis,
  legend,
  line,
  responsive,
  SWATCH,
  swatch,
} from './chart.js';
import { fixed, label, percent } from './format.js';
import { barsOf, panel, section } from './layout.js';
import { html, type Markup } from './markup.js';
import { PAPER_CREDIT, paperGoodput } from './paper.js';
import { type Entry, groupBy, having, varies } from './results.js';
import type { Series } from './series.js';

const METRIC = 'goodputMbps';
const TITLE = 'Goodput (Mbit/s)';

interface Curve {
  readonly series: Series;
  readonly points: readonly (Omit<Bar, 'series'> & { readonly loss: number })[];
}

/** Ours, then the authors'. `entries` have one bottleneck. */
function curvesOf(scenario: Scenario, entries: readonly Entry[]): Curve[] {
  const ours = groupBy(entries, ({ series }) => series).map(([series, group]) => ({
    series,
    points: group
      .flatMap((entry) => barsOf([entry], METRIC).map((bar) => ({ ...bar, loss: entry.row.nearLoss })))
      .toSorted((a, b) => a.loss - b.loss),
  }));
  const losses = entries.map(({ row }) => row.nearLoss);
  const exchanged = entries.some(({ row }) => row.bottleneck === 'near');
  return [...ours, ...(exchanged ? [] : paperGoodput(scenario, Math.min(...losses), Math.max(...losses)))];
}

function drawCurves(curves: readonly Curve[], width: number, height: number): Markup {
  const values = curves.flatMap(({ points }) => points.map(({ value, quartiles }) => quartiles?.[1] ?? value));
  return chart('Goodput against near loss', {
    width,
    height,
    marginTop: 30,
    marginBottom: 44,
    x: { ...bottomAxis('Loss on the near link'), tickFormat: percent, inset: 10 },
    y: leftAxis(TITLE, values),
    // In reverse, so that ours lie over the authors'.
    marks: curves.toReversed().map(({ series, points }) => {
      const spread = points.flatMap(({ loss, quartiles }) => (quartiles ? [[loss, ...quartiles]] : []));
      const range = { x: '0', y1: '1', y2: '2' };
      return [
        Plot.areaY(spread, { ...range, fill: series.color, fillOpacity: 0.15 }),
        Plot.ruleX(spread, { ...range, stroke: series.color, strokeWidth: 1.5 }),
        line(
          series,
          points.map(({ loss, value }) => [loss, value]),
        ),
      ];
    }),
  });
}

/** For a single loss, where a curve would be a point. */
function drawBars(curves: readonly Curve[], width: number): Markup {
  // A published figure has the colour of its counterpart, and so comes next to it.
  const place = ({ series }: Curve): number => curves.findIndex((curve) => curve.series.color === series.color);
  const all = curves
    .toSorted((a, b) => place(a) - place(b))
    .flatMap(({ series, points }) => points.map((point) => ({ ...point, series })));
  return bars(`${TITLE} at ${percent(all[0]?.loss ?? 0)} near loss`, all, fixed(2), width);
}

export function goodputSection(scenario: Scenario, all: readonly Entry[]): Markup | undefined {
  const entries = having(all, METRIC);
  if (entries.length === 0) return undefined;
  const groups = groupBy(entries, ({ row }) => row.bottleneck).map(([bottleneck, group]) => ({
    title: varies(entries, 'bottleneck') && `The ${bottleneck} link is the bottleneck`,
    isSweep: varies(group, 'nearLoss'),
    curves: curvesOf(scenario, group),
  }));
  const figures = groups.map(({ title, isSweep, curves }) =>
    panel(
      title,
      isSweep
        ? [
            legend(curves.map(({ series }) => series)),
            responsive((width) => drawCurves(curves, width, 240 + width / 5)),
          ]
        : responsive((width) => drawBars(curves, width)),
    ),
  );
  const curves = groups.flatMap((group) => group.curves);
  const hasSpread = curves.some(({ points }) => points.some(({ quartiles }) => quartiles));
  return section(
    'Goodput',
    `The application’s bytes over the time that they took. ${hasSpread ? 'Medians, with the interquartile range.' : ''}`,
    [figures, curves.some(({ series }) => series.published) && html`<p class="credit">${PAPER_CREDIT}</p>`],
  );
}

/** On a white card of its own, since an image cannot know the theme of the page around it. */
export function goodputImage(scenario: Scenario, all: readonly Entry[]): Markup | undefined {
  const [[, entries] = []] = groupBy(having(all, METRIC), ({ row }) => row.bottleneck);
  if (!entries) return undefined;
  const curves = curvesOf(scenario, entries);
  const isSweep = varies(entries, 'nearLoss');
  const [padding, pitch, width] = [16, 24, 840];
  const names = curves.map(({ series }) => label(series.name));
  const legendWidth = SWATCH.width + 8 + CHARACTER_WIDTH * Math.max(...names.map(({ length }) => length));
  const plotWidth = width - 2 * padding - (isSweep ? legendWidth : 0);
  const plotHeight = isSweep ? Math.max(360, pitch * curves.length + 30) : barsHeight(curves.length);
  const credited = curves.some(({ series }) => series.published);
  const height = plotHeight + 2 * padding + (credited ? pitch : 0);
  const keys = curves.map(
    ({ series }, i) =>
      html`<g transform="translate(${plotWidth} ${30 + pitch * i})">${swatch(series)}<text x="${SWATCH.width + 8}" y="12">${names[i]}</text></g>`,
  );
  const credit = html`<text y="${plotHeight + pitch - 4}" font-size="12" fill="#59636e">Paper: Yuan et al., “Sidekick”, NSDI 2024, figure 6. Medians of the authors’ published logs.</text>`;
  return html`<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" font-family="system-ui, sans-serif" font-size="${FONT_SIZE}" color="#1f2328" fill="currentColor" role="img">
<title>Goodput against near loss: ${scenario.name}</title>
<rect width="${width}" height="${height}" rx="8" fill="#ffffff"/>
<g transform="translate(${padding} ${padding})">${isSweep ? [drawCurves(curves, plotWidth, plotHeight), keys] : drawBars(curves, plotWidth)}${credited && credit}</g>
</svg>\n`;
}
