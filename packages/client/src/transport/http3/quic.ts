import { Http3ErrorCode } from '../../../../http3/src/index.js';
import {
  Deferred,
  Driver,
  formatAddress,
  performance,
  setImmediate,
  type TransferError,
} from '../../../../io/src/index.js';
import {
  type Connection,
  type ConnectionEvent,
  type ConnectOptions,
  connect,
  type QuicError,
  TRANSPORT_ERRORS,
  type Transmit,
} from '../../../../quic/src/index.js';
import type { PathVisit } from '../../cache/path-cache.js';
import type { Target } from '../../policy/facts.js';
import type { Cause } from '../../policy/resend.js';
import type { ConnectionPlan, Dialable } from '../connection.js';
import { type Circumstances, connectionFailure, unreachable } from './failures.js';
import { ClientSockets } from './sockets.js';
import { repeatSplitHello } from './split-hello.js';

/** A client's QUIC connection to one address, on its own sockets. A subclass speaks HTTP/3 on it, or WebTransport. */
export abstract class QuicClient implements Dialable {
  readonly target: Target;
  readonly peer: string;
  connected = false;
  error: TransferError | undefined;
  quic: Connection | undefined;
  protected readonly plan: ConnectionPlan;
  protected readonly sockets: ClientSockets;
  readonly #onChange: () => void;
  readonly #gone = new Deferred<void>();
  #driver: Driver | undefined;
  #visit: PathVisit | undefined;
  #hasSent = false;

  /** `onChange` is called after each turn, before that sends, and when the connection ends. */
  constructor(plan: ConnectionPlan, onChange: () => void) {
    const { target, server, settings, alternative } = plan;
    const way = settings.via
      ? ` through ${formatAddress(settings.via)}`
      : alternative
        ? ` at ${formatAddress(alternative)}`
        : '';
    this.target = target;
    this.peer = formatAddress(server) + way;
    this.plan = plan;
    this.#onChange = onChange;
    this.sockets = new ClientSockets(target.remote, {
      wake: this.wake,
      onSidekickError: settings.onSidekickError,
      onUnreachable: (error) => this.#destroy(unreachable(error, this.#circumstances)),
    });
  }

  get heard(): boolean {
    return (this.quic?.stats().packetsReceived ?? 0) > 0;
  }

  /** Resolves once its sockets are closed. */
  get gone(): Promise<void> {
    return this.#gone.promise;
  }

  open(): void {
    this.sockets.hold(true);
    this.sockets
      .open()
      .then(
        () => this.error ?? this.#start(),
        (error) => this.#destroy(unreachable(error, this.#circumstances)),
      )
      .catch(this.#onCrash);
  }

  close(error: TransferError, cause: Cause = 'failed'): void {
    this.#end(error, cause);
    this.quic?.close(Http3ErrorCode.H3_NO_ERROR);
    if (this.#driver) this.wake();
    else this.#release();
  }

  /** What it adds to the client's options. */
  protected abstract options(): Partial<ConnectOptions>;
  protected abstract onEvent(quic: Connection, event: Exclude<ConnectionEvent, { type: 'closed' }>): void;
  /** The connection's events have run out, for now. */
  protected abstract onTurn(quic: Connection): void;
  /** Called once. `cause` is QUIC's own, where the connection closed by itself. */
  protected abstract onEnded(error: TransferError, cause: Cause | QuicError): void;

  protected readonly wake = (): void => this.#driver?.wake();

  get #circumstances(): Circumstances {
    return { peer: this.peer, remote: this.target.remote, connected: this.connected, settings: this.plan.settings };
  }

  #start(withSession = true): void {
    const { serverName, settings } = this.plan;
    const own = { ...this.options(), remote: this.target.remote, ...this.sockets.options };
    const common = settings.connectOptions(serverName);
    const visit = settings.cache.visit({ local: () => this.sockets.localHost, remote: own.remote, serverName });
    const { version = common.versions?.[0] ?? 1, ticket } = own.session ?? {};
    const token = withSession ? visit.takeToken(version) : undefined;
    const session = withSession && (ticket || token) ? { serverName, version, ticket, token } : undefined;
    const quic = connect({ ...common, ...own, session, hints: visit.hints }, performance.now());
    let tokenRefused = false;
    this.#visit = visit;
    this.#hasSent = false;
    this.quic = quic;
    this.sockets.feed(quic);
    this.#driver = new Driver(quic, {
      onEvent: (event) => {
        this.connected ||= event.type === 'connected';
        if (event.type !== 'closed') return this.onEvent(quic, event);
        // RFC 9000 §8.1.3 has a server pass over a token that it cannot read, but nginx refuses it, as after a restart.
        tokenRefused =
          !this.connected && token !== undefined && event.error.errorCode === TRANSPORT_ERRORS.INVALID_TOKEN;
        if (tokenRefused) return this.onEvent(quic, { type: 'early-data-rejected' });
        this.onTurn(quic);
        this.#end(connectionFailure(event.error, this.#circumstances), event.error);
      },
      onTurn: () => {
        this.onTurn(quic);
        this.#onChange();
      },
      send: (data, transmit) => {
        if (!this.#hasSent) this.#onFirstPacket(data, transmit);
        this.sockets.send(data, transmit);
      },
      // RFC 9000 §10.2: an endpoint that can close its socket need not wait out the closing period.
      onEnded: () => {
        if (!tokenRefused || this.error) return this.#release();
        this.#driver?.stop();
        this.#start(false);
      },
      onCrash: this.#onCrash,
    });
  }

  #onFirstPacket(run: Uint8Array, transmit: Transmit): void {
    this.#hasSent = true;
    repeatSplitHello(run, transmit, (...again) => {
      if (!this.connected && !this.error) this.sockets.send(...again);
    });
    if (this.plan.shared) this.plan.shared.dialedAt ??= performance.now();
    // By the next turn, a closed port on a near host has already said so.
    setImmediate(() => {
      try {
        if (!this.error) this.plan.settings.preloadVerifier();
      } catch (error) {
        this.#onCrash(error);
      }
    });
  }

  readonly #onCrash = (error: unknown): void => this.#destroy(connectionFailure(error, this.#circumstances));

  #end(error: TransferError, cause: Cause | QuicError): void {
    if (this.error) return;
    this.error = error;
    if (this.connected && this.quic) this.#visit?.save(this.quic);
    this.onEnded(error, cause);
    this.#onChange();
  }

  /** Ends it with no word to the server. */
  #destroy(error: TransferError): void {
    this.#release();
    this.#end(error, 'failed');
  }

  #release(): void {
    this.#driver?.stop();
    this.sockets.close();
    this.#gone.resolve();
  }
}
