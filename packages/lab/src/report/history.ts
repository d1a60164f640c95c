/** The sender's window, RTT and losses over time, and the values that its controller exposes. */
import * as Plot from '@observablehq/plot';
import type { Sample } from '../trial.js';
import { bottomAxis, type Chart, chart, fromZero, leftAxis, WIDTH } from './chart.js';
import { count, label } from './format.js';
import type { Figure, Gallery } from './gallery.js';
import { byCondition, panels, section } from './layout.js';
import type { Markup } from './markup.js';
import { type Entry, tagOf } from './results.js';
import { throughputFigures } from './throughput.js';

const MARGINS = { marginLeft: 72, marginRight: 48 };
const LANES = [
  ['lost near', 'nearLosses'],
  ['lost far', 'farLosses'],
  ['unplaced', 'otherLosses'],
] as const;

type Reading = (sample: Sample) => number;

const seconds: Reading = ({ timeMs }) => timeMs / 1000;
const windowKb: Reading = ({ congestionWindow }) => congestionWindow / 1000;
const rttMs: Reading = ({ smoothedRtt }) => smoothedRtt;
const samplesOf = ({ detail }: Entry): readonly Sample[] => detail?.samples ?? [];

/** Of the samples that fall on one column of pixels, only the lowest, the highest and a gap can be seen. */
function thin(samples: readonly Sample[], y: Reading): Sample[] {
  const size = Math.ceil(samples.length / WIDTH.panel);
  return Array.from({ length: Math.ceil(samples.length / size) }, (_, column) => {
    const run = samples.slice(size * column, size * (column + 1));
    const sorted = run.filter((sample) => Number.isFinite(y(sample))).toSorted((a, b) => y(a) - y(b));
    return sorted.length > 0
      ? run.filter((sample) => sample === sorted[0] || sample === sorted.at(-1))
      : run.slice(0, 1);
  }).flat();
}

/** One of a stack of charts, of which only the last has the time axis. */
function trace(entry: Entry, title: string, y: Reading, scale: Plot.ScaleOptions, isLast: boolean): Chart {
  const samples = samplesOf(entry);
  const domain = fromZero(samples.map(seconds));
  return chart(`${title} of ${entry.series.name} over time`, {
    ...MARGINS,
    marginTop: 26,
    height: isLast ? 160 : 126,
    marginBottom: isLast ? 42 : 8,
    x: isLast ? { ...bottomAxis('Time (s)'), domain, ticks: 6 } : { domain, axis: null },
    y: { ...scale, ticks: 3 },
    marks: [Plot.line(thin(samples, y), { x: seconds, y, stroke: entry.series.color, strokeWidth: 1.5 })],
  });
}

function losses(entry: Entry): Chart {
  const samples = samplesOf(entry);
  const domain = fromZero(samples.map(seconds));
  const pixel = domain[1] / WIDTH.panel;
  return chart(`When ${entry.series.name} lost packets, and where`, {
    ...MARGINS,
    height: 54,
    marginTop: 0,
    marginBottom: 0,
    x: { domain, axis: null },
    y: { type: 'band', domain: LANES.map(([lane]) => lane), tickSize: 0, label: null, padding: 0.2 },
    marks: LANES.map(([lane, field]) => {
      const times = samples.filter((sample) => sample[field] > 0).map(seconds);
      const visible = [...new Map(times.map((time) => [Math.floor(time / pixel), time])).values()];
      const total = samples.reduce((sum, sample) => sum + sample[field], 0);
      return [
        Plot.barX([lane], { x1: 0, x2: domain[1], y: [lane], fillOpacity: 0.06 }),
        Plot.tickX(visible, { y: () => lane, strokeOpacity: 0.6, strokeWidth: 0.75 }),
        Plot.text([lane], { y: [lane], text: [count(total)], frameAnchor: 'right', textAnchor: 'start', dx: 6 }),
      ];
    }),
  });
}

/** `peers` are the samples of every panel that this one is compared with, and set the vertical scales. */
function history(entry: Entry, peers: readonly Sample[], tag: string): Figure {
  const { series } = entry;
  const shared = (title: string, y: Reading, isLast: boolean): Chart =>
    trace(entry, title, y, leftAxis(title, peers.map(y)), isLast);
  return {
    name: `history ${tag} ${entry.variant.name}`,
    title: `Window, RTT and losses of ${series.name}`,
    keys: [series],
    draw: () => [losses(entry), shared('Window (kB)', windowKb, false), shared('Smoothed RTT (ms)', rttMs, true)],
  };
}

/** Each value has a chart and a scale of its own, since nothing is known of its unit or its sign. */
function ownValues(entry: Entry, tag: string): Figure[] {
  const { series } = entry;
  const samples = samplesOf(entry);
  const readings = [...new Set(samples.flatMap(({ values }) => Object.keys(values ?? {})))]
    .map((name): [string, Reading] => [label(name, 48), ({ values }) => Number(values?.[name])])
    .filter(([, y]) => samples.map(y).some(Number.isFinite));
  if (readings.length === 0) return [];
  const draw = (): Chart[] =>
    readings.map(([name, y], i) => {
      const values = samples.map(y).filter(Number.isFinite);
      const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
      const size = Math.max(-low, high);
      const tickFormat = size >= 1e5 || size < 1e-3 ? '~s' : undefined;
      const scale = {
        ...leftAxis(name, []),
        domain: size > 0 ? [low, high] : [0, 1],
        tickFormat: size > 0 ? tickFormat : undefined,
      };
      return trace(entry, name, y, scale, i === readings.length - 1);
    });
  return [
    { name: `values ${tag} ${entry.variant.name}`, title: `The own values of ${series.name}`, keys: [series], draw },
  ];
}

/** For rows that share a path and its conditions. */
export function histories(group: readonly Entry[], tag: string, gallery: Gallery): Markup[] {
  const entries = group.filter((entry) => samplesOf(entry).length > 0);
  const peers = entries.flatMap(samplesOf);
  const values = entries.flatMap((entry) => ownValues(entry, tag));
  return [
    panels(throughputFigures(group, tag).map((figure) => gallery.show(figure))),
    panels(entries.map((entry) => gallery.show(history(entry, peers, tag)))),
    panels(values.map((figure) => gallery.show({ ...figure, caption: 'The controller’s own values' }))),
  ];
}

export function historySection(all: readonly Entry[], gallery: Gallery): Markup | undefined {
  const entries = all.filter((entry) => samplesOf(entry).length > 0 || entry.detail?.throughput?.length);
  if (entries.length === 0) return undefined;
  return section(
    'Window, RTT and losses over time',
    [
      'The first trial of each row. Throughput is what each flow delivers in order, smoothed over up to half a second. The strips mark when the sender found a packet lost, with totals on the right: on the near link, on the far link, or unplaced, when no sidekick said where. Throughputs, windows and RTTs share their vertical scales, and each panel has its own time axis.',
      entries.some(({ row }) => row.variant === 'split') && ' For split, this is the near connection.',
    ],
    byCondition(entries, (group) => histories(group, tagOf(group[0], entries), gallery)),
  );
}
