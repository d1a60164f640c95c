/** IP sockets, on the bare system calls. */
import { cannotListen, formatAddress, systemError } from '../../../../io/src/index.js';
import { type Address, hostFromBytes, hostToBytes } from '../../../../sidekick/src/index.js';
import { native } from './native.js';

const [AF_INET, AF_INET6] = [2, 10];
/** That of a `sockaddr_in6`. Linux takes as much for a `sockaddr_in`. */
export const SOCKADDR_SIZE = 28;
const MAX_REMEMBERED = 1024;

/** A client sends many messages, and reading its address would cost more than answering one. */
const sockaddrs = new Map<string, Uint8Array>();

export function call(name: string, ...args: (number | ArrayBufferView)[]): number {
  return native.syscall(native[`SYS_${name}`], ...args);
}

/** It is good until the next call. */
export function sockaddrOf({ host, port }: Address): Uint8Array {
  let sockaddr = sockaddrs.get(host);
  if (!sockaddr) {
    const [literal = '', zone = 0] = host.split('%');
    const bytes = hostToBytes(literal) ?? [];
    sockaddr = new Uint8Array(Uint32Array.of(0, 0, 0, 0, 0, 0, Number(zone)).buffer);
    new Uint16Array(sockaddr.buffer)[0] = bytes.length === 4 ? AF_INET : AF_INET6;
    sockaddr.set(bytes, bytes.length === 4 ? 4 : 8);
    if (sockaddrs.size === MAX_REMEMBERED) sockaddrs.clear();
    sockaddrs.set(host, sockaddr);
  }
  sockaddr[2] = port >> 8;
  sockaddr[3] = port;
  return sockaddr;
}

export function addressOf(sockaddr: Uint8Array, isIpv6: boolean): Address {
  const host = hostFromBytes(isIpv6 ? sockaddr.subarray(8, 24) : sockaddr.subarray(4, 8));
  const zone = isIpv6 && new Uint32Array(sockaddr.buffer)[6];
  return { host: zone ? `${host}%${zone}` : host, port: 256 * (sockaddr[2] ?? 0) + (sockaddr[3] ?? 0) };
}

/** A bound socket, with one option set. */
export function openSocket(
  type: number,
  local: Address,
  option: number,
  value: number,
): { fd: number; address: Address } {
  const isIpv6 = local.host.includes(':');
  const sockaddr = sockaddrOf(local).slice();
  const fd = call('socket', isIpv6 ? AF_INET6 : AF_INET, type | native.SOCK_NONBLOCK, 0);
  call('setsockopt', fd, native.SOL_SOCKET, option, Int32Array.of(value), 4);
  const result = fd < 0 ? fd : call('bind', fd, sockaddr, SOCKADDR_SIZE);
  if (result < 0) {
    call('close', fd);
    throw cannotListen(formatAddress(local), systemError('bind', result));
  }
  call('getsockname', fd, sockaddr, Int32Array.of(SOCKADDR_SIZE));
  return { fd, address: addressOf(sockaddr, isIpv6) };
}
