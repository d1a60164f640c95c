/** The entry of a worker thread. thread.ts is the other end. */
import { parentPort, workerData } from 'node:worker_threads';
import { allowKoffiInThisWorker } from '../../../io/src/index.js';
import { loadHost } from './host.js';
import { openStation } from './station.js';
import type { Question, ThreadSetup } from './thread.js';

const setup: ThreadSetup = workerData;
allowKoffiInThisWorker();
process.on('exit', () => {
  Atomics.store(setup.ended, 0, 1);
  Atomics.notify(setup.ended, 0);
});

const station = openStation(loadHost(), setup.station);
parentPort?.on('message', async (question: Question) => {
  if (question === 'counters') return parentPort?.postMessage(await station.counters());
  if (question !== 'close') return parentPort?.postMessage(await station.follow(question));
  await station.close();
  parentPort?.close();
});
