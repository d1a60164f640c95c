import { randomBytes } from 'node:crypto';
import { type Address, sameAddress } from '../../quic/src/index.js';
import { type ProxyCounters, SidekickProxy } from '../../sidekick/src/index.js';
import { formatAddress, isLoopback, isUnicast, parseDestination, parseHostPort, resolveAll } from './address.js';
import { describe, invalidArgument, TransferError } from './errors.js';
import { Pump } from './pump.js';
import { listenUdp, openUdpSocket, type UdpSocket } from './udp.js';

/** Datagrams that wait for a client's upstream socket to open. */
const MAX_WAITING = 32;
/** In a full table, a client that has been quiet this long gives way to a new one. Keep-alives come more often. */
const EVICT_AFTER_MS = 15_000;

export interface ProxyOptions {
  /** `HOST:PORT`. Port 0 takes a free one. */
  listen: string;
  /** The `HOST:PORT` of the server. */
  upstream: string;
  /** Each client takes a socket. Datagrams from further ones are dropped. The default is 4096. */
  maxClients?: number | undefined;
  /** A client that sends nothing for this long is forgotten. The default is 60,000. */
  idleTimeoutMs?: number | undefined;
  /** Told when the server cannot be reached, and not again until it has answered. */
  onError?: ((error: TransferError) => void) | undefined;
}

export interface ProxyServer {
  readonly address: Address;
  /** `clients` is how many there are now; the others are totals. */
  stats(): { clients: number } & Pick<ProxyCounters, 'datagrams' | 'sessions' | 'quacks'>;
  close(): Promise<void>;
}

interface Flow {
  readonly key: string;
  readonly client: Address;
  readonly upstream: Address;
  readonly waiting: Buffer[];
  socket: UdpSocket | undefined;
  activeAt: number;
  answered: boolean;
}

/** Relays UDP to one server, and sends quACKs to the clients that ask for them. It cannot read what it relays. */
export async function proxy(options: ProxyOptions): Promise<ProxyServer> {
  const upstreams = await resolveAll(parseDestination(options.upstream));
  const relay = new Relay(upstreams, options);
  const address = await relay.listen(options.listen);
  if (upstreams.some((upstream) => leadsBack(upstream, address))) {
    relay.close();
    throw invalidArgument(`the proxy would relay to itself at ${options.upstream}: give the server's address`);
  }
  return { address, stats: () => relay.stats(), close: async () => relay.close() };
}

function leadsBack(upstream: Address, own: Address): boolean {
  const local = isLoopback(upstream.host) || !isUnicast(upstream.host);
  return sameAddress(upstream, own) || (upstream.port === own.port && local && !isUnicast(own.host));
}

class Relay {
  readonly #options: ProxyOptions;
  readonly #maxClients: number;
  readonly #idleTimeoutMs: number;
  readonly #sidekick: SidekickProxy;
  readonly #flows = new Map<string, Flow>();
  readonly #pump = new Pump((now) => this.#work(now));
  /** The server's addresses. New clients go to the first. */
  #upstreams: [Address, ...Address[]];
  #socket: UdpSocket | undefined;
  #sweptAt = -Infinity;
  #complained = false;

  constructor(upstreams: [Address, ...Address[]], options: ProxyOptions) {
    const { maxClients = 4096, idleTimeoutMs = 60_000 } = options;
    this.#options = options;
    this.#upstreams = upstreams;
    this.#maxClients = maxClients;
    this.#idleTimeoutMs = idleTimeoutMs;
    try {
      this.#sidekick = new SidekickProxy({ random: randomBytes, maxFlows: maxClients, idleTimeoutMs });
    } catch (cause) {
      throw invalidArgument(describe(cause).replace('maxFlows', 'maxClients'), cause);
    }
  }

  async listen(listen: string): Promise<Address> {
    this.#socket = await listenUdp(listen, {
      onDatagram: (datagram, { remote }) => this.#fromClient(datagram, remote),
    });
    return this.#socket.address;
  }

  stats(): ReturnType<ProxyServer['stats']> {
    const { datagrams, sessions, quacks } = this.#sidekick.counters;
    return { clients: this.#flows.size, datagrams, sessions, quacks };
  }

  close(): void {
    this.#pump.stop();
    this.#socket?.close();
    for (const flow of this.#flows.values()) this.#forget(flow);
  }

  #fromClient(datagram: Buffer, client: Address): void {
    const now = performance.now();
    const key = formatAddress(client);
    this.#pump.wake();
    if (this.#sidekick.observe(key, datagram, 0, datagram.length, now)) {
      this.#sidekick.handleMessage(datagram, client, now);
      return;
    }
    const flow = this.#flows.get(key) ?? this.#admit(key, client, now);
    if (!flow) return;
    flow.activeAt = now;
    if (flow.socket) flow.socket.send(datagram);
    else if (flow.waiting.length < MAX_WAITING) flow.waiting.push(Buffer.from(datagram));
  }

  #admit(key: string, client: Address, now: number): Flow | undefined {
    if (this.#flows.size >= this.#maxClients) return undefined;
    const [upstream] = this.#upstreams;
    const flow: Flow = { key, client, upstream, waiting: [], socket: undefined, activeAt: now, answered: false };
    this.#flows.set(key, flow);
    const onError = (error: Error): void => this.#onUpstreamError(flow, error);
    openUdpSocket({ connect: upstream, onDatagram: (datagram) => this.#fromServer(flow, datagram), onError }).then(
      (socket) => {
        flow.socket = socket;
        if (this.#flows.get(key) !== flow) socket.close();
        for (const datagram of flow.waiting.splice(0)) socket.send(datagram);
      },
      onError,
    );
    return flow;
  }

  #fromServer(flow: Flow, datagram: Buffer): void {
    flow.answered = true;
    this.#complained = false;
    this.#socket?.send(datagram, { remote: flow.client });
  }

  #onUpstreamError(flow: Flow, cause: Error): void {
    const [first, second, ...rest] = this.#upstreams;
    if (!flow.answered) {
      // The client's next try goes to the name's next address.
      this.#forget(flow);
      if (second && first === flow.upstream) this.#upstreams = [second, ...rest, first];
    }
    if (this.#complained) return;
    this.#complained = true;
    const message = `cannot reach the server at ${formatAddress(flow.upstream)}: ${describe(cause)}`;
    this.#options.onError?.(new TransferError('ERR_NO_CONNECTION', message, { cause }));
  }

  #work(now: number): number {
    const sidekick = this.#sidekick;
    if (sidekick.nextTimeout() <= now) sidekick.handleTimeout(now);
    for (let message = sidekick.pollTransmit(); message; message = sidekick.pollTransmit()) {
      const remote = message.socket === 'base' ? parseHostPort(message.flowKey) : message.to;
      this.#socket?.send(message.data, { remote });
    }
    const sweepInterval = Math.min(1000, this.#idleTimeoutMs);
    if (now >= this.#sweptAt + sweepInterval) this.#sweep(now);
    return Math.min(sidekick.nextTimeout(), this.#flows.size > 0 ? this.#sweptAt + sweepInterval : Infinity);
  }

  #sweep(now: number): void {
    this.#sweptAt = now;
    const full = this.#flows.size >= this.#maxClients;
    const limit = full ? Math.min(EVICT_AFTER_MS, this.#idleTimeoutMs) : this.#idleTimeoutMs;
    for (const flow of this.#flows.values()) if (now - flow.activeAt >= limit) this.#forget(flow);
  }

  #forget(flow: Flow): void {
    flow.socket?.close();
    if (this.#flows.get(flow.key) === flow) this.#flows.delete(flow.key);
  }
}
