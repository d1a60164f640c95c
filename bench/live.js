// Holds the lab against real sockets, on the suite's single-flow paths of up to 50 Mbit/s. docs/results.md has the method.
//
//   node bench/live.js [PATH...]
import { capacityOf, planComparison, runTrial } from '../dist/lab/src/index.js';
import { runLive, runsLive } from '../dist/testbed/src/live.js';
import { randomPayload } from '../dist/testbed/src/payload.js';

const ROUNDS = Number(process.env.ROUNDS ?? 3);
const CC = process.env.CC ?? 'siftcubic';
const SEED = 202;
const MAX_BITS_PER_SECOND = 50e6;
const TOLERANCE = 0.1;

function isMeasured({ scenario, variant }) {
  const capacities = [scenario.near, scenario.far].map((link) => capacityOf(link, 'up', 0, scenario.durationMs));
  return variant.name === CC && runsLive(scenario) && Math.min(...capacities) <= MAX_BITS_PER_SECOND;
}

function goodputOf({ metrics, failure }) {
  if (!metrics) throw new Error(failure);
  return metrics.goodputMbps;
}

const paths = process.argv.length > 2 ? process.argv.slice(2) : undefined;
const { rows } = planComparison({ suite: 'full', paths, variants: [CC], trials: ROUNDS, seed: SEED });
let apart = 0;
for (const trials of rows.filter(([first]) => isMeasured(first))) {
  const [{ scenario }] = trials;
  const payload = scenario.workload === 'upload' ? await randomPayload(scenario.size) : undefined;
  let [virtual, live] = [0, 0];
  for (const trial of trials) {
    virtual += goodputOf(runTrial(trial)) / ROUNDS;
    live += goodputOf(await runLive(trial, payload, undefined, () => {})) / ROUNDS;
  }
  if (Math.abs(live / virtual - 1) > TOLERANCE) apart++;
  const figures = [virtual, live, live / virtual].map((figure) => figure.toFixed(2));
  console.log(`${scenario.name}: ${figures[0]} Mbit/s in virtual time, ${figures[1]} live: ${figures[2]} times`);
}
console.log(`More than ${100 * TOLERANCE}% apart: ${apart}`);
