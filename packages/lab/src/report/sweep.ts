/** A sweep: curves along its first field, and heat maps over its first two. */
import * as Plot from '@observablehq/plot';
import { isBaseline } from '../plan.js';
import { describePoint } from '../sweep.js';
import { bottomAxis, CHARACTER_WIDTH, chart, curvesChart, fromZero } from './chart.js';
import { fixed, label } from './format.js';
import type { Figure, Gallery } from './gallery.js';
import { barsOf, panels, section } from './layout.js';
import type { Markup } from './markup.js';
import { formatOf, titleOf } from './metrics.js';
import { type Entry, type Group, groupBy, having, metricOf, pathConditionOf } from './results.js';

/** Each with what its files are named after. A heat map shows the first that the rows have. */
const PLOTTED = Object.entries({
  share: 'share',
  goodputMbps: 'goodput',
  playoutP99Ms: 'playout',
  queueDelayMs: 'queueing',
});
/** Further values of the other fields are in the table. */
const MAX_GROUPS = 24;
const MAX_TICKS = 8;
/** Values that span more than this factor get a logarithmic axis. */
const MAX_LINEAR_SPAN = 30;

const sweptValue = ({ row }: Entry, field: string): string => String(row.sweep?.[field]);
const valuesOf = (entries: readonly Entry[], field: string): string[] => [
  ...new Set(entries.map((entry) => sweptValue(entry, field))),
];
const thinned = <Item>(items: Item[], most: number): Item[] =>
  items.filter((_, i) => i % Math.ceil(items.length / most) === 0);

/** The rows that differ only in their variant and in `fields`, with what else sets them apart. */
function slices(entries: readonly Entry[], fields: readonly string[]): [string, Group][] {
  const captions = new Map<Entry, string>();
  for (const [, point] of groupBy(entries, ({ row }) => row.sweep)) {
    const others = Object.entries(point[0].row.sweep ?? {}).filter(([field]) => !fields.includes(field));
    for (const entry of point) {
      captions.set(
        entry,
        [describePoint(Object.fromEntries(others)), pathConditionOf(entry, point)].filter(Boolean).join(', '),
      );
    }
  }
  return groupBy(entries, (entry) => captions.get(entry) ?? '').slice(0, MAX_GROUPS);
}

/** Numbers with one unit lie to scale, and other values evenly, in the order given. */
function axisOf(field: string, values: string[], width: number): [Plot.ScaleOptions, (value: string) => number] {
  const numbers = values.map((value) => Number.parseFloat(value));
  const units = new Set(values.flatMap((value, i) => (numbers[i] === 0 ? [] : value.replace(/^[\d.]+\s*/, ''))));
  const isScaled = units.size === 1 && numbers.every(Number.isFinite);
  const place = (value: string): number => (isScaled ? Number.parseFloat(value) : values.indexOf(value));
  const [least, most] = [Math.min(...numbers), Math.max(...numbers)];
  const isLog = isScaled && least > 0 && most > MAX_LINEAR_SPAN * least;
  const along = (value: string): number => (isLog ? Math.log(place(value)) : place(value));
  const sorted = values.toSorted((a, b) => place(a) - place(b));
  // A label is left out where it would run into the one before.
  const pixels = (width - 100) / (along(sorted.at(-1) ?? '') - along(sorted[0] ?? ''));
  const ticks: string[] = [];
  for (const value of sorted) {
    const last = ticks.at(-1);
    const room = last === undefined ? Infinity : pixels * (along(value) - along(last));
    if (room > (CHARACTER_WIDTH * (label(last ?? '').length + label(value).length + 2)) / 2) ticks.push(value);
  }
  const tickFormat = (_: unknown, i: number): string => label(ticks[i] ?? '');
  return [{ ...bottomAxis(label(field, 48)), type: 'linear', ticks: ticks.map(along), tickFormat, inset: 20 }, along];
}

function curveFigures(entries: readonly Entry[], field: string, caption: string): Figure[] {
  return PLOTTED.flatMap(([metric, stem]): Figure[] => {
    const groups = groupBy(having(entries, metric), ({ series }) => series);
    if (groups.length === 0) return [];
    const title = `${titleOf(metric)} against ${field}`;
    const draw: Figure['draw'] = (width) => {
      const [x, along] = axisOf(field, valuesOf(entries, field), width);
      const curves = groups.map(([series, group]) => ({
        series,
        points: group.flatMap((entry) =>
          barsOf([entry], metric).map((bar) => ({ ...bar, x: along(sweptValue(entry, field)) })),
        ),
      }));
      return [curvesChart(title, curves, metric, x, width)];
    };
    return [
      { name: `sweep ${stem} ${caption}`, title, heading: caption, keys: groups.map(([series]) => series), draw },
    ];
  });
}

interface Cell {
  readonly entry: Entry;
  readonly value: number;
  readonly interval: readonly [number, number] | undefined;
}

/** Each cell has its value written in it, and its interval, where there is room. */
function heatMap(
  title: string,
  cells: Cell[],
  [across, up]: [string, string],
  color: Plot.ScaleOptions,
  format: (value: number) => string,
): Figure['draw'] {
  const entries = cells.map(({ entry }) => entry);
  const [columns, rows] = [valuesOf(entries, across), valuesOf(entries, up)];
  const at = { x: ({ entry }: Cell) => sweptValue(entry, across), y: ({ entry }: Cell) => sweptValue(entry, up) };
  const marginLeft = 16 + CHARACTER_WIDTH * Math.max(...rows.map((row) => label(row).length));
  const axis = (domain: string[]): Plot.ScaleOptions => ({
    type: 'band',
    domain,
    ticks: thinned(domain, MAX_TICKS),
    tickFormat: (value) => label(value),
    tickSize: 0,
    padding: 0.04,
  });
  return (width) => {
    const [cellWidth, cellHeight] = [(width - marginLeft) / columns.length, Math.min(46, 460 / rows.length)];
    const fitting = (text: string | undefined, size: number): string =>
      text && 0.58 * size * text.length < cellWidth && cellHeight > 28 ? text : '';
    // The palettes are cut short of their dark ends, so that one ink reads on every cell, in either theme.
    const ink = { ...at, fill: '#000001' };
    return [
      chart(title, {
        width,
        height: 74 + cellHeight * rows.length,
        marginLeft,
        marginTop: 30,
        marginBottom: 44,
        color,
        x: { ...bottomAxis(label(across, 48)), ...axis(columns) },
        y: { ...axis(rows), reverse: true, label: label(up, 48), labelAnchor: 'top' },
        marks: [
          Plot.cell(cells, { ...at, fill: 'value' }),
          Plot.text(cells, { ...ink, text: ({ value }) => fitting(format(value), 13), dy: -7 }),
          Plot.text(cells, {
            ...ink,
            text: ({ interval }) => fitting(interval?.map(format).join('–'), 11),
            dy: 8,
            fontSize: 11,
          }),
        ],
      }),
    ];
  };
}

function heatMaps(entries: readonly Entry[], fields: [string, string], condition: string): Figure[] {
  const [metric = '', stem] = PLOTTED.find(([name]) => having(entries, name).length > 0) ?? [];
  const domain = fromZero(entries.map((entry) => metricOf(entry, metric) ?? 0));
  const reach = Math.max(
    2,
    ...entries.map(({ row }) => Math.max(row.vsCubic?.ratio ?? 1, 1 / (row.vsCubic?.ratio || 1))),
  );
  const means = { type: 'linear', scheme: 'blues', domain, range: [0.05, 0.65] } as const;
  const ratios = { type: 'log', scheme: 'rdbu', domain: [1 / reach, reach], range: [0.2, 0.8], clamp: true } as const;
  return groupBy(entries, ({ series }) => series).flatMap(([{ name }, group]) => {
    const figure = (
      kind: string | undefined,
      title: string,
      cells: Cell[],
      color: Plot.ScaleOptions,
      format = fixed(2),
    ): Figure[] => {
      const caption = [`${name}: ${title}`, condition].filter(Boolean).join(', ');
      const draw = heatMap(caption, cells, fields, color, format);
      return cells.length > 0
        ? [{ name: `heat ${kind} ${name} ${condition}`, title: caption, heading: caption, draw }]
        : [];
    };
    const own = group.flatMap((entry) =>
      barsOf([entry], metric).map(({ value, interval }) => ({ entry, value, interval })),
    );
    const gains = group.flatMap((entry) => {
      const { vsCubic } = entry.row;
      return vsCubic && !isBaseline(entry.variant) ? { entry, value: vsCubic.ratio, interval: vsCubic.interval } : [];
    });
    return [
      ...figure(stem, titleOf(metric), own, means, formatOf(metric)),
      ...figure('vs cubic', 'Goodput vs cubic', gains, ratios),
    ];
  });
}

/** The curves, and the heat maps if two fields or more are swept. */
export function sweepFigures(entries: readonly Entry[]): [curves: Figure[], maps: Figure[]] {
  const [first, second] = Object.keys(entries[0]?.row.sweep ?? {});
  if (first === undefined) return [[], []];
  return [
    slices(entries, [first]).flatMap(([caption, group]) => curveFigures(group, first, caption)),
    second === undefined
      ? []
      : slices(entries, [first, second]).flatMap(([caption, group]) => heatMaps(group, [first, second], caption)),
  ];
}

export function sweepSection(entries: readonly Entry[], gallery: Gallery): Markup | undefined {
  const [curves, maps] = sweepFigures(entries);
  if (curves.length === 0) return undefined;
  return section(
    'Sweep',
    ['Means, with their 95% intervals.', maps.length > 0 && ' Against cubic, blue is faster and red is slower.'],
    [maps, curves].map((figures) => panels(figures.map((figure) => gallery.show(figure)))),
  );
}
