/** A UDP socket that Node's own cannot be: many datagrams a call, ECN marks, and no fragmentation. */
import { constants } from 'node:os';
import { type Address, type Arrival, datagramsOf, ECT0, Queue } from '../../../quic/src/index.js';
import { isUnicast } from '../address.js';
import { systemError } from '../errors.js';
import { performance } from '../timers.js';
import {
  isWorthReporting,
  MAX_SEND_QUEUE,
  type SendOptions,
  SOCKET_BUFFER_SIZE,
  type UdpOptions,
  type UdpSocket,
} from '../udp/socket.js';
import { Moderation, REST_MS } from './moderation.js';
import {
  AF_INET,
  AF_INET6,
  decodePktinfo,
  decodeSockaddr,
  encodePktinfo,
  encodeSockaddr,
  SOCKADDR_SIZE,
} from './sockaddr.js';
import type { Ticker } from './ticker.js';
import {
  IP_PKTINFO,
  IPPROTO_IP,
  IPPROTO_IPV6,
  RECEIVE_SLOTS,
  SOL_SOCKET,
  SOL_UDP,
  UDP_GRO,
  UDP_SEGMENT,
  type UdpCalls,
} from './udp-calls.js';
import type { Watch } from './watch.js';

const { EAGAIN, EINTR, EINVAL, EIO, EMSGSIZE } = constants.errno;
const SO_SNDBUF = 7;
const SO_RCVBUF = 8;
/** These pass over the system's ceiling, for a process that is allowed to. */
const SO_SNDBUFFORCE = 32;
const SO_RCVBUFFORCE = 33;
const IP_MTU_DISCOVER = 10;
const IP_RECVTOS = 13;
const IPV6_MTU_DISCOVER = 23;
const IPV6_RECVPKTINFO = 49;
const IPV6_RECVTCLASS = 66;
/** Sets don't-fragment, and leaves the path's MTU for QUIC to find (RFC 8899 §4.5). */
const PMTUDISC_PROBE = 3;
/** What the kernel cuts up in one call. */
const MAX_SEGMENTS = 64;
const MAX_PAYLOAD = 65_507;
/** After this many datagrams the event loop gets a turn, so that a flood cannot starve timers. It covers a turn's ACKs. */
const MAX_READ_A_TURN = 96;

interface Run {
  data: Uint8Array;
  readonly to: Buffer | undefined;
  readonly pktinfo: Buffer | undefined;
  readonly segmentSize: number;
  readonly tos: number;
}

/** @throws Error unless a socket can be read and polled here. A sandbox may forbid the one, and koffi lack the other. */
export function checkFastSockets(calls: UdpCalls): void {
  const fd = checked('socket', calls.socket(AF_INET));
  try {
    const result = calls.receive(fd);
    if (result !== -EAGAIN) checked('recvmmsg', result);
    calls.ffi.watch(fd, () => {}).close();
  } finally {
    calls.close(fd);
  }
}

/** @throws the system's error, or koffi's. */
export function openFastSocket(calls: UdpCalls, bind: Address, options: UdpOptions): UdpSocket {
  const ipv6 = bind.host.includes(':');
  const fd = checked('socket', calls.socket(ipv6 ? AF_INET6 : AF_INET));
  try {
    // Before the first datagram can come. An IPv6 socket is told of IPv4 addresses too, as mapped ones.
    if (options.multihomed && ipv6) calls.setOption(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
    else if (options.multihomed) calls.setOption(fd, IPPROTO_IP, IP_PKTINFO, 1);
    checked('bind', calls.bind(fd, encodeSockaddr(bind)));
    if (options.connect) checked('connect', calls.connect(fd, encodeSockaddr(options.connect)));
    return new FastSocket(calls, fd, options);
  } catch (error) {
    calls.close(fd);
    throw error;
  }
}

function checked(syscall: string, result: number): number {
  if (result < 0) throw systemError(syscall, result);
  return result;
}

class FastSocket implements UdpSocket {
  readonly address: Address;
  readonly ecn: boolean;
  readonly dontFragment: boolean;
  readonly #calls: UdpCalls;
  readonly #fd: number;
  readonly #options: UdpOptions;
  readonly #watch: Watch;
  /** What the kernel had no room for. */
  readonly #waiting = new Queue<Run>();
  readonly #moderation: Moderation | undefined;
  /** While there is one, it says when to read. */
  #ticker: Ticker | undefined;
  #waitingBytes = 0;
  #offload: boolean;
  #closed = false;
  /** The last destination and the last source, kept with their other form, as the next is mostly the same. */
  #to: { address: Address; name: Buffer } | undefined;
  #from: { arrival: Arrival; name: Buffer } | undefined;
  /** Likewise the last of our own addresses that was sent to, and sent from. */
  #dialled: { local: Address | undefined; pktinfo: Buffer } | undefined;
  #source: { local: Address; pktinfo: Buffer } | undefined;

  constructor(calls: UdpCalls, fd: number, options: UdpOptions) {
    const set = (level: number, name: number, value: number): boolean => calls.setOption(fd, level, name, value);
    this.#calls = calls;
    this.#fd = fd;
    this.#options = options;
    this.#moderation = options.moderate ? new Moderation() : undefined;
    this.address = decodeSockaddr(calls.localName(fd), 0);
    if (!set(SOL_SOCKET, SO_RCVBUFFORCE, SOCKET_BUFFER_SIZE)) set(SOL_SOCKET, SO_RCVBUF, SOCKET_BUFFER_SIZE);
    if (!set(SOL_SOCKET, SO_SNDBUFFORCE, SOCKET_BUFFER_SIZE)) set(SOL_SOCKET, SO_SNDBUF, SOCKET_BUFFER_SIZE);
    // An IPv6 socket may carry IPv4 too, so it takes both sets.
    this.dontFragment = set(IPPROTO_IP, IP_MTU_DISCOVER, PMTUDISC_PROBE);
    this.ecn = set(IPPROTO_IP, IP_RECVTOS, 1);
    if (this.address.host.includes(':')) {
      this.dontFragment = set(IPPROTO_IPV6, IPV6_MTU_DISCOVER, PMTUDISC_PROBE);
      this.ecn = set(IPPROTO_IPV6, IPV6_RECVTCLASS, 1);
    }
    set(SOL_UDP, UDP_GRO, 1);
    this.#offload = set(SOL_UDP, UDP_SEGMENT, 0);
    this.#watch = calls.ffi.watch(fd, ({ readable, writable }) => {
      if (writable) this.#sendWaiting();
      if (readable) this.#read();
    });
  }

  send(data: Uint8Array, { remote, local, segmentSize = data.length, ecn = 0 }: SendOptions = {}): void {
    const connected = this.#options.connect !== undefined;
    if (this.#closed || !(connected || remote?.port)) return;
    const to = connected || !remote ? undefined : this.#nameOf(remote);
    const pktinfo = local && this.#options.multihomed ? this.#pktinfoOf(local) : undefined;
    const tos = ecn === true ? ECT0 : Number(ecn);
    this.#moderation?.onSent(data.length);
    const unsent = this.#waitingBytes > 0 ? data : this.#write({ data, to, pktinfo, segmentSize, tos });
    if (!unsent?.length || this.#waitingBytes > MAX_SEND_QUEUE) return;
    this.#waiting.push({ data: Buffer.from(unsent), to, pktinfo, segmentSize, tos });
    this.#waitingBytes += unsent.length;
    this.#watch.want('writable', true);
  }

  ref(): void {
    if (!this.#closed) this.#watch.ref();
  }

  unref(): void {
    if (!this.#closed) this.#watch.unref();
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#ticker?.close();
    this.#watch.close();
    this.#calls.close(this.#fd);
  }

  /** Returns what the kernel has no room for yet. */
  #write({ data, to, pktinfo, segmentSize, tos }: Run): Uint8Array | undefined {
    let start = 0;
    let refusedAt = -1;
    do {
      const segments =
        this.#offload && refusedAt < 0 ? Math.min(MAX_SEGMENTS, Math.floor(MAX_PAYLOAD / segmentSize) || 1) : 1;
      const end = Math.min(start + segments * segmentSize, data.length);
      const joined = end - start > segmentSize;
      const result = this.#calls.send(this.#fd, data, start, end, to, joined ? segmentSize : 0, tos, pktinfo);
      if (result === -EAGAIN) return data.subarray(start);
      if (joined && (result === -EIO || result === -EINVAL || result === -EMSGSIZE)) {
        // A driver can refuse offload at any time, though the kernel has it. The same datagrams go again, one by one.
        refusedAt = start;
        continue;
      }
      // If the first fails alone too, it was too large for the route, and offload was not to blame.
      if (start === refusedAt && result >= 0) this.#offload = false;
      if (result < 0) this.#report('sendmsg', result);
      start = end;
    } while (start < data.length);
    return undefined;
  }

  #sendWaiting(): void {
    for (let run = this.#waiting.at(0); run && !this.#closed; run = this.#waiting.at(0)) {
      const unsent = this.#write(run);
      this.#waitingBytes -= run.data.length - (unsent?.length ?? 0);
      if (unsent) {
        run.data = unsent;
        return;
      }
      this.#waiting.shift();
    }
    if (!this.#closed) this.#watch.want('writable', false);
  }

  #read(): void {
    let messages = 0;
    let datagrams = 0;
    let count = RECEIVE_SLOTS;
    while (count === RECEIVE_SLOTS && datagrams < MAX_READ_A_TURN && !this.#closed) {
      count = this.#calls.receive(this.#fd);
      if (count < 0 && count !== -EAGAIN && count !== -EINTR) this.#report('recvmmsg', count);
      for (let slot = 0; slot < count; slot++, messages++) datagrams += this.#deliver(slot);
    }
    if (this.#closed || !this.#moderation) return;
    const rests = this.#moderation.onRead(messages, performance.now());
    if (rests !== (this.#ticker !== undefined)) {
      this.#ticker?.close();
      this.#ticker = rests ? this.#calls.startTicker(REST_MS, () => this.#read()) : undefined;
    }
    // A backlog gets no rest.
    this.#watch.want('readable', !this.#ticker || count === RECEIVE_SLOTS);
  }

  /** Returns how many datagrams the slot held. */
  #deliver(slot: number): number {
    const calls = this.#calls;
    const arrival = this.#arrivalOf(slot);
    const start = calls.dataOffset(slot);
    const run = calls.data.subarray(start, start + calls.dataLength(slot));
    const datagrams = datagramsOf(run, calls.segmentSize(slot) || Infinity);
    for (const datagram of datagrams) {
      // Port 0 cannot be answered.
      if (!this.#closed && arrival.remote.port !== 0) this.#options.onDatagram(datagram, arrival);
    }
    return datagrams.length;
  }

  #arrivalOf(slot: number): Arrival {
    const { names } = this.#calls;
    const at = this.#calls.nameOffset(slot);
    const ecn = this.#calls.ecn(slot);
    const last = this.#from;
    const local = this.#options.multihomed ? this.#localOf(slot) : undefined;
    const alike = last?.arrival.ecn === ecn && last.arrival.local === local;
    if (alike && last.name.compare(names, at, at + SOCKADDR_SIZE) === 0) return last.arrival;
    const arrival = { remote: decodeSockaddr(names, at), local, ecn };
    this.#from = { arrival, name: Buffer.from(names.subarray(at, at + SOCKADDR_SIZE)) };
    return arrival;
  }

  #localOf(slot: number): Address | undefined {
    const pktinfo = this.#calls.pktinfo(slot);
    if (!pktinfo) return undefined;
    if (!this.#dialled?.pktinfo.equals(pktinfo)) {
      const local = decodePktinfo(pktinfo, this.address.port);
      // Nothing can be sent from a multicast address.
      this.#dialled = { local: isUnicast(local.host) ? local : undefined, pktinfo: Buffer.from(pktinfo) };
    }
    return this.#dialled.local;
  }

  #pktinfoOf(local: Address): Buffer {
    if (this.#source?.local.host !== local.host) this.#source = { local, pktinfo: encodePktinfo(local) };
    return this.#source.pktinfo;
  }

  #nameOf(address: Address): Buffer {
    if (this.#to?.address.port !== address.port || this.#to.address.host !== address.host) {
      this.#to = { address, name: encodeSockaddr(address) };
    }
    return this.#to.name;
  }

  /** Never from inside `send`, whose caller is in the middle of its own work. */
  #report(syscall: string, errno: number): void {
    const error = systemError(syscall, errno);
    if (isWorthReporting(error, this.#options)) process.nextTick(() => this.#closed || this.#options.onError?.(error));
  }
}
