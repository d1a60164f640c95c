/** Runs a plan's trials in virtual time, on as many cores as there are. */
import { createHash } from 'node:crypto';
import { availableParallelism } from 'node:os';
import { setImmediate } from 'node:timers/promises';
import { fastPath, flushQlogs, qlogFolder } from '../../io/src/index.js';
import {
  type CustomVariant,
  describePoint,
  OPTION_TYPES,
  type Plan,
  runTrial,
  type Trial,
  type TrialResult,
} from '../../lab/src/index.js';
import { ControllerError } from '../../recovery/src/index.js';
import { moduleOf } from './controller-module.js';
import { type PortableVariant, type Runner, startRunners, type WorkerData, type WorkerSetup } from './runners.js';

const MAX_WORKERS = 16;
/** Leaves room in a file's name for the rest of a trial's. */
const MAX_LABEL_LENGTH = 100;

export function runVirtualTrial(trial: Trial, qlog: string | undefined): TrialResult {
  const startTrace = qlog === undefined ? undefined : qlogFolder(qlog);
  try {
    return runTrial(trial, {
      crypto: fastPath().crypto,
      qlog: startTrace && (() => startTrace(traceName(trial))),
    });
  } catch (error) {
    // A module that refuses one value of a sweep fails that row alone. A program gets its own function's error.
    if (error instanceof ControllerError && isPortable(trial)) return { failure: error.message };
    throw error;
  } finally {
    flushQlogs();
  }
}

/** Only a suite's paths have criteria. Its references share their path's name, and differ in their loss. */
function traceName({ variant, scenario: { name, criteria, near, far, sweep }, seed }: Trial): string {
  const path =
    (criteria ? `${name}-` : '') +
    (sweep ? `${fileLabel(`?${describePoint(sweep)}`.replaceAll(', ', '&')).slice(1)}-` : '');
  const bottleneck = near.bitsPerSecond < far.bitsPerSecond ? '-near-bottleneck' : '';
  const percent = (loss: number): string => `${Number((100 * loss).toPrecision(6))}%`;
  const farLoss = criteria && far.loss > 0 ? `-far${percent(far.loss)}` : '';
  return `${path}${fileLabel(variant.name)}-loss${percent(near.loss)}${farLoss}${bottleneck}-seed${seed}`;
}

/** A file's name keeps few characters, so a digest tells apart the rows of a sweep that would come out alike. */
function fileLabel(name: string): string {
  if (name.length <= MAX_LABEL_LENGTH && !/\?.*[^a-z\d.+%&=-]/i.test(name)) return name;
  return `${name.slice(0, MAX_LABEL_LENGTH)}-${createHash('sha256').update(name).digest('hex').slice(0, 8)}`;
}

function isPortable({ variant: { custom } }: Trial): boolean {
  return !custom || moduleOf(custom.controller) !== undefined;
}

function toPortable(variant: string | CustomVariant): PortableVariant {
  if (typeof variant === 'string') return variant;
  const { name, controller, sidekick, options, suffixes } = variant;
  const url = moduleOf(controller);
  // A program's options may hold functions too.
  return { name, url, sidekick, suffixes, options: url === undefined ? undefined : options };
}

export async function runVirtually(
  plan: Plan,
  { options, ...setup }: WorkerSetup,
  onResult: (trial: Trial, result: TrialResult) => void,
): Promise<void> {
  const trials = [...plan.rows.flat().entries()];
  const portable = trials.filter(([, trial]) => isPortable(trial));
  const variants = options.variants?.map(toPortable);
  // An option that the lab does not know may hold what cannot be sent.
  const known = Object.entries(options).filter(([name]) => name !== 'variants' && Object.hasOwn(OPTION_TYPES, name));
  const workerData: WorkerData = { ...setup, options: Object.fromEntries(known), variants };
  const count = Math.min(availableParallelism(), MAX_WORKERS, portable.length);
  const runners = startRunners(count, workerData);
  const local = trials.filter(([, trial]) => runners.length === 0 || !isPortable(trial));
  const runOn = async (runner: Runner): Promise<void> => {
    for (let next = portable.shift(); next; next = portable.shift()) {
      const [index, trial] = next;
      const answer = await runner.run(index);
      onResult(trial, answer === 'declined' ? runVirtualTrial(trial, setup.qlog) : answer);
    }
  };
  const runHere = async (): Promise<void> => {
    for (const [, trial] of local) {
      await setImmediate();
      onResult(trial, runVirtualTrial(trial, setup.qlog));
    }
  };
  try {
    await Promise.all([...runners.map(runOn), runHere()]);
  } finally {
    await Promise.all(runners.map((runner) => runner.stop()));
  }
}
