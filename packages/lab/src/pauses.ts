import { checkFields, checkNumber } from './checks.js';
import { LabError } from './errors.js';

/** A time in which a flow's application has nothing to send. Its connection stays open. */
export interface Pause {
  /** From the start of the trial. */
  readonly atMs: number;
  readonly forMs: number;
}

export const MAX_PAUSES = 1000;
const DAY_MS = 86_400_000;

/** @throws LabError naming the field that is wrong. */
export function checkPauses(name: string, pauses: readonly Pause[]): void {
  if (!Array.isArray(pauses) || pauses.length > MAX_PAUSES) {
    throw new LabError(`${name} must be a list of at most ${MAX_PAUSES}`);
  }
  for (const [index, pause] of pauses.entries()) {
    checkFields(`${name}[${index}]`, pause, ['atMs', 'forMs']);
    checkNumber(`${name}[${index}].atMs`, pause.atMs, 0, DAY_MS);
    checkNumber(`${name}[${index}].forMs`, pause.forMs, 1, DAY_MS);
  }
}
