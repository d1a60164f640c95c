import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { atExit, invalidArgument, workerScript } from '../../../io/src/index.js';
import type { Station, StationCounters, StationSetup } from './station.js';
import type { Survey } from './survey.js';

export type Question = 'counters' | 'close' | Survey;

export interface ThreadSetup {
  readonly station: StationSetup;
  /** Shared memory, in which the thread sets the first word as it ends. */
  readonly ended: Int32Array;
}

/** A thread that takes longer than this to close is taken to hang. */
const EXIT_PATIENCE_MS = 5000;

/** A station on a thread of its own. Once the thread has failed, each call rejects with its error. */
export function openStationThread(station: StationSetup): Station {
  const setup: ThreadSetup = { station, ended: new Int32Array(new SharedArrayBuffer(4)) };
  const script = workerScript('./router-worker.js', import.meta.url);
  if (!script) throw invalidArgument('a bundled router has one worker: leave sidekick-quic out of the bundle for more');
  const worker = new Worker(script, { workerData: setup, execArgv: [] });
  let failure: Error | undefined;
  worker.on('error', (error) => {
    failure = error;
  });
  const exited = new Promise((resolve) => worker.once('exit', resolve));
  const ask = (question: Question): void => worker.postMessage(question);
  // Node would terminate the thread as the process exits, which koffi does not survive.
  const stopWaiting = atExit(() => {
    ask('close');
    Atomics.wait(setup.ended, 0, 0, EXIT_PATIENCE_MS);
  });
  worker.once('exit', stopWaiting);
  let latest: Promise<unknown> = Promise.resolve();
  const inTurn = <Answer>(question: Question): Promise<Answer> => {
    const answer = latest.then(async () => {
      if (failure) throw failure;
      ask(question);
      return (await once(worker, 'message'))[0];
    });
    latest = answer;
    return answer;
  };
  /** Those who ask at the same time share one answer, so a thread that hangs gathers no queue of questions. */
  let counters: Promise<StationCounters> | undefined;
  return {
    follow: inTurn,
    counters() {
      counters ??= inTurn<StationCounters>('counters').finally(() => {
        counters = undefined;
      });
      return counters;
    },
    async close() {
      ask('close');
      await exited;
    },
  };
}
