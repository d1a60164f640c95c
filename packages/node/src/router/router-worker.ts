/** The entry of a worker thread. thread.ts is the other end. */
import { parentPort, workerData } from 'node:worker_threads';
import { openStation } from './station.js';
import type { Question } from './thread.js';

void openStation(workerData).then((station) => {
  parentPort?.on('message', async (question: Question) => {
    if (question === 'counters') return parentPort?.postMessage(await station.counters());
    await station.close();
    parentPort?.close();
  });
  parentPort?.postMessage(station.control);
});
