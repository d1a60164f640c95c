/** Reaches the system's socket behind one of `node:dgram`, which on Windows hides even its descriptor. */
import { isMainThread } from 'node:worker_threads';
import type { Address } from '../../../quic/src/index.js';
import { type Ffi, Pinned } from './ffi.js';

const UV_UDP = 15;
const IPPROTO_IP = 0;
const IPPROTO_IPV6 = 41;
/** IP_MTU_DISCOVER with PMTUDISC_PROBE, IP_DONTFRAG, or IP_DONTFRAGMENT, and their likes for IPv6. */
const DONT_FRAGMENT: Partial<Record<NodeJS.Platform, { ipv4: number; ipv6: number; value: number }>> = {
  linux: { ipv4: 10, ipv6: 23, value: 3 },
  darwin: { ipv4: 28, ipv6: 62, value: 1 },
  win32: { ipv4: 14, ipv6: 14, value: 1 },
};

/** Offsets in the scratch memory. */
const DESCRIPTOR = 0;
const INT = 8;
const NAME = 16;
const NAME_BYTES = 128;
/** In the `sockaddr` of either family, on every system. */
const PORT = NAME + 2;

/** It must not be used once Node has closed the socket. */
export interface DgramHandle {
  /** Says whether the system agreed. */
  forbidFragments(): boolean;
  /** Sends on a connected socket, without the objects that Node makes for each datagram. False if it did not go. */
  send(data: Uint8Array, start: number, end: number): boolean;
}

/** Takes the address of the socket that has just been bound. */
export type FindDgramHandle = (bound: Address) => DgramHandle | undefined;

/** @throws Error if a function is missing. */
export function loadDgramHandles(ffi: Ffi): FindDgramHandle {
  const option = DONT_FRAGMENT[process.platform];
  // Another thread must not walk the main thread's handles.
  if (!option || !isMainThread) return () => undefined;
  const typeOf = ffi.bind('int uv_handle_get_type(uintptr_t)');
  const getName = ffi.bind('int uv_udp_getsockname(uintptr_t, uintptr_t, uintptr_t)');
  const getDescriptor = ffi.bind('int uv_fileno(uintptr_t, uintptr_t)');
  const winsock = process.platform === 'win32' ? 'ws2_32.dll' : undefined;
  const setOption = ffi.bind('int setsockopt(uintptr_t, int, int, uintptr_t, int)', winsock);
  const send = ffi.bind('int send(uintptr_t, uintptr_t, uintptr_t, int)', winsock);
  const scratch = new Pinned(ffi, NAME + NAME_BYTES);
  const { view } = scratch;
  const int = (value: number): number => {
    view.setInt32(INT, value, true);
    return scratch.at(INT, 4);
  };
  const portOf = (handle: number): number | undefined =>
    typeOf(handle) === UV_UDP && getName(handle, scratch.at(NAME, NAME_BYTES), int(NAME_BYTES)) === 0
      ? view.getUint16(PORT)
      : undefined;

  return ({ host, port }) => {
    const newest = ffi.handles().findLast((handle) => portOf(handle) === port);
    if (newest === undefined || getDescriptor(newest, scratch.at(DESCRIPTOR, 8)) !== 0) return undefined;
    const socket = view.getUint32(DESCRIPTOR, true);
    const set = (level: number, name: number): boolean => setOption(socket, level, name, int(option.value), 4) === 0;
    return {
      forbidFragments() {
        // An IPv6 socket may carry IPv4 too. macOS refuses this there, and lets the IPv6 option stand for both.
        const ipv4 = set(IPPROTO_IP, option.ipv4);
        return host.includes(':') ? set(IPPROTO_IPV6, option.ipv6) : ipv4;
      },
      send: (data, start, end) => send(socket, ffi.addressOf(data, start, end), end - start, 0) >= 0,
    };
  };
}
