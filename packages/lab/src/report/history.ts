/** The sender's window, RTT and losses over time. */
import * as Plot from '@observablehq/plot';
import type { Sample } from '../trial.js';
import { bottomAxis, chart, fromZero, leftAxis, swatch } from './chart.js';
import { count } from './format.js';
import { byCondition, panel, panels, section } from './layout.js';
import { html, type Markup } from './markup.js';
import type { Entry } from './results.js';

const MARGINS = { marginLeft: 72, marginRight: 48 };
const LANES = [
  ['lost near', 'nearLosses'],
  ['lost far', 'farLosses'],
  ['unplaced', 'otherLosses'],
] as const;

const seconds = ({ timeMs }: Sample): number => timeMs / 1000;
const windowKb = ({ congestionWindow }: Sample): number => congestionWindow / 1000;
const rttMs = ({ smoothedRtt }: Sample): number => smoothedRtt;
const samplesOf = ({ detail }: Entry): readonly Sample[] => detail?.samples ?? [];

/** `peers` are the samples of every panel that this one is compared with, and set the vertical scales. */
function history(entry: Entry, peers: readonly Sample[]): Markup {
  const { series } = entry;
  const samples = samplesOf(entry);
  const domain = fromZero(samples.map(seconds));
  const total = (field: (typeof LANES)[number][1]): number => samples.reduce((sum, sample) => sum + sample[field], 0);
  const losses = chart(`When ${series.name} lost packets, and where`, {
    ...MARGINS,
    height: 54,
    marginTop: 0,
    marginBottom: 0,
    x: { domain, axis: null },
    y: { type: 'band', domain: LANES.map(([lane]) => lane), tickSize: 0, label: null, padding: 0.2 },
    marks: LANES.map(([lane, field]) => [
      Plot.barX([lane], { x1: 0, x2: domain[1], y: [lane], fillOpacity: 0.06 }),
      Plot.tickX(samples.filter((sample) => sample[field] > 0).map(seconds), {
        y: () => lane,
        strokeOpacity: 0.6,
        strokeWidth: 0.75,
      }),
      Plot.text([lane], { y: [lane], text: [count(total(field))], frameAnchor: 'right', textAnchor: 'start', dx: 6 }),
    ]),
  });
  const trace = (title: string, y: (sample: Sample) => number, options: Plot.PlotOptions): Markup =>
    chart(`${title} of ${series.name} over time`, {
      ...MARGINS,
      marginTop: 22,
      y: { ...leftAxis(title, peers.map(y)), ticks: 3 },
      marks: [Plot.line(samples, { x: seconds, y, stroke: series.color, strokeWidth: 1.5 })],
      ...options,
    });
  return panel(html`${swatch(series)}${series.name}`, [
    losses,
    trace('Window (kB)', windowKb, { height: 148, marginBottom: 8, x: { domain, axis: null } }),
    trace('Smoothed RTT (ms)', rttMs, {
      height: 148,
      marginBottom: 42,
      x: { ...bottomAxis('Time (s)'), domain, ticks: 6 },
    }),
  ]);
}

export function historySection(all: readonly Entry[]): Markup | undefined {
  const entries = all.filter((entry) => samplesOf(entry).length > 0);
  if (entries.length === 0) return undefined;
  return section(
    'Window, RTT and losses over time',
    [
      'The sender in the first trial of each row. The strips mark when it found a packet lost, with totals on the right: on the near link, on the far link, or unplaced, when no sidekick said where. Panels share their vertical scales, and each has its own time axis.',
      entries.some(({ row }) => row.variant === 'split') && ' For split, this is the near connection.',
    ],
    byCondition(entries, (group) => {
      const peers = group.flatMap(samplesOf);
      return panels(group.map((entry) => history(entry, peers)));
    }),
  );
}
