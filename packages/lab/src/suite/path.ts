/** How a suite's paths are written down. */
import type { LinkOptions } from '../network/link-options.js';
import type { SimulateOptions } from '../options.js';
import { exponential } from '../random.js';
import type { Criterion } from './criteria.js';

/** Unless it says otherwise, an endless upload runs alone, with no random loss. */
export interface SuitePath extends SimulateOptions {
  readonly name: string;
  readonly description: string;
  readonly criteria: readonly Criterion[];
  /** For an upload that is a repeat: the links on which it last ran, alone. */
  readonly earlier?: Links;
  /** Whether the quick suite has it too. */
  readonly quick?: boolean;
}

export type Links = Pick<SuitePath, 'near' | 'far'>;

/** `delayMs` is one way. */
export function link(mbps: number, delayMs: number, queueKB: number, rest: LinkOptions = {}): LinkOptions {
  return { bitsPerSecond: mbps * 1e6, delayMs, queueBytes: Math.round(1000 * queueKB), loss: 0, ...rest };
}

/** Chances to send 1,500 bytes that come at random, at a mean of `mbpsAt` each millisecond. */
export function randomTrace(lengthMs: number, mbpsAt: (ms: number) => number, random: () => number): number[] {
  const trace: number[] = [];
  for (let ms = 0; ms < lengthMs; ms += exponential(12 / mbpsAt(ms), random)) trace.push(Math.ceil(ms));
  return trace;
}
