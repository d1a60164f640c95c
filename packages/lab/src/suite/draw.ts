/** Paths drawn at random, so that nobody can tune a controller to the list. */
import type { LinkOptions } from '../network/link-options.js';
import { matchesCubic } from './criteria.js';
import { link, type SuitePath } from './path.js';
import { PathRandom, round } from './path-random.js';

const CRITERIA = [matchesCubic('use of the link', 0.75)];

/** The same seed and number always give the same path. */
export function drawPath(seed: number, number: number): SuitePath {
  const random = new PathRandom(`path ${number} of ${seed}`);
  const mbps = random.logUniform(3, 100);
  const nearMs = random.uniform(1, 25);
  const farMs = random.uniform(5, 50);
  const bdpKB = (mbps * 2 * (nearMs + farMs)) / 8;
  const slow = { mbps, queueKB: Math.max(round(bdpKB * random.logUniform(0.5, 2)), 15) };
  const fast = { mbps: round(mbps * random.logUniform(2, 10)), queueKB: Math.max(round(2 * bdpKB), 65) };
  const [near, far] = random.oneIn(2) ? [slow, fast] : [fast, slow];
  const faults: LinkOptions = {
    loss: random.oneIn(8) ? 0 : random.uniform(0, 0.05),
    ...(random.oneIn(3) && (random.oneIn(2) ? { burst: random.uniform(2, 5) } : { burstMs: random.uniform(1, 10) })),
    ...(random.oneIn(3) && { jitterMs: round(nearMs * random.uniform(0.1, 0.9)) }),
    ...(random.oneIn(3) && { reorder: random.uniform(0.005, 0.03), reorderDelayMs: random.uniform(1, 10) }),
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
