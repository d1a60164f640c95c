/** Which paths a suite runs. */
import { DEFAULT_CONTROLLER } from '../../../recovery/src/index.js';
import { checkWhole } from '../checks.js';
import { resolveCompetitors } from '../competitors.js';
import { LabError } from '../errors.js';
import { resolveScenario, type SimulateOptions, SUITES, type SuiteName } from '../options.js';
import type { Scenario } from '../scenario.js';
import type { CustomVariant } from '../variant.js';
import { pathsAlone } from './alone.js';
import { DOWNLOAD_VARIANTS, downloadPaths, drawDownloadPath } from './downloads.js';
import { drawPath } from './draw.js';
import { pantheonPaths } from './pantheon.js';
import type { SuitePath } from './path.js';
import { repeatedPaths } from './repeated.js';
import { sharedPaths } from './shared.js';
import { widePaths } from './wide.js';

export const BASELINE = 'cubic';
const UPLOAD_VARIANTS = [DEFAULT_CONTROLLER, `${DEFAULT_CONTROLLER}+no-sidekick`];
const MAX_DRAWN = 10_000;
/** Of each kind, unless `draw` says otherwise. */
const WIDE_DRAWN = 10;
const DEFAULTS = { scenario: 'fairness', durationMs: 20_000, trials: 3, eitherBottleneck: false } as const;
/** Each path has its own. */
const NOT_FOR_A_SUITE = [
  'scenario',
  'nearLoss',
  'near',
  'far',
  'stretch',
  'size',
  'eitherBottleneck',
  'competitors',
  'proxyStopsAtMs',
  'pauses',
  'sweep',
] as const;

export function isSuite({ suite, draw, paths }: SimulateOptions): boolean {
  return suite !== undefined || draw !== undefined || paths !== undefined;
}

export function suiteName({ name, suite, draw }: SimulateOptions): string {
  return name ?? suite ?? (draw === undefined ? 'full' : 'drawn');
}

/** A suite judges against `cubic`, so that is always among a path's variants. */
export function variantsOn({ isDownload }: Scenario, options: SimulateOptions): readonly (string | CustomVariant)[] {
  const { variants = isDownload ? DOWNLOAD_VARIANTS : UPLOAD_VARIANTS } = options;
  const hasBaseline = variants.some((variant) => typeof variant === 'string' && variant.toLowerCase() === BASELINE);
  return hasBaseline ? variants : [BASELINE, ...variants];
}

export function isDrawn(path: string): boolean {
  return /^(?:drawn|alone|shared|download|shared-download)-\d+$/.test(path);
}

/** @throws LabError */
export function suitePaths(options: SimulateOptions, seed: number): [Scenario, ...Scenario[]] {
  const { suite = options.draw === undefined ? 'full' : undefined, paths: patterns } = options;
  const { draw = suite === 'wide' ? WIDE_DRAWN : 0 } = options;
  const stray = NOT_FOR_A_SUITE.find((name) => options[name] !== undefined);
  if (stray) throw new LabError(`a suite's paths are fixed: leave out ${stray}, or run a scenario`);
  if (suite !== undefined && !SUITES.includes(suite)) {
    throw new LabError(`there is no suite ${JSON.stringify(suite)}; choose quick or full, or downloads or wide`);
  }
  checkWhole('draw', draw, 0, MAX_DRAWN);
  const all = pathsOf(suite, seed, draw);
  const [first, ...others] = (patterns ? pick(all, patterns) : all).map((path) => scenarioOf(path, options));
  if (!first) throw new LabError('there is nothing to compare: give a suite, or draw a path or more');
  return [first, ...others];
}

function pathsOf(suite: SuiteName | undefined, seed: number, draw: number): SuitePath[] {
  const drawn = (path: typeof drawPath): SuitePath[] => Array.from({ length: draw }, (_, i) => path(seed, i + 1));
  if (suite === 'wide') return widePaths(seed, draw);
  if (suite === 'downloads') return [...downloadPaths(), ...drawn(drawDownloadPath)];
  return [...(suite ? namedPaths() : []).filter(({ quick }) => quick || suite === 'full'), ...drawn(drawPath)];
}

function namedPaths(): SuitePath[] {
  return [...pathsAlone(), ...sharedPaths(), ...pantheonPaths(), ...repeatedPaths()];
}

function pick(paths: readonly SuitePath[], patterns: readonly string[]): SuitePath[] {
  const picked = new Set<SuitePath>();
  for (const pattern of patterns) {
    const literals = pattern.split(/\*+/).map((text) => text.replace(/\W/g, '\\$&'));
    const matcher = new RegExp(`^${literals.join('.*')}$`, 'i');
    const matches = paths.filter(({ name }) => matcher.test(name));
    if (matches.length === 0) {
      throw new LabError(`the suite has no path ${JSON.stringify(pattern)}; ${advice(paths, pattern, matcher)}`);
    }
    for (const path of matches) picked.add(path);
  }
  return paths.filter((path) => picked.has(path));
}

/** For a pattern that matches none of `paths`. */
function advice(paths: readonly SuitePath[], pattern: string, matcher: RegExp): string {
  if (/^drawn-/i.test(pattern)) return 'give the draw and the seed that made it';
  if (isDrawn(pattern.replace('*', '1'))) return 'give the wide suite, and the draw and the seed that made it';
  if (namedPaths().some(({ name }) => matcher.test(name))) return 'it is in the full suite';
  const names = paths.map(({ name }) => name).filter((name) => !isDrawn(name) || name.endsWith('-1'));
  return `choose from ${names.join(', ')}`;
}

function scenarioOf(
  { description, criteria, earlier, ...path }: SuitePath,
  { durationMs, trials }: SimulateOptions,
): Scenario {
  const own = { ...DEFAULTS, ...path };
  const length = durationMs ?? own.durationMs;
  // A latecomer keeps its place in a trial that is made longer or shorter.
  const competitors = (own.competitors ?? []).map(({ startMs = 0, ...rest }) => {
    return { ...rest, startMs: (startMs * length) / own.durationMs };
  });
  const scenario = resolveScenario({
    ...own,
    durationMs: length,
    trials: trials ?? own.trials,
    competitors: own.scenario.endsWith('fairness') ? competitors : undefined,
  });
  if (!earlier) return { ...scenario, description, criteria };
  const { near, far } = resolveScenario(earlier);
  const repeat = { earlier: { near, far }, competitors: resolveCompetitors(competitors, length) };
  return { ...scenario, ...repeat, description, criteria };
}
