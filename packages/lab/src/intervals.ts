/** 95% confidence intervals. */
import { mean, sum, tidy } from './statistics.js';

export type Interval = readonly [low: number, high: number];

/** The 97.5th percentile of Student's t, for 1 to 4 degrees of freedom, and of the normal distribution. */
const T_FEW = [12.7062, 4.30265, 3.18245, 2.77645];
const Z = 1.959964;

/** From 5 on, Abramowitz and Stegun's series 26.7.5 is good to three decimals. */
function criticalT(freedom: number): number {
  const terms = [
    Z,
    (Z ** 3 + Z) / 4,
    (5 * Z ** 5 + 16 * Z ** 3 + 3 * Z) / 96,
    (3 * Z ** 7 + 19 * Z ** 5 + 17 * Z ** 3 - 15 * Z) / 384,
    (79 * Z ** 9 + 776 * Z ** 7 + 1482 * Z ** 5 - 1920 * Z ** 3 - 945 * Z) / 92_160,
  ];
  return T_FEW[freedom - 1] ?? sum(terms.map((term, power) => term / freedom ** power));
}

/** Student's interval of the mean of two values or more. */
function around(values: readonly number[]): Interval {
  const [centre, n] = [mean(values), values.length];
  const deviation = Math.sqrt(sum(values.map((value) => (value - centre) ** 2)) / (n - 1));
  const margin = (criticalT(n - 1) * deviation) / Math.sqrt(n);
  return [centre - margin, centre + margin];
}

/** Of a metric, which is never negative, and never over `most`. One value says nothing of the noise. */
export function intervalOfMean(values: readonly number[], most = Infinity): Interval | undefined {
  if (values.length < 2) return undefined;
  const [low, high] = around(values);
  return [tidy(Math.max(0, low)), tidy(Math.min(most, high))];
}

/** One mean over another. */
export interface Ratio {
  readonly ratio: number;
  readonly interval?: readonly [low: number, high: number];
}

/** The two of a pair met the same luck. The interval is the delta method's, on the ratio's logarithm. */
export function ratioOfMeans(pairs: readonly (readonly [value: number, baseline: number])[]): Ratio | undefined {
  const [top, bottom] = [mean(pairs.map(([value]) => value)), mean(pairs.map(([, baseline]) => baseline))];
  if (!(bottom > 0)) return undefined;
  const ratio = top / bottom;
  if (pairs.length < 2 || ratio === 0) return { ratio: tidy(ratio) };
  const [low, high] = around(pairs.map(([value, baseline]) => value / top - baseline / bottom));
  return { ratio: tidy(ratio), interval: [tidy(ratio * Math.exp(low)), tidy(ratio * Math.exp(high))] };
}
