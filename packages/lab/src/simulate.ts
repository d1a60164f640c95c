import { warnOfUnknown } from '../../sidekick/src/index.js';
import { OPTION_TYPES, type SimulateOptions } from './options.js';
import { planComparison } from './plan.js';
import { type Comparison, summarise } from './rows.js';
import { runTrial } from './run-trial.js';

/**
 * Compares variants in virtual time, on this thread. The same options give the same numbers.
 *
 * @throws LabError for an option that is wrong.
 * @example
 * const { rows } = simulate({ variants: ['cubic', 'siftcubic'], nearLoss: [0, 0.01], size: 2 ** 20 });
 */
export function simulate(options: SimulateOptions = {}): Comparison {
  const plan = planComparison(options);
  warnOfUnknown('simulate', options, OPTION_TYPES);
  return summarise(plan, new Map(plan.rows.flat().map((trial) => [trial, runTrial(trial)])), 'virtual');
}
