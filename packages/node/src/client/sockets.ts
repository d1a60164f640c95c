import { type Address, type Arrival, type Connection, sameAddress, type Transmit } from '../../../quic/src/index.js';
import { codeOf } from '../errors.js';
import { openUdpSocket, type UdpSocket } from '../udp.js';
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
}

/** A client connection's sockets: the base one, which migration replaces, and the sidekick's. */
export class ClientSockets {
  readonly #remote: Address;
  readonly #listener: SocketsListener;
  readonly #sidekick = new SidekickSocket((datagram) => {
    this.#connection?.handleSidekickDatagram(datagram, performance.now());
    this.#listener.wake();
  });
  #connection: Connection | undefined;
  #base: UdpSocket | undefined;
  /** Towards the server's preferred address, once the connection sends there. */
  #preferred: { socket?: UdpSocket } | undefined;
  #heardAt = -Infinity;
  #refusedSince = Infinity;
  #routeCheckedAt = -Infinity;
  /** Runs while requests wait, and is what keeps the process alive. */
  #watch: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(remote: Address, listener: SocketsListener) {
    this.#remote = remote;
    this.#listener = listener;
  }

  get ecn(): boolean {
    return this.#base?.ecn ?? false;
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

  /** Moves to a new socket. False if the server forbids that, or there is no route to it. */
  async migrate(when: 'always' | 'if-address-changed'): Promise<boolean> {
    const socket = await this.#openBase().catch(() => undefined);
    if (!socket) return false;
    const wanted = when === 'always' || socket.address.host !== this.#base?.address.host;
    if (!wanted || this.#closed || !this.#connection?.migrate(performance.now())) {
      socket.close();
      return false;
    }
    this.#use(socket);
    this.#sidekick.close();
    this.#listener.wake();
    return true;
  }

  close(): void {
    this.hold(false);
    this.#closed = true;
    this.#base?.close();
    this.#closePreferred();
    this.#sidekick.close();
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

  #openBase(): Promise<UdpSocket> {
    return openUdpSocket({
      connect: this.#remote,
      moderate: true,
      onDatagram: this.#onDatagram,
      onError: this.#onError,
    });
  }

  #use(socket: UdpSocket): void {
    this.#base?.close();
    this.#closePreferred();
    this.#base = socket;
    socket.unref();
    if (this.#closed) socket.close();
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
    if (refused) this.#refusedSince = Math.min(this.#refusedSince, now);
    if (this.#heardAt === -Infinity || now - this.#refusedSince >= REFUSALS_FOR_MS) this.#listener.onUnreachable(error);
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
