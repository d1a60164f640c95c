/** 95% confidence intervals. */
import { mean, sum, tidy } from './statistics.js';

type Interval = readonly [low: number, high: number];
type Metrics = Readonly<Record<string, unknown>>;

/** These stay under 1, but for the use of a policer's first burst. No metric is ever negative. */
const FRACTIONS = new Set(['utilisation', 'share', 'jainIndex', 'lossRate', 'packetLoss']);
/** RFC 9002 §6.2.2: the probe timeout before any RTT is known. */
const HANDSHAKE_TIMEOUT_S = 1;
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

/**
 * Student's interval of the mean of two values or more. Goodput under loss is skewed, so each end is the further of
 * Student's own and the one that Hall's cubic transformation gives for the values' skewness.
 */
function around(values: readonly number[]): Interval {
  const [centre, n] = [mean(values), values.length];
  const moment = (power: number): number => sum(values.map((value) => (value - centre) ** power));
  const deviation = Math.sqrt(moment(2) / (n - 1));
  const skewness = (n * moment(3)) / ((n - 1) * (n - 2) * deviation ** 3);
  const a = skewness / (6 * Math.sqrt(n));
  const isSkewed = Number.isFinite(a) && Math.abs(a) > 1e-6;
  const corrected = (t: number): number => (isSkewed ? (Math.cbrt(1 + 6 * a * (t - a)) - 1) / (2 * a) : t);
  const [t, error] = [criticalT(n - 1), deviation / Math.sqrt(n)];
  return [centre - error * Math.max(t, corrected(t)), centre + error * Math.max(t, -corrected(-t))];
}

/**
 * A lost handshake packet costs a transfer a timeout, and is too rare for a few trials to show. This is how much longer
 * the mean transfer may be for that, in seconds and as a share of its goodput.
 */
function unseenTimeouts(trials: readonly Metrics[]): { seconds: number; share: number } {
  const of = (name: string): number => mean(trials.map((metrics) => Number(metrics[name])));
  // A handshake is over before its flow fills a queue. Only the lab can tell which losses those were.
  const loss = of('packetLoss') || Math.max(0, of('packetsLost') / of('senderPackets') - (of('lossRate') || 0)) || 0;
  // Either of two flights may be lost. What is more common than 1 in n + 1 is likely to have been seen.
  const seconds = HANDSHAKE_TIMEOUT_S * Math.min(2 * loss, 1 / (trials.length + 1));
  return { seconds, share: seconds / (of('seconds') + HANDSHAKE_TIMEOUT_S) || 0 };
}

/** Of the mean of a metric. One value says nothing of the noise. */
export function intervalOfMean(
  name: string,
  values: readonly number[],
  trials: readonly Metrics[],
): Interval | undefined {
  if (values.length < 2) return undefined;
  let [low, high] = around(values);
  if (name === 'goodputMbps' || name === 'utilisation') low *= 1 - unseenTimeouts(trials).share;
  if (name === 'seconds') high += unseenTimeouts(trials).seconds;
  if (FRACTIONS.has(name) && mean(values) <= 1) high = Math.min(1, high);
  return [tidy(Math.max(0, low)), tidy(high)];
}

/** One mean over another. */
export interface Ratio {
  readonly ratio: number;
  readonly interval?: readonly [low: number, high: number];
}

/** The trials at one index met the same luck. The interval is the delta method's, on the ratio's logarithm. */
export function ratioOfGoodputs(trials: readonly Metrics[], baselines: readonly Metrics[]): Ratio | undefined {
  const goodputs = (all: readonly Metrics[]): number[] => all.map(({ goodputMbps }) => Number(goodputMbps));
  const [ours, theirs] = [goodputs(trials), goodputs(baselines)];
  const [top, bottom] = [mean(ours), mean(theirs)];
  const ratio = top / bottom;
  if (!Number.isFinite(ratio)) return undefined;
  if (ours.length < 2 || ratio === 0) return { ratio: tidy(ratio) };
  const [low, high] = around(ours.map((value, i) => value / top - (theirs[i] ?? 0) / bottom));
  const [least, most] = [1 - unseenTimeouts(trials).share, 1 / (1 - unseenTimeouts(baselines).share)];
  return { ratio: tidy(ratio), interval: [tidy(ratio * Math.exp(low) * least), tidy(ratio * Math.exp(high) * most)] };
}
