import type { Address, Session } from '../../../quic/src/index.js';
import { formatAddress, type HostPort } from '../address.js';
import type { TransferError } from '../errors.js';
import type { Call } from './call.js';
import { ClientConnection, type ConnectionListener } from './connection.js';
import { clientClosed } from './failures.js';
import { Fallback } from './fallback.js';
import { Race } from './race.js';
import { Routes } from './routes.js';
import type { Settings } from './settings.js';
import { TcpPool } from './tcp/pool.js';
import type { StreamedResponse } from './types.js';

/** A connection unused for this long is not used again: the server or a NAT may have dropped it (RFC 9114 §5.1). */
const MAX_IDLE_MS = 20_000;

/** The requests for one origin, and the HTTP/3 connection that they share or the TCP ones that stand in for it. */
export class Origin {
  readonly #server: HostPort;
  readonly #settings: Settings;
  readonly #secure: boolean;
  readonly #routes: Routes;
  readonly #tcp: TcpPool;
  /** In the order of arrival. */
  readonly #waiting = new Set<Call>();
  /** Every connection whose sockets are open: racing, in use, or finishing its last requests. */
  readonly #connections = new Set<ClientConnection>();
  #current: ClientConnection | undefined;
  #race: Race | undefined;
  #fallback: Fallback | undefined;
  /** Where the race is going, or the current connection went. */
  #endpoint: HostPort;
  /** Whether HTTP/3 has failed since TCP last took a request. */
  #justFellBack = false;
  /** What the last connection left for the next. */
  #lastAddress: Address | undefined;
  #session: Session | undefined;
  #idleSince = Infinity;
  #dispatchDue = false;

  constructor(url: URL, settings: Settings) {
    this.#secure = url.protocol === 'https:';
    this.#server = { host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port || (this.#secure ? 443 : 80)) };
    this.#settings = settings;
    this.#endpoint = this.#server;
    this.#routes = new Routes(this.#server);
    this.#tcp = new TcpPool(
      { server: this.#server, secure: this.#secure, settings },
      {
        onChange: () => this.#dispatchSoon(),
        onUnprocessed: this.#listener.onUnprocessed,
        onLost: (error) => this.#onTcpLost(error),
      },
    );
  }

  /** Whether forgetting it would lose nothing but a session ticket and its routes. */
  get unused(): boolean {
    return this.#waiting.size === 0 && this.#connections.size === 0 && this.#tcp.unused;
  }

  submit(call: Call): void {
    if (call.done) return;
    if (performance.now() - this.#idleSince > MAX_IDLE_MS) this.#current?.close(clientClosed());
    call.onDone = () => this.#waiting.delete(call) && this.#dispatchSoon();
    if (this.#secure && !this.#settings.via) call.response.then(this.#learn, () => {});
    this.#waiting.add(call);
    this.#dispatch();
  }

  /** Undefined if there is no connection to move. */
  migrate(): Promise<boolean> | undefined {
    return this.#current?.migrate();
  }

  async close(): Promise<void> {
    const error = clientClosed();
    this.#endRace();
    for (const connection of this.#connections) connection.close(error);
    this.#failWaiting(error);
    await Promise.all([this.#tcp.close(error), ...[...this.#connections].map((connection) => connection.gone)]);
  }

  readonly #listener: ConnectionListener = {
    onConnected: (connection) => {
      this.#current = connection;
      this.#lastAddress = connection.remote;
      this.#routes.onConnected(this.#endpoint);
      this.#endRace(connection);
      this.#tcp.closeIdle(clientClosed());
      this.#dispatch();
    },
    onChange: () => this.#dispatch(),
    onUnprocessed: (call) => {
      this.#waiting.add(call);
      this.#dispatchSoon();
    },
    onRetired: (connection, error) => {
      this.#session = connection.session ?? this.#session;
      this.#race?.onFailed(connection, error);
      if (connection !== this.#current) return;
      this.#current = undefined;
      // A server that turns every connection away would otherwise be called for ever.
      if (connection.requests === 0) this.#failWaiting(error);
      this.#dispatchSoon();
    },
  };

  readonly #learn = ({ status, headers }: StreamedResponse): void => {
    const inUse = this.#current && this.#endpoint;
    if (this.#routes.onResponse(status, headers, inUse, performance.now())) this.#current?.drain();
  };

  /** For when a connection is in the middle of changing. */
  #dispatchSoon(): void {
    if (this.#dispatchDue) return;
    this.#dispatchDue = true;
    queueMicrotask(() => {
      this.#dispatchDue = false;
      this.#dispatch();
    });
  }

  #dispatch(): void {
    const current = this.#current;
    // Only the first runner has a session, and so can take requests as 0-RTT data.
    const [runner] = this.#race?.runners ?? [];
    for (const call of this.#waiting) {
      if ((current ?? runner)?.take(call)) this.#waiting.delete(call);
      else if (current || !runner) break;
    }
    if (!current && !this.#race && this.#waiting.size > 0) this.#connect();
    const wanted = this.#waiting.size > 0;
    if (current || !(wanted || runner?.busy)) {
      this.#endRace();
      this.#tcp.stopDialing();
    }
    for (const connection of this.#connections) {
      const next = connection === current || this.#race?.runners.has(connection) === true;
      connection.hold(connection.busy || (next && wanted));
    }
    this.#idleSince = wanted || current?.busy ? Infinity : Math.min(this.#idleSince, performance.now());
  }

  #connect(): void {
    const endpoint = this.#secure ? this.#routes.choose(performance.now()) : undefined;
    if (endpoint) this.#startRace(endpoint);
    else if (this.#tcp.serve(this.#waiting)) this.#justFellBack = false;
  }

  #startRace(endpoint: HostPort): void {
    const settings = this.#settings;
    const { via } = settings;
    const altUsed = this.#routes.isAlternative(endpoint) ? formatAddress(endpoint) : undefined;
    const peer =
      formatAddress(this.#server) + (via ? ` through ${formatAddress(via)}` : altUsed ? ` at ${altUsed}` : '');
    const race = {};
    this.#endpoint = endpoint;
    this.#race = new Race(via ?? endpoint, this.#lastAddress, {
      connect: (remote) => {
        const plan = { remote, serverName: this.#server.host, peer, altUsed, settings, session: this.#session, race };
        // RFC 9001 §4.5: a ticket used twice would link the connections for an observer.
        this.#session = undefined;
        const connection = new ClientConnection(plan, this.#listener);
        this.#connections.add(connection);
        void connection.gone.then(() => this.#connections.delete(connection));
        connection.hold(true);
        return connection;
      },
      onLost: (error) => (this.#fallback && !altUsed ? this.#fallback.onRaceLost(error) : this.#onRaceLost(error)),
    });
    if (settings.http3Only) return;
    this.#fallback = new Fallback(this.#race, this.#tcp, {
      onFallBack: () => {
        this.#justFellBack = true;
        this.#routes.onFailed(endpoint, performance.now());
        this.#endRace();
        this.#dispatchSoon();
      },
      onLost: (error) => this.#onRaceLost(error),
    });
  }

  #onRaceLost(error: TransferError): void {
    const alternative = this.#routes.isAlternative(this.#endpoint);
    this.#endRace();
    if (alternative) this.#routes.onFailed(this.#endpoint, performance.now());
    // RFC 7838 §2.4: the origin itself remains.
    if (!alternative || error.code === 'ERR_CERTIFICATE') this.#failWaiting(error);
    this.#dispatchSoon();
  }

  /** What was remembered is out of date: the network or the server has changed, and HTTP/3 may work now. */
  #onTcpLost(error: TransferError): void {
    if (this.#current || this.#race) return;
    this.#routes.forgetFailures();
    if (!this.#secure || this.#justFellBack || error.code !== 'ERR_NO_CONNECTION') this.#failWaiting(error);
    this.#dispatchSoon();
  }

  #endRace(winner?: ClientConnection): void {
    if (this.#fallback) this.#tcp.stopDialing();
    this.#fallback?.end();
    this.#fallback = undefined;
    const race = this.#race;
    this.#race = undefined;
    race?.end(winner);
  }

  #failWaiting(error: TransferError): void {
    for (const call of this.#waiting) call.fail(error);
  }
}
