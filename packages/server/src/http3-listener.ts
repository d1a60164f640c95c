import {
  clearTimeout,
  Deferred,
  hostOptions,
  listenUdp,
  performance,
  setTimeout,
  socketOptions,
  type UdpOptions,
  type UdpSocket,
} from '../../io/src/index.js';
import { type Address, type Arrival, type Connection, Endpoint, type EndpointOptions } from '../../quic/src/index.js';
import type { Admissions } from './admissions.js';
import { type ConnectionOwner, ServerConnection } from './connection.js';
import { CLOSING_MS } from './limits.js';
import { Requests } from './requests.js';
import type { Handler } from './types.js';

export interface ListenerOptions extends Omit<EndpointOptions, 'alpn' | 'random'> {
  /** `HOST:PORT`. */
  listen: string;
  handler: Handler;
  extend?: ConnectionOwner['extend'];
  /** Without it, only the endpoint limits connections, and each has the usual windows. */
  admissions?: Admissions;
}

/** An HTTP/3 server on one socket. */
export class Http3Listener {
  readonly address: Address;
  readonly requests: Requests;
  readonly #socket: UdpSocket;
  readonly #endpoint: Endpoint;
  readonly #owner: ConnectionOwner;
  readonly #admissions: Admissions | undefined;
  readonly #connections = new Map<Connection, ServerConnection>();
  /** Those that have not ended. */
  readonly #open = new Set<ServerConnection>();
  readonly #replyBuffer = Buffer.allocUnsafeSlow(1500);
  #allEnded: Deferred<void> | undefined;
  #closed: Promise<void> | undefined;

  private constructor(socket: UdpSocket, options: Omit<ListenerOptions, 'listen'>) {
    const { handler, extend, admissions, ...transport } = options;
    this.address = socket.address;
    this.requests = new Requests(handler);
    this.#socket = socket;
    this.#admissions = admissions;
    this.#endpoint = new Endpoint({ ...hostOptions(), ...socketOptions(socket), ...transport });
    if (admissions) this.#endpoint.termsFor = (remote) => admissions.termsFor(remote);
    this.#owner = {
      socket,
      extend,
      requests: this.requests,
      onConnected: (connection) => admissions?.onConnected(connection) ?? true,
      onEnded: (connection) => {
        this.#open.delete(connection);
        if (this.#open.size === 0) this.#allEnded?.resolve();
      },
      onGone: (quic, connection) => {
        this.#connections.delete(quic);
        admissions?.onGone(connection);
      },
    };
  }

  static async listen({ listen, ...options }: ListenerOptions): Promise<Http3Listener> {
    let deliver: UdpOptions['onDatagram'] | undefined;
    const socket = await listenUdp(listen, { onDatagram: (datagram, arrival) => deliver?.(datagram, arrival) });
    try {
      const listener = new Http3Listener(socket, options);
      deliver = (datagram, arrival) => listener.#onDatagram(datagram, arrival);
      return listener;
    } catch (error) {
      socket.close();
      throw error;
    }
  }

  /** Sends GOAWAY, gives open requests `graceMs` to finish, and resolves once every handler has returned. */
  close(graceMs = CLOSING_MS): Promise<void> {
    this.#closed ??= this.#shutDown(graceMs);
    return this.#closed;
  }

  async #shutDown(graceMs: number): Promise<void> {
    this.#allEnded = new Deferred();
    for (const connection of this.#open) connection.drain();
    const deadline = setTimeout(() => {
      for (const connection of this.#open) connection.close();
    }, graceMs);
    if (this.#open.size > 0) await this.#allEnded.promise;
    clearTimeout(deadline);
    this.#socket.close();
    for (const connection of this.#connections.values()) connection.stop();
    await this.requests.close();
  }

  #onDatagram(datagram: Buffer, arrival: Arrival): void {
    const quic = this.#endpoint.handleDatagram(datagram, arrival, performance.now());
    if (!quic) {
      const buffer = this.#replyBuffer;
      for (let reply = this.#endpoint.pollTransmit(buffer); reply; reply = this.#endpoint.pollTransmit(buffer)) {
        this.#socket.send(buffer.subarray(0, reply.length), reply);
      }
      return;
    }
    const connection = this.#connections.get(quic) ?? this.#accept(quic, arrival.remote);
    connection.remote = arrival.remote;
    connection.wake();
  }

  #accept(quic: Connection, remote: Address): ServerConnection {
    const connection = new ServerConnection(quic, remote, this.#owner);
    this.#connections.set(quic, connection);
    this.#open.add(connection);
    this.#admissions?.onBegun(connection);
    if (this.#allEnded) connection.close();
    return connection;
  }
}
