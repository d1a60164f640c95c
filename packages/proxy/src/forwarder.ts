import { networkInterfaces } from 'node:os';
import {
  describe,
  formatAddress,
  Gatherer,
  invalidArgument,
  isUnicast,
  keyOf,
  listenUdp,
  openUdpSocket,
  Pump,
  parseDestination,
  resolveAll,
  TransferError,
  type UdpSocket,
} from '../../io/src/index.js';
import { type Address, type Arrival, isLoopback, sameAddress } from '../../quic/src/index.js';
import { Shares } from '../../sidekick/src/index.js';
import { Upstream } from './upstream.js';

export const DEFAULT_MAX_CLIENTS = 4096;
export const DEFAULT_IDLE_TIMEOUT_MS = 60_000;
/** Datagrams that wait for a client's upstream socket to open. */
const MAX_WAITING = 32;
/** In a full table or share, a client that has been quiet this long gives way to a new one. Keep-alives come more often. */
const EVICT_AFTER_MS = 15_000;

export interface ForwarderOptions {
  readonly listen: string;
  readonly upstream: string;
  readonly maxClients?: number | undefined;
  /** How many of them may share an IP address. By default, all. */
  readonly maxClientsPerSource?: number | undefined;
  readonly idleTimeoutMs?: number | undefined;
  /** Makes even an answered flow follow the server's name. It is for a tunnel, which new clients share. */
  readonly flowsMove?: boolean;
  /** Told when the server cannot be reached, and not again until it has answered. */
  readonly onError?: ((error: TransferError) => void) | undefined;
}

/** Nothing is forwarded unless these pass it on. `datagram` is valid only during the call. */
export interface ForwarderListener {
  fromClient(datagram: Buffer, client: Address, ecn: number): void;
  /** `key` is `keyOf(client)`. */
  fromServer(datagram: Buffer, client: Address, ecn: number, key: string): void;
}

interface Flow {
  readonly key: string;
  readonly source: string;
  readonly upstream: Address;
  readonly waiting: { datagram: Buffer; ecn: number }[];
  socket: UdpSocket | undefined;
  activeAt: number;
  answered: boolean;
}

/** A UDP port in front of a server. Each client gets a socket of its own towards the server, as behind a NAT. */
export class Forwarder {
  readonly #options: ForwarderOptions;
  readonly #listener: ForwarderListener;
  readonly #maxClients: number;
  readonly #idleTimeoutMs: number;
  readonly #flows = new Map<string, Flow>();
  readonly #shares: Shares;
  readonly #gatherer = new Gatherer();
  readonly #sweeper = new Pump((now) => this.#sweep(now));
  readonly #upstream = new Upstream();
  #socket: UdpSocket | undefined;
  #complained = false;

  constructor(options: ForwarderOptions, listener: ForwarderListener) {
    this.#options = options;
    this.#listener = listener;
    this.#maxClients = options.maxClients ?? DEFAULT_MAX_CLIENTS;
    this.#shares = new Shares(options.maxClientsPerSource ?? Infinity);
    this.#idleTimeoutMs = options.idleTimeoutMs ?? DEFAULT_IDLE_TIMEOUT_MS;
  }

  get clients(): number {
    return this.#flows.size;
  }

  /** Resolves to the address that it listens on. */
  async open(): Promise<Address> {
    const { listen, upstream } = this.#options;
    const name = parseDestination(upstream);
    const found = await resolveAll(name);
    this.#socket = await listenUdp(listen, {
      onDatagram: (datagram, { remote, ecn = 0 }) => this.#listener.fromClient(datagram, remote, ecn),
    });
    const { address } = this.#socket;
    const usable = (addresses: readonly Address[]): boolean => !addresses.some((other) => leadsBack(other, address));
    this.#upstream.follow(name, found, usable);
    if (usable(found)) return address;
    this.close();
    throw invalidArgument(`this would relay to itself at ${upstream}: give the server's address`);
  }

  toServer(datagram: Buffer, client: Address, ecn: number): void {
    const key = keyOf(client);
    const flow = this.#flowOf(key) ?? this.#admit(key, client);
    if (!flow) return;
    flow.activeAt = performance.now();
    if (flow.socket) this.#gatherer.send(flow.socket, datagram, undefined, ecn);
    else if (flow.waiting.length < MAX_WAITING) flow.waiting.push({ datagram: Buffer.from(datagram), ecn });
  }

  toClient(datagram: Uint8Array, client: Address, ecn = 0): void {
    if (this.#socket) this.#gatherer.send(this.#socket, datagram, client, ecn);
  }

  /** Sends at once what would go at the end of this turn of the event loop. */
  flush(): void {
    this.#gatherer.flush();
  }

  close(): void {
    this.#sweeper.stop();
    this.#gatherer.flush();
    this.#socket?.close();
    this.#upstream.close();
    for (const flow of this.#flows.values()) this.#forget(flow);
  }

  /** A flow that has been answered keeps its address, as its connection lives there whatever the name says. */
  #flowOf(key: string): Flow | undefined {
    const flow = this.#flows.get(key);
    if (!flow || (flow.answered && !this.#options.flowsMove) || this.#upstream.has(flow.upstream)) return flow;
    this.#forget(flow);
    return undefined;
  }

  #admit(key: string, client: Address): Flow | undefined {
    const upstream = this.#upstream.preferred;
    if (!upstream || this.#flows.size >= this.#maxClients || !this.#shares.hasRoom(client.host)) return undefined;
    const flow: Flow = {
      key,
      source: client.host,
      upstream,
      waiting: [],
      socket: undefined,
      activeAt: 0,
      answered: false,
    };
    if (this.#flows.size === 0) this.#sweeper.wake();
    this.#flows.set(key, flow);
    this.#shares.take(flow.source);
    const onError = (error: Error): void => this.#onUpstreamError(flow, error);
    const onDatagram = (datagram: Buffer, { ecn = 0 }: Arrival): void => {
      flow.answered = true;
      this.#complained = false;
      this.#listener.fromServer(datagram, client, ecn, key);
    };
    openUdpSocket({ connect: upstream, onDatagram, onError }).then((socket) => {
      flow.socket = socket;
      if (this.#flows.get(key) !== flow) socket.close();
      for (const { datagram, ecn } of flow.waiting.splice(0)) socket.send(datagram, { ecn });
    }, onError);
    return flow;
  }

  #onUpstreamError(flow: Flow, cause: Error): void {
    if (!flow.answered) {
      // The client's next try goes to the name's next address.
      this.#forget(flow);
      this.#upstream.demote(flow.upstream);
    }
    if (this.#complained) return;
    this.#complained = true;
    const message = `cannot reach the server at ${formatAddress(flow.upstream)}: ${describe(cause)}`;
    this.#options.onError?.(new TransferError('ERR_NO_CONNECTION', message, { cause }));
  }

  #sweep(now: number): number {
    const full = this.#flows.size >= this.#maxClients;
    for (const flow of this.#flows.values()) {
      const crowded = full || !this.#shares.hasRoom(flow.source);
      const limit = crowded ? Math.min(EVICT_AFTER_MS, this.#idleTimeoutMs) : this.#idleTimeoutMs;
      if (now - flow.activeAt >= limit) this.#forget(flow);
    }
    return this.#flows.size > 0 ? now + Math.min(1000, this.#idleTimeoutMs) : Infinity;
  }

  #forget(flow: Flow): void {
    flow.socket?.close();
    if (this.#flows.get(flow.key) !== flow) return;
    this.#flows.delete(flow.key);
    this.#shares.release(flow.source);
  }
}

function leadsBack(upstream: Address, own: Address): boolean {
  const ours = Object.values(networkInterfaces()).flatMap((entries = []) => entries.map(({ address }) => address));
  const local = isLoopback(upstream.host) || !isUnicast(upstream.host) || ours.includes(upstream.host);
  return sameAddress(upstream, own) || (upstream.port === own.port && local && !isUnicast(own.host));
}
