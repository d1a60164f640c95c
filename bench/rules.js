// What each rule of the default controller gains: a path that needs it, with no proxy, with the rule and without.
// node bench/rules.js [SEED]
import { planComparison } from '../dist/lab/src/index.js';
import { siftcubic } from '../dist/recovery/src/public.js';
import { runVirtualTrial } from '../dist/testbed/src/virtual.js';

const TRIALS = 6;
const seed = Number(process.argv[2] ?? 1);
/** The suite's `share-codel-with-jitter`, with random loss. */
const lossyCodel = (loss) => ({
  name: `CoDel with jitter, ${100 * loss}% loss`,
  near: { delayMs: 10, bitsPerSecond: 10e6, queueBytes: 5e5, jitterMs: 8, discipline: 'codel', loss },
  far: { delayMs: 20, bitsPerSecond: 500e6, queueBytes: 2.5e6 },
  ...{ competitors: [{ cc: 'cubic' }], eitherBottleneck: false, durationMs: 20_000 },
});

const RULES = [
  ['Proof of random loss', { minNeed: 0, minQueuedNeed: 0 }, 'fq-codel-on-wifi', 'queueDelayP95Ms'],
  ['Overflow', { overflowEvidence: Infinity }, { ...lossyCodel(0.01), ...policed() }, 'lossRate'],
  ['Managed, by rate', { managedEvidence: Infinity }, lossyCodel(0.03), 'share'],
  ['Managed, by evenness', { evennessEvidence: Infinity }, lossyCodel(0.005), 'share'],
  ['Managed, both', { managedEvidence: Infinity, evennessEvidence: Infinity }, lossyCodel(0.01), 'share'],
  ['Drain', { drainShare: Infinity }, 'share-far-4', 'share'],
  ['Stalls', { stallMs: Infinity }, 'stalls', 'utilisation'],
  ['Measured start', { startGain: Infinity }, 'upload-2000kB', 'lossRate'],
  ['Trim', { trimSlack: Infinity }, 'paper', 'queueDelayMs'],
  ['Undoing a trim', { ownShare: 0 }, 'share-far-4', 'share'],
  ['Slower growth', { growthShare: 1 }, { ...lossyCodel(0.02), ...policed(), competitors: [{ cc: 'cubic' }] }, 'share'],
  ['Delay window', { regrowth: 0 }, 'fade', 'utilisation'],
];

function policed() {
  const policer = { bitsPerSecond: 10e6, burstBytes: 30_000 };
  return { name: 'A policer, 2% loss', near: { delayMs: 2, loss: 0.02, policer }, competitors: [] };
}

function mean(path, options, metric) {
  const variants = [{ name: 'mine', controller: siftcubic, options, sidekick: false }];
  const plan = planComparison({
    ...(typeof path === 'string' ? { paths: [path] } : path),
    variants,
    seed,
    trials: TRIALS,
  });
  const trials = plan.rows.flat().filter(({ variant }) => variant.custom);
  return (trials.reduce((sum, trial) => sum + runVirtualTrial(trial).metrics[metric], 0) / TRIALS).toPrecision(3);
}

for (const [rule, off, path, metric] of RULES) {
  console.log(`${rule} | ${path.name ?? path} | ${metric} | ${mean(path, {}, metric)} | ${mean(path, off, metric)}`);
}
