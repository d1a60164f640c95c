import { type Exchange, Http3Client, Http3ErrorCode } from '../../../http3/src/index.js';
import {
  type Address,
  type Connection,
  type ConnectionEvent,
  connect,
  type QuicError,
  type Session,
} from '../../../quic/src/index.js';
import { Deferred } from '../deferred.js';
import { Driver } from '../driver.js';
import { TransferError } from '../errors.js';
import { type Call, callerError, type ExchangeEvent } from './call.js';
import { type Attempt, connectionFailure, unreachable } from './failures.js';
import type { Carrier } from './meter.js';
import type { Settings } from './settings.js';
import { ClientSockets } from './sockets.js';

export interface ConnectionPlan {
  readonly remote: Address;
  readonly serverName: string;
  /** For messages. */
  readonly peer: string;
  /** The alternative service that `remote` belongs to, if it is not the origin's own (RFC 7838 §5). */
  readonly altUsed?: string | undefined;
  readonly settings: Settings;
  readonly session: Session | undefined;
  /** Shared by the connections of one race, and set by the first to send. */
  readonly race: { startedAt?: number };
}

export interface ConnectionListener {
  onConnected(connection: ClientConnection): void;
  /** It may take a request that it could not take before, or has one request fewer. */
  onChange(): void;
  /** The request may go elsewhere: the server did nothing with it, or it does no harm twice. */
  onUnprocessed(call: Call): void;
  /** It takes no more requests. Those that it has may still finish. Called once. */
  onRetired(connection: ClientConnection, error: TransferError): void;
}

/** One HTTP/3 connection to one address, and the requests that are on it. */
export class ClientConnection {
  readonly remote: Address;
  /** How many requests it has been given. */
  requests = 0;
  readonly #plan: ConnectionPlan;
  readonly #listener: ConnectionListener;
  readonly #sockets: ClientSockets;
  readonly #calls = new Map<Exchange, Call>();
  readonly #gone = new Deferred<void>();
  #quic: Connection | undefined;
  #driver: Driver | undefined;
  #http3: Http3Client | undefined;
  #connected = false;
  #retired = false;
  #hasSent = false;

  constructor(plan: ConnectionPlan, listener: ConnectionListener) {
    this.remote = plan.remote;
    this.#plan = plan;
    this.#listener = listener;
    this.#sockets = new ClientSockets(plan.remote, {
      wake: this.#wake,
      onUnreachable: (error) => this.#destroy(unreachable(error, this.#attempt)),
    });
    void this.#open();
  }

  get busy(): boolean {
    return this.#calls.size > 0;
  }

  /** Whether the server has answered at all. */
  get heard(): boolean {
    return (this.#quic?.stats().packetsReceived ?? 0) > 0;
  }

  get session(): Session | undefined {
    return this.#quic?.session;
  }

  /** Resolves once its sockets are closed. */
  get gone(): Promise<void> {
    return this.#gone.promise;
  }

  /** False if the request has to wait: for the handshake, or for the server to allow another stream. */
  take(call: Call): boolean {
    const quic = this.#quic;
    if (quic?.state !== 'open' || !this.#http3?.acceptsRequests) return false;
    if (!this.#connected && !call.safeToReplay) return false;
    let exchange: Exchange | undefined;
    try {
      const { head } = call;
      const { altUsed } = this.#plan;
      exchange = this.#http3.request(altUsed ? { ...head, headers: [...head.headers, ['alt-used', altUsed]] } : head);
    } catch (error) {
      call.fail(callerError(error));
      return true;
    }
    if (!exchange) return false;
    this.requests++;
    this.#calls.set(exchange, call);
    const { race, settings } = this.#plan;
    race.startedAt ??= performance.now();
    const carrier: Carrier = {
      dialedAt: race.startedAt,
      early: !this.#connected,
      stats: () => quic.stats(),
      describe: () => ({
        protocol: 'h3',
        quicVersion: quic.version,
        resumed: quic.resumed,
        cc: settings.controllerName,
      }),
    };
    call.start(exchange, carrier, this.#wake);
    return true;
  }

  /** Whether it keeps itself and the process alive. */
  hold(held: boolean): void {
    this.#sockets.hold(held);
    if (!this.#quic || this.#quic.keepAlive === held) return;
    this.#quic.keepAlive = held;
    this.#wake();
  }

  migrate(): Promise<boolean> {
    return this.#sockets.migrate('always');
  }

  /** Takes no more requests, and closes once those that it has are done. */
  drain(): void {
    this.#retire(new TransferError('ERR_INTERRUPTED', `${this.#plan.peer} no longer serves this origin`));
    this.#wake();
  }

  /** Requests that are still on it fail with `error`, unless they went as 0-RTT data and can be sent again. */
  close(error: TransferError): void {
    this.#end(error);
    this.#quic?.close(Http3ErrorCode.H3_NO_ERROR);
    if (this.#driver) this.#driver.wake();
    else this.#release();
  }

  get #attempt(): Attempt {
    return { peer: this.#plan.peer, connected: this.#connected, settings: this.#plan.settings };
  }

  readonly #wake = (): void => this.#driver?.wake();

  async #open(): Promise<void> {
    const { remote, serverName, settings, session } = this.#plan;
    try {
      await this.#sockets.open();
    } catch (error) {
      this.#destroy(unreachable(error, this.#attempt));
      return;
    }
    if (this.#retired) return;
    try {
      const options = { ...settings.connectOptions(serverName), remote, session, ecn: this.#sockets.ecn };
      this.#drive(connect(options, performance.now()));
    } catch (error) {
      this.#destroy(connectionFailure(error, this.#attempt));
    }
  }

  #drive(quic: Connection): void {
    this.#quic = quic;
    this.#sockets.feed(quic);
    this.#driver = new Driver(quic, {
      onEvent: (event) => this.#onEvent(quic, event),
      onTurn: () => this.#onTurn(),
      send: (data, transmit) => {
        if (!this.#hasSent) this.#onFirstPacket();
        this.#sockets.send(data, transmit);
      },
      // RFC 9000 §10.2: an endpoint that can close its socket need not wait out the closing period.
      onEnded: () => this.#release(),
      onCrash: (error) => this.#destroy(connectionFailure(error, this.#attempt)),
    });
  }

  #onFirstPacket(): void {
    this.#hasSent = true;
    this.#plan.race.startedAt ??= performance.now();
    // By the next turn, a closed port on a near host has already said so.
    setImmediate(() => this.#retired || this.#plan.settings.preloadVerifier());
  }

  #onEvent(quic: Connection, event: ConnectionEvent): void {
    switch (event.type) {
      case 'early-data':
        this.#http3 = new Http3Client(quic);
        this.#listener.onChange();
        break;
      case 'early-data-rejected':
        this.#http3 = undefined;
        this.#giveBack(new TransferError('ERR_INTERRUPTED', `${this.#plan.peer} keeps refusing 0-RTT data`));
        break;
      case 'connected':
        // If it has closed since, the next event says why.
        if (quic.state === 'open') this.#http3 ??= new Http3Client(quic);
        this.#connected = true;
        if (!this.#retired) this.#listener.onConnected(this);
        break;
      case 'closed':
        this.#onTurn();
        this.#onClosed(event.error);
        break;
      case 'datagram-readable':
        break;
      default:
        this.#http3?.handleEvent(event);
    }
  }

  #onTurn(): void {
    for (let event = this.#http3?.pollEvent(); event; event = this.#http3?.pollEvent()) {
      if (event.type === 'requests-available') {
        this.#listener.onChange();
      } else if (event.type === 'goaway') {
        this.#retire(new TransferError('ERR_INTERRUPTED', `${this.#plan.peer} is shutting down; try again later`));
      } else if (event.type === 'connection-error') {
        this.#end(this.#interruption(event.error));
      } else {
        this.#onExchangeEvent(event);
      }
    }
    const before = this.#calls.size;
    for (const [exchange, call] of this.#calls) if (call.done) this.#calls.delete(exchange);
    if (this.#calls.size < before) this.#listener.onChange();
    if (this.#retired && !this.busy) this.#quic?.close(Http3ErrorCode.H3_NO_ERROR);
  }

  #onExchangeEvent(event: ExchangeEvent): void {
    const call = this.#calls.get(event.exchange);
    if (event.type !== 'failed') {
      call?.handleEvent(event);
    } else if (!event.unprocessed) {
      call?.interrupt(this.#interruption(event.error));
    } else if (call?.rewind(this.#interruption(event.error))) {
      this.#calls.delete(event.exchange);
      this.#listener.onUnprocessed(call);
    }
  }

  #interruption(cause: Error): TransferError {
    return new TransferError('ERR_INTERRUPTED', `the request to ${this.#plan.peer} was cut short: ${cause.message}`, {
      cause,
    });
  }

  #onClosed(cause: QuicError): void {
    const error = connectionFailure(cause, this.#attempt);
    // Silence may be a NAT's new port that the server will not follow, and a new connection gets past that.
    if (cause.code === 'ERR_QUIC_IDLE_TIMEOUT') this.#giveBack(error, (call) => call.mayRepeat);
    this.#end(error);
  }

  #giveBack(error: TransferError, wanted = (_call: Call): boolean => true): void {
    const given = [...this.#calls].filter(([, call]) => wanted(call));
    for (const [exchange] of given) this.#calls.delete(exchange);
    for (const [, call] of given) if (call.rewind(error)) this.#listener.onUnprocessed(call);
  }

  #retire(error: TransferError): void {
    if (this.#retired) return;
    this.#retired = true;
    this.#listener.onRetired(this, error);
  }

  #end(error: TransferError): void {
    this.#http3 = undefined;
    if (!this.#connected) this.#giveBack(error);
    this.#retire(error);
    for (const call of this.#calls.values()) call.interrupt(error);
    this.#calls.clear();
  }

  /** Ends it with no word to the server. */
  #destroy(error: TransferError): void {
    this.#end(error);
    this.#release();
  }

  #release(): void {
    this.#driver?.stop();
    this.#sockets.close();
    this.#gone.resolve();
  }
}
