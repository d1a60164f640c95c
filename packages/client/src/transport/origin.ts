import type { TransferError } from '../../../io/src/index.js';
import { formatAddress, type HostPort } from '../../../io/src/index.js';
import type { Address, Session } from '../../../quic/src/index.js';
import { clientClosed } from '../failures.js';
import { Detour } from '../policy/detour.js';
import { Fallback } from '../policy/fallback.js';
import { CallQueue } from '../policy/queue.js';
import { Race } from '../policy/race.js';
import { Routes } from '../policy/routes.js';
import { TcpPool } from '../policy/tcp-pool.js';
import type { Settings } from '../settings.js';
import type { StreamedResponse } from '../types.js';
import type { Call } from './call.js';
import { ClientConnection, type ConnectionListener } from './http3/connection.js';

/** A connection unused for this long is not used again: the server or a NAT may have dropped it (RFC 9114 §5.1). */
const MAX_IDLE_MS = 20_000;
/** While a connection is silent and no other can be made, a new one is tried this long after the last failed. */
const REDIAL_MS = 1000;
/** Open at once, where requests that do not end have each taken all of a connection's streams. */
const MAX_CONNECTIONS = 32;

/** The requests for one origin, and the HTTP/3 connection that they share or the TCP ones that stand in for it. */
export class Origin {
  readonly #server: HostPort;
  readonly #settings: Settings;
  /** What the certificate has to be good for. */
  readonly #serverName: string;
  /** False for http://, and through an HTTP proxy, where TCP is all there is. */
  readonly #mayUseQuic: boolean;
  readonly #routes: Routes;
  readonly #tcp: TcpPool;
  readonly #detour: Detour;
  readonly #waiting = new CallQueue(() => this.#makeRoom());
  #maxRequests = Infinity;
  /** Every connection whose sockets are open: racing, in use, or finishing its last requests. */
  readonly #connections = new Set<ClientConnection>();
  #current: ClientConnection | undefined;
  #race: Race<ClientConnection> | undefined;
  #fallback: Fallback | undefined;
  /** Where the race is going, or the current connection went. */
  #endpoint: HostPort;
  /** Whether HTTP/3 has failed since TCP last took a request. */
  #justFellBack = false;
  /** What the last connection left for the next. */
  #lastAddress: Address | undefined;
  #session: Session | undefined;
  #idleSince = Infinity;
  #redialAt = -Infinity;
  /** Whether the last connection ended before it took any of the requests that waited for it. */
  #turnedAway = false;
  #dispatchDue = false;
  #dispatching = false;

  /** @throws TransferError if the settings leave no way to reach `url`. */
  constructor(url: URL, settings: Settings, serverName?: string) {
    const secure = url.protocol === 'https:';
    const server = { host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port || (secure ? 443 : 80)) };
    const plan = {
      server,
      serverName: serverName ?? server.host,
      secure,
      settings,
      proxy: settings.proxyFor(server, secure),
    };
    this.#server = server;
    this.#serverName = plan.serverName;
    this.#mayUseQuic = secure && !plan.proxy;
    this.#settings = settings;
    this.#endpoint = server;
    this.#routes = new Routes(server);
    this.#detour = new Detour(plan, this.#listener.onUnprocessed);
    this.#tcp = new TcpPool(plan, {
      onChange: () => this.#dispatchSoon(),
      onUnprocessed: this.#listener.onUnprocessed,
      onLost: (error) => this.#onTcpLost(error),
    });
  }

  /** Whether forgetting it would lose nothing but a session ticket and its routes. */
  get unused(): boolean {
    return this.#waiting.size === 0 && this.#connections.size === 0 && this.#tcp.unused && this.#detour.unused;
  }

  submit(call: Call): void {
    if (call.done) return;
    if (performance.now() - this.#idleSince > MAX_IDLE_MS) this.#current?.close(clientClosed());
    call.onDone = () => {
      this.#detour.forget(call);
      if (this.#waiting.delete(call)) this.#dispatchSoon();
    };
    if (this.#mayUseQuic && !this.#settings.via) call.response.then(this.#learn, () => {});
    this.#waiting.add(call);
    this.#dispatch();
  }

  /** Undefined if there is no connection to move. */
  migrate(): Promise<boolean> | undefined {
    return this.#current?.migrate();
  }

  async close(error: TransferError): Promise<void> {
    this.#endRace();
    for (const connection of this.#connections) connection.close(error);
    this.#failWaiting(error);
    const gone = [...this.#connections].map((connection) => connection.gone);
    await Promise.all([this.#tcp.close(error), this.#detour.close(error), ...gone]);
  }

  readonly #listener: ConnectionListener = {
    onConnected: (connection) => {
      const replaced = this.#current;
      this.#current = connection;
      replaced?.drain();
      this.#lastAddress = connection.remote;
      this.#routes.onConnected(this.#endpoint);
      this.#endRace(connection);
      this.#tcp.closeIdle();
      this.#dispatch();
    },
    onChange: () => this.#dispatch(),
    onUnprocessed: (call) => {
      this.#waiting.putBack(call);
      this.#dispatchSoon();
    },
    onDied: (costly) => {
      if (!this.#settings.http3Only && this.#routes.onDied(this.#endpoint, costly, performance.now()))
        this.#leaveQuic();
    },
    onOverloaded: (requests) => {
      this.#maxRequests = Math.min(this.#maxRequests, Math.ceil(requests / 4));
    },
    onRetired: (connection, error) => {
      this.#session = connection.session ?? this.#session;
      this.#race?.onFailed(connection, error);
      if (connection !== this.#current) return;
      this.#current = undefined;
      // A server that turns every connection away would otherwise be called for ever.
      if (connection.requests === 0 && this.#turnedAway) this.#failWaiting(error);
      this.#turnedAway = connection.requests === 0 && this.#waiting.size > 0;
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
    // Sending a request runs its body's code, which may make another.
    if (this.#dispatching) {
      this.#dispatchSoon();
      return;
    }
    this.#dispatching = true;
    try {
      this.#placeRequests();
    } finally {
      this.#dispatching = false;
    }
  }

  #placeRequests(): void {
    const now = performance.now();
    const current = this.#current?.silent ? undefined : this.#current;
    // Only the first runner has a session, and so can take requests as 0-RTT data.
    const [runner] = this.#race?.runners ?? [];
    const queued = this.#waiting.size;
    this.#offerWaiting(current, runner);
    if (current?.spent && this.#connections.size < MAX_CONNECTIONS) current.drain();
    const wanted = this.#waiting.size > 0;
    const silent = [...this.#connections].filter((connection) => connection.silent && connection.busy);
    const needed = wanted || silent.length > 0;
    // A silent connection is the reason for a race that no request waits for, and may yet answer.
    const resting = now < this.#redialAt && (this.#current !== undefined || !wanted);
    const byTcp = !current && !this.#race && needed && !resting && this.#connect();
    if (silent.length > 0 && (byTcp || current?.confirm()))
      for (const connection of silent) connection.giveLastChance();
    if (current || !(needed || runner?.busy)) {
      this.#endRace();
      this.#tcp.stopDialing();
    }
    for (const connection of this.#connections) {
      connection.hold(needed && (connection === this.#current || this.#race?.runners.has(connection) === true));
    }
    this.#waiting.watch(this.#waiting.size > 0 && !this.#race, this.#waiting.size < queued);
    this.#idleSince = needed || current?.busy ? Infinity : Math.min(this.#idleSince, now);
  }

  #makeRoom(): void {
    if (!this.#current) this.#tcp.widen();
    else if (this.#current.clogged && this.#connections.size < MAX_CONNECTIONS) this.#current.drain();
    this.#dispatch();
  }

  #offerWaiting(current: ClientConnection | undefined, runner: ClientConnection | undefined): void {
    for (const call of this.#waiting.calls) {
      if (call.shunsHttp3 || (call.unsized && current?.needsLengths)) this.#detour.take(call);
      else if (!(current ?? runner)?.take(call)) {
        if (current || !runner) break;
        continue;
      }
      this.#waiting.delete(call);
    }
  }

  /** True if it is to be TCP. */
  #connect(): boolean {
    const endpoint = this.#mayUseQuic ? this.#routes.choose(performance.now()) : undefined;
    if (endpoint) this.#startRace(endpoint);
    else if (this.#tcp.serve(this.#waiting.calls)) this.#justFellBack = false;
    return !endpoint;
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
        const plan = {
          remote,
          serverName: this.#serverName,
          peer,
          altUsed,
          settings,
          session: this.#session,
          race,
          maxRequests: this.#maxRequests,
        };
        // RFC 9001 §4.5: a ticket used twice would link the connections for an observer.
        this.#session = undefined;
        const connection = new ClientConnection(plan, this.#listener);
        this.#connections.add(connection);
        void connection.gone.then(() => this.#connections.delete(connection) && this.#dispatchSoon());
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
        this.#leaveQuic();
      },
      onLost: (error) => this.#onRaceLost(error),
    });
  }

  #leaveQuic(): void {
    const current = this.#current;
    this.#current = undefined;
    current?.drain();
    this.#endRace();
    this.#dispatchSoon();
  }

  #onRaceLost(error: TransferError): void {
    const alternative = this.#routes.isAlternative(this.#endpoint);
    this.#endRace();
    if (alternative) this.#routes.onFailed(this.#endpoint, performance.now());
    this.#redialAt = performance.now() + REDIAL_MS;
    // RFC 7838 §2.4: the origin itself remains. And a transfer under way, with those behind it, sits out an outage.
    const hopeful = alternative || (this.#current !== undefined && !this.#current.stale);
    if (!hopeful) this.#current?.giveUp();
    if (!hopeful || error.code === 'ERR_CERTIFICATE') this.#failWaiting(error);
    this.#dispatchSoon();
  }

  /** What was remembered is out of date: the network or the server has changed, and HTTP/3 may work now. */
  #onTcpLost(error: TransferError): void {
    if (this.#current || this.#race) return;
    this.#routes.forgetFailures();
    if (!this.#mayUseQuic || this.#justFellBack || error.code !== 'ERR_NO_CONNECTION') this.#failWaiting(error);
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
    for (const call of this.#waiting.calls) call.failUnsent(error);
  }
}
