/** A scenario that approximates a measured path: estimated from the rows, and then adjusted until it gives their goodputs. */
import { writeFile } from 'node:fs/promises';
import { setImmediate } from 'node:timers/promises';
import { planComparison, type Row, type SimulateOptions, sum, summarise } from '../../lab/src/index.js';
import { writing } from './outputs.js';
import { Tally } from './tally.js';
import { runVirtualTrial } from './virtual.js';

/** The share of a link's rate that is left for the body. */
const BODY_SHARE = 0.955;
const MIN_QUEUE_BYTES = 6000;
const MAX_QUEUE_BYTES = 2 ** 30;
const MAX_LOSS = 0.5;
const MAX_TRIALS = 12;
/** The search ends when every goodput is this close, or when it has made this many runs or simulated this much. */
const CLOSE_ENOUGH = 0.05;
const MAX_RUNS = 30;
const MAX_SIMULATED_BYTES = 2 ** 31;
const POOR_FIT = 0.2;
/** What the search multiplies or divides each quantity by. It then goes on with the square roots. */
const STEPS = { loss: 2, bitsPerSecond: 1.15, queueBytes: 2.5, nearShareOfRtt: 3 };

interface Path extends Record<keyof typeof STEPS, number> {
  readonly size: number;
  readonly rttMs: number;
  readonly nearShareOfLoss: number;
  readonly bottleneck: 'near' | 'far';
  readonly hasProxy: boolean;
}

export function estimatePath(rows: readonly Row[]): Path {
  const means = (metric: string): number[] => rows.flatMap((row) => row.means[metric] ?? []);
  const most = (metric: string): number => Math.max(0, ...means(metric));
  const rttMs = Math.min(...means('minRttMs'));
  const bitsPerSecond = (1e6 * most('peakMbps')) / BODY_SHARE;
  // A download's receiver does not see the queue, which is then taken to hold one round trip.
  const queueMs = most('rttP99Ms') > 0 ? most('rttP99Ms') - rttMs : rttMs;
  const helped = rows.find(({ proxyFound }) => proxyFound)?.means;
  const { nearMinRttMs = 2, nearMaxRttMs = 0, nearLosses = 1, packetsLost = 1, packetLoss = 1 } = helped ?? {};
  // Each variant adds its own overflows to the random loss. A proxy that repairs a download hides some of it.
  const loss = Math.min(
    ...rows.flatMap(({ means }) => (means.repairs && helped ? [] : (means.packetLoss ?? []))),
    MAX_LOSS,
  );
  return {
    size: Math.round(most('bytes')),
    rttMs,
    bitsPerSecond,
    queueBytes: (queueMs * bitsPerSecond) / 8000,
    loss,
    nearShareOfLoss: Math.min(1, (packetLoss * nearLosses) / packetsLost / loss || 0),
    nearShareOfRtt: nearMinRttMs / rttMs,
    bottleneck: nearMaxRttMs - nearMinRttMs > queueMs / 2 ? 'near' : 'far',
    hasProxy: helped !== undefined,
  };
}

/** Rounded as the file has them, so that the file gives the very numbers of the search. */
const rounded = (value: number): number => Number(value.toPrecision(3));

export function optionsFor(path: Path) {
  const link = (side: Path['bottleneck'], ofRtt: number, ofLoss: number) => ({
    delayMs: Number(((ofRtt * path.rttMs) / 2).toFixed(2)),
    loss: Number((ofLoss * Math.min(path.loss, MAX_LOSS)).toFixed(5)),
    bitsPerSecond: side === path.bottleneck ? Math.ceil(rounded(path.bitsPerSecond)) : Infinity,
    queueBytes: Math.min(rounded(Math.max(path.queueBytes, MIN_QUEUE_BYTES)), MAX_QUEUE_BYTES),
  });
  const ofRtt = Math.min(1, path.nearShareOfRtt);
  const [near, far] = [link('near', ofRtt, path.nearShareOfLoss), link('far', 1 - ofRtt, 1 - path.nearShareOfLoss)];
  return { size: path.size, near, far, proxyStopsAtMs: path.hasProxy ? undefined : 0 };
}

/** For each variant, the logarithm of what was simulated over what was measured. */
type Errors = Record<'goodputs' | 'rtts', number[]>;

async function errorsOf(
  options: SimulateOptions,
  measured: readonly Row[],
  signal: AbortSignal | undefined,
): Promise<Errors> {
  const plan = planComparison(options);
  const { results, record } = new Tally(plan, signal);
  // On this thread, since new workers for each run would spend longer warming up than working.
  for (const trial of plan.rows.flat()) {
    await setImmediate();
    record(trial, runVirtualTrial(trial, undefined));
  }
  const { rows } = summarise(plan, results, 'virtual');
  const of = (metric: string): number[] =>
    rows.flatMap(({ means }, i) => {
      const wanted = measured[i]?.means[metric];
      return wanted ? Math.log((means[metric] ?? 0) / wanted) : [];
    });
  // Without the RTTs, a queue of any size could stand in for some other error.
  return { goodputs: of('goodputMbps'), rtts: of('rttP50Ms') };
}

/** A compass search. Returns the best path that it found, and by what fraction its worst goodput is out. */
async function search(start: Path, runs: number, evaluate: (path: Path) => Promise<Errors>): Promise<[Path, number]> {
  let best = { path: start, errors: await evaluate(start) };
  const cost = ({ goodputs, rtts }: Errors): number => sum([...goodputs, ...rtts].map((error) => error ** 2));
  const worst = (): number => Math.max(...best.errors.goodputs.map((error) => Math.abs(Math.expm1(error))));
  let left = runs - 1;
  const improves = async (path: Path): Promise<boolean> => {
    if (left-- <= 0 || worst() < CLOSE_ENOUGH) return false;
    const errors = await evaluate(path);
    // A gain that is within the noise is no reason to leave what was measured.
    if (cost(errors) < 0.9 * cost(best.errors)) best = { path, errors };
    return best.path === path;
  };
  // All of the loss may have been the senders' own doing.
  await improves({ ...start, loss: 0 });
  for (const power of [1, 0.5, 0.25]) {
    // Its keys, by its type.
    for (const name of Object.keys(STEPS) as (keyof typeof STEPS)[]) {
      if (best.path[name] === 0 || (name === 'nearShareOfRtt' && !start.hasProxy)) continue;
      for (const factor of [STEPS[name] ** -power, STEPS[name] ** power]) {
        const before = best;
        while (await improves({ ...best.path, [name]: best.path[name] * factor }));
        if (best !== before) break;
      }
    }
  }
  return [best.path, worst()];
}

/** `options` are those that were measured. Returns what to say of the file. */
export async function saveFitted(
  file: string,
  options: SimulateOptions,
  rows: readonly Row[],
  signal: AbortSignal | undefined,
) {
  const { scenario: base, name, quack } = options;
  // We cannot know the server's controller, and take it for the usual one.
  const variants =
    base === 'download'
      ? rows.map((row) => ('proxyFound' in row ? 'cubic+sidekick' : 'cubic'))
      : (options.variants ?? []);
  // More than were measured, or the fit would be to the luck of a few seeds.
  const trials = Math.min(2 * (options.trials ?? 1), MAX_TRIALS);
  const start = estimatePath(rows);
  const runs = Math.min(MAX_RUNS, MAX_SIMULATED_BYTES / (start.size * trials * rows.length));
  const [path, error] = await search(start, runs, (each) =>
    errorsOf({ ...options, variants, trials, ...optionsFor(each) }, rows, signal),
  );
  const { size, near, far } = optionsFor(path);
  const written = ({ delayMs, bitsPerSecond, loss, queueBytes }: typeof near) => ({
    delay: `${delayMs}ms`,
    rate: bitsPerSecond === Infinity ? 'unlimited' : `${bitsPerSecond / 1e6}mbit`,
    loss: `${Number((100 * loss).toFixed(3))}%`,
    queue: `${queueBytes / 1000}kB`,
  });
  // A file cannot load a controller of the user's.
  const names = variants.filter((variant) => typeof variant === 'string');
  const scenario = {
    version: 1,
    name: `like ${name}`,
    base,
    variants: names.length > 0 ? [...new Set(names)] : undefined,
    size: `${size}B`,
    trials,
    near: written(near),
    far: written(far),
    proxyStops: path.hasProxy ? undefined : '0s',
    quack: typeof quack === 'string' ? quack : undefined,
  };
  await writing('saveScenario', file, () => writeFile(file, `${JSON.stringify(scenario, null, 2)}\n`));
  const message = `wrote ${file}, whose mean goodputs are within ${Math.ceil(100 * error)}% of those measured`;
  return { message, warning: error > POOR_FIT };
}
