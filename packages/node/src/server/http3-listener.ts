import {
  type Address,
  type Arrival,
  type Connection,
  Endpoint,
  type EndpointOptions,
} from '../../../quic/src/index.js';
import { Deferred } from '../deferred.js';
import { hostOptions } from '../security.js';
import { listenUdp, type UdpOptions, type UdpSocket } from '../udp.js';
import { type ConnectionOwner, ServerConnection } from './connection.js';
import type { Responder } from './responder.js';
import type { Handler } from './types.js';

/** Handlers that may run at once, each holding a file and about 2 MiB at most. Further requests get 503. */
const MAX_RUNNING_HANDLERS = 1024;
const DEFAULT_GRACE_MS = 2000;

export interface ListenerOptions extends Omit<EndpointOptions, 'alpn' | 'random'> {
  /** `HOST:PORT`. */
  listen: string;
  handler: Handler;
  extend?: ConnectionOwner['extend'];
}

/** An HTTP/3 server on one socket. */
export class Http3Listener {
  readonly address: Address;
  readonly #socket: UdpSocket;
  readonly #endpoint: Endpoint;
  readonly #owner: ConnectionOwner;
  readonly #handler: Handler;
  readonly #connections = new Map<Connection, ServerConnection>();
  /** Those that have not ended. */
  readonly #open = new Set<ServerConnection>();
  readonly #running = new Set<Promise<void>>();
  readonly #replyBuffer = Buffer.allocUnsafeSlow(1500);
  #allEnded: Deferred<void> | undefined;
  #closed: Promise<void> | undefined;

  private constructor(socket: UdpSocket, { handler, extend, ...transport }: ListenerOptions) {
    this.address = socket.address;
    this.#socket = socket;
    this.#handler = handler;
    this.#endpoint = new Endpoint({ ...hostOptions(), ecn: socket.ecn, ...transport });
    this.#owner = {
      socket,
      extend,
      run: (responder) => this.#run(responder),
      onEnded: (connection) => {
        this.#open.delete(connection);
        if (this.#open.size === 0) this.#allEnded?.resolve();
      },
      onGone: (quic) => this.#connections.delete(quic),
    };
  }

  static async listen(options: ListenerOptions): Promise<Http3Listener> {
    let deliver: UdpOptions['onDatagram'] | undefined;
    const socket = await listenUdp(options.listen, { onDatagram: (datagram, arrival) => deliver?.(datagram, arrival) });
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
  close(graceMs = DEFAULT_GRACE_MS): Promise<void> {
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
    await Promise.all(this.#running);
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
    if (this.#allEnded) connection.close();
    return connection;
  }

  #run(responder: Responder): boolean {
    if (this.#running.size >= MAX_RUNNING_HANDLERS) return false;
    const running: Promise<void> = responder.run(this.#handler).then(() => void this.#running.delete(running));
    this.#running.add(running);
    return true;
  }
}
