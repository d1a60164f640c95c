import {
  clearInterval,
  codeOf,
  Deferred,
  openUdpSocket,
  performance,
  setInterval,
  socketOptions,
  type UdpSocket,
} from '../../../../io/src/index.js';
import {
  type Address,
  type Arrival,
  type Connection,
  type ConnectOptions,
  sameAddress,
  type Transmit,
} from '../../../../quic/src/index.js';
import type { OnSidekickError } from '../../types.js';
import { mayContact, SidekickSocket } from './sidekick-socket.js';

/** ICMP can be forged and a relay can restart, so an open connection is given up only after refusals for this long. */
const REFUSALS_FOR_MS = 3000;
/** How often a connection that hears nothing looks at whether its local address has changed. */
const ROUTE_CHECK_MS = 500;

export interface SocketsListener {
  /** The connection has been fed, or moved. */
  wake(): void;
  /** The system says that the server cannot be reached. */
  onUnreachable(error: Error): void;
  onSidekickError?: OnSidekickError | undefined;
}

/** A client connection's sockets: the base one, which migration replaces, and the sidekick's. */
export class ClientSockets {
  readonly #remote: Address;
  readonly #listener: SocketsListener;
  readonly #sidekick = new SidekickSocket(
    (datagram) => {
      this.#connection?.handleSidekickDatagram(datagram, performance.now());
      this.#listener.wake();
    },
    (error, proxy) => this.#listener.onSidekickError?.(error, proxy),
  );
  #connection: Connection | undefined;
  #base: UdpSocket | undefined;
  /** Towards the server's preferred address, once the connection sends there. */
  #preferred: { socket?: UdpSocket } | undefined;
  /** The socket before the base one, while the connection may yet go back to it. */
  #trial: { old: UdpSocket | undefined; resolve(moved: boolean): void } | undefined;
  #lastMove = Promise.resolve(false);
  #heardAt = -Infinity;
  /** Counted without the program's pauses, in which a server that is back would go unheard. */
  #refusedSince = Infinity;
  #routeCheckedAt = -Infinity;
  /** Runs while requests wait, and is what keeps the process alive. */
  #watch: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(remote: Address, listener: SocketsListener) {
    this.#remote = remote;
    this.#listener = listener;
  }

  /** What the connection has to know of its socket. */
  get options(): Partial<ConnectOptions> | undefined {
    return this.#base && socketOptions(this.#base);
  }

  get localHost(): string | undefined {
    return this.#base?.address.host;
  }

  /** Rejects with the system's error. */
  async open(): Promise<void> {
    this.#use(await this.#openBase());
  }

  /** Gives `connection` whatever arrives from now on. */
  feed(connection: Connection): void {
    this.#connection = connection;
  }

  /** Whether requests are waiting on these sockets. */
  hold(held: boolean): void {
    if (held === (this.#watch !== undefined) || this.#closed) return;
    clearInterval(this.#watch);
    this.#watch = held ? setInterval(() => this.#checkSilence(), ROUTE_CHECK_MS) : undefined;
  }

  send(data: Buffer, transmit: Transmit): void {
    const { socket, remote } = transmit;
    if (socket === 'base' && sameAddress(remote, this.#remote)) this.#base?.send(data, transmit);
    else if (socket === 'base') this.#towardsPreferred(remote)?.send(data, transmit);
    else if (mayContact(remote, this.#remote)) this.#sidekick.send(data, remote);
  }

  /**
   * Moves to a new socket. False if the server forbids that or does not answer there, and the old socket goes on.
   * When the address has changed there is no going back, so nothing is waited for.
   */
  migrate(when: 'always' | 'if-address-changed'): Promise<boolean> {
    if (when === 'if-address-changed') return this.#followAddress();
    this.#lastMove = this.#lastMove.then(() => this.#tryNewSocket());
    return this.#lastMove;
  }

  close(): void {
    this.hold(false);
    this.#closed = true;
    this.#endTrial(false);
    this.#base?.close();
    this.#closePreferred();
    this.#sidekick.close();
  }

  async #followAddress(): Promise<boolean> {
    const socket = await this.#openBase().catch(() => undefined);
    if (!socket) return false;
    const changed = socket.address.host !== this.#base?.address.host;
    if (!changed || this.#closed || !this.#connection?.migrate(performance.now())) {
      socket.close();
      return false;
    }
    this.#use(socket)?.close();
    return true;
  }

  async #tryNewSocket(): Promise<boolean> {
    const socket = await this.#openBase().catch(() => undefined);
    if (!socket) return false;
    if (this.#closed || !this.#connection?.tryMigration(performance.now(), (moved) => this.#endTrial(moved))) {
      socket.close();
      return false;
    }
    const outcome = new Deferred<boolean>();
    this.#trial = { old: this.#use(socket), resolve: (moved) => outcome.resolve(moved) };
    // The caller waits, though no request may.
    socket.ref();
    return outcome.promise;
  }

  #endTrial(moved: boolean): void {
    const trial = this.#trial;
    if (!trial) return;
    this.#trial = undefined;
    this.#base?.unref();
    const spare = moved || this.#closed || !trial.old ? trial.old : this.#use(trial.old);
    spare?.close();
    trial.resolve(moved);
  }

  /** Undefined while it opens. What is lost meanwhile is sent again. */
  #towardsPreferred(remote: Address): UdpSocket | undefined {
    if (this.#preferred) return this.#preferred.socket;
    const preferred: { socket?: UdpSocket } = {};
    this.#preferred = preferred;
    const onDatagram = (datagram: Buffer, arrival: Arrival) => this.#onDatagram(datagram, arrival, remote);
    const onOpen = (socket: UdpSocket): void => {
      preferred.socket = socket;
      socket.unref();
      if (this.#closed || this.#preferred !== preferred) socket.close();
    };
    // With no route there, validation fails and the connection stays where it is.
    openUdpSocket({ connect: remote, onDatagram }).then(onOpen, () => {});
    return undefined;
  }

  #closePreferred(): void {
    this.#preferred?.socket?.close();
    this.#preferred = undefined;
  }

  /** Only the socket in use is listened to. */
  async #openBase(): Promise<UdpSocket> {
    let socket: UdpSocket | undefined;
    socket = await openUdpSocket({
      connect: this.#remote,
      moderate: true,
      onDatagram: (datagram, arrival) => socket === this.#base && this.#onDatagram(datagram, arrival),
      onError: (error) => socket === this.#base && this.#onError(error),
    });
    return socket;
  }

  /** Returns the socket that it replaces. */
  #use(socket: UdpSocket): UdpSocket | undefined {
    const old = this.#base;
    this.#closePreferred();
    this.#sidekick.close();
    this.#base = socket;
    socket.unref();
    if (this.#closed) socket.close();
    this.#listener.wake();
    return old;
  }

  readonly #onDatagram = (datagram: Buffer, { ecn }: Arrival, remote = this.#remote): void => {
    this.#heardAt = performance.now();
    this.#refusedSince = Infinity;
    this.#connection?.handleDatagram(datagram, { remote, ecn }, this.#heardAt);
    this.#listener.wake();
  };

  readonly #onError = (error: Error): void => {
    const now = performance.now();
    const refused = codeOf(error) === 'ECONNREFUSED';
    const running = now - (this.#connection?.pausedMs ?? 0);
    if (refused && !this.#trial) this.#refusedSince = Math.min(this.#refusedSince, running);
    if (this.#heardAt === -Infinity || running - this.#refusedSince >= REFUSALS_FOR_MS)
      this.#listener.onUnreachable(error);
    else if (!refused) this.#checkRoute(now);
  };

  #checkSilence(): void {
    const now = performance.now();
    if (now - this.#heardAt >= ROUTE_CHECK_MS) this.#checkRoute(now);
  }

  /** A new socket shows which local address the system would choose now. */
  #checkRoute(now: number): void {
    if (now - this.#routeCheckedAt < ROUTE_CHECK_MS / 2) return;
    this.#routeCheckedAt = now;
    void this.migrate('if-address-changed');
  }
}
