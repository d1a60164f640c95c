/** The paths of the `downloads` suite, on which a variant's controller is the server's. */
import type { LinkSpec } from '../network/link.js';
import { PACKRAT_LOSSES, PACKRAT_PATHS, PACKRAT_SIZE } from '../packrat.js';
import { CODEL, home, JITTERY, JITTERY_CODEL, POLICED, paper, SHORT_QUEUE } from './alone.js';
import { helpedShare, LITTLE_HARM, NO_HARM, reaches } from './criteria.js';
import { drawPath } from './draw.js';
import type { Links, SuitePath } from './path.js';

export const DOWNLOAD_VARIANTS = ['cubic+sidekick', 'bbr', 'bbr+sidekick', 'bbr1', 'bbr1+sidekick'];

/** What sets the links apart, and the links. */
const PLACES: Record<string, [string, Links]> = {
  'far-0': ['at a far bottleneck, with no loss', paper(0)],
  'far-1': ['at a far bottleneck, with 1% loss', paper(0.01)],
  'far-4': ['at a far bottleneck, with 4% loss', paper(0.04)],
  'near-0': ['at a near bottleneck, with no loss', home(0)],
  'near-1': ['at a near bottleneck, with 1% loss', home(0.01)],
  'near-4': ['at a near bottleneck, with 4% loss', home(0.04)],
  'short-queue': ['in a 12 kB queue', home(0, SHORT_QUEUE)],
  policer: ['behind a policer', home(0, POLICED)],
  codel: ['under CoDel, with 1% loss', home(0.01, CODEL)],
  'codel-with-jitter': ['under CoDel behind 8 ms of jitter, with no loss', home(0, JITTERY_CODEL)],
  jitter: ['behind 15 ms of jitter, with 1% loss', paper(0.01, JITTERY)],
  aggregation: ['on good Wi-Fi, with 1% loss', home(0.01, { wifi: 'good' })],
};

function onPapersPath(percent: number, mbps: number): SuitePath {
  return {
    name: `paper-${percent}`,
    description: `10 MiB on the Sidekick paper's path, at ${percent}% loss`,
    scenario: 'download',
    ...paper(percent / 100),
    criteria: [reaches('use of the link', mbps), NO_HARM],
  };
}

function packratPaths(): SuitePath[] {
  const given = ({ bitsPerSecond, delayMs, queueBytes }: LinkSpec) => ({ bitsPerSecond, delayMs, queueBytes });
  return PACKRAT_PATHS.flatMap(({ near, far, goodput }) =>
    PACKRAT_LOSSES.map((loss, i): SuitePath => {
      const theirs = goodput.packrat[i] ?? 0;
      return {
        name: `packrat-${near.delayMs}ms-${100 * loss}`,
        description: `Packrat's path of ${near.delayMs} + ${far.delayMs} ms at ${100 * loss}% loss, where it gets ${theirs} Mbit/s`,
        scenario: 'download',
        size: PACKRAT_SIZE,
        near: { ...given(near), loss },
        far: given(far),
        // At 1% picoquic needs no help, and its figure says only how quickly it starts.
        criteria: i === 0 ? [NO_HARM] : [reaches('matching Packrat', theirs), NO_HARM],
      };
    }),
  );
}

export function downloadPaths(): SuitePath[] {
  const endless = { scenario: 'download-fairness' } as const;
  const places = Object.entries(PLACES);
  const alone = (name: string, description: string, rest: Partial<SuitePath>): SuitePath => {
    return { name, description, ...endless, criteria: [NO_HARM], ...rest };
  };
  return [
    onPapersPath(1, 8.5),
    onPapersPath(4, 8.5),
    onPapersPath(8, 8),
    ...packratPaths(),
    ...places.map(([name, [where, links]]) => alone(name, `Alone ${where}`, links)),
    alone('satellite', 'Alone behind a near round trip of 600 ms, with 1% loss', {
      ...home(0.01, { bitsPerSecond: 10e6, delayMs: 300, queueBytes: 750_000 }),
      durationMs: 30_000,
      criteria: [LITTLE_HARM],
    }),
    alone('proxy-lost', 'The proxy stops helping after 2 s', { ...paper(0.01), proxyStopsAtMs: 2000 }),
    ...places.map(([name, [where, links]]) => ({
      name: `share-${name}`,
      description: `Beside CUBIC ${where}`,
      ...endless,
      ...links,
      competitors: [{ cc: 'cubic' }],
      criteria: [helpedShare()],
      durationMs: 30_000,
      trials: 6,
    })),
  ];
}

/** The path that the other suites draw, the other way. Two seeds of one unaided download can differ by a third. */
export function drawDownloadPath(seed: number, number: number): SuitePath {
  return { ...drawPath(seed, number), scenario: 'download-fairness', criteria: [NO_HARM], trials: 3 };
}
