/** The flows that share a fairness scenario's path with the variant. */
import { checkFields, checkNumber, checkWhole } from './checks.js';
import { LabError } from './errors.js';
import { checkPauses, type Pause } from './pauses.js';
import { sum } from './statistics.js';
import { resolveVariant, type Variant } from './variant.js';

/** Flows of one kind beside the variant. */
export interface CompetitorOptions {
  /** A variant's name, or `self` for the variant that is being run. The default is `cubic`. */
  cc?: string | undefined;
  /** The default is 1. */
  count?: number | undefined;
  /** An endless upload (the default), a series of short ones, or the `media` scenario's stream. */
  workload?: 'long' | 'short' | 'media' | undefined;
  startMs?: number | undefined;
  /** One way, beyond the far link. */
  extraDelayMs?: number | undefined;
  /** Whether it is spared the near and far links' random loss. By default all but `self` are. */
  spared?: boolean | undefined;
  /** Bytes in each short upload. The default is 100,000. */
  size?: number | undefined;
  /** The mean time from the start of one short upload to the next. The default is 500. */
  everyMs?: number | undefined;
  /** Whether its data goes against the variant's, and so shares a queue with the variant's ACKs. */
  reverse?: boolean | undefined;
  /** When an endless one has nothing to send. */
  pauses?: readonly Pause[] | undefined;
}

export type Competitor = { readonly [Field in keyof CompetitorOptions]-?: NonNullable<CompetitorOptions[Field]> };

export const COMPETITOR_WORKLOADS = ['long', 'short', 'media'] as const;
export const MAX_COMPETITORS = 256;
/** In one trial. Each has a connection of its own, which is kept, and takes about this much memory. */
const MAX_SHORT_UPLOADS = 10_000;
const CONNECTION_BYTES = 200_000;
const SPLIT_BYTES = 2_000_000;
/** Of all media streams together, since the delay of each frame is kept. */
const MAX_MEDIA_HOURS = 24;
const SELF = 'self';

export const ONE_CUBIC: Competitor = {
  cc: 'cubic',
  count: 1,
  workload: 'long',
  startMs: 0,
  extraDelayMs: 0,
  spared: true,
  size: 100_000,
  everyMs: 500,
  reverse: false,
  pauses: [],
};

/** @throws LabError naming the field that is wrong. */
export function resolveCompetitors(options: readonly CompetitorOptions[], durationMs: number): Competitor[] {
  const competitors = options.map((each, index) => resolveCompetitor(`competitors[${index}]`, each, durationMs));
  let flows = 0;
  let mediaMs = 0;
  for (const { count, workload } of competitors) {
    flows += count;
    if (workload === 'media') mediaMs += count * durationMs;
  }
  if (flows > MAX_COMPETITORS) throw new LabError(`there are ${flows} competitors; give at most ${MAX_COMPETITORS}`);
  if (mediaMs > MAX_MEDIA_HOURS * 3_600_000) {
    throw new LabError(`a trial would play over ${MAX_MEDIA_HOURS} hours of media; give fewer streams, or less time`);
  }
  return competitors;
}

/** @throws LabError unless they can all run beside `variant`. */
export function checkBeside(competitors: readonly Competitor[], durationMs: number, variant: Variant): void {
  const connections = competitors.map((competitor) => {
    const { workload, count, size, everyMs } = competitor;
    // A split upload has two connections, and may leave a window of its bytes between them.
    const weight = variantOf(competitor, variant).split ? 2 + Math.min(size, SPLIT_BYTES) / CONNECTION_BYTES : 1;
    return workload === 'short' ? (weight * count * durationMs) / everyMs : 0;
  });
  if (sum(connections) > MAX_SHORT_UPLOADS) {
    throw new LabError(
      `a trial would make over ${MAX_SHORT_UPLOADS} short uploads, of which a split one counts as several; make them rarer, or it shorter`,
    );
  }
}

/** Each competitor as many times as its `count`. */
export function eachFlow(competitors: readonly Competitor[]): Competitor[] {
  return competitors.flatMap((each) => Array.from({ length: each.count }, () => each));
}

/** @throws LabError if the competitor cannot run beside `variant`. */
export function variantOf({ cc, workload }: Competitor, variant: Variant): Variant {
  const own = cc === SELF ? variant : resolveVariant(cc);
  if (own.construction) throw new LabError(`${own.name} serves one flow, and cannot be a competitor`);
  if (own.sidekick && variant.construction) {
    throw new LabError(`${own.name} needs the proxy, which serves only ${variant.name} when that runs`);
  }
  if (own.loops && cc !== SELF) throw new LabError(`${own.name} cannot be a competitor: only self crosses LOOPS`);
  if (own.split && workload === 'media') throw new LabError('split carries streams, and media is sent in datagrams');
  return own;
}

function checkVariant(field: string, cc: string): void {
  if (/[/\\]|\.[cm]?[jt]s\b/.test(cc)) {
    throw new LabError(`${field} cannot load a module: make yours the variant, and write ${SELF} here`);
  }
  try {
    resolveVariant(cc);
  } catch (cause) {
    throw cause instanceof LabError ? new LabError(`${field}: ${cause.message}`, { cause }) : cause;
  }
}

function resolveCompetitor(name: string, options: CompetitorOptions, durationMs: number): Competitor {
  const given = checkFields(name, options, Object.keys(ONE_CUBIC));
  const { cc = ONE_CUBIC.cc } = given;
  if (typeof cc !== 'string') throw new LabError(`${name}.cc must be a name, such as cubic or ${SELF}`);
  const competitor = { ...ONE_CUBIC, spared: cc.toLowerCase() !== SELF, ...given, cc: cc.toLowerCase() };
  const { count, workload, startMs, extraDelayMs, spared, size, everyMs, reverse, pauses } = competitor;
  if (competitor.cc !== SELF) checkVariant(`${name}.cc`, cc);
  checkWhole(`${name}.count`, count, 1, MAX_COMPETITORS);
  checkWhole(`${name}.size`, size, 0, 2 ** 40);
  checkNumber(`${name}.startMs`, startMs, 0, Infinity);
  checkNumber(`${name}.extraDelayMs`, extraDelayMs, 0, 60_000);
  checkNumber(`${name}.everyMs`, everyMs, 1, Infinity);
  if (startMs >= durationMs) throw new LabError(`${name} starts at ${startMs} ms, when the trial is over`);
  if (typeof spared !== 'boolean') throw new LabError(`${name}.spared must be true or false`);
  if (typeof reverse !== 'boolean') throw new LabError(`${name}.reverse must be true or false`);
  checkPauses(`${name}.pauses`, pauses);
  if (workload !== 'long' && pauses.length > 0)
    throw new LabError(`${name} has pauses, which only the workload long takes`);
  if (!COMPETITOR_WORKLOADS.includes(workload)) {
    throw new LabError(`${name}.workload must be one of ${COMPETITOR_WORKLOADS.join(', ')}`);
  }
  if (workload !== 'short' && (given.size !== undefined || given.everyMs !== undefined)) {
    throw new LabError(`${name} has a size or a spacing, which only the workload short takes`);
  }
  return competitor;
}
