/** Each flow's throughput over time. */
import type * as Plot from '@observablehq/plot';
import { eachFlow } from '../competitors.js';
import { mean } from '../statistics.js';
import type { Throughput } from '../trial.js';
import { bottomAxis, chart, fromZero, leftAxis, line } from './chart.js';
import type { Figure } from './gallery.js';
import type { Entry } from './results.js';
import { type Series, seriesFor } from './series.js';

const TITLE = 'Throughput (Mbit/s)';
/** Further flows are drawn in the look of their kind. */
const MAX_TOLD_APART = 6;
const SMOOTHING_MS = 500;
const SYMBOLS_ON_A_LINE = 6;

/** One for each flow, with the variant's own first. */
function seriesOfFlows({ series, scenario: { competitors } }: Entry): Series[] {
  const flows = eachFlow(competitors);
  const names = flows.map((flow, i) => {
    const number = flows.length <= MAX_TOLD_APART ? i + 1 : competitors.indexOf(flow) + 1;
    const kind = [
      flow.reverse && 'reverse',
      flow.workload !== 'long' && flow.workload,
      flow.cc === 'self' ? series.name : flow.cc,
    ];
    return `competitor ${number}: ${kind.filter(Boolean).join(' ')}`;
  });
  const distinct = [...new Set(names)];
  const looks = seriesFor(['', ...distinct]).filter(({ color }) => color !== series.color);
  return [series, ...names.map((name) => ({ ...series, ...looks[distinct.indexOf(name) % looks.length], name }))];
}

/** Bytes are delivered in order, and so in a rush when a loss is repaired. */
function smoothed(readings: readonly Throughput[]): Throughput[] {
  const reachMs = Math.min(SMOOTHING_MS, (readings.at(-1)?.timeMs ?? 0) / 10) / 2;
  return readings.map(({ timeMs, mbps }) => {
    const near = readings.filter((other) => Math.abs(other.timeMs - timeMs) <= reachMs);
    return { timeMs, mbps: mbps.map((_, flow) => mean(near.map((other) => other.mbps[flow] ?? 0))) };
  });
}

/** For rows that share a path and its conditions, and so a vertical scale. */
export function throughputFigures(entries: readonly Entry[], tag: string): Figure[] {
  const all = entries.map(({ detail }) => smoothed(detail?.throughput ?? []));
  const rates = all.flat().flatMap(({ mbps }) => mbps);
  return entries.flatMap((entry, index): Figure[] => {
    const readings = all[index] ?? [];
    if (readings.length < 2) return [];
    const flows = seriesOfFlows(entry);
    const title = `Each flow’s throughput with ${entry.series.name}`;
    const spacing = Math.ceil(readings.length / SYMBOLS_ON_A_LINE);
    const marks = (): Plot.Markish[] =>
      flows.map((series, flow) => {
        const points = readings.map(({ timeMs, mbps }): [number, number] => [timeMs / 1000, mbps[flow] ?? 0]);
        return line(
          series,
          points,
          points.filter((_, at) => (at + 3 * flow) % spacing === 0),
          1.25,
        );
      });
    const x = { ...bottomAxis('Time (s)'), domain: fromZero(readings.map(({ timeMs }) => timeMs / 1000)), ticks: 6 };
    const options = { height: 220, marginTop: 30, marginBottom: 44, x, y: { ...leftAxis(TITLE, rates), ticks: 4 } };
    const keys = [...new Map(flows.map((series) => [series.name, series])).values()];
    // In reverse, so that the variant's own lies on top.
    return [
      {
        name: `throughput ${tag} ${entry.variant.name}`,
        title,
        keys,
        draw: () => [chart(title, { ...options, marks: marks().toReversed() })],
      },
    ];
  });
}
