import { type Connection, type CryptoProvider, FEW_ACKS, type QlogSink } from '../../../quic/src/index.js';
import { cubic } from '../../../recovery/src/index.js';
import { resolveSettings, type Sender } from '../../../sidekick/src/index.js';
import { deployConstruction } from '../constructions/constructions.js';
import { type Application, Client, Server } from '../network/hosts.js';
import { HEADER_BYTES } from '../network/link.js';
import { Network } from '../network/network.js';
import { ProxyHost } from '../network/proxy-host.js';
import { SeededRandom } from '../random.js';
import { Sampler } from '../sampler.js';
import { slowestLink } from '../scenario.js';
import type { Sample, Trial } from '../trial.js';
import type { Variant } from '../variant.js';
import { Splice } from './split.js';

/** What the caller of a trial can lend it. None of it changes the result. */
export interface Facilities {
  readonly crypto?: CryptoProvider | undefined;
  /** Takes the sender's qlog events. */
  readonly qlog?: (() => QlogSink) | undefined;
}

export interface FlowPlan {
  readonly variant: Variant;
  readonly alpn: readonly string[];
  readonly client: Application;
  readonly server: Application;
  /** A competing flow: spared the near link's random loss, not repaired by LOOPS, and not traced. */
  readonly bystander?: boolean;
}

/** A trial's network, with a proxy in the middle, and the flows that cross it. */
export class Testbed {
  readonly network: Network;
  readonly random: SeededRandom;
  readonly #trial: Trial;
  readonly #facilities: Facilities;
  readonly #sampler = new Sampler();
  /** Only for one of the paper's other constructions. */
  readonly #sender: Sender | undefined;
  #queueDelay = { total: 0, packets: 0 };

  constructor(trial: Trial, facilities: Facilities) {
    const { near, far, stretch } = trial.scenario;
    this.#trial = trial;
    this.#facilities = facilities;
    this.random = new SeededRandom(trial.seed);
    this.network = new Network(near, far, this.random, stretch);
    if (stretch && trial.variant.loops) this.network.stretch?.deployLoops(stretch.mtu, this.random.fork('loops'));
    const { construction, sidekick } = trial.variant;
    if (construction) {
      // These do not adapt, so what the trial leaves open is set as in the paper.
      const settings = resolveSettings({ ...trial.scenario.paperQuack, ...trial.quack });
      this.#sender = deployConstruction(construction, settings, this.network);
    } else if (sidekick) new ProxyHost(this.network, this.random.fork('proxy'));
    const links = { near: this.network.near, stretch: this.network.stretch?.links, far: this.network.far };
    const bottleneck = links[slowestLink(trial.scenario)] ?? links.far;
    bottleneck.up.onQueued = (waitMs) => {
      this.#queueDelay.total += waitMs;
      this.#queueDelay.packets++;
    };
  }

  /** The mean wait in the slower link's queue, towards the server. */
  get queueDelayMs(): number {
    return this.#queueDelay.total / this.#queueDelay.packets;
  }

  /** What LOOPS did about losses towards the server. There is nothing where it does not run. */
  get repairs(): Record<string, number> {
    const counters = this.network.stretch?.counters;
    if (!counters) return {};
    const { retransmitted, marked, letThrough, expired } = counters;
    return { loopsRetransmitted: retransmitted, loopsMarked: marked, loopsUnrepaired: letThrough + expired };
  }

  get samples(): Sample[] | undefined {
    return this.#trial.detailed ? this.#sampler.samples : undefined;
  }

  startFlow({ variant, alpn, client: application, server: serverApplication, bystander = false }: FlowPlan): Client {
    const { network } = this;
    const random = this.random.fork(bystander ? 'bystander' : 'flow');
    const common = { alpn, datagrams: true, crypto: this.#facilities.crypto, controller: cubic };
    const options = (name: string) => ({ ...common, random: random.fork(name).bytes });
    let { address: remote } = new Server(network, 'server', options('server'), serverApplication);
    if (variant.split) {
      const origin = remote;
      const splice = new Splice();
      remote = new Server(network, 'middle', options('near half'), (driver) => {
        new Client(network, { place: 'middle' }, { ...options('far half'), remote: origin }, splice.side(1));
        return splice.side(0)(driver);
      }).address;
    }
    const ackReduction = variant.sidekick && this.#trial.scenario.workload === 'ack-reduction';
    const client = new Client(
      network,
      { place: 'client', spared: bystander },
      {
        ...options('client'),
        remote,
        controller: variant.controller,
        qlog: bystander ? undefined : this.#facilities.qlog,
        sidekick: variant.sidekick ? { ...this.#trial.quack, ackReduction, sender: this.#sender } : undefined,
      },
      variant.fewAcks ? askingForFewAcks(application) : application,
    );
    if (this.#trial.detailed && !bystander) this.#sample(client.driver.connection);
    return client;
  }

  /** Packets and bytes by who sent them, as in the paper's figure 7. Bytes count IP and UDP headers. */
  traffic(client: Client): Record<string, number> {
    const { near, far } = this.network;
    const { sidekick } = client.received;
    return {
      senderPackets: near.up.packets,
      senderBytes: near.up.bytes,
      proxyPackets: sidekick.packets,
      proxyBytes: sidekick.bytes + HEADER_BYTES * sidekick.packets,
      receiverPackets: far.down.packets,
      receiverBytes: far.down.bytes,
    };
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
