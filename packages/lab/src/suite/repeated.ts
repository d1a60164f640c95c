/** The suite's paths on which an upload is repeated, and so may start from what the last one learned. */
import type { LinkOptions } from '../network/link-options.js';
import { CODEL } from './alone.js';
import { COLD_LOSS, COLD_RECOVERY, COLD_TIME, type Criterion } from './criteria.js';
import { type Links, link, type SuitePath } from './path.js';

/** An 80 ms round trip, with a queue of as much. */
function uplink(mbps: number, rest?: LinkOptions): Links {
  return { near: link(mbps, 2, 10 * mbps, rest), far: link(500, 38, 2500) };
}

export function repeatedPaths(): SuitePath[] {
  const common = { scenario: 'upload', size: 2e6, trials: 6, earlier: uplink(30) } as const;
  const repeated = (name: string, change: string, links: Links, criteria: Criterion[], isShared = false): SuitePath => {
    const description = `An upload of 2 MB that last ran alone at 30 Mbit/s, ${change}`;
    return { name: `repeat-${name}`, description, ...common, ...links, criteria, competitors: isShared ? [{}] : [] };
  };
  const harm = [COLD_LOSS, COLD_RECOVERY];
  return [
    repeated('same', 'on the same path', uplink(30), [COLD_TIME, COLD_LOSS]),
    repeated('slower', 'on a path that has become ten times slower', uplink(3), [COLD_LOSS]),
    repeated('shared', 'now beside CUBIC', uplink(30), harm, true),
    repeated('shared-codel', 'now beside CUBIC, under CoDel', uplink(30, CODEL), harm, true),
  ];
}
