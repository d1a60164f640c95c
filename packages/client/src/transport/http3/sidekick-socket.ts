import { isUnicast, openUdpSocket, type UdpSocket } from '../../../../io/src/index.js';
import { type Address, isLoopback, sameAddress } from '../../../../quic/src/index.js';
import type { OnSidekickError } from '../../types.js';

/**
 * Whether to send to an address that a proxy named. Anyone on the path can name one, and must not
 * thereby reach this machine's own services, or many hosts at once.
 */
export function mayContact(named: Address, server: Address): boolean {
  return isUnicast(named.host) && (!isLoopback(named.host) || isLoopback(server.host));
}

interface Contact {
  readonly proxy: Address;
  socket?: UdpSocket;
  /** To be sent once the socket is open. */
  waiting?: Buffer;
}

/** The second socket, on which a client talks to a sidekick proxy. It is opened by its first message. */
export class SidekickSocket {
  readonly #onDatagram: (datagram: Buffer) => void;
  readonly #onError: OnSidekickError;
  #current: Contact | undefined;

  constructor(onDatagram: (datagram: Buffer) => void, onError: OnSidekickError) {
    this.#onDatagram = onDatagram;
    this.#onError = onError;
  }

  send(data: Buffer, proxy: Address): void {
    const current = this.#current && sameAddress(this.#current.proxy, proxy) ? this.#current : this.#open(proxy);
    if (current.socket) current.socket.send(data);
    // A control message supersedes those before it.
    else current.waiting = Buffer.from(data);
  }

  /** The next message opens it again, from whatever the local address then is. */
  close(): void {
    this.#current?.socket?.close();
    this.#current = undefined;
  }

  #open(proxy: Address): Contact {
    this.close();
    const current: Contact = { proxy };
    this.#current = current;
    const onError = (error: Error): void => this.#onError(error, proxy);
    openUdpSocket({ connect: proxy, onDatagram: this.#onDatagram, onError, reportsFirewall: true }).then(
      (socket) => {
        socket.unref();
        current.socket = socket;
        if (this.#current !== current) socket.close();
        else if (current.waiting) socket.send(current.waiting);
      },
      (error) => {
        if (this.#current === current) this.close();
        onError(error);
      },
    );
    return current;
  }
}
