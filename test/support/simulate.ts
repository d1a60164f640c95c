import { fastPath } from '../../packages/io/src/index.js';
import { planComparison, runTrial, summarise } from '../../packages/lab/src/index.js';

/** The lab's `simulate` with the fast path's ciphers, which give the same numbers in half the time. */
export function simulate(options) {
  const plan = planComparison(options);
  const results = plan.rows.flat().map((trial) => [trial, runTrial(trial, { crypto: fastPath().crypto })]);
  return summarise(plan, new Map(results), 'virtual');
}
