/** A worker thread: it makes the same plan as its parent, and runs the trials that it is sent the numbers of. */
import { parentPort, workerData } from 'node:worker_threads';
import { planComparison } from '../../../lab/src/index.js';
import { runVirtualTrial, type WorkerSetup } from './virtual.js';

const { options, detailed, qlog }: WorkerSetup = workerData;
const trials = planComparison(options, detailed).rows.flat();
parentPort?.on('message', (index: number) => {
  const trial = trials[index];
  parentPort?.postMessage(trial && runVirtualTrial(trial, qlog));
});
