import { type Exchange, Http3Client, Http3ErrorCode } from '../../../../http3/src/index.js';
import { Deferred, Driver, TransferError } from '../../../../io/src/index.js';
import {
  type Address,
  type Connection,
  type ConnectionEvent,
  connect,
  type QuicError,
  type Session,
  type Transmit,
} from '../../../../quic/src/index.js';
import { type Attempt, connectionFailure, unreachable } from '../../failures.js';
import { Liveness } from '../../policy/liveness.js';
import { OpenCalls } from '../../policy/open-calls.js';
import type { Settings } from '../../settings.js';
import { type Call, callerError } from '../call.js';
import type { Carrier } from '../meter.js';
import { ClientSockets } from './sockets.js';
import { repeatSplitHello } from './split-hello.js';

/** How long a silent connection has to answer once another works: longer if giving it up would cost something. */
const SHORT_CHANCE_MS = 500;
const LONG_CHANCE_MS = 2500;
const CHEAP_TO_REPEAT_BYTES = 2 ** 20;

export interface ConnectionPlan {
  readonly remote: Address;
  readonly serverName: string;
  /** For messages. */
  readonly peer: string;
  /** The alternative service that `remote` belongs to, if it is not the origin's own (RFC 7838 §5). */
  readonly altUsed?: string | undefined;
  readonly settings: Settings;
  readonly session: Session | undefined;
  readonly maxRequests: number;
  /** Shared by the connections of one race, and set by the first to send. */
  readonly race: { startedAt?: number };
}

export interface ConnectionListener {
  onConnected(connection: ClientConnection): void;
  /** It may take a request that it could not take before, or has one request fewer. */
  onChange(): void;
  /** The request may go elsewhere: the server did nothing with it, or it does no harm twice. */
  onUnprocessed(call: Call): void;
  /** It died in use, though its server is there. `costly` says that a request was lost with it. */
  onDied(costly: boolean): void;
  /** The server ended it for having been given this many requests. */
  onOverloaded(requests: number): void;
  /** It takes no more requests. Those that it has may still finish. Called once. */
  onRetired(connection: ClientConnection, error: TransferError): void;
}

/** One HTTP/3 connection to one address, from its handshake to its end. */
export class ClientConnection {
  readonly remote: Address;
  readonly #plan: ConnectionPlan;
  readonly #listener: ConnectionListener;
  readonly #sockets: ClientSockets;
  readonly #calls: OpenCalls;
  readonly #createdAt = performance.now();
  readonly #gone = new Deferred<void>();
  #quic: Connection | undefined;
  #driver: Driver | undefined;
  #http3: Http3Client | undefined;
  #liveness: Liveness | undefined;
  /** Whether requests that are not on it yet wait for it. */
  #wanted = false;
  #full = false;
  #hasSettings = false;
  #connected = false;
  #retired = false;
  #hasSent = false;

  constructor(plan: ConnectionPlan, listener: ConnectionListener) {
    this.remote = plan.remote;
    this.#plan = plan;
    this.#listener = listener;
    this.#calls = new OpenCalls({
      peer: plan.peer,
      mayUseTcp: !plan.settings.http3Only,
      goingAway: () => !this.#http3?.acceptsRequests,
      handBack: listener.onUnprocessed,
    });
    this.#sockets = new ClientSockets(plan.remote, {
      wake: this.#wake,
      onUnreachable: (error) => this.#destroy(unreachable(error, this.#attempt)),
    });
    void this.#open();
  }

  /** How many requests it has been given. */
  get requests(): number {
    return this.#calls.total;
  }

  get busy(): boolean {
    return this.#calls.size > 0;
  }

  /** Whether the server has answered at all. */
  get heard(): boolean {
    return (this.#quic?.stats().packetsReceived ?? 0) > 0;
  }

  /** Whether it has stopped answering, for now or for good. */
  get silent(): boolean {
    return this.#liveness?.silent ?? false;
  }

  /** Whether it has heard nothing since it was last idle. */
  get stale(): boolean {
    return this.#liveness?.stale ?? false;
  }

  /** Whether it has had as many requests as its server can stand on one connection. */
  get spent(): boolean {
    return this.requests >= this.#plan.maxRequests;
  }

  /** Whether the server allows no more streams, and not because we keep it busy: more uploads would only share the path. */
  get clogged(): boolean {
    return this.#full && this.busy && !this.#calls.some((call) => call.uploading);
  }

  /** Whether a body has to come with its length. Undefined until the server's settings have come. */
  get needsLengths(): boolean | undefined {
    return this.#http3?.mayDropUnsizedBodies;
  }

  get session(): Session | undefined {
    return this.#quic?.session;
  }

  /** Resolves once its sockets are closed. */
  get gone(): Promise<void> {
    return this.#gone.promise;
  }

  /** Whether the server is known to be there now. If not, `onChange` follows when that is known. */
  confirm(): boolean {
    return this.#liveness?.confirm(this.busy) ?? false;
  }

  /** False if the request has to wait: for the handshake, for a sign of life, or for the server to allow another stream. */
  take(call: Call): boolean {
    const quic = this.#quic;
    if (quic?.state !== 'open' || !this.#http3?.acceptsRequests) return false;
    if (!this.#connected && !call.safeToReplay) return false;
    if (this.spent) return false;
    if (call.unsized && this.needsLengths !== false) return false;
    if (!this.busy && this.requests > 0) this.#liveness?.onRoused();
    // If the connection proved dead afterwards, nobody could say whether the request had got there first.
    if (!call.idempotent && !this.confirm()) return false;
    if (this.#http3.mayBeNginx !== false && !this.#calls.withinRation(call)) {
      this.#wake();
      return false;
    }
    let exchange: Exchange | undefined;
    try {
      const { head } = call;
      const { altUsed } = this.#plan;
      exchange = this.#http3.request(altUsed ? { ...head, headers: [...head.headers, ['alt-used', altUsed]] } : head);
    } catch (error) {
      call.fail(callerError(error));
      return true;
    }
    this.#full = !exchange;
    if (!exchange) return false;
    this.#calls.add(exchange, call);
    const { race, settings } = this.#plan;
    race.startedAt ??= performance.now();
    const carrier: Carrier = {
      dialedAt: race.startedAt,
      early: !this.#connected,
      stats: () => quic.stats(),
      limits: (now) => quic.limits(now),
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

  /** Says whether requests that are not on it yet wait for it. They keep it and the process alive, as its own do. */
  hold(wanted: boolean): void {
    this.#wanted = wanted;
    this.#hold();
  }

  /** Its server can be reached another way. If it is silent, and stays so, it is given up. */
  giveLastChance(): void {
    if (!this.silent || !this.#quic) return;
    const cheap = !this.#calls.some((call) => !call.mayRepeat);
    const short = cheap && this.#quic.stats().bytesSent < CHEAP_TO_REPEAT_BYTES;
    this.#liveness?.giveLastChance(this.stale ? 0 : short ? SHORT_CHANCE_MS : LONG_CHANCE_MS);
  }

  /** Ends a silent connection. Its requests go elsewhere if they may. */
  giveUp(): void {
    const error = new TransferError(
      'ERR_INTERRUPTED',
      `lost the connection to ${this.#plan.peer}: it stopped answering`,
    );
    if (this.busy && !this.stale) this.#listener.onDied(this.#calls.some((call) => !call.mayRepeat));
    this.#calls.giveBack((call) => call.repeat(error, this.stale));
    this.close(error);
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
    return { ...this.#plan, connected: this.#connected };
  }

  readonly #wake = (): void => this.#driver?.wake();

  #hold(): void {
    const awaited = this.#wanted || this.#calls.some((call) => call.awaitsServer);
    this.#sockets.hold(awaited);
    this.#liveness?.watch(awaited);
    const needed = this.#wanted || this.busy;
    if (!this.#quic || this.#quic.keepAlive === needed) return;
    this.#quic.keepAlive = needed;
    this.#wake();
  }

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
        if (!this.#hasSent) this.#onFirstPacket(data, transmit);
        this.#sockets.send(data, transmit);
      },
      // RFC 9000 §10.2: an endpoint that can close its socket need not wait out the closing period.
      onEnded: () => this.#release(),
      onCrash: (error) => this.#destroy(connectionFailure(error, this.#attempt)),
    });
  }

  #onFirstPacket(run: Uint8Array, transmit: Transmit): void {
    this.#hasSent = true;
    repeatSplitHello(run, transmit, (...again) => {
      if (!this.#connected && !this.#retired) this.#sockets.send(...again);
    });
    this.#plan.race.startedAt ??= performance.now();
    // By the next turn, a closed port on a near host has already said so.
    setImmediate(() => {
      try {
        if (!this.#retired) this.#plan.settings.preloadVerifier();
      } catch (error) {
        this.#destroy(connectionFailure(error, this.#attempt));
      }
    });
  }

  #onEvent(quic: Connection, event: ConnectionEvent): void {
    switch (event.type) {
      case 'early-data':
        this.#http3 = new Http3Client(quic);
        this.#listener.onChange();
        break;
      case 'early-data-rejected':
        this.#http3 = undefined;
        this.#hasSettings = false;
        this.#calls.giveBack((call) =>
          call.rewind(new TransferError('ERR_INTERRUPTED', `${this.#plan.peer} keeps refusing 0-RTT data`)),
        );
        break;
      case 'connected':
        // If it has closed since, the next event says why.
        if (quic.state === 'open') this.#http3 ??= new Http3Client(quic);
        this.#connected = true;
        this.#liveness = new Liveness(quic, performance.now() - this.#createdAt, {
          wake: this.#wake,
          onChange: () => this.#listener.onChange(),
          onDead: () => this.giveUp(),
        });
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
        this.#end(this.#calls.interruption(event.error));
      } else if (this.#calls.handleEvent(event)) {
        this.#liveness?.onActivity();
      }
    }
    this.#liveness?.update();
    if (!this.#hasSettings && this.#http3?.peerSettings) {
      this.#hasSettings = true;
      this.#listener.onChange();
    }
    if (this.#calls.sweep(() => this.#quic?.stats().bytesInFlight === 0)) this.#listener.onChange();
    this.#hold();
    if (this.#retired && !this.busy) this.#quic?.close(Http3ErrorCode.H3_NO_ERROR);
  }

  #onClosed(cause: QuicError): void {
    const error = connectionFailure(cause, this.#attempt);
    if (this.#calls.overloaded(cause)) this.#listener.onOverloaded(this.requests);
    if (this.#connected) this.#calls.onClosed(cause, error);
    this.#end(error);
  }

  #retire(error: TransferError): void {
    if (this.#retired) return;
    this.#retired = true;
    this.#listener.onRetired(this, error);
  }

  #end(error: TransferError): void {
    this.#http3 = undefined;
    this.#liveness?.watch(false);
    this.#liveness = undefined;
    if (!this.#connected) this.#calls.giveBack((call) => call.rewind(error));
    this.#retire(error);
    this.#calls.interrupt(error);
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
