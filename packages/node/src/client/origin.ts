import type { Address, Session } from '../../../quic/src/index.js';
import { formatAddress, type HostPort } from '../address.js';
import type { TransferError } from '../errors.js';
import type { Call } from './call.js';
import { ClientConnection, type ConnectionListener } from './connection.js';
import { clientClosed } from './failures.js';
import { Race } from './race.js';
import type { Settings } from './settings.js';

/** A connection unused for this long is not used again: the server or a NAT may have dropped it (RFC 9114 §5.1). */
const MAX_IDLE_MS = 20_000;

/** The requests for one origin, and the connection that they share. */
export class Origin {
  readonly #server: HostPort;
  readonly #settings: Settings;
  /** In the order of arrival. */
  readonly #waiting = new Set<Call>();
  /** Every connection whose sockets are open: racing, in use, or finishing its last requests. */
  readonly #connections = new Set<ClientConnection>();
  #current: ClientConnection | undefined;
  #race: Race | undefined;
  /** What the last connection left for the next. */
  #lastAddress: Address | undefined;
  #session: Session | undefined;
  #idleSince = Infinity;
  #dispatchDue = false;

  constructor(url: URL, settings: Settings) {
    this.#server = { host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port || 443) };
    this.#settings = settings;
  }

  /** Whether forgetting it would lose nothing but a session ticket. */
  get unused(): boolean {
    return this.#waiting.size === 0 && this.#connections.size === 0;
  }

  submit(call: Call): void {
    if (call.done) return;
    if (performance.now() - this.#idleSince > MAX_IDLE_MS) this.#current?.close(clientClosed());
    call.onDone = () => this.#waiting.delete(call) && this.#dispatchSoon();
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
    await Promise.all([...this.#connections].map((connection) => connection.gone));
  }

  readonly #listener: ConnectionListener = {
    onConnected: (connection) => {
      this.#current = connection;
      this.#lastAddress = connection.remote;
      this.#endRace(connection);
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
    const wanted = this.#waiting.size > 0;
    if (!current && wanted) this.#race ??= this.#startRace();
    else if (!runner?.busy) this.#endRace();
    for (const connection of this.#connections) {
      const next = connection === current || this.#race?.runners.has(connection) === true;
      connection.hold(connection.busy || (next && wanted));
    }
    this.#idleSince = wanted || current?.busy ? Infinity : Math.min(this.#idleSince, performance.now());
  }

  #startRace(): Race {
    const settings = this.#settings;
    const { via } = settings;
    const peer = formatAddress(this.#server) + (via ? ` through ${formatAddress(via)}` : '');
    const race = {};
    return new Race(via ?? this.#server, this.#lastAddress, {
      connect: (remote) => {
        const plan = { remote, serverName: this.#server.host, peer, settings, session: this.#session, race };
        // RFC 9001 §4.5: a ticket used twice would link the connections for an observer.
        this.#session = undefined;
        const connection = new ClientConnection(plan, this.#listener);
        this.#connections.add(connection);
        void connection.gone.then(() => this.#connections.delete(connection));
        connection.hold(true);
        return connection;
      },
      onLost: (error) => {
        this.#endRace();
        this.#failWaiting(error);
      },
    });
  }

  #endRace(winner?: ClientConnection): void {
    const race = this.#race;
    this.#race = undefined;
    race?.end(winner);
  }

  #failWaiting(error: TransferError): void {
    for (const call of this.#waiting) call.fail(error);
  }
}
