/** Runs a plan's trials in virtual time, on as many cores as there are. */
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { setImmediate } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { type Plan, runTrial, type SimulateOptions, type Trial, type TrialResult } from '../../../lab/src/index.js';
import { fastPath } from '../fast/index.js';
import { flushQlogs, qlogFolder } from '../qlog.js';

export interface WorkerSetup {
  readonly options: SimulateOptions;
  /** Whether the first trial of each row keeps what a report plots. */
  readonly detailed: boolean;
  /** The folder for traces. */
  readonly qlog: string | undefined;
}

/** Room for a long path's packets to die young. At V8's default they do not, which costs a quarter more time. */
const YOUNG_GENERATION_MB = 192;
const MAX_WORKERS = 16;

export function runVirtualTrial(trial: Trial, qlog: string | undefined): TrialResult {
  const startTrace = qlog === undefined ? undefined : qlogFolder(qlog);
  const result = runTrial(trial, {
    crypto: fastPath().crypto,
    qlog: startTrace && (() => startTrace(traceName(trial))),
  });
  flushQlogs();
  return result;
}

function traceName({ variant, scenario: { near, far }, seed }: Trial): string {
  const bottleneck = near.bitsPerSecond < far.bitsPerSecond ? '-near-bottleneck' : '';
  return `${variant.name}-loss${Number((100 * near.loss).toPrecision(6))}%${bottleneck}-seed${seed}`;
}

export async function runVirtually(
  plan: Plan,
  { options, ...setup }: WorkerSetup,
  onResult: (trial: Trial, result: TrialResult) => void,
): Promise<void> {
  // A function cannot be sent to a worker, so the user's own controllers run here.
  const customs = new Set(
    options.variants?.flatMap((variant) => (typeof variant === 'string' ? [] : variant.controller)),
  );
  const trials = [...plan.rows.flat().entries()];
  const portable = trials.filter(([, { variant }]) => !customs.has(variant.controller));
  const local = trials.filter(([, { variant }]) => customs.has(variant.controller));
  // The stand-in keeps the trials' numbers the same on both sides.
  const variants = options.variants?.map((variant) => (typeof variant === 'string' ? variant : 'cubic'));
  const workerData: WorkerSetup = { ...setup, options: { ...options, variants } };
  const workers = Array.from(
    { length: Math.min(availableParallelism(), MAX_WORKERS, portable.length) },
    () =>
      new Worker(new URL('./trial-worker.js', import.meta.url), {
        workerData,
        execArgv: [],
        resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB },
      }),
  );
  const runOn = async (worker: Worker): Promise<void> => {
    for (let next = portable.shift(); next; next = portable.shift()) {
      worker.postMessage(next[0]);
      const [result] = await once(worker, 'message');
      onResult(next[1], result);
    }
  };
  const runHere = async (): Promise<void> => {
    for (const [, trial] of local) {
      await setImmediate();
      onResult(trial, runVirtualTrial(trial, setup.qlog));
    }
  };
  try {
    await Promise.all([...workers.map(runOn), runHere()]);
  } finally {
    await Promise.all(workers.map((worker) => worker.terminate()));
  }
}
