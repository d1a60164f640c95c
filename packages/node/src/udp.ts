import { createSocket, type Socket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import type { Address, Arrival } from '../../quic/src/index.js';
import { formatAddress, parseHostPort, resolveOne } from './address.js';
import { codeOf, describe, TransferError } from './errors.js';

/** Asked of the kernel for each direction. It may grant less. */
const SOCKET_BUFFER_SIZE = 8 * 2 ** 20;
const MIN_SOCKET_BUFFER_SIZE = 2 ** 18;
/** While this many bytes wait for room in the kernel, further datagrams are dropped. */
const MAX_SEND_QUEUE = 4 * 2 ** 20;
/** Each of these loses one datagram and says nothing of the next, so it is left to loss recovery. */
const PLAIN_LOSS = new Set(['EMSGSIZE', 'ENOBUFS', 'ENOMEM', 'EAGAIN', 'ECANCELED']);

export interface SendOptions {
  /** Needed unless the socket is connected, and ignored if it is. */
  readonly remote?: Address | undefined;
  /** The size of each datagram but the last, which may be shorter. By default, all is one datagram. */
  readonly segmentSize?: number | undefined;
  /** Marks them ECT(0), if the socket can. */
  readonly ecn?: boolean | undefined;
}

export interface UdpSocket {
  /** The local address. */
  readonly address: Address;
  /** Whether it sets and reads ECN marks. */
  readonly ecn: boolean;
  /** Sends a run of datagrams. `data` may be reused as soon as this returns. It never throws. */
  send(data: Uint8Array, options?: SendOptions): void;
  /** Whether the socket keeps the process alive, as it does at first. */
  ref(): void;
  unref(): void;
  /** No callback is made after this. It may be called twice. */
  close(): void;
}

export interface UdpOptions {
  /** By default, any address of `connect`'s family and a free port. */
  bind?: Address | undefined;
  /** The only peer. A connected socket is told when the peer's port is closed. */
  connect?: Address | undefined;
  /** `datagram` may be changed, but is valid only until the call returns: copy what you keep. */
  onDatagram(datagram: Buffer, arrival: Arrival): void;
  /** The peer or the route is gone (`ECONNREFUSED`, `ENETUNREACH` and the like). The socket stays open. */
  onError?: ((error: Error) => void) | undefined;
}

/** Rejects with the system's error. */
export async function openUdpSocket(options: UdpOptions): Promise<UdpSocket> {
  const { connect, bind = { host: isIPv6(connect?.host ?? '') ? '::' : '0.0.0.0', port: 0 } } = options;
  const family = isIPv6(bind.host) ? 6 : 4;
  // Hosts are literals already, and the default lookup would put off every send until the next tick.
  const socket = createSocket({ type: `udp${family}`, lookup: (host, _, done) => done(null, host, family) });
  try {
    await new Promise<void>((resolve, reject) => {
      socket.once('error', reject);
      socket.bind({ address: bind.host, port: bind.port, exclusive: true }, () => {
        if (connect) socket.connect(connect.port, connect.host, (error?: Error) => (error ? reject(error) : resolve()));
        else resolve();
      });
    });
  } catch (error) {
    socket.close();
    throw error;
  }
  return new PortableSocket(socket, options);
}

/** Opens a socket on a user's `HOST:PORT`. */
export async function listenUdp(
  listen: string,
  options: Pick<UdpOptions, 'onDatagram' | 'onError'>,
): Promise<UdpSocket> {
  const bind = await resolveOne(parseHostPort(listen));
  try {
    return await openUdpSocket({ ...options, bind });
  } catch (cause) {
    const advice = codeOf(cause) === 'EADDRNOTAVAIL' ? 'choose an address of this machine' : 'choose another port';
    throw new TransferError('ERR_LISTEN', `cannot listen on ${formatAddress(bind)}: ${describe(cause)}; ${advice}`, {
      cause,
    });
  }
}

/** One system call a datagram, on every platform that Node runs on. */
class PortableSocket implements UdpSocket {
  readonly address: Address;
  readonly ecn = false;
  readonly #socket: Socket;
  readonly #connected: boolean;
  readonly #onError: UdpOptions['onError'];
  /** Node reads from here, later if the kernel is full, so the caller's buffer stays the caller's. */
  #staging = Buffer.alloc(0);
  #closed = false;

  constructor(socket: Socket, { connect, onDatagram, onError }: UdpOptions) {
    const { address, port } = socket.address();
    this.address = { host: address, port };
    this.#socket = socket;
    this.#connected = connect !== undefined;
    this.#onError = onError;
    enlarge((size) => socket.setRecvBufferSize(size));
    enlarge((size) => socket.setSendBufferSize(size));
    let arrival: Arrival | undefined;
    socket.on('message', (datagram, from) => {
      // Port 0 cannot be answered.
      if (from.port === 0) return;
      if (arrival?.remote.port !== from.port || arrival.remote.host !== from.address) {
        arrival = { remote: { host: from.address, port: from.port } };
      }
      onDatagram(datagram, arrival);
    });
    socket.removeAllListeners('error').on('error', this.#report);
  }

  send(data: Uint8Array, { remote, segmentSize = data.length }: SendOptions = {}): void {
    const socket = this.#socket;
    if (this.#closed || socket.getSendQueueSize() > MAX_SEND_QUEUE) return;
    if (this.#staging.length < data.length) this.#staging = Buffer.allocUnsafeSlow(data.length);
    this.#staging.set(data);
    let offset = 0;
    do {
      const end = Math.min(offset + segmentSize, data.length);
      const datagram = this.#staging.subarray(offset, end);
      // A callback costs a tick, and a fault that lasts shows on the last datagram too.
      const done = end === data.length ? this.#report : undefined;
      if (this.#connected) socket.send(datagram, done);
      else if (remote?.port) socket.send(datagram, remote.port, remote.host, done);
      offset = end;
    } while (offset < data.length);
    if (socket.getSendQueueCount() > 0) this.#staging = Buffer.alloc(0);
  }

  ref(): void {
    if (!this.#closed) this.#socket.ref();
  }

  unref(): void {
    if (!this.#closed) this.#socket.unref();
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#socket.close();
  }

  readonly #report = (error: Error | null): void => {
    if (error && !this.#closed && !PLAIN_LOSS.has(codeOf(error) ?? '')) this.#onError?.(error);
  };
}

function enlarge(setSize: (size: number) => void): void {
  for (let size = SOCKET_BUFFER_SIZE; size >= MIN_SOCKET_BUFFER_SIZE; size /= 2) {
    try {
      setSize(size);
      return;
    } catch {
      // Linux clamps a size that is too large; the BSDs refuse it.
    }
  }
}
