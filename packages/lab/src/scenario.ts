import type { SidekickSettings } from '../../sidekick/src/index.js';
import { type Competitor, ONE_CUBIC } from './competitors.js';
import { capacityOf } from './network/capacity.js';
import { type LinkSpec, PLAIN_LINK } from './network/link.js';
import type { WifiSettings } from './network/link-spec.js';
import { resolveWifi } from './network/wifi-presets.js';
import type { Pause } from './pauses.js';
import { sum } from './statistics.js';
import type { Criterion } from './suite/criteria.js';
import type { SweepPoint } from './sweep.js';

/**
 * - `upload`: one file, timed from the first handshake packet to the response.
 * - `ack-reduction`: the same, but a sender with a sidekick asks for few ACKs and runs on quACKs.
 * - `media`: 240 bytes every 20 ms, repaired by NACKs.
 * - `fairness`: an endless upload beside its competitors: by default, a CUBIC flow that suffers no random loss.
 * - `far-loss`: an upload across a lossy stretch of the far segment.
 */
export type Workload = 'upload' | 'ack-reduction' | 'media' | 'fairness' | 'far-loss';

/**
 * `far-fairness` is the `fairness` workload with such a stretch as the bottleneck. `download` and `download-fairness`
 * are `upload` and `fairness` the other way: the variant's controller is the server's, and its sidekick the client's.
 */
export type ScenarioName = Workload | 'far-fairness' | 'download' | 'download-fairness';

export interface Scenario {
  readonly name: string;
  /** What a suite's path stands for. */
  readonly description?: string | undefined;
  readonly workload: Workload;
  /** Whether the servers send. */
  readonly isDownload?: boolean | undefined;
  readonly near: LinkSpec;
  readonly far: LinkSpec;
  /** A link between the proxy and `far`, which LOOPS can repair. */
  readonly stretch?: LinkSpec | undefined;
  /** Bytes, for `upload` and `ack-reduction`. */
  readonly size: number;
  /** For `media` and `fairness`. */
  readonly durationMs: number;
  /** The quACK settings that the paper uses here. */
  readonly paperQuack: SidekickSettings;
  /** What is compared, and how often, unless the user says otherwise. */
  readonly variants: readonly string[];
  readonly trials: number;
  /** Runs everything again with the two links' rates exchanged, which moves the bottleneck. */
  readonly eitherBottleneck: boolean;
  readonly competitors: readonly Competitor[];
  readonly proxyStopsAtMs?: number | undefined;
  /** For a suite's upload that is a repeat: the links on which it last ran, alone. */
  readonly earlier?: Pick<Scenario, 'near' | 'far'> | undefined;
  /** Of the variant's own flow. */
  readonly pauses?: readonly Pause[] | undefined;
  /** Its place in a sweep. */
  readonly sweep?: SweepPoint | undefined;
  /** What a suite asks of each variant here. */
  readonly criteria?: readonly Criterion[] | undefined;
  /** A run that makes no row, and that others are judged against. A `spared` path has lost its random loss. */
  readonly reference?: 'spared' | 'same path' | undefined;
}

const WIFI: LinkSpec = { ...PLAIN_LINK, delayMs: 1, bitsPerSecond: 100e6 };
const WAN: LinkSpec = { ...PLAIN_LINK, delayMs: 25, bitsPerSecond: 10e6 };

/** The paper's table 5, row 2. */
const UPLOAD: Scenario = {
  name: 'upload',
  workload: 'upload',
  near: { ...WIFI, loss: 0.01 },
  far: WAN,
  size: 10 * 2 ** 20,
  durationMs: 120_000,
  paperQuack: { interval: { ms: 30 }, threshold: 10 },
  variants: ['cubic', 'pacubic', 'twincubic', 'bbr'],
  trials: 3,
  eitherBottleneck: false,
  competitors: [],
};

/** One seed says little: over 25 s, CUBIC's share beside itself can be anything from 45% to 77%. */
const SHARING = { workload: 'fairness', competitors: [ONE_CUBIC], trials: 6 } as const;

/** The upload path, with the first 5 ms of its far segment made lossy. */
const FAR_LOSS = {
  ...UPLOAD,
  name: 'far-loss',
  workload: 'far-loss',
  near: WIFI,
  stretch: { ...WIFI, delayMs: 5, loss: 0.02 },
  far: { ...WAN, delayMs: 20 },
  variants: ['cubic', 'twincubic', 'cubic+loops', 'twincubic+loops'],
} satisfies Scenario;

const DOWNLOAD = {
  ...UPLOAD,
  name: 'download',
  isDownload: true,
  variants: ['cubic', 'cubic+sidekick', 'bbr', 'bbr+sidekick'],
} satisfies Scenario;

/** Programs find these rows by name, so the default controller is `twincubic` in them. */
export const SCENARIOS: Readonly<Record<ScenarioName, Scenario>> = {
  upload: UPLOAD,
  // Table 5, row 1, and the five-minute trials of §6.2.
  media: {
    ...UPLOAD,
    name: 'media',
    workload: 'media',
    near: { ...WIFI, loss: 0.036 },
    durationMs: 300_000,
    // §5.2: the media client allows for no reordering.
    paperQuack: { interval: { packets: 2 }, threshold: 8, reordering: 1 },
    variants: ['cubic', 'twincubic'],
  },
  // Table 5, row 3: the proxy is next to the receiver.
  'ack-reduction': {
    ...UPLOAD,
    name: 'ack-reduction',
    workload: 'ack-reduction',
    near: WAN,
    far: WIFI,
    paperQuack: { interval: { ms: 15 }, threshold: 50 },
    variants: ['cubic', 'cubic+few-acks', 'twincubic'],
  },
  fairness: { ...UPLOAD, ...SHARING, name: 'fairness', eitherBottleneck: true },
  'far-loss': FAR_LOSS,
  'far-fairness': {
    ...FAR_LOSS,
    ...SHARING,
    name: 'far-fairness',
    // Random loss would hold the other flow back by itself. Here every loss is one that repair could hide.
    stretch: { ...FAR_LOSS.stretch, bitsPerSecond: WAN.bitsPerSecond, loss: 0 },
    far: { ...FAR_LOSS.far, bitsPerSecond: WIFI.bitsPerSecond },
    variants: ['cubic', 'cubic+loops', 'twincubic+loops'],
  },
  download: DOWNLOAD,
  'download-fairness': {
    ...DOWNLOAD,
    ...SHARING,
    name: 'download-fairness',
    eitherBottleneck: true,
    variants: ['cubic', 'cubic+sidekick'],
  },
};

export function isScenarioName(name: string): name is ScenarioName {
  return Object.hasOwn(SCENARIOS, name);
}

/** By what each can carry towards the receiver before any change. Of two equal links, the farther. */
export function slowestLink(links: Pick<Scenario, 'near' | 'stretch' | 'far'>): 'near' | 'stretch' | 'far' {
  const [near, far] = [meanCapacity(links.near), meanCapacity(links.far)];
  const beyond = Math.min(links.stretch ? meanCapacity(links.stretch) : Infinity, far);
  if (near < beyond) return 'near';
  return beyond < far ? 'stretch' : 'far';
}

/** Over the whole path at the start, as the mean of its two directions. */
export function randomLossOf({ near, stretch, far }: Scenario): number {
  const losses = [near, stretch, far].flatMap((link) =>
    link ? [link.up?.loss ?? link.loss, link.down?.loss ?? link.loss] : [],
  );
  return sum(losses) / 2;
}

export function radiosOf({ near, stretch, far }: Scenario): WifiSettings[] {
  return [near, stretch, far].flatMap((link) => (link?.wifi ? resolveWifi(link.wifi).settings : []));
}

/** An hour takes in the whole of a trace, which repeats. */
function meanCapacity(link: LinkSpec): number {
  return capacityOf({ ...link, changes: [] }, 'up', 0, 3_600_000);
}
