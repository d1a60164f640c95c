import { OverloadError } from './network/network.js';
import type { Workload } from './scenario.js';
import type { Trial, TrialResult } from './trial.js';
import { runFairness } from './workloads/fairness.js';
import { runFile } from './workloads/file.js';
import { runMedia } from './workloads/media.js';
import { runRepeat } from './workloads/repeat.js';
import { type Facilities, Testbed } from './workloads/testbed.js';

const WORKLOADS: Record<Workload, (trial: Trial, testbed: Testbed) => TrialResult> = {
  upload: runFile,
  'ack-reduction': runFile,
  'far-loss': runFile,
  media: runMedia,
  fairness: runFairness,
};

/** Runs a trial in virtual time. */
export function runTrial(trial: Trial, facilities: Facilities = {}): TrialResult {
  try {
    if (trial.scenario.earlier) return runRepeat(trial, trial.scenario.earlier, facilities);
    return WORKLOADS[trial.scenario.workload](trial, new Testbed(trial, facilities));
  } catch (error) {
    if (error instanceof OverloadError) return { failure: error.message };
    throw error;
  }
}
