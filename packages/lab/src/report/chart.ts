/** Observable Plot, drawing into strings. Text and axes take the page's colour. */
import * as Plot from '@observablehq/plot';
import { parseHTML } from 'linkedom';
import { label, percent } from './format.js';
import { html, legible, type Markup } from './markup.js';
import { titleOf } from './metrics.js';
import type { Series } from './series.js';

/** Widths in pixels. A panel is narrow enough to stay legible when a phone shrinks it. */
export const WIDTH = { page: 900, panel: 430 };
export const FONT_SIZE = 13;
/** Generous for most names: there is no browser here to measure them. */
export const CHARACTER_WIDTH = 7.5;
const BAR_PITCH = 26;
const GEOMETRY = ['d', 'transform', 'x', 'y', 'x1', 'x2', 'y1', 'y2', 'width', 'height'];
/** The page's own colour: its dark theme replaces it. */
export const HALO = '#fefefe';

const rounded = (digits: string): string => String(Number(Number(digits).toFixed(2)));

const { document } = parseHTML('<!doctype html><html></html>');

export interface Chart extends Markup {
  readonly width: number;
  readonly height: number;
}

export function chart(description: string, options: Plot.PlotOptions): Chart {
  const svg = Plot.plot({ width: WIDTH.panel, ...options, document });
  // Plot repeats a style sheet in each chart. The page has one for all.
  svg.querySelector('style')?.remove();
  svg.setAttribute('font-size', FONT_SIZE);
  svg.setAttribute('role', 'img');
  svg.setAttribute('aria-label', legible(description).replace(/[&<>"]/g, ' '));
  svg.setAttribute('overflow', 'visible');
  // A saved image sets its own font.
  svg.removeAttribute('font-family');
  // Plot writes up to 17 digits, which would be half of the page.
  for (const element of svg.querySelectorAll('path, line, rect, text')) {
    for (const name of GEOMETRY) {
      const value = element.getAttribute(name);
      if (value) element.setAttribute(name, value.replace(/\d+\.\d{3,}(?:e-\d+)?/g, rounded));
    }
  }
  const [width, height] = [Number(svg.getAttribute('width')), Number(svg.getAttribute('height'))];
  return { source: svg.outerHTML, width, height };
}

/** A series' line through `points`, with its symbol on each of `marked`. */
export function line(series: Series, points: [number, number][], marked = points, strokeWidth = 2): Plot.Markish {
  const { color, symbol, published } = series;
  return published
    ? [
        Plot.line(points, { stroke: color, strokeWidth: 1.25, strokeDasharray: '4 3' }),
        Plot.dot(marked, { stroke: color, strokeWidth: 1.25, symbol, r: 3 }),
      ]
    : [
        Plot.line(points, { stroke: color, strokeWidth }),
        Plot.dot(marked, { fill: color, symbol, r: 2.25 * strokeWidth }),
      ];
}

export const SWATCH = { width: 34, height: 16 };

export function swatch(series: Series): Markup {
  const points = [0, 1, 2].map((x): [number, number] => [x, 0]);
  return chart(`The line of ${series.name}`, {
    ...SWATCH,
    margin: 0,
    axis: null,
    marks: [line(series, points, [[1, 0]])],
  });
}

export function legend(all: readonly Series[]): Markup {
  return html`<ul class="legend">${all.map((series) => html`<li>${swatch(series)}${series.name}</li>`)}</ul>`;
}

/** From zero to past the largest value, and never empty. */
export function fromZero(values: readonly number[]): [number, number] {
  return [0, values.reduce((a, b) => Math.max(a, b), 0) || 1];
}

function barsHeight(rows: number): number {
  return BAR_PITCH * rows + 40;
}

/** A vertical axis with a row for each name, and the room that it needs. */
export function namedRows(names: readonly string[]): Plot.PlotOptions {
  const labels = names.map((name) => label(name));
  return {
    height: barsHeight(names.length),
    marginTop: 0,
    marginBottom: 40,
    marginLeft: 12 + CHARACTER_WIDTH * Math.max(...labels.map(({ length }) => length)),
    y: { type: 'band', domain: names.keys(), tickFormat: (i) => labels[i], tickSize: 0, label: null, padding: 0.25 },
  };
}

export function bottomAxis(title: string): Plot.ScaleOptions {
  return { label: title, labelAnchor: 'center', labelArrow: 'none', labelOffset: 36 };
}

export function leftAxis(title: string, values: readonly number[]): Plot.ScaleOptions {
  return { label: title, labelArrow: 'none', domain: fromZero(values), nice: true, grid: true };
}

export interface Bar {
  readonly series: Series;
  readonly value: number;
  readonly interval?: readonly [number, number] | undefined;
}

export interface Curve {
  readonly series: Series;
  readonly points: readonly (Omit<Bar, 'series'> & { readonly x: number })[];
}

/** Lines through a metric's values, with error bars. The first curve lies on top. */
export function curvesChart(
  description: string,
  curves: readonly Curve[],
  metric: string,
  x: Plot.ScaleOptions,
  width: number,
): Chart {
  const values = curves.flatMap(({ points }) => points.map(({ value, interval }) => interval?.[1] ?? value));
  return chart(description, {
    width,
    height: 240 + width / 5,
    marginTop: 30,
    marginBottom: 44,
    x,
    y: { ...leftAxis(titleOf(metric), values), ...(metric === 'share' && { tickFormat: percent }) },
    marks: curves.toReversed().map(({ series, points: given }) => {
      const points = given.toSorted((a, b) => a.x - b.x);
      const spread = points.flatMap(({ x, interval }) => (interval ? [[x, ...interval]] : []));
      const range = { x: '0', y1: '1', y2: '2' };
      return [
        Plot.areaY(spread, { ...range, fill: series.color, fillOpacity: 0.1 }),
        Plot.ruleX(spread, { ...range, stroke: series.color, strokeWidth: 1.5, marker: 'tick' }),
        line(
          series,
          points.map(({ x, value }) => [x, value]),
        ),
      ];
    }),
  });
}

export function whisker(interval: Bar['interval'], y: number): Plot.Markish {
  if (!interval || interval[0] === interval[1]) return null;
  // The halo keeps it visible on a bar as dark as itself.
  return [{ stroke: HALO, strokeWidth: 3, strokeOpacity: 0.7 }, {}].map((paint) => [
    Plot.ruleY([y], { x1: interval[0], x2: interval[1], ...paint }),
    Plot.tickX(interval, { y: () => y, inset: 5, ...paint }),
  ]);
}

/** The furthest that a bar or its whisker goes. */
export function reach({ value, interval }: Bar): number {
  return Math.max(value, interval?.[1] ?? 0);
}

/** Horizontal bars, each with its name and its value written beside it. */
export function bars(
  title: string,
  all: readonly Bar[],
  format: (value: number) => string,
  width = WIDTH.panel,
): Chart {
  const domain = fromZero(all.map(reach));
  return chart(title, {
    ...namedRows(all.map(({ series }) => series.name)),
    width,
    marginRight: 60,
    x: { ...bottomAxis(title), domain, grid: true, ticks: width > WIDTH.panel ? 8 : 2.5 },
    marks: all.map((bar, y) => {
      const { color, published } = bar.series;
      const paint = published ? { fillOpacity: 0.12, stroke: color, strokeDasharray: '4 3' } : {};
      return [
        Plot.barX([bar], { x1: 0, x2: 'value', y: [y], fill: color, ...paint }),
        whisker(bar.interval, y),
        Plot.text([[reach(bar), y]], { text: [format(bar.value)], textAnchor: 'start', dx: 6 }),
      ];
    }),
  });
}
