/** What the kinds of UDP socket have in common. */
import type { Address, Arrival } from '../../../quic/src/index.js';
import { codeOf } from '../errors.js';

/** Asked of the kernel for each direction. It may grant less. */
export const SOCKET_BUFFER_SIZE = 8 * 2 ** 20;
/** The most that one call with segmentation offload takes. */
export const RUN_BYTES = 65_000;
/** While this many bytes wait for room in the kernel, further datagrams are dropped. */
export const MAX_SEND_QUEUE = 4 * 2 ** 20;
/** What fits an IP packet of 1,280 bytes in either family, which RFC 9000 §14 expects of every path. */
const UNFRAGMENTED_SIZE = 1232;
/** Each of these loses one datagram and says nothing of the next, so it is left to loss recovery. */
const PLAIN_LOSS = new Set(['EMSGSIZE', 'ENOBUFS', 'ENOMEM', 'EAGAIN', 'ECANCELED']);

export interface SendOptions {
  /** Needed unless the socket is connected, and ignored if it is. */
  readonly remote?: Address | undefined;
  /** Which of its addresses a multihomed socket sends from. By default the system chooses. */
  readonly local?: Address | undefined;
  /** The size of each datagram but the last, which may be shorter. By default, all is one datagram. */
  readonly segmentSize?: number | undefined;
  /** The ECN bits to set, if the socket can. `true` is ECT(0). */
  readonly ecn?: boolean | number | undefined;
}

export interface UdpSocket {
  /** The local address. */
  readonly address: Address;
  /** Whether it sets and reads ECN marks. */
  readonly ecn: boolean;
  /** Whether a datagram that is too large for the path is dropped, and not sent in fragments. */
  readonly dontFragment: boolean;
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
  /** For a `bind` to `0.0.0.0` or `::`: arrivals name the `local` address that they came to, where that can be known. */
  multihomed?: boolean | undefined;
  /** Lets arrivals wait a fraction of a millisecond, to be read together, while the socket sends at a high rate. */
  moderate?: boolean | undefined;
  /** `datagram` may be changed, but is valid only until the call returns: copy what you keep. */
  onDatagram(datagram: Buffer, arrival: Arrival): void;
  /** The peer or the route is gone (`ECONNREFUSED`, `ENETUNREACH` and the like). The socket stays open. */
  onError?: ((error: Error) => void) | undefined;
  /** Whether `onError` also hears of a datagram that this machine's firewall drops, as `EPERM`. */
  reportsFirewall?: boolean | undefined;
}

export interface PortableOptions extends UdpOptions {
  /** Lets sockets that set this too bind the same port. */
  sharesPort?: boolean | undefined;
}

export function isWorthReporting(error: Error, { reportsFirewall = false }: UdpOptions): boolean {
  const code = codeOf(error) ?? '';
  return code === 'EPERM' ? reportsFirewall : !PLAIN_LOSS.has(code);
}

/** The options of a QUIC connection that follow from its socket. An MTU probe that can arrive in fragments proves nothing. */
export function socketOptions({ ecn, dontFragment }: UdpSocket): { ecn: boolean; maxDatagramSize?: number } {
  return dontFragment ? { ecn } : { ecn, maxDatagramSize: UNFRAGMENTED_SIZE };
}
