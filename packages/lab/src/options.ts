/** What a user can ask of the lab, and the scenario that it comes to. */
import { resolveSettings, type SidekickSettings } from '../../sidekick/src/index.js';
import { checkLength, checkNumber, checkWhole, type OptionTypes } from './checks.js';
import { type CompetitorOptions, resolveCompetitors } from './competitors.js';
import { LabError } from './errors.js';
import { type LinkOptions, resolveLink } from './network/link-options.js';
import { checkPauses, type Pause } from './pauses.js';
import { isScenarioName, SCENARIOS, type Scenario, type ScenarioName } from './scenario.js';
import type { Sweep, SweepPoint } from './sweep.js';
import type { CustomVariant } from './variant.js';

const MAX_TRIALS = 100_000;
export const USE_STRETCH = 'start from the far-loss or far-fairness scenario';

export type SuiteName = 'quick' | 'full' | 'downloads' | 'wide';
export const SUITES: readonly SuiteName[] = ['quick', 'full', 'downloads', 'wide'];

/** Everything is optional: the scenario supplies what is left out. */
export interface SimulateOptions {
  /** The scenario to start from. The default is `upload`, or `fairness` if there are `competitors`. */
  scenario?: ScenarioName | undefined;
  /** What to call it in the result, if you have changed it. */
  name?: string | undefined;
  /** Names such as `cubic` and `cubic+sidekick`, or controllers of your own. */
  variants?: readonly (string | CustomVariant)[] | undefined;
  /** Fractions. Each variant gets a row for each. */
  nearLoss?: readonly number[] | undefined;
  near?: LinkOptions | undefined;
  far?: LinkOptions | undefined;
  /** The lossy link between the proxy and `far`. Only `far-loss` and `far-fairness` have one. */
  stretch?: LinkOptions | undefined;
  /** Bytes to upload or download. */
  size?: number | undefined;
  /** How long `media` and `fairness` run. */
  durationMs?: number | undefined;
  /** Whether to run again with the links' rates exchanged. Only `fairness` does by default. */
  eitherBottleneck?: boolean | undefined;
  /** The flows beside the variant in a fairness scenario. The default is one of `cubic`. With none it runs alone. */
  competitors?: readonly CompetitorOptions[] | undefined;
  /** When the proxy stops helping. It goes on forwarding. */
  proxyStopsAtMs?: number | undefined;
  /** When the variant's flow has nothing to send. */
  pauses?: readonly Pause[] | undefined;
  /** Runs every combination of these fields' values, as in `{ 'far.delayMs': [20, 80] }`. */
  sweep?: Sweep | undefined;
  /** @internal In place of `sweep`, whose fields a scenario file names otherwise: the options at each point. */
  points?: readonly (readonly [SweepPoint, SimulateOptions])[] | undefined;
  /** Runs a list of named paths in place of one scenario, and judges each row against `cubic`. */
  suite?: SuiteName | undefined;
  /** Adds this many paths to the suite, drawn at random by `seed`. In `wide` it is how many of each kind. */
  draw?: number | undefined;
  /** Which of the suite's paths to run. In a name, `*` stands for anything. */
  paths?: readonly string[] | undefined;
  /** `adaptive` is the default. `paper` is the fixed settings that the paper uses in this scenario. */
  quack?: 'adaptive' | 'paper' | SidekickSettings | undefined;
  /** For each row. Trial `i` of every row has the seed `seed + i`. */
  trials?: number | undefined;
  /** The default is 1. */
  seed?: number | undefined;
}

export const OPTION_TYPES: OptionTypes<SimulateOptions> = {
  scenario: 'a string',
  name: 'a string',
  variants: 'a list of names or objects',
  nearLoss: 'a list of numbers',
  near: 'an object',
  far: 'an object',
  stretch: 'an object',
  size: 'a number',
  durationMs: 'a number',
  eitherBottleneck: 'true or false',
  competitors: 'a list of objects',
  proxyStopsAtMs: 'a number',
  pauses: 'a list of objects',
  sweep: 'an object',
  points: 'a list',
  suite: 'a string',
  draw: 'a number',
  paths: 'a list of strings',
  quack: 'a name or an object',
  trials: 'a number',
  seed: 'a number',
};

export function resolveScenario(options: SimulateOptions): Scenario {
  const { scenario: baseName = options.competitors ? 'fairness' : 'upload' } = options;
  if (!isScenarioName(baseName)) {
    throw new LabError(
      `there is no scenario ${JSON.stringify(baseName)}; choose from ${Object.keys(SCENARIOS).join(', ')}`,
    );
  }
  const base = SCENARIOS[baseName];
  const {
    name = base.name,
    size = base.size,
    durationMs = base.durationMs,
    eitherBottleneck = base.eitherBottleneck,
    trials = base.trials,
    proxyStopsAtMs,
    pauses,
  } = options;
  checkLength('name', name);
  checkWhole('trials', trials, 1, MAX_TRIALS);
  if (proxyStopsAtMs !== undefined) checkNumber('proxyStopsAtMs', proxyStopsAtMs, 0, Infinity);
  if (pauses) checkPauses('pauses', pauses);
  if (pauses?.length && base.workload === 'media') throw new LabError('a media stream cannot pause');
  checkWhole('size', size, 0, 2 ** 40);
  if (!(durationMs >= 1 && durationMs <= 86_400_000)) throw new LabError('the duration must be from 1 ms to a day');
  const near = resolveLink('near', options.near, base.near);
  const far = resolveLink('far', options.far, base.far);
  if (options.stretch && !base.stretch) throw new LabError(`${baseName} has no stretch: ${USE_STRETCH}`);
  const stretch = base.stretch && resolveLink('stretch', options.stretch, base.stretch);
  if (options.competitors && base.workload !== 'fairness') {
    throw new LabError(
      `${baseName} has no competitors: start from the fairness or far-fairness scenario, or download-fairness`,
    );
  }
  const competitors = options.competitors ? resolveCompetitors(options.competitors, durationMs) : base.competitors;
  if (base.isDownload && competitors.some(({ workload, reverse }) => workload === 'media' && !reverse)) {
    throw new LabError('a media stream runs only beside an upload');
  }
  return {
    ...base,
    name,
    size,
    durationMs,
    eitherBottleneck,
    trials,
    near,
    far,
    stretch,
    competitors,
    proxyStopsAtMs,
    pauses,
  };
}

export function resolveQuack({ quack = 'adaptive' }: SimulateOptions, scenario: Scenario): SidekickSettings {
  if (quack === 'adaptive') return {};
  if (quack === 'paper') return scenario.paperQuack;
  if (typeof quack !== 'object') throw new LabError("quack must be 'adaptive', 'paper' or an object of settings");
  try {
    resolveSettings(quack);
  } catch (cause) {
    throw new LabError(cause instanceof Error ? cause.message : String(cause), { cause });
  }
  return quack;
}
