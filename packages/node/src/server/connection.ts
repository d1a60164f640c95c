import { Http3ErrorCode, Http3Server, type ServerEvent, type ServerExchange } from '../../../http3/src/index.js';
import type { Address, Connection, ConnectionEvent, StreamEvent } from '../../../quic/src/index.js';
import { Driver } from '../driver.js';
import { describe, TransferError } from '../errors.js';
import { isSafeMethod } from '../headers.js';
import type { UdpSocket } from '../udp.js';
import { Responder, type ResponderHost } from './responder.js';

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
  /** Runs the handler. False if too many are running. */
  run(responder: Responder): boolean;
  /** It has no more to send. */
  onEnded(connection: ServerConnection): void;
  /** It needs no more datagrams. */
  onGone(quic: Connection): void;
}

/** One client's connection to the server, and the requests that are on it. */
export class ServerConnection implements ResponderHost {
  remote: Address;
  readonly wake: () => void;
  readonly #quic: Connection;
  readonly #owner: ConnectionOwner;
  readonly #driver: Driver;
  readonly #responders = new Map<ServerExchange, Responder>();
  /** Requests that came as 0-RTT data and would do harm if that was a replay (RFC 8470 §3). */
  readonly #heldBack: ServerExchange[] = [];
  #http3: Http3Server | Http3Extension | undefined;
  #extension: Http3Extension | undefined;
  #connected = false;
  #draining = false;
  #sentBeforeGoAway = 0;

  constructor(quic: Connection, remote: Address, owner: ConnectionOwner) {
    this.remote = remote;
    this.#quic = quic;
    this.#owner = owner;
    this.#driver = new Driver(quic, {
      onEvent: (event) => this.#onEvent(event),
      onTurn: () => this.#onTurn(),
      send: (data, transmit) => owner.socket.send(data, transmit),
      onEnded: () => {
        owner.onEnded(this);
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

  onDone(exchange: ServerExchange): void {
    this.#responders.delete(exchange);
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
    this.#driver.stop();
    this.#owner.onGone(this.#quic);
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
    if (connected) for (const exchange of this.#heldBack.splice(0)) this.#run(exchange);
  }

  #onTurn(): void {
    this.#extension?.onTurn();
    for (let event = this.#http3?.pollEvent(); event; event = this.#http3?.pollEvent()) this.#onHttp3Event(event);
    // The ACK of all that is in flight shows that GOAWAY has arrived, so the client knows which requests to resend.
    const idle = this.#draining && this.#connected && this.#http3?.openExchanges === 0;
    if (!idle || this.#quic.state !== 'open') return;
    const { packetsSent, bytesInFlight } = this.#quic.stats();
    if (packetsSent > this.#sentBeforeGoAway && bytesInFlight === 0) this.close();
  }

  #onHttp3Event(event: ServerEvent): void {
    switch (event.type) {
      case 'request':
        this.#responders.set(event.exchange, new Responder(event.exchange, event, this));
        if (this.#connected || isSafeMethod(event.method)) this.#run(event.exchange);
        else this.#heldBack.push(event.exchange);
        break;
      case 'failed':
        this.#responders.get(event.exchange)?.channel.fail(interrupted(event.error));
        break;
      case 'goaway':
      case 'bad-request':
      case 'connection-error':
        break;
      default:
        this.#responders.get(event.exchange)?.channel.handleEvent(event.type);
    }
  }

  #run(exchange: ServerExchange): void {
    const responder = this.#responders.get(exchange);
    if (responder && !this.#owner.run(responder))
      void responder.run(() => ({ status: 503, headers: { 'retry-after': 1 } }));
  }

  #failAll(cause: unknown): void {
    this.#extension?.onClosed(cause);
    for (const { channel } of [...this.#responders.values()]) channel.fail(interrupted(cause));
  }
}

function interrupted(cause: unknown): TransferError {
  return new TransferError('ERR_INTERRUPTED', `the request was cut short: ${describe(cause)}`, { cause });
}
