// Runs every fuzz.test.ts for longer than `npm test` does. FUZZ_RUNS says how long, and SEED on which inputs.
import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
// Installs, builds, and moves to the repository's root.
import './setup.js';

/** A file with a fixed number of runs is repeated under a new seed, once for each this many FUZZ_RUNS. */
const RUNS_PER_REPEAT = 200;

function setting(name, fallback, min) {
  const value = Number(process.env[name] ?? fallback);
  if (Number.isSafeInteger(value) && value >= min) return value;
  console.error(`${name} must be a whole number from ${min} up, not ${JSON.stringify(process.env[name])}`);
  process.exit(2);
}

function vitest(files, seed) {
  const env = { ...process.env, FUZZ_RUNS: runs, SEED: seed };
  const command = ['node_modules/vitest/vitest.mjs', 'run', '--reporter=dot', ...files];
  if (files.length === 0 || spawnSync(process.execPath, command, { env, stdio: 'inherit' }).status === 0) return;
  console.error(`To repeat this: SEED=${seed} FUZZ_RUNS=${runs} npx vitest run ${files.join(' ')}`);
  process.exit(1);
}

const runs = setting('FUZZ_RUNS', 2000, 100);
const seed = setting('SEED', 0, 0);
const files = ['packages', 'test']
  .flatMap((top) => readdirSync(top, { recursive: true }).map((path) => join(top, path)))
  .filter((path) => basename(path) === 'fuzz.test.ts' && !path.includes('node_modules'));
const scalable = files.filter((path) => readFileSync(path, 'utf8').includes('FUZZ_RUNS'));
const fixed = files.filter((path) => !scalable.includes(path));

vitest(scalable, seed);
for (let repeat = 0; repeat < runs / RUNS_PER_REPEAT; repeat++) vitest(fixed, seed + repeat);
