// Times whole processes. It reads /proc, so it needs Linux.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const TICKS_A_SECOND = 100;
const SIDEKICK = fileURLToPath(new URL('../dist/cli/src/main.js', import.meta.url));

// A run starts cold, unless its benchmark gives it a cache.
process.env.XDG_CACHE_HOME = '/dev/null';

export const sidekick = (...args) => [process.execPath, SIDEKICK, ...args];

/** User and system seconds of the children that have ended. */
function childrenCpu() {
  const fields = readFileSync('/proc/self/stat', 'utf8').split(') ')[1].split(' ');
  return (Number(fields[13]) + Number(fields[14])) / TICKS_A_SECOND;
}

/** User and system time of all its threads. */
export function cpuSecondsOf(pid) {
  const ofThread = (id) => Number(readFileSync(`/proc/${pid}/task/${id}/schedstat`, 'utf8').split(' ')[0]);
  return readdirSync(`/proc/${pid}/task`).reduce((sum, id) => sum + ofThread(id), 0) / 1e9;
}

export function peakMiB(pid) {
  try {
    return Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1] ?? 0) / 1024;
  } catch {
    return 0;
  }
}

/** Runs a command to its end, start-up included. It throws if the command fails. */
export async function measure([program, ...args], env = {}) {
  const [cpuBefore, start] = [childrenCpu(), performance.now()];
  const child = spawn(program, args, { env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
  const result = { stdout: '', stderr: '', peakMiB: 0 };
  for (const name of ['stdout', 'stderr']) child[name].on('data', (text) => (result[name] += text));
  const watch = setInterval(() => (result.peakMiB = Math.max(result.peakMiB, peakMiB(child.pid))), 50);
  const [code] = await once(child, 'close').finally(() => clearInterval(watch));
  if (code !== 0) throw new Error(`${program} ${args.join(' ')} ended with ${code}: ${result.stderr}`);
  return { ...result, seconds: (performance.now() - start) / 1000, cpuSeconds: childrenCpu() - cpuBefore };
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export const TIME = { ms: ({ seconds }) => 1000 * seconds };

/** Runs the contestants in turn, `rounds` times over. It prints the columns' medians, and their ratios to the first row. */
export async function compare(title, rounds, columns, contestants) {
  const runs = Object.fromEntries(Object.keys(contestants).map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const [name, run] of Object.entries(contestants)) runs[name].push(await run());
  }
  const line = (name, cells) => console.log(name.padEnd(26) + cells.map((cell) => cell.padStart(18)).join(''));
  const mediansOf = (results) => Object.values(columns).map((of) => median(results.map(of)));
  const first = mediansOf(Object.values(runs)[0]);
  console.log(`\n${title}`);
  line('', Object.keys(columns));
  for (const [name, results] of Object.entries(runs)) {
    const cell = (value, i) => `${value.toFixed(value < 50 ? 2 : 0)} (${(value / first[i]).toFixed(2)}x)`;
    line(name, mediansOf(results).map(cell));
  }
}

/** Compares transfers of `size` bytes, or of the `bytes` that a result gives. */
export function contest(title, size, rounds, contestants) {
  const columns = {
    'Mbit/s': ({ bytes = size, seconds }) => (8 * bytes) / 1e6 / seconds,
    'CPU s/GiB': ({ bytes = size, cpuSeconds }) => (cpuSeconds * 2 ** 30) / bytes,
    'peak MiB': (result) => result.peakMiB,
  };
  return compare(title, rounds, columns, contestants);
}
