import { type Connection, type CryptoProvider, FEW_ACKS, type Hints, type QlogSink } from '../../../quic/src/index.js';
import { cubic } from '../../../recovery/src/index.js';
import { resolveSettings, type Sender } from '../../../sidekick/src/index.js';
import { type Competitor, variantOf } from '../competitors.js';
import { deployConstruction } from '../constructions/constructions.js';
import { type Application, Client, Server } from '../network/hosts.js';
import { HEADER_BYTES } from '../network/link.js';
import type { Direction } from '../network/link-spec.js';
import { Network } from '../network/network.js';
import { ProxyHost } from '../network/proxy-host.js';
import type { Pause } from '../pauses.js';
import { SeededRandom } from '../random.js';
import { Sampler } from '../sampler.js';
import { slowestLink } from '../scenario.js';
import { percentiles, sum } from '../statistics.js';
import { ThroughputMeter } from '../throughput.js';
import type { Detail, Trial } from '../trial.js';
import type { Variant } from '../variant.js';
import { Delays } from './delays.js';
import { HttpDownload } from './http-download.js';
import { HttpUpload } from './http-upload.js';
import { rttPercentiles, utilisation } from './metrics.js';
import { Splice } from './split.js';
import type { Transfer } from './transfer.js';

const READING_MS = 100;

/** What the caller of a trial can lend it. None of it changes the result. */
export interface Facilities {
  readonly crypto?: CryptoProvider | undefined;
  /** Takes the sender's qlog events. */
  readonly qlog?: (() => QlogSink) | undefined;
}

/** Whose flow it is. Only the trial's own, which has no `competitor`, is traced and sampled. */
export interface Role {
  readonly variant: Variant;
  readonly competitor?: Competitor;
}

export interface FlowPlan extends Role {
  readonly alpn: readonly string[];
  readonly client: Application;
  readonly server: Application;
  readonly hints?: Hints | undefined;
}

/** A trial's network, with a proxy in the middle, and the flows that cross it. */
export class Testbed {
  readonly network: Network;
  readonly random: SeededRandom;
  readonly #trial: Trial;
  readonly #facilities: Facilities;
  readonly #sampler = new Sampler();
  readonly #meter = new ThroughputMeter();
  /** Only for one of the paper's other constructions. */
  readonly #sender: Sender | undefined;
  /** In the slowest link's queue, towards the receiver. */
  readonly #queueDelays = new Delays();
  readonly #streamsDrawn = new Map<string, number>();
  /** The way that the data goes, and the way back. */
  readonly #ways: readonly [Direction, Direction];
  #proxy: ProxyHost | undefined;
  /** The sender of the trial's own flow. */
  #own: Connection | undefined;

  constructor(trial: Trial, facilities: Facilities) {
    const { near, far, stretch, competitors, proxyStopsAtMs, isDownload } = trial.scenario;
    this.#ways = isDownload ? ['down', 'up'] : ['up', 'down'];
    this.#trial = trial;
    this.#facilities = facilities;
    this.random = new SeededRandom(trial.seed);
    this.network = new Network(near, far, this.random, stretch, isDownload);
    if (stretch && trial.variant.loops) this.network.stretch?.deployLoops(stretch.mtu, this.random.fork('loops'));
    const { construction, sidekick } = trial.variant;
    if (construction) {
      // These do not adapt, so what the trial leaves open is set as in the paper.
      const settings = resolveSettings({ ...trial.scenario.paperQuack, ...trial.quack });
      this.#sender = deployConstruction(construction, settings, this.network);
    } else if (sidekick || competitors.some((competitor) => variantOf(competitor, trial.variant).sidekick)) {
      const proxy = new ProxyHost(this.network, this.random.fork('proxy'));
      this.#proxy = proxy;
      if (proxyStopsAtMs !== undefined) this.network.clock.at(proxyStopsAtMs, () => proxy.stop());
    }
    const links = { near: this.network.near, stretch: this.network.stretch?.links, far: this.network.far };
    const bottleneck = links[slowestLink(trial.scenario)] ?? links.far;
    bottleneck[this.#ways[0]].onQueued = (waitMs) => this.#queueDelays.record(waitMs);
  }

  /** How the path has fared, given that all flows together delivered `totalMbps` between these times. */
  pathMetrics(totalMbps: number, fromMs: number, toMs: number): Record<string, number> {
    const { near, stretch, far } = this.network;
    const [way] = this.#ways;
    const links = [near, stretch?.links, far].flatMap((segment) => segment?.[way] ?? []);
    const stats = this.#own?.stats();
    return {
      ...utilisation(
        totalMbps,
        links.map((link) => link.capacity(fromMs, toMs)),
      ),
      packetsLost: stats?.packetsLost ?? 0,
      ...(way === 'up' && { nearLosses: stats?.sidekick.nearLosses ?? 0 }),
      lossRate: sum(links.map(({ queueDrops }) => queueDrops)) / (way === 'up' ? near : far)[way].packets,
      queueDelayMs: this.#queueDelays.meanMs,
      ...percentiles('queueDelay', (fraction) => this.#queueDelays.at(100 * fraction)),
      ...rttPercentiles(this.#sampler.samples),
      ...this.#repairs(),
      ...(way === 'down' && { repairs: this.#proxy?.counters.repairs ?? 0 }),
    };
  }

  /** `size` may be Infinity. With `closes`, the connection ends with the transfer. */
  newTransfer(role: Role, size: number, closes = false): Transfer {
    return new (this.serverSends(role) ? HttpDownload : HttpUpload)(size, closes, this.#pausesOf(role));
  }

  serverSends({ competitor }: Pick<Role, 'competitor'>): boolean {
    return Boolean(this.#trial.scenario.isDownload) !== Boolean(competitor?.reverse);
  }

  #pausesOf({ competitor }: Pick<Role, 'competitor'>): readonly Pause[] {
    return (competitor ?? this.#trial.scenario).pauses ?? [];
  }

  /** For a report: follows what these flows deliver, of which the first is the trial's own. */
  watch(flows: readonly { readonly received: number }[]): void {
    if (!this.#trial.detailed) return;
    const { clock } = this.network;
    clock.every(READING_MS, () => this.#meter.offer(clock.now, () => flows.map(({ received }) => received)));
  }

  /** A stream of its own for each of many that have one label. */
  nextRandom(label: string): SeededRandom {
    const drawn = this.#streamsDrawn.get(label) ?? 0;
    this.#streamsDrawn.set(label, drawn + 1);
    return this.random.fork(drawn === 0 ? label : `${label} ${drawn}`);
  }

  /** What LOOPS did about losses towards the server. There is nothing where it does not run. */
  #repairs(): Record<string, number> {
    const counters = this.network.stretch?.counters;
    if (!counters) return {};
    const { retransmitted, marked, letThrough, expired } = counters;
    return { loopsRetransmitted: retransmitted, loopsMarked: marked, loopsUnrepaired: letThrough + expired };
  }

  get detail(): Detail | undefined {
    return this.#trial.detailed ? { samples: this.#sampler.samples, throughput: this.#meter.throughput } : undefined;
  }

  startFlow({ variant, alpn, client: application, server: serverApplication, competitor, hints }: FlowPlan): Client {
    const { network } = this;
    const random = this.nextRandom(competitor ? 'bystander' : 'flow');
    const common = { alpn, datagrams: true, crypto: this.#facilities.crypto, controller: cubic };
    const options = (name: string) => ({ ...common, random: random.fork(name).bytes });
    const isDownload = this.serverSends({ competitor });
    const sending = { controller: variant.controller, qlog: competitor ? undefined : this.#facilities.qlog };
    const serverOptions = { ...options('server'), ...(isDownload && sending) };
    let { address: remote } = new Server(network, 'server', serverOptions, (driver) => {
      if (isDownload && !competitor) this.#follow(driver.connection);
      return serverApplication(driver);
    });
    if (competitor?.extraDelayMs) network.lengthen(remote, competitor.extraDelayMs);
    if (variant.split) {
      const origin = remote;
      const splice = new Splice();
      remote = new Server(network, 'middle', options('near half'), (driver) => {
        const half = new Client(
          network,
          { place: 'middle' },
          { ...options('far half'), remote: origin },
          splice.side(1),
        );
        half.driver.connection.keepAlive = this.#pausesOf({ competitor }).length > 0;
        return splice.side(0)(driver);
      }).address;
    }
    const ackReduction = variant.sidekick && this.#trial.scenario.workload === 'ack-reduction';
    const client = new Client(
      network,
      { place: 'client', spared: competitor?.spared },
      {
        ...options('client'),
        remote,
        hints,
        ...(!isDownload && sending),
        // Repairing the ACKs of an upload changes nothing that is measured, and would only move its random numbers.
        sidekick: variant.sidekick
          ? { ...this.#trial.quack, ackReduction, repair: isDownload, sender: competitor ? undefined : this.#sender }
          : undefined,
      },
      variant.fewAcks ? askingForFewAcks(application) : application,
    );
    if (!isDownload && !competitor) this.#follow(client.driver.connection);
    return client;
  }

  /** Packets and bytes by who sent them, as in the paper's figure 7. Bytes count IP and UDP headers. */
  traffic(client: Client): Record<string, number> {
    const { near, far } = this.network;
    const { sidekick } = client.received;
    const { isDownload } = this.#trial.scenario;
    const [sent, returned] = isDownload ? [far.down, near.up] : [near.up, far.down];
    return {
      senderPackets: sent.packets,
      senderBytes: sent.bytes,
      proxyPackets: sidekick.packets,
      proxyBytes: sidekick.bytes + HEADER_BYTES * sidekick.packets,
      receiverPackets: returned.packets,
      receiverBytes: returned.bytes,
      ...(isDownload && { messageBytes: client.messageBytes }),
    };
  }

  /** A repeated Initial can make a server open a second connection, which carries nothing. */
  #follow(sender: Connection): void {
    if (this.#own) return;
    this.#own = sender;
    this.#sample(sender);
  }

  #sample(connection: Connection): void {
    const { clock } = this.network;
    this.#sampler.offer(clock.now, connection.stats());
    clock.at(this.#sampler.nextTime, () => this.#sample(connection));
  }
}

function askingForFewAcks(application: Application): Application {
  return (driver) => {
    const onEvent = application(driver);
    return (event) => {
      if (event.type === 'connected') driver.connection.requestAckFrequency(FEW_ACKS);
      onEvent(event);
    };
  };
}
