/** Access networks of every kind, drawn at random for uploads and downloads. */
import type { CompetitorOptions } from '../competitors.js';
import type { LinkOptions } from '../network/link-options.js';
import { helpedShare, LITTLE_HARM, modestShare, USES_DRAWN_LINK } from './criteria.js';
import { type Links, link, randomTrace, type SuitePath } from './path.js';
import { PathRandom, round } from './path-random.js';

/** About how much of its radio's rate each preset carries. */
const WIFI_YIELD = { good: 0.9, busy: 0.7, bad: 0.5 };
const SHARED_MS = 30_000;
/** On any one path. The summary counts those that keep to the named paths' limit. */
const MAX_SHARE = 0.72;
/** A trace has an entry for each packet, so a faster link wanders by changes. */
const MAX_TRACE_MBPS = 20;

/** The same seed and number always give the same links. */
export function drawWideLinks(seed: number, number: number): Links {
  return drawNetwork(seed, number).links;
}

/** `count` networks, each as an upload and a download, alone and beside CUBIC. */
export function widePaths(seed: number, count: number): SuitePath[] {
  const networks = Array.from({ length: count }, (_, i) => drawNetwork(seed, i + 1));
  const description = `Drawn at random with seed ${seed}`;
  const paths = (kind: string, rest: (competitors: CompetitorOptions[]) => Omit<SuitePath, 'name' | 'description'>) =>
    networks.map(({ links, competitors }, i) => ({
      name: `${kind}-${i + 1}`,
      description,
      ...links,
      ...rest(competitors),
    }));
  const download = { scenario: 'download-fairness' } as const;
  const shared = { durationMs: SHARED_MS, trials: 6 };
  return [
    ...paths('alone', () => ({ trials: 1, criteria: [USES_DRAWN_LINK] })),
    ...paths('shared', (competitors) => ({ ...shared, competitors, criteria: [modestShare(MAX_SHARE)] })),
    ...paths('download', () => ({ ...download, criteria: [LITTLE_HARM] })),
    ...paths('shared-download', (all) => {
      const competitors = all.filter(({ workload }) => workload !== 'media');
      return { ...download, ...shared, competitors, criteria: [helpedShare(MAX_SHARE)] };
    }),
  ];
}

function drawNetwork(seed: number, number: number): { links: Links; competitors: CompetitorOptions[] } {
  const random = new PathRandom(`wide path ${number} of ${seed}`);
  const mbps = random.logUniform(3, 100);
  const delayMs = { near: random.uniform(1, 25), far: random.uniform(5, 50) };
  const bdpKB = (mbps * 2 * (delayMs.near + delayMs.far)) / 8;
  const bottleneck = random.pick({ near: 1, far: 1 });
  const queue = random.pick({ ordinary: 7, short: 2, deep: 2, red: 1, codel: 2, 'fq-codel': 2, pie: 2, policer: 2 });
  const wifi = random.oneIn(3) ? random.pick({ good: 5, busy: 4, bad: 1 }) : undefined;
  const event = random.pick({ none: 8, wander: queue === 'policer' ? 0 : 2, lossFade: 1, rateFade: 1 });
  const loss = random.oneIn(2) ? random.uniform(0.001, 0.05) : random.logUniform(0.0005, 0.05);
  const nearPart = { near: 1, far: 0, both: random.uniform(0.2, 0.8) }[random.pick({ near: 5, far: 2, both: 3 })];
  const losses = random.oneIn(6) ? { near: 0, far: 0 } : { near: nearPart * loss, far: (1 - nearPart) * loss };

  const drawLink = (place: 'near' | 'far'): LinkOptions => {
    const [isNear, isBottleneck] = [place === 'near', place === bottleneck];
    const radio = isNear ? wifi : undefined;
    const speedUp = isBottleneck && queue !== 'policer' ? 1 : random.logUniform(2, 10);
    const rate = round((mbps * speedUp) / (radio ? WIFI_YIELD[radio] : 1));
    const base = link(rate, delayMs[place], Math.max(round(2 * bdpKB), 65), {
      ...drawFaults(random, isNear, delayMs[place], round(losses[place])),
      ...(radio && { wifi: radio }),
      ...(isBottleneck && drawQueue(random, queue, mbps, bdpKB)),
    });
    if (isBottleneck && event === 'wander')
      return { ...base, ...wander(random, rate, !radio && rate <= MAX_TRACE_MBPS) };
    if (isBottleneck && event === 'rateFade') {
      const faded = round((1e6 * rate * random.uniform(0.1, 0.3)) / speedUp);
      return { ...base, ...fade(random, { bitsPerSecond: faded }, { bitsPerSecond: 1e6 * rate }) };
    }
    if (!isNear || event !== 'lossFade') return base;
    return { ...base, ...fade(random, { loss: random.uniform(0.1, 0.25) }, { loss: base.loss ?? 0 }) };
  };
  const links = { near: drawLink('near'), far: drawLink('far') };

  const cubic = {
    cc: 'cubic',
    extraDelayMs: random.oneIn(4) ? round((delayMs.near + delayMs.far) * random.uniform(0.05, 0.25)) : 0,
    // In a deep queue even CUBIC takes longer than a trial to make room for a latecomer.
    startMs: queue !== 'deep' && random.oneIn(4) ? random.uniform(1000, 4000) : 0,
  };
  const competitors: CompetitorOptions[] = [cubic];
  // Each takes at most 2% of the link, so an even share is still about a half.
  if (random.oneIn(5)) competitors.push({ workload: 'short', size: Math.round(2500 * mbps), everyMs: 1000 });
  else if (mbps >= 5 && random.oneIn(6)) competitors.push({ workload: 'media' });
  return { links, competitors };
}

function drawFaults(random: PathRandom, isNear: boolean, delayMs: number, loss: number): LinkOptions {
  const bursts = random.oneIn(2) ? { burst: random.uniform(2, 5) } : { burstMs: random.uniform(1, 10) };
  return {
    loss,
    ...(loss > 0 && random.oneIn(3) && bursts),
    ...(random.oneIn(isNear ? 3 : 5) && { jitterMs: round(delayMs * random.uniform(0.1, isNear ? 0.9 : 0.3)) }),
    ...(random.oneIn(isNear ? 5 : 10) && {
      reorder: random.uniform(0.005, 0.03),
      reorderDelayMs: random.uniform(1, 10),
    }),
  };
}

type Queue = 'ordinary' | 'short' | 'deep' | 'policer' | 'red' | 'codel' | 'fq-codel' | 'pie';

function drawQueue(random: PathRandom, queue: Queue, mbps: number, bdpKB: number): LinkOptions {
  const bytes = (lowBdps: number, highBdps: number, minKB: number): number =>
    Math.round(1000 * Math.max(round(bdpKB * random.logUniform(lowBdps, highBdps)), minKB));
  switch (queue) {
    case 'ordinary':
      return { queueBytes: bytes(0.5, 2, 15) };
    case 'short':
      return { queueBytes: bytes(0.1, 0.5, 8) };
    case 'deep':
      return { queueBytes: bytes(4, 10, 65) };
    case 'policer':
      return { policer: { bitsPerSecond: 1e6 * mbps, burstBytes: bytes(0.25, 4, 15) } };
    case 'red':
      // It starts to drop at a quarter of this.
      return { discipline: queue, queueBytes: bytes(1, 4, 30), ecn: random.oneIn(4) };
    default:
      return { discipline: queue, queueBytes: bytes(4, 10, 100), ecn: random.oneIn(4) };
  }
}

/** Each second the rate takes a step, between 0.4 and 1.6 times `mbps`. */
function wander(random: PathRandom, mbps: number, asTrace: boolean): LinkOptions {
  let factor = 1;
  const rates = Array.from({ length: SHARED_MS / 1000 }, () => {
    factor = Math.min(Math.max(factor * random.logUniform(2 / 3, 3 / 2), 0.4), 1.6);
    return round(mbps * factor);
  });
  if (asTrace) return { trace: randomTrace(SHARED_MS, (ms) => rates[Math.floor(ms / 1000)] ?? mbps, random.fraction) };
  return { changes: rates.map((rate, i) => ({ atMs: 1000 * (i + 1), bitsPerSecond: 1e6 * rate })) };
}

function fade(random: PathRandom, during: LinkOptions, after: LinkOptions): LinkOptions {
  const atMs = random.uniform(3000, 12_000);
  return {
    changes: [
      { atMs, ...during },
      { atMs: atMs + random.uniform(1000, 2000), ...after },
    ],
  };
}
