/** The suite's paths on which one flow runs alone. */
import type { LinkOptions } from '../network/link-options.js';
import { SeededRandom } from '../random.js';
import { DELAY, FINDS_PROXY, holdsUp, LOSS, matchesCubic, PEAK_DELAY, SMALL_UPLOAD, usesLink } from './criteria.js';
import { type Links, link, randomTrace, type SuitePath } from './path.js';

/** The Sidekick paper's path: a fast first hop before a 10 Mbit/s bottleneck. */
export function paper(loss: number, near: LinkOptions = {}, far: LinkOptions = {}): Links {
  return { near: link(100, 1, 65, { loss, ...near }), far: link(10, 25, 65, far) };
}

/** A home whose Wi-Fi is the bottleneck, with a queue of one round trip. */
export function home(loss: number, near: LinkOptions = {}): Links {
  return { near: link(20, 2, 110, { loss, ...near }), far: link(500, 20, 2500) };
}

export const SHORT_QUEUE: LinkOptions = { queueBytes: 12_000 };
export const POLICED: LinkOptions = { bitsPerSecond: 100e6, policer: { bitsPerSecond: 10e6, burstBytes: 30_000 } };
export const CODEL: LinkOptions = { discipline: 'codel', queueBytes: 1e6 };
export const PIE: LinkOptions = { ...CODEL, discipline: 'pie' };
export const RED: LinkOptions = { discipline: 'red', queueBytes: 130_000 };
/** The jitter hides the short queue that CoDel keeps. */
export const JITTERY_CODEL: LinkOptions = {
  ...CODEL,
  bitsPerSecond: 10e6,
  delayMs: 10,
  jitterMs: 8,
  queueBytes: 500_000,
};
export const JITTERY: LinkOptions = { delayMs: 16, jitterMs: 15, queueBytes: 250_000 };

/** A rate that wanders between 1.5 and 12 Mbit/s, a step every 200 ms. It stands in for a recorded mobile uplink. */
export function wandering(): LinkOptions {
  const { fraction } = new SeededRandom('wandering');
  let mbps = 6;
  const rates = Array.from({ length: 150 }, () => {
    mbps = Math.min(Math.max(mbps * 2 ** (fraction() - 0.5), 1.5), 12);
    return mbps;
  });
  return { delayMs: 15, trace: randomTrace(30_000, (ms) => rates[Math.floor(ms / 200)] ?? mbps, fraction) };
}

function alone(name: string, description: string, links: Links, rest: Partial<SuitePath> = {}): SuitePath {
  return { name, description, ...links, criteria: [usesLink(), DELAY, LOSS], ...rest };
}

function small(kB: number): SuitePath {
  const options = { scenario: 'upload', size: 1000 * kB, trials: 1, criteria: [SMALL_UPLOAD, LOSS] } as const;
  return alone(`upload-${kB}kB`, `An upload of ${kB} kB on the paper's path, with no loss`, paper(0), options);
}

export function pathsAlone(): SuitePath[] {
  const quick = true;
  const judged = (criterion: string) => ({ criteria: [usesLink(criterion), LOSS] });
  return [
    alone('paper', "The Sidekick paper's path, at 1% loss", paper(0.01), { quick }),
    alone('paper-clean', "The Sidekick paper's path, with no loss", paper(0)),
    alone('paper-8', "The Sidekick paper's path, at 8% loss", paper(0.08)),
    alone('paper-real', "The paper's real path: bad Wi-Fi before a mobile link", {
      // Of this rate, retries and stalls leave 49.8 Mbit/s.
      near: link(100, 0.6, 500, { wifi: 'bad', loss: 0.036 }),
      far: link(30.9, 32, 250),
    }),
    alone('home-1', 'The first hop is the bottleneck, and loses 1%', home(0.01)),
    alone('home-4', 'The first hop is the bottleneck, and loses 4%', home(0.04), { quick }),
    alone('narrow-home', 'A 15 Mbit/s first hop that loses 4%', home(0.04, { bitsPerSecond: 15e6, queueBytes: 85e3 })),
    alone('short-queue', 'A first hop with a 12 kB queue, and no loss', home(0, SHORT_QUEUE)),
    alone('deep-queue', 'A first hop with 400 ms of queue, at 1% loss', home(0.01, { queueBytes: 1e6 })),
    alone('policer', 'A 10 Mbit/s policer on the first hop', home(0, POLICED)),
    alone('codel', 'CoDel on the first hop, at 1% loss', home(0.01, CODEL)),
    alone('fq-codel-ecn', 'FQ-CoDel that marks', home(0.01, { ...CODEL, discipline: 'fq-codel', ecn: true })),
    alone('pie', 'PIE on the first hop, at 1% loss', home(0.01, PIE)),
    alone('red', 'RED on the far link, at 1% near loss', paper(0.01, {}, RED)),
    alone(
      'fq-codel-on-wifi',
      'FQ-CoDel on busy Wi-Fi, with no loss',
      home(0, { ...CODEL, discipline: 'fq-codel', wifi: 'busy', delayMs: 0.5 }),
      { criteria: [usesLink(), PEAK_DELAY] },
    ),
    alone('lossy-far', 'Only the far link loses, at 1%', paper(0, {}, { loss: 0.01 })),
    alone('lossy-both', 'Each link loses 1%', paper(0.01, {}, { loss: 0.01 })),
    alone('jitter', 'A first hop with 15 ms of jitter, at 1% loss', paper(0.01, JITTERY)),
    alone('bursts', 'Loss of 2% in bursts of 5 ms', paper(0.02, { burstMs: 5 })),
    alone('aggregation', 'Good Wi-Fi as the bottleneck, at 1% loss', home(0.01, { wifi: 'good' })),
    alone('bad-wifi', 'Bad Wi-Fi as the bottleneck', home(0.036, { wifi: 'bad', queueBytes: 250_000 }), { quick }),
    alone('stalls', "Bad Wi-Fi before the paper's far link", paper(0.036, { wifi: 'bad', queueBytes: 250_000 })),
    alone('mobile', 'A first hop whose rate wanders, at 1% loss', home(0.01, wandering())),
    alone('slow-first-hop', 'A 12 ms first hop at 1.5% loss, before 25 Mbit/s', {
      near: link(100, 12, 250, { loss: 0.015 }),
      far: link(25, 20, 200),
    }),
    alone('narrow-return', 'A return path of 200 kbit/s', paper(0, { down: { bitsPerSecond: 200e3 } })),
    alone(
      'fast',
      'A first hop at 1% loss, before 100 Mbit/s',
      { near: link(400, 2, 500, { loss: 0.01 }), far: link(100, 20, 550) },
      { durationMs: 10_000, trials: 1 },
    ),
    alone(
      'gigabit',
      'A first hop at 0.1% loss, before 1 Gbit/s',
      { near: link(2500, 1, 2500, { loss: 0.001 }), far: link(1000, 10, 2750) },
      { durationMs: 5000, trials: 1 },
    ),
    alone(
      'reordering',
      'The first hop holds 3% of packets back by 8 ms, and loses none',
      { near: link(300, 20, 500, { reorder: 0.03, reorderDelayMs: 8 }), far: link(20, 15, 100) },
      { quick, trials: 2, ...judged('reordering') },
    ),
    alone('far-reordering', 'The far link holds 2% back', paper(0.01, {}, { reorder: 0.02 }), judged('reordering')),
    alone(
      'delay-rises',
      "After a second, the first hop's delay rises by 3 ms for good",
      paper(0.01, { changes: [{ atMs: 1000, delayMs: 4 }] }),
      { quick, ...judged('sudden change') },
    ),
    alone(
      'rate-falls',
      'The first hop falls to a quarter of its rate for 5 s',
      home(0.01, {
        changes: [
          { atMs: 5000, bitsPerSecond: 5e6 },
          { atMs: 10_000, bitsPerSecond: 20e6 },
        ],
      }),
      judged('sudden change'),
    ),
    alone(
      'outage',
      'The first hop loses everything for 2 s',
      paper(0.01, {
        changes: [
          { atMs: 5000, up: { loss: 1 } },
          { atMs: 7000, up: { loss: 0.01 } },
        ],
      }),
      { criteria: [matchesCubic('sudden change', 0.7)] },
    ),
    alone(
      'fade',
      "The first hop's loss rises from 1% to 20% for 2 s",
      paper(0.01, {
        changes: [
          { atMs: 3000, loss: 0.2 },
          { atMs: 5000, loss: 0.01 },
        ],
      }),
      { criteria: [matchesCubic('sudden change', 0.8)] },
    ),
    alone(
      'dead-start',
      'An upload of 4 MB. The first hop loses 99% for 500 ms, and then 4%',
      paper(0.99, { changes: [{ atMs: 500, loss: 0.04 }] }),
      { scenario: 'upload', size: 4e6, criteria: [holdsUp('sudden change'), FINDS_PROXY] },
    ),
    alone('satellite', 'A 600 ms round trip, at 1% near loss', paper(0.01, {}, { delayMs: 299, queueBytes: 750_000 }), {
      quick,
      durationMs: 40_000,
      trials: 1,
      ...judged('long delay'),
    }),
    alone('proxy-lost', 'The proxy stops helping after 2 s', paper(0.01), {
      quick,
      proxyStopsAtMs: 2000,
      criteria: [holdsUp('losing the proxy')],
    }),
    ...[20, 200, 2000].map(small),
  ];
}
