// Times whole processes. It reads /proc, so it needs Linux.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const TICKS_A_SECOND = 100;
const SIDEKICK = fileURLToPath(new URL('../dist/cli/src/main.js', import.meta.url));

export const sidekick = (...args) => [process.execPath, SIDEKICK, ...args];

/** User and system seconds of the children that have ended. */
function childrenCpu() {
  const fields = readFileSync('/proc/self/stat', 'utf8').split(') ')[1].split(' ');
  return (Number(fields[13]) + Number(fields[14])) / TICKS_A_SECOND;
}

function peakMiB(pid) {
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

/** Runs the contestants in turn, `rounds` times over, and prints their medians as ratios to the first's. */
export async function contest(title, bytes, rounds, contestants) {
  const runs = Object.fromEntries(Object.keys(contestants).map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const [name, run] of Object.entries(contestants)) runs[name].push(await run());
  }
  const rows = Object.entries(runs).map(([name, results]) => {
    const size = results[0].bytes ?? bytes;
    const of = (field) => median(results.map((result) => result[field]));
    return [name, (8 * size) / 1e6 / of('seconds'), (of('cpuSeconds') * 2 ** 30) / size, of('peakMiB')];
  });
  console.log(
    `\n${title}\n${''.padEnd(26)}${['Mbit/s', 'CPU s/GiB', 'peak MiB'].map((name) => name.padStart(18)).join('')}`,
  );
  for (const [name, ...values] of rows) {
    const cells = values.map(
      (value, i) => `${value.toFixed(i === 1 ? 2 : 0)} (${(value / rows[0][i + 1]).toFixed(2)}x)`,
    );
    console.log(name.padEnd(26) + cells.map((cell) => cell.padStart(18)).join(''));
  }
}
