import type { Address } from '../../quic/src/index.js';
import { formatAddress, isUnspecified, parseHostPort, resolveOne } from './address.js';
import { cannotListen } from './errors.js';
import { fastPath } from './fast/index.js';
import { answerFromDialled } from './udp/dialled.js';
import type { UdpOptions, UdpSocket } from './udp/socket.js';

export type { SendOptions, UdpOptions, UdpSocket } from './udp/socket.js';

/** Rejects with the system's error. */
export async function openUdpSocket(options: UdpOptions): Promise<UdpSocket> {
  const { connect, bind = { host: connect?.host.includes(':') ? '::' : '0.0.0.0', port: 0 } } = options;
  const socket = tryFastSocket(bind, options);
  if (socket) return socket;
  if (options.multihomed) return (await import('./udp/multihomed.js')).openMultihomedSocket(bind, options);
  return (await import('./udp/portable.js')).openPortableSocket(bind, options);
}

function tryFastSocket(bind: Address, options: UdpOptions): UdpSocket | undefined {
  // Only Node knows how to turn an interface's name into a zone.
  if ([bind, options.connect].some((address) => /%\D/.test(address?.host ?? ''))) return undefined;
  try {
    return fastPath().openSocket?.(bind, options);
  } catch (error) {
    // What the system refuses it would refuse Node too. Any other failure is koffi's.
    if (error instanceof Error && 'syscall' in error) throw error;
    return undefined;
  }
}

/** Opens a socket on a user's `HOST:PORT`. On `0.0.0.0` or `::`, it answers each sender from the address that it dialled. */
export async function listenUdp(
  listen: string,
  options: Pick<UdpOptions, 'onDatagram' | 'onError'>,
): Promise<UdpSocket> {
  const bind = await resolveOne(parseHostPort(listen));
  try {
    if (isUnspecified(bind.host)) return await answerFromDialled(openUdpSocket, { ...options, bind });
    return await openUdpSocket({ ...options, bind });
  } catch (cause) {
    throw cannotListen(formatAddress(bind), cause);
  }
}
