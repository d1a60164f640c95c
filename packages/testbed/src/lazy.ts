/** The ways into the lab. It is loaded when first used, so that a client starts without it. */
import type { Comparison } from '../../lab/src/index.js';
import type { CompareOptions, ComparisonRun } from './compare.js';
import type { LinkServer, LiveLinkOptions } from './link.js';

export type { CompareOptions } from './compare.js';
export type { LinkServer, LiveLinkOptions } from './link.js';
export type { CompareProgress } from './tally.js';

/**
 * Compares variants: in virtual time on every core, on loopback sockets with `live`, or on the real path to `url`.
 * It rejects with a `LabError` for an option that is wrong, and a `TransferError` for a file that cannot be written.
 *
 * @example
 * const { rows } = await compare({ variants: ['cubic', 'siftcubic'], nearLoss: [0, 0.01] });
 */
export async function compare(options: CompareOptions = {}): Promise<Comparison> {
  const run = await runComparison(options);
  await run.save();
  return run.comparison;
}

/** Leaves the saving to its caller, who can show the results first. */
export async function runComparison(options: CompareOptions): Promise<ComparisonRun> {
  return (await import('./compare.js')).runComparison(options);
}

/** Relays UDP to one server through a link of the lab's: with delay, loss and a queue, in each direction. */
export async function link(options: LiveLinkOptions): Promise<LinkServer> {
  return (await import('./link.js')).openLink(options);
}

/**
 * Reads a file in Mahimahi's format, for a link's `trace`. It rejects with a `LabError` that gives the line of a
 * mistake, or with a `TransferError` if the file cannot be read.
 *
 * @example
 * await compare({ far: { trace: await readTrace('lte.trace') } });
 */
export async function readTrace(path: string): Promise<number[]> {
  return (await import('./trace-file.js')).readTraceFile(path);
}
