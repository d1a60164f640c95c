/** The lab's network with one server on it, and a record of what is sent. */
import { createHash } from 'node:crypto';
import { expect } from 'vitest';
import { Client, type Driver, Server } from '../../packages/lab/src/network/hosts.js';
import { type LinkOptions, resolveLink } from '../../packages/lab/src/network/link-options.js';
import { Network, type Packet, type Place } from '../../packages/lab/src/network/network.js';
import { ProxyHost } from '../../packages/lab/src/network/proxy-host.js';
import { SeededRandom } from '../../packages/lab/src/random.js';
import type { Address, ConnectOptions, EndpointOptions } from '../../packages/quic/src/index.js';
import { body, must } from '../../packages/quic/src/testing/bytes.js';
import { Peer } from '../../packages/quic/src/testing/peer.js';

export type ServerOptions = Partial<EndpointOptions> & { twoAddresses?: boolean };

export interface WorldOptions {
  seed?: number | string;
  /** Changes to a path of 2 + 28 ms round trip and 10 Mbit/s, as the interop runner's is. */
  near?: LinkOptions;
  far?: LinkOptions;
  ipv6?: boolean;
  server?: ServerOptions;
}

/** A client and its application. */
export interface User {
  readonly host: Client;
  readonly peer: Peer;
}

export class World extends Network {
  readonly random: SeededRandom;
  /** Copies of all that was sent, in order. */
  readonly log: (Packet & { time: number })[] = [];
  /** The server's side of each connection. */
  readonly accepted: Peer[] = [];
  readonly server: Server;
  respond: Peer['respond'] = (request) => request;
  /** Stands on the path: changes a packet, or drops it. */
  meddle: (packet: Packet) => Packet | undefined = (packet) => packet;
  readonly #ipv6: boolean;
  #hosts = 0;

  constructor({ seed = 1, near, far, ipv6 = false, server }: WorldOptions = {}) {
    const random = new SeededRandom(seed);
    super(
      resolveLink('near', { delayMs: 1, bitsPerSecond: 100e6, ...near }),
      resolveLink('far', { delayMs: 14, bitsPerSecond: 10e6, ...far }),
      random,
    );
    this.random = random;
    this.#ipv6 = ipv6;
    this.server = this.addServer(server);
  }

  get now(): number {
    return this.clock.now;
  }

  override bind(place: Place, receive: (packet: Packet) => void, spared?: boolean): Address {
    const { host, port } = super.bind(place, receive, spared);
    return { host: this.#ipv6 ? `2001:db8::${port}` : host, port };
  }

  override send(packet: Packet, place?: Place): void {
    this.log.push({ ...packet, data: Buffer.from(packet.data), time: this.now });
    const passed = this.meddle(packet);
    if (passed) super.send(passed, place);
  }

  addServer(options?: ServerOptions): Server {
    return new Server(this, 'server', { ...this.#common(), ...options }, ({ connection }: Driver) => {
      const peer = new Peer(connection);
      peer.respond = (request) => this.respond(request);
      this.accepted.push(peer);
      return peer.onEvent;
    });
  }

  addProxy(): ProxyHost {
    return new ProxyHost(this, this.random.fork('proxy'));
  }

  /** Starts a client that sends one request of each size. */
  connect(sizes: readonly number[], options?: Partial<ConnectOptions>): User {
    let peer: Peer | undefined;
    const all = { ...this.#common(), remote: this.server.address, ...options };
    const host = new Client(this, { place: 'client' }, all, ({ connection }) => {
      connection.keepAlive = true;
      peer = new Peer(connection);
      for (const [index, size] of sizes.entries()) peer.request(body(size, index));
      return peer.onEvent;
    });
    return { host, peer: must(peer) };
  }

  wait(ms: number): void {
    this.clock.run(this.now + ms);
  }

  /** Runs until every request is answered, checks every byte both ways, and returns the time. */
  finish({ peer }: User, limitMs = 120_000): number {
    this.clock.run(this.now + limitMs, () => peer.answered || peer.error !== undefined);
    expect(peer.error).toBeUndefined();
    for (const { data, response } of peer.requests) expect(response?.equals(must(this.respond(data)))).toBe(true);
    return this.now;
  }

  /** What has been sent to the server's first address, or from it. */
  sent(direction: 'to' | 'from'): World['log'] {
    return this.log.filter((packet) => packet[direction].port === this.server.address.port);
  }

  #common() {
    return {
      alpn: ['test'],
      random: this.random.fork(`host ${this.#hosts++}`).bytes,
      wallClock: () => 1e12 + this.now,
    };
  }
}

/** A response for an upload: it proves the bytes, and loads the way back with nothing. */
export function digest(request: Buffer): Buffer {
  return createHash('sha256').update(request).digest();
}
