import { Http3ErrorCode, Http3Server, type ServerEvent, type ServerExchange } from '../../http3/src/index.js';
import { clearTimeout, Driver, isSafeMethod, performance, setTimeout, type UdpSocket } from '../../io/src/index.js';
import type { Address, Connection, ConnectionEvent, StreamEvent } from '../../quic/src/index.js';
import { clientOf, type Holder } from './holder.js';
import type { MemoryPool } from './memory-pool.js';
import type { Requests } from './requests.js';
import { Responder, type ResponderHost } from './responder.js';
import type { Occupant } from './seats.js';

/** Whom 0-RTT requests are counted against, as their addresses may be forged. */
const UNPROVEN: Holder = { client: 'unproven' };

/** Takes the place of Http3Server on each connection, and passes on the plain requests. */
export interface Http3Extension extends Pick<Http3Server, 'pollEvent' | 'goAway' | 'openExchanges'> {
  handleEvent(event: StreamEvent | { type: 'datagram-readable' }): void;
  /** The connection's events have run out, for now. */
  onTurn(): void;
  onClosed(cause: unknown): void;
}

export interface ConnectionOwner {
  readonly extend: ((quic: Connection, connection: ServerConnection) => Http3Extension) | undefined;
  readonly socket: UdpSocket;
  readonly requests: Requests;
  /** Its handshake is complete. False if there is no room for it. */
  onConnected(connection: ServerConnection): boolean;
  /** It has no more to send. */
  onEnded(connection: ServerConnection): void;
  /** It needs no more datagrams. */
  onGone(quic: Connection, connection: ServerConnection): void;
}

/** Time to acknowledge the end of a session. Chromium reports a lost connection if the close comes straight after. */
const SESSION_END_MS = 100;

/** One client's connection to the server, and the requests that are on it. */
export class ServerConnection implements ResponderHost, Occupant {
  remote: Address;
  /** By the address that it began with, which the handshake proves. */
  readonly holder: Holder;
  readonly bodies: MemoryPool;
  readonly wake: () => void;
  readonly #quic: Connection;
  readonly #owner: ConnectionOwner;
  readonly #driver: Driver;
  readonly #responders = new Map<ServerExchange, Responder>();
  readonly #heads = new Map<ServerExchange, Occupant>();
  /** Requests that came as 0-RTT data and would do harm if that was a replay (RFC 8470 §3). */
  readonly #heldBack = new Set<Responder>();
  #http3: Http3Server | Http3Extension | undefined;
  #extension: Http3Extension | undefined;
  #connected = false;
  #draining = false;
  #sentBeforeGoAway = 0;
  #closing: NodeJS.Timeout | undefined;
  #evicted = false;
  #usedAt = performance.now();

  constructor(quic: Connection, remote: Address, owner: ConnectionOwner) {
    this.remote = remote;
    this.holder = { client: clientOf(remote) };
    this.bodies = owner.requests.bodies;
    this.#quic = quic;
    this.#owner = owner;
    this.#driver = new Driver(quic, {
      onEvent: (event) => this.#onEvent(event),
      onTurn: () => this.#onTurn(),
      send: (data, transmit) => owner.socket.send(data, transmit),
      onEnded: () => {
        owner.onEnded(this);
        // A client can draw out the closing period, and with it the life of its buffers.
        if (this.#evicted) quic.handleTimeout(Infinity);
        if (quic.state === 'closed') this.stop();
      },
      onCrash: (error) => {
        this.#failAll(error);
        quic.close(Http3ErrorCode.H3_INTERNAL_ERROR);
        // The end of the closing period is what makes the endpoint forget it.
        quic.handleTimeout(Infinity);
        owner.onEnded(this);
        this.stop();
      },
    });
    this.wake = this.#driver.wake;
  }

  onDone(responder: Responder): void {
    this.#responders.delete(responder.exchange);
    this.#heldBack.delete(responder);
    this.#owner.requests.forget(responder);
    this.#usedAt = performance.now();
    this.wake();
  }

  idleMs(now: number): number {
    return Math.min(now - this.#usedAt, ...[...this.#responders.values()].map((responder) => responder.idleMs(now)));
  }

  evict(): void {
    this.#evicted = true;
    const code = this.#responders.size > 0 ? Http3ErrorCode.H3_EXCESSIVE_LOAD : Http3ErrorCode.H3_NO_ERROR;
    this.#quic.close(code, 'the server has too many connections');
    this.wake();
  }

  /** Takes no new requests, and closes once those that it has are done. */
  drain(): void {
    this.#draining = true;
    this.#sentBeforeGoAway = this.#quic.stats().packetsSent;
    this.#http3?.goAway();
    this.wake();
  }

  close(): void {
    this.#quic.close(Http3ErrorCode.H3_NO_ERROR, 'the server is shutting down');
    this.wake();
  }

  stop(): void {
    clearTimeout(this.#closing);
    this.#driver.stop();
    this.#owner.onGone(this.#quic, this);
  }

  #onEvent(event: ConnectionEvent): void {
    switch (event.type) {
      case 'early-data':
      case 'connected':
        this.#onOpen(event.type === 'connected');
        break;
      case 'closed':
        this.#onTurn();
        this.#failAll(event.error);
        break;
      case 'early-data-rejected':
        break;
      case 'datagram-readable':
        this.#extension?.handleEvent(event);
        break;
      default:
        this.#http3?.handleEvent(event);
    }
  }

  #onOpen(connected: boolean): void {
    this.#extension ??= this.#owner.extend?.(this.#quic, this);
    this.#http3 ??= this.#extension ?? new Http3Server(this.#quic);
    if (this.#draining) this.#http3.goAway();
    this.#connected = connected;
    if (!connected) return;
    if (!this.#owner.onConnected(this)) this.evict();
    else for (const responder of this.#heldBack) this.#owner.requests.run(responder);
    this.#heldBack.clear();
  }

  #onTurn(): void {
    this.#extension?.onTurn();
    for (let event = this.#http3?.pollEvent(); event; event = this.#http3?.pollEvent()) this.#onHttp3Event(event);
    for (const responder of this.#responders.values()) responder.onTurn();
    this.#countHeads();
    // The ACK of all that is in flight shows that GOAWAY has arrived, so the client knows which requests to resend.
    const idle = this.#draining && this.#connected && this.#http3?.openExchanges === 0;
    if (!idle || this.#quic.state !== 'open') return;
    const { packetsSent, bytesInFlight } = this.#quic.stats();
    if (packetsSent <= this.#sentBeforeGoAway || bytesInFlight > 0) return;
    if (this.#extension) this.#closing ??= setTimeout(() => this.close(), SESSION_END_MS);
    else this.close();
  }

  #onHttp3Event(event: ServerEvent): void {
    switch (event.type) {
      case 'request':
        this.#onRequest(new Responder(event, this.#provenHolder, this), event.method);
        break;
      case 'failed':
        this.#responders.get(event.exchange)?.onClosed(event.error);
        break;
      case 'goaway':
      case 'bad-request':
      case 'connection-error':
        break;
      default:
        this.#responders.get(event.exchange)?.onEvent(event.type);
    }
  }

  get #provenHolder(): Holder {
    return this.#connected ? this.holder : UNPROVEN;
  }

  #onRequest(responder: Responder, method: string): void {
    const { requests } = this.#owner;
    this.#responders.set(responder.exchange, responder);
    this.#usedAt = performance.now();
    if (this.#evicted) responder.evict();
    else if (this.#connected || isSafeMethod(method)) requests.run(responder);
    else if (requests.hold(responder)) this.#heldBack.add(responder);
  }

  #countHeads(): void {
    if (!(this.#http3 instanceof Http3Server)) return;
    const { headless } = this.#http3;
    const { requests } = this.#owner;
    for (const [exchange, head] of this.#heads) {
      if (headless.has(exchange)) continue;
      this.#heads.delete(exchange);
      requests.forgetHead(head);
    }
    if (this.#quic.state !== 'open') return;
    for (const exchange of headless) {
      if (!this.#heads.has(exchange))
        this.#heads.set(exchange, requests.awaitHead(exchange, this.#provenHolder, this.wake));
    }
  }

  #failAll(cause: unknown): void {
    this.#extension?.onClosed(cause);
    for (const head of this.#heads.values()) this.#owner.requests.forgetHead(head);
    for (const responder of [...this.#responders.values()]) responder.onClosed(cause);
  }
}
