import type { CongestionController, Path } from '../controller.js';
import { Cubic } from './cubic.js';
import { STANDARD } from './cubic-window.js';

/**
 * Path-aware CUBIC, from §4.3.2 of Yuan et al., "Sidekick" (NSDI 2024).
 *
 * A share r = near RTT / whole RTT of the window is in flight on the near segment, and a near loss
 * applies CUBIC to that share alone: β = 1 - r(1 - β*) and C = C* / r³. Any other congestion is
 * answered as CUBIC answers it. The authors configure r; here it is measured.
 */
export function pacubic(path: Path): CongestionController {
  return new Cubic(path, ({ location }) => {
    if (location !== 'near' || !path.nearRtt) return STANDARD;
    const r = Math.min(path.nearRtt.smoothedRtt / path.rtt.smoothedRtt, 1);
    return { beta: 1 - r * (1 - STANDARD.beta), c: STANDARD.c / r ** 3 };
  });
}
