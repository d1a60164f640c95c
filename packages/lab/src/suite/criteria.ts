/**
 * What a suite asks of a controller. The questions are RFC 9743's. It sets no thresholds, so these are ours.
 *
 * Under random loss CUBIC leaves a link idle, and so harms nobody. Harm is therefore judged against a CUBIC that is
 * spared that loss, which is also the measure of what the path could give.
 */
import { tidy } from '../statistics.js';

/** One thing that a suite asks of a row. */
export interface Check {
  /** What is being judged, such as `use of the link`. */
  readonly criterion: string;
  /** The row's metric that shows it. */
  readonly metric: string;
  /** The mean over the trials. Null if none finished. */
  readonly value: number | null;
  /** What `cubic` gets on the same path. Where harm is judged, it is spared the random loss. For a repeat, a cold start. */
  readonly baseline: number | null;
  /** The most that `cubic`, `bbr` or `bbr1` gets there, where the bounds depend on it. */
  readonly bestBaseline?: number;
  /** The bounds that `value` has to keep within. */
  readonly min?: number;
  readonly max?: number;
  readonly passed: boolean;
}

export interface Criterion {
  readonly name: string;
  readonly metric: string;
  /** How the bounds use a CUBIC that is spared the random loss. If they do not, it need not run. */
  readonly spared?: 'baseline' | 'potential';
  /** Whether the bounds use the best of the baselines. If they do not, only `cubic` need run. */
  readonly best?: boolean;
  /** It asks what the proxy does, so only of a variant with one. That variant without may then take `cubic`'s place. */
  readonly ofProxy?: 'against unaided' | 'by itself';
  /** Another metric of the same row, which takes `cubic`'s place. */
  readonly against?: string;
  bounds(cubic: number, spared: number, best: number): { min?: number; max?: number };
}

interface Measured {
  readonly means: Readonly<Record<string, number>>;
  readonly failures: readonly string[];
}

/** What is lost in the noise of a few seeds. */
const AS_GOOD = 0.95;
/** The same on a widely drawn path, where the worst of hundreds is what counts. */
const AS_GOOD_DRAWN = 0.93;
const NEAR_BEST = 0.9;
/** Using less of a link than this is a collapse, unless no baseline does much better. */
const COLLAPSE = 0.6;
export const MODEST_SHARE_LIMIT = 0.65;

/**
 * No less than CUBIC, and no collapse, even where CUBIC has one. Above that the best baseline sets no bound: BBR is
 * often ahead of a sound CUBIC, by doing harm that the suite forbids.
 */
export function holdsUp(name: string): Criterion {
  const bounds: Criterion['bounds'] = (cubic, _, best) => ({
    min: Math.max(AS_GOOD * cubic, Math.min(COLLAPSE, NEAR_BEST * best)),
  });
  return { name, metric: 'utilisation', best: true, bounds };
}

/** That, and most of what CUBIC would get if there were no random loss. */
export function usesLink(name = 'use of the link'): Criterion {
  const base = holdsUp(name);
  const bounds: Criterion['bounds'] = (cubic, spared, best) => ({
    min: Math.max(base.bounds(cubic, spared, best).min ?? 0, 0.85 * (spared || 0)),
  });
  return { ...base, spared: 'potential', bounds };
}

/** No less than CUBIC, nor than `floor` of the link. */
export function matchesCubic(name: string, floor: number): Criterion {
  return { name, metric: 'utilisation', bounds: (cubic) => ({ min: Math.max(AS_GOOD * cubic, floor) }) };
}

/** `floor` of the link, or nearly the best baseline's use where that is less. */
export function floorOrBest(floor: number, best: number): number {
  return best >= floor ? floor : NEAR_BEST * best;
}

export const USES_DRAWN_LINK: Criterion = {
  ...holdsUp('use of the link'),
  bounds: (cubic, _, best) => ({ min: Math.max(AS_GOOD_DRAWN * cubic, floorOrBest(COLLAPSE, best)) }),
};

/** At most `factor` times the harm that CUBIC does, plus `slack` for where that is next to nothing. */
function harm(name: string, metric: string, factor: number, slack: number): Criterion {
  return { name, metric, spared: 'baseline', bounds: (_, spared) => ({ max: factor * spared + slack }) };
}

export const DELAY = harm('delay', 'queueDelayMs', 1.1, 1);
export const PEAK_DELAY = harm('delay', 'queueDelayP95Ms', 2, 0);
export const LOSS = harm('loss', 'lossRate', 3, 0.002);
export const SHORT_FLOWS = harm('short flows', 'shortP50Ms', 1.2, 0);
export const SMALL_UPLOAD = harm('short flows', 'seconds', 1 / AS_GOOD, 0);
export const MEDIA = harm('harm to media', 'mediaP99Ms', 1.2, 5);

/** A repeated upload does at most `factor` times the harm that it does from a cold start. */
function asFromCold(name: string, metric: string, against: string, factor: number): Criterion {
  return { name, metric, against, bounds: (cold) => ({ max: factor * cold }) };
}

export const COLD_TIME = asFromCold('short flows', 'seconds', 'coldSeconds', 1 / AS_GOOD);
export const COLD_LOSS = asFromCold('loss', 'packetsLost', 'coldPacketsLost', 2);
export const COLD_RECOVERY = asFromCold('sudden change', 'recoverySeconds', 'coldRecoverySeconds', 1 / AS_GOOD);

export const OWN_KIND: Criterion = {
  name: 'share among its own kind',
  metric: 'jainIndex',
  spared: 'baseline',
  bounds: (_, spared) => ({ min: 0.9 * spared }),
};

/** Beside one CUBIC flow in a drop-tail queue, it neither starves nor is starved. */
export const EVEN_SHARE: Criterion = {
  name: 'share beside CUBIC',
  metric: 'share',
  bounds: () => ({ min: 0.35, max: 0.6 }),
};

/** Where no queue builds up, there is less to go by, and only taking too much is a fault. */
export function modestShare(max = MODEST_SHARE_LIMIT): Criterion {
  return { ...EVEN_SHARE, bounds: () => ({ max }) };
}

/** Speed alone would not show a proxy that was never found, since a controller may do well without. */
export const FINDS_PROXY: Criterion = {
  name: 'sudden change',
  metric: 'proxyPackets',
  ofProxy: 'by itself',
  bounds: () => ({ min: 1 }),
};

/** With a proxy, a download is no slower than the same one without. */
export const NO_HARM: Criterion = {
  name: 'no harm',
  metric: 'goodputMbps',
  ofProxy: 'against unaided',
  bounds: (unaided) => ({ min: AS_GOOD * unaided }),
};

export const LITTLE_HARM: Criterion = { ...NO_HARM, bounds: (unaided) => ({ min: AS_GOOD_DRAWN * unaided }) };

export function reaches(name: string, mbps: number): Criterion {
  return { ...NO_HARM, name, bounds: () => ({ min: mbps }) };
}

/** A server that takes more than its share by itself is not the proxy's fault. */
export function helpedShare(max = MODEST_SHARE_LIMIT): Criterion {
  return {
    ...EVEN_SHARE,
    ofProxy: 'against unaided',
    bounds: (unaided) => ({ max: Math.max(max, unaided / AS_GOOD) }),
  };
}

/** A row with a trial that failed passes nothing. A bound that needs a baseline is left out if there is none. */
export function judge(
  criterion: Criterion,
  row: Measured,
  cubic: Measured,
  spared: Measured,
  baselines: readonly Measured[],
): Check {
  const { name, metric } = criterion;
  const value = row.means[metric] ?? null;
  const best = Math.max(0, ...baselines.map(({ means }) => means[metric] ?? 0));
  const usual = criterion.against ? row.means[criterion.against] : cubic.means[metric];
  const bounds = criterion.bounds(usual ?? 0, spared.means[metric] ?? Number.NaN, best);
  const known = Object.entries(bounds).filter(([, bound]) => !Number.isNaN(bound));
  const { min, max } = Object.fromEntries(known.map(([side, bound]) => [side, tidy(bound)]));
  return {
    criterion: name,
    metric,
    value,
    baseline: (criterion.spared === 'baseline' ? spared.means[metric] : usual) ?? null,
    ...(criterion.best && { bestBaseline: best }),
    ...(min !== undefined && { min }),
    ...(max !== undefined && { max }),
    passed: row.failures.length === 0 && value !== null && value >= (min ?? -Infinity) && value <= (max ?? Infinity),
  };
}
