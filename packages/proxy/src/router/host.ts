/** The router mode on Node. The build of the router programs puts quickjs/host.ts in this file's place. */
import { release, totalmem } from 'node:os';
import {
  describe,
  type Ffi,
  type Foreign,
  formatAddress,
  invalidArgument,
  listenUdp,
  loadFfi,
  SOL_SOCKET,
  systemError,
} from '../../../io/src/index.js';
import type { Host } from './host-interface.js';
import { DEFAULT_CACHE_SIZE } from './limits.js';

const PROT_READ_WRITE = 3;
const MAP_SHARED = 1;

/** @throws {TransferError} `ERR_INVALID_ARGUMENT` where C cannot be called. */
export function loadHost(): Host {
  const ffi = requireFfi();
  const functions = new Map<string, Foreign>();
  const addressOf = (array: ArrayBufferView): number => {
    const bytes =
      array instanceof Uint8Array ? array : new Uint8Array(array.buffer, array.byteOffset, array.byteLength);
    return ffi.addressOf(bytes, 0, bytes.length);
  };
  const bind = (name: string, arity: number): Foreign => {
    const foreign = ffi.bind(`int ${name}(${Array(arity).fill('intptr_t')})`);
    functions.set(name, foreign);
    return foreign;
  };
  const call: Host['call'] = (name, ...args) => {
    const foreign = functions.get(name) ?? bind(name, args.length);
    const result = foreign(...args.map((arg) => (typeof arg === 'number' ? arg : addressOf(arg))));
    return result < 0 ? -ffi.errno() : result;
  };
  return {
    constants: { SOCK_DGRAM: 2, SOCK_NONBLOCK: 0x800, SOL_SOCKET, SO_RCVBUF: 8, SO_ATTACH_FILTER: 26 },
    release: release(),
    memory: Math.min(totalmem(), process.constrainedMemory() || Infinity),
    // With all of these in use, it takes about half of that memory.
    defaults: { maxClients: 100_000, cacheSize: DEFAULT_CACHE_SIZE, ringSize: 16 * 2 ** 20 },
    ampleMemory: 2 ** 30,
    call,
    // The length is 16 bits wide, and these processors are little-endian.
    filterOf: (instructions) => BigUint64Array.of(BigInt(instructions.length / 8), BigInt(addressOf(instructions))),
    map(fd, size) {
      const mmap = ffi.bind('intptr_t mmap(uintptr_t, size_t, int, int, int, intptr_t)');
      const address = Number(mmap(0, size, PROT_READ_WRITE, MAP_SHARED, fd, 0));
      if (address < 0) throw systemError('mmap', -ffi.errno());
      if (!Number.isSafeInteger(address)) throw new RangeError('this system has addresses that a number cannot hold');
      return { memory: ffi.view(address, size), unmap: () => void call('munmap', address, size) };
    },
    watch: ffi.watch,
    listenUdp: (address, onDatagram) =>
      listenUdp(formatAddress(address), { onDatagram: (data, { remote }) => onDatagram(data, remote) }),
    idleMs: () => performance.eventLoopUtilization().idle,
  };
}

function requireFfi(): Ffi {
  try {
    return loadFfi();
  } catch (cause) {
    const needs = 'needs 64-bit Linux and the optional package koffi';
    throw invalidArgument(`--interface ${needs} (${describe(cause)}); a relay, with --listen, runs anywhere`, cause);
  }
}
