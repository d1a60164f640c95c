/** The product's QUIC connections, run on the virtual network as the io package runs them on sockets. */
import {
  type Address,
  type Connection,
  type ConnectionEvent,
  type ConnectOptions,
  connect,
  datagramsOf,
  ECT0,
  Endpoint,
  type EndpointOptions,
  type Transmit,
} from '../../../quic/src/index.js';
import { isSidekickMessage } from '../../../sidekick/src/index.js';
import { createSelfSignedIdentity, type Identity } from '../../../tls/src/index.js';
import { SeededRandom } from '../random.js';
import { Alarm } from './clock.js';
import { HEADER_BYTES } from './link.js';
import type { Network, Packet, Place } from './network.js';

const SERVER_NAME = 'lab.test';
const scratch = Buffer.alloc(64 * 1500);
let identity: Identity | undefined;

/** Ed25519, because its signatures are the same in every run. */
function labIdentity(): Identity {
  const random = new SeededRandom('identity').bytes;
  identity ??= createSelfSignedIdentity({
    hosts: [SERVER_NAME],
    keyType: 'ed25519',
    notBefore: 0,
    notAfter: 2e12,
    random,
  });
  return identity;
}

/** Makes what hears a connection's events. */
export type Application = (driver: Driver) => (event: ConnectionEvent) => void;

function emit(network: Network, transmit: Transmit, from: Address): void {
  const { length, segmentSize, remote: to } = transmit;
  const run = Buffer.from(scratch.subarray(0, length));
  for (const data of datagramsOf(run, segmentSize)) {
    network.send({ from, to, data, ecn: transmit.ecn ? ECT0 : 0 });
  }
}

/** Polls one connection, and keeps its timer. */
export class Driver {
  readonly connection: Connection;
  readonly network: Network;
  /** For an application that writes as the connection drains, and not at an event. */
  beforeFlush: (() => void) | undefined;
  readonly #source: (transmit: Transmit) => Address;
  readonly #onEvent: (event: ConnectionEvent) => void;
  readonly #alarm: Alarm;

  constructor(
    network: Network,
    connection: Connection,
    source: (transmit: Transmit) => Address,
    application: Application,
  ) {
    this.connection = connection;
    this.network = network;
    this.#source = source;
    this.#alarm = new Alarm(network.clock, () => {
      connection.handleTimeout(network.clock.now);
      this.flush();
    });
    this.#onEvent = application(this);
  }

  /** Call it after acting on the connection from outside an event. */
  flush(): void {
    const { connection, network } = this;
    this.beforeFlush?.();
    for (;;) {
      for (let event = connection.pollEvent(); event; event = connection.pollEvent()) this.#onEvent(event);
      const transmit = connection.pollTransmit(scratch, network.clock.now);
      if (transmit) {
        emit(network, transmit, this.#source(transmit));
        continue;
      }
      const event = connection.pollEvent();
      if (!event) break;
      this.#onEvent(event);
    }
    this.#alarm.set(connection.nextTimeout());
  }
}

export class Client {
  readonly driver: Driver;
  /** What has arrived from the server, and on the sidekick socket, with IP and UDP headers left out. */
  readonly received = { base: { packets: 0, bytes: 0 }, sidekick: { packets: 0, bytes: 0 } };
  /** Sidekick messages, to and from either socket, with those headers. */
  messageBytes = 0;
  #base: Address;
  readonly #bindBase: () => Address;

  constructor(
    network: Network,
    site: { place: Place; spared?: boolean },
    options: Pick<ConnectOptions, 'remote' | 'random' | 'alpn'> & Partial<ConnectOptions>,
    application: Application,
  ) {
    const { clock } = network;
    const [certificate] = labIdentity().chain;
    const verifyCertificate = ([leaf]: Uint8Array[]): void => {
      if (!leaf || !certificate || Buffer.compare(leaf, certificate) !== 0)
        throw new Error("not the lab's certificate");
    };
    const connection = connect({ serverName: SERVER_NAME, verifyCertificate, ecn: true, ...options }, clock.now);
    const receiver = (socket: 'base' | 'sidekick') => (packet: Packet) => {
      this.received[socket].packets++;
      this.received[socket].bytes += packet.data.length;
      if (isSidekickMessage(packet.data)) this.messageBytes += packet.data.length + HEADER_BYTES;
      if (socket === 'sidekick') connection.handleSidekickDatagram(packet.data, clock.now);
      else connection.handleDatagram(packet.data, { remote: packet.from, ecn: packet.ecn }, clock.now);
      this.driver.flush();
    };
    this.#bindBase = () => network.bind(site.place, receiver('base'), site.spared);
    this.#base = this.#bindBase();
    const adjacent = network.bind(site.place, receiver('sidekick'), site.spared);
    network.shareStation(adjacent, this.#base);
    this.driver = new Driver(
      network,
      connection,
      ({ socket, length }) => {
        if (isSidekickMessage(scratch)) this.messageBytes += length + HEADER_BYTES;
        return socket === 'base' ? this.#base : adjacent;
      },
      application,
    );
    this.driver.flush();
  }

  /** Moves to another address, as a NAT or a change of network would. With `portOnly`, the host stays. */
  rebind(portOnly: boolean): void {
    const old = this.#base;
    this.driver.network.unbind(old);
    const { host, port } = this.#bindBase();
    this.#base = { host: portOnly ? old.host : host, port };
  }
}

export class Server {
  readonly address: Address;
  readonly drivers = new Map<Connection, Driver>();

  constructor(
    network: Network,
    place: Place,
    options: Pick<EndpointOptions, 'random' | 'alpn'> & Partial<EndpointOptions> & { twoAddresses?: boolean },
    application: Application,
  ) {
    const source = ({ local }: Transmit): Address => local ?? this.address;
    const receive = ({ data, from: remote, to: local, ecn }: Packet): void => {
      const connection = endpoint.handleDatagram(data, { remote, local, ecn }, network.clock.now);
      for (let reply = endpoint.pollTransmit(scratch); reply; reply = endpoint.pollTransmit(scratch)) {
        emit(network, reply, source(reply));
      }
      if (!connection) return;
      const driver = this.drivers.get(connection) ?? new Driver(network, connection, source, application);
      this.drivers.set(connection, driver);
      driver.flush();
    };
    this.address = network.bind(place, receive);
    const { twoAddresses, ...transport } = options;
    const preferredAddress = twoAddresses ? network.bind(place, receive) : undefined;
    const endpoint = new Endpoint({ identity: labIdentity(), ecn: true, preferredAddress, ...transport });
  }
}
