import { createSocket, type Socket, type SocketOptions } from 'node:dgram';
import { type Address, type Arrival, datagramsOf } from '../../../quic/src/index.js';
import type { DgramHandle } from '../fast/dgram-handle.js';
import { fastPath } from '../fast/index.js';
import { mayBeTerminated } from '../fast/runtime.js';
import { setTimeout } from '../timers.js';
import {
  isWorthReporting,
  MAX_SEND_QUEUE,
  type PortableOptions,
  type SendOptions,
  SOCKET_BUFFER_SIZE,
  type UdpOptions,
  type UdpSocket,
} from './socket.js';

const MIN_SOCKET_BUFFER_SIZE = 2 ** 18;
/** A fault that lasts must not keep the event loop spinning. */
const READ_AGAIN_MS = 10;
/** Its `node:dgram` is a likeness, and differs in the ways that are noted below. */
const DENO = 'deno' in process.versions;

export async function openPortableSocket(bind: Address, options: PortableOptions): Promise<UdpSocket> {
  const needsHost = mayBeTerminated() && Number.parseInt(process.versions.node, 10) < 22;
  const hosted = needsHost ? await (await import('./hosted.js')).openHostedSocket(bind, options) : undefined;
  return hosted ?? new Promise((resolve, reject) => openDgramSocket(bind, options, resolve, reject));
}

/** Opens a socket on this thread, with no promise. */
export function openDgramSocket(
  bind: Address,
  options: PortableOptions,
  onOpen: (socket: UdpSocket) => void,
  onRefused: (error: Error) => void,
): void {
  const { connect, sharesPort = false } = options;
  const family = bind.host.includes(':') ? 6 : 4;
  // Hosts are literals already, and the default lookup would put off every send until the next tick.
  // Deno can stall if the answer comes at once.
  const lookup: SocketOptions['lookup'] = DENO ? undefined : (host, _, done) => done(null, host, family);
  const socket = createSocket({ type: `udp${family}`, lookup, reuseAddr: sharesPort });
  const settle = (error?: Error): void => {
    if (error) {
      socket.close();
      onRefused(error);
    } else onOpen(new PortableSocket(socket, options));
  };
  socket.once('error', settle);
  socket.bind({ address: bind.host, port: bind.port, exclusive: true }, () => {
    if (connect) socket.connect(connect.port, connect.host, settle);
    else settle();
  });
}

/** One system call a datagram, on every platform that Node runs on. */
class PortableSocket implements UdpSocket {
  readonly address: Address;
  readonly ecn = false;
  readonly dontFragment: boolean;
  readonly #socket: Socket;
  readonly #handle: DgramHandle | undefined;
  readonly #connected: boolean;
  readonly #options: UdpOptions;
  /** Node reads from here, later if the kernel is full, so the caller's buffer stays the caller's. */
  #staging = Buffer.alloc(0);
  #closed = false;

  constructor(socket: Socket, options: UdpOptions) {
    const { connect, onDatagram } = options;
    const { address, port } = socket.address();
    this.address = { host: address, port };
    this.#socket = socket;
    this.#connected = connect !== undefined;
    this.#options = options;
    this.#handle = findHandle(this.address);
    this.dontFragment = this.#handle?.forbidFragments() ?? false;
    // Deno would leave the kernel's buffer as it is, and allocate that much for each datagram.
    if (!DENO) enlarge((size) => socket.setRecvBufferSize(size));
    enlarge((size) => socket.setSendBufferSize(size));
    let arrival: Arrival | undefined;
    socket.on('message', (datagram, from) => {
      // Port 0 cannot be answered.
      if (from.port === 0) return;
      if (arrival?.remote.port !== from.port || arrival.remote.host !== from.address) {
        arrival = { remote: { host: from.address, port: from.port } };
      }
      // Deno does not connect the kernel's socket, so anyone can send to it.
      if (DENO && connect && (from.port !== connect.port || from.address !== connect.host)) return;
      onDatagram(datagram, arrival);
    });
    socket.removeAllListeners('error').on('error', (error) => {
      if (process.platform === 'win32') setTimeout(() => readAgain(socket), READ_AGAIN_MS).unref();
      this.#report(error);
    });
  }

  send(data: Uint8Array, { remote, segmentSize = data.length }: SendOptions = {}): void {
    if (this.#closed) return;
    const handle = this.#connected && this.#handle && this.#socket.getSendQueueCount() === 0 ? this.#handle : undefined;
    let sent = 0;
    while (sent < data.length && handle?.send(data, sent, Math.min(sent + segmentSize, data.length)))
      sent += segmentSize;
    // Node queues what the kernel has no room for, and names an error.
    if (sent === 0 || sent < data.length) this.#sendThroughNode(data.subarray(sent), segmentSize, remote);
  }

  #sendThroughNode(data: Uint8Array, segmentSize: number, remote: Address | undefined): void {
    const socket = this.#socket;
    if (!DENO && socket.getSendQueueSize() > MAX_SEND_QUEUE) return;
    if (this.#staging.length < data.length) this.#staging = Buffer.allocUnsafeSlow(data.length);
    this.#staging.set(data);
    const datagrams = datagramsOf(this.#staging.subarray(0, data.length), segmentSize);
    for (const datagram of datagrams) {
      // A callback costs a tick, and a fault that lasts shows on the last datagram too.
      const done = datagram === datagrams.at(-1) ? this.#report : undefined;
      if (this.#connected) socket.send(datagram, done);
      else if (remote?.port) socket.send(datagram, remote.port, remote.host, done);
    }
    // Deno does not say what it has queued.
    if (DENO || socket.getSendQueueCount() > 0) this.#staging = Buffer.alloc(0);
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
    if (error && !this.#closed && isWorthReporting(error, this.#options)) this.#options.onError?.(error);
  };
}

function findHandle(bound: Address): DgramHandle | undefined {
  try {
    return fastPath().findDgramHandle?.(bound);
  } catch {
    // The failure is koffi's, and the socket can do without.
    return undefined;
  }
}

/** On Windows, libuv stops reading a socket at an error such as "host unreachable", and Node has no call to go on. */
function readAgain(socket: Socket): void {
  const state = Object.getOwnPropertySymbols(socket).find(({ description }) => description === 'state symbol');
  if (state) Reflect.get(socket, state).handle?.recvStart?.();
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
