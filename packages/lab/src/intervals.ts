/** 95% confidence intervals. */
import type { WifiSettings } from './network/link-spec.js';
import { mean, sum, tidy } from './statistics.js';

type Interval = readonly [low: number, high: number];
type Metrics = Readonly<Record<string, unknown>>;

/** These stay under 1, but for the use of a policer's first burst. No metric is ever negative. */
const FRACTIONS = new Set(['utilisation', 'share', 'jainIndex', 'lossRate', 'packetLoss']);
/** RFC 9002 §6.2.2: the probe timeout before any RTT is known. */
const TIMEOUT_S = 1;
/** Those whose loss only a timeout finds: two flights of the handshake, the last packet, and the answer. */
const EXPOSED_PACKETS = 4;
/** The 97.5th percentile of Student's t, for 1 to 4 degrees of freedom, and of the normal distribution. */
const T_FEW = [12.7062, 4.30265, 3.18245, 2.77645];
const Z = 1.959964;
/** The chance that an interval leaves beyond each end. */
const TAIL = 0.025;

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
 * Student's interval of the mean of two values or more. Goodput under loss is skewed, so the end on the side of the
 * longer tail moves out by the first term of the Cornish-Fisher expansion. The other end stays.
 */
function around(values: readonly number[]): Interval {
  const [centre, n] = [mean(values), values.length];
  const moment = (power: number): number => sum(values.map((value) => (value - centre) ** power));
  const deviation = Math.sqrt(moment(2) / (n - 1));
  const skewness = n > 2 && deviation > 0 ? (n * moment(3)) / ((n - 1) * (n - 2) * deviation ** 3) : 0;
  const [t, error] = [criticalT(n - 1), deviation / Math.sqrt(n)];
  const shift = (skewness * (1 + 2 * t ** 2)) / (6 * Math.sqrt(n));
  return [centre - error * (t + Math.max(0, -shift)), centre + error * (t + Math.max(0, shift))];
}

/**
 * Some losses cost a transfer a timeout, and are too rare for a few trials to show. This is how much longer the mean
 * transfer may be for one that all of them missed, in seconds and as a share of its goodput. `loss` is the path's random loss.
 */
function unseenTimeouts(trials: readonly Metrics[], loss: number): { seconds: number; share: number } {
  const chance = Math.min(1, EXPOSED_PACKETS * loss);
  const seconds = TIMEOUT_S * chance * (1 - chance) ** trials.length;
  return { seconds, share: seconds / (mean(trials.map((trial) => Number(trial.seconds))) + TIMEOUT_S) || 0 };
}

/** The share of the time that a Wi-Fi link stalls, if the trials were so short that they may have missed every stall. */
function unseenStalls(trials: readonly Metrics[], { stalled, stallMs }: WifiSettings): number {
  const expected = (1000 * sum(trials.map((trial) => Number(trial.seconds))) * stalled) / ((1 - stalled) * stallMs);
  return Math.exp(-expected) > TAIL ? stalled : 0;
}

/** Of the mean of a metric. One trial says nothing of the noise. */
export function intervalOfMean(
  name: string,
  trials: readonly Metrics[],
  loss: number,
  radios: readonly WifiSettings[] = [],
): Interval | undefined {
  const values = trials.map((trial) => trial[name]).filter((value) => typeof value === 'number');
  if (values.length < 2) return undefined;
  let [low, high] = around(values);
  const clear = radios.reduce((share, radio) => share * (1 - unseenStalls(trials, radio)), 1);
  if (name === 'goodputMbps' || name === 'utilisation') low *= clear * (1 - unseenTimeouts(trials, loss).share);
  if (name === 'seconds') high = high / clear + unseenTimeouts(trials, loss).seconds;
  if (FRACTIONS.has(name) && mean(values) <= 1) high = Math.min(1, high);
  return [tidy(Math.max(0, low)), tidy(high)];
}

/** One mean over another. */
export interface Ratio {
  readonly ratio: number;
  readonly interval?: readonly [low: number, high: number];
}

/** The trials at one index met the same luck. The interval is the delta method's, on the ratio's logarithm. */
export function ratioOfGoodputs(
  trials: readonly Metrics[],
  baselines: readonly Metrics[],
  loss: number,
): Ratio | undefined {
  const goodputs = (all: readonly Metrics[]): number[] => all.map(({ goodputMbps }) => Number(goodputMbps));
  const [ours, theirs] = [goodputs(trials), goodputs(baselines)];
  const [top, bottom] = [mean(ours), mean(theirs)];
  const ratio = top / bottom;
  if (!Number.isFinite(ratio)) return undefined;
  if (ours.length < 2 || ratio === 0) return { ratio: tidy(ratio) };
  const [low, high] = around(ours.map((value, i) => value / top - (theirs[i] ?? 0) / bottom));
  const [least, most] = [1 - unseenTimeouts(trials, loss).share, 1 / (1 - unseenTimeouts(baselines, loss).share)];
  return { ratio: tidy(ratio), interval: [tidy(ratio * Math.exp(low) * least), tidy(ratio * Math.exp(high) * most)] };
}
