import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import type { Station, StationCounters, StationSetup } from './station.js';

export type Question = 'counters' | 'close';

/** A station on a thread of its own. Once the thread has failed, `counters` rejects with its error. */
export async function openStationThread(setup: StationSetup): Promise<Station> {
  const worker = new Worker(new URL('./router-worker.js', import.meta.url), { workerData: setup, execArgv: [] });
  let failure: Error | undefined;
  worker.on('error', (error) => {
    failure = error;
  });
  const exited = new Promise((resolve) => worker.once('exit', resolve));
  const [control] = await once(worker, 'message');
  const ask = (question: Question): void => worker.postMessage(question);
  /** Those who ask at the same time share one answer, so a thread that hangs gathers no queue of questions. */
  let answer: Promise<StationCounters> | undefined;
  return {
    control,
    counters() {
      if (failure) return Promise.reject(failure);
      if (!answer) ask('counters');
      answer ??= once(worker, 'message').then(([counters]) => {
        answer = undefined;
        return counters;
      });
      return answer;
    },
    async close() {
      ask('close');
      await exited;
    },
  };
}
