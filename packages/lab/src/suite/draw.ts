/** Paths drawn at random, so that nobody can tune a controller to the list. docs/suite.md gives the ranges. */
import type { LinkOptions } from '../network/link-options.js';
import { matchesCubic } from './criteria.js';
import { Dice } from './dice.js';
import { link, type SuitePath } from './path.js';

const CRITERIA = [matchesCubic('use of the link', 0.75)];

/** The same seed and number always give the same path. */
export function drawPath(seed: number, number: number): SuitePath {
  const dice = new Dice(`path ${number} of ${seed}`);
  const mbps = dice.logUniform(3, 100);
  const nearMs = dice.uniform(1, 25);
  const farMs = dice.uniform(5, 50);
  const bdpKB = (mbps * 2 * (nearMs + farMs)) / 8;
  const slow = { mbps, queueKB: Math.max(Dice.round(bdpKB * dice.logUniform(0.5, 2)), 15) };
  const fast = { mbps: Dice.round(mbps * dice.logUniform(2, 10)), queueKB: Math.max(Dice.round(2 * bdpKB), 65) };
  const [near, far] = dice.oneIn(2) ? [slow, fast] : [fast, slow];
  const faults: LinkOptions = {
    loss: dice.oneIn(8) ? 0 : dice.uniform(0, 0.05),
    ...(dice.oneIn(3) && (dice.oneIn(2) ? { burst: dice.uniform(2, 5) } : { burstMs: dice.uniform(1, 10) })),
    ...(dice.oneIn(3) && { jitterMs: Dice.round(nearMs * dice.uniform(0.1, 0.9)) }),
    ...(dice.oneIn(3) && { reorder: dice.uniform(0.005, 0.03), reorderDelayMs: dice.uniform(1, 10) }),
  };
  return {
    name: `drawn-${number}`,
    description: `Drawn at random with seed ${seed}`,
    near: link(near.mbps, nearMs, near.queueKB, faults),
    far: link(far.mbps, farMs, far.queueKB),
    trials: 1,
    criteria: CRITERIA,
  };
}
