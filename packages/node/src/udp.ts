import { formatAddress, parseHostPort, resolveOne } from './address.js';
import { codeOf, describe, TransferError } from './errors.js';
import { fastPath } from './fast/index.js';
import type { UdpOptions, UdpSocket } from './udp/socket.js';

export type { SendOptions, UdpOptions, UdpSocket } from './udp/socket.js';

/** Rejects with the system's error. */
export async function openUdpSocket(options: UdpOptions): Promise<UdpSocket> {
  const { connect, bind = { host: connect?.host.includes(':') ? '::' : '0.0.0.0', port: 0 } } = options;
  // Only Node knows how to turn an interface's name into a zone.
  const namedZone = [bind, connect].some((address) => /%\D/.test(address?.host ?? ''));
  const socket = namedZone ? undefined : fastPath().openSocket?.(bind, options);
  return socket ?? (await import('./udp/portable.js')).openPortableSocket(bind, options);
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
