/** The router mode on QuickJS. It takes the place of ../host.ts. */
import { systemError } from '../../../../io/src/index.js';
import type { Host } from '../host-interface.js';
import { datapath, idleMs, NativeRing, sendQuacksBy } from './datapath.js';
import { watch } from './loop.js';
import { native } from './native.js';
import { addressOf, call, openSocket, SOCKADDR_SIZE, sockaddrOf } from './sockets.js';

/** No control message is longer, and what follows one is ignored. */
const MAX_MESSAGE = 2048;
const CONTROL_QUEUE_SIZE = 2 ** 20;

export const loadHost = (): Host => ({
  constants: native,
  release: native.release,
  memory: native.memory,
  // With these, 200 flows take under a sixteenth of that memory.
  defaults: { maxClients: 2048, cacheSize: 3 * 2 ** 20, ringSize: 4 * 2 ** 20 },
  ampleMemory: 2 ** 28,
  call,
  filterOf: (instructions) => new Uint8Array(native.filterOf(instructions)),
  map(fd, size) {
    const memory = native.map(fd, size);
    if (typeof memory === 'number') throw systemError('mmap', memory);
    // The program ends with its ring.
    return { memory, unmap() {} };
  },
  watch,
  listenUdp,
  idleMs,
  dropPrivileges() {
    const result = native.dropPrivileges();
    if (result < 0) throw systemError('capset', result);
  },
  datapath,
  openRing: (...args) => new NativeRing(...args),
});

const listenUdp: Host['listenUdp'] = async (local, onDatagram) => {
  const { fd, address } = openSocket(native.SOCK_DGRAM, local, native.SO_RCVBUF, CONTROL_QUEUE_SIZE);
  const isIpv6 = address.host.includes(':');
  const [message, from, fromSize] = [
    new Uint8Array(MAX_MESSAGE),
    new Uint8Array(SOCKADDR_SIZE),
    Int32Array.of(SOCKADDR_SIZE),
  ];
  const watcher = watch(fd, () => {
    const length = native.syscall(native.SYS_recvfrom, fd, message, MAX_MESSAGE, 0, from, fromSize);
    if (length >= 0) onDatagram(message.subarray(0, length), addressOf(from, isIpv6));
  });
  sendQuacksBy(fd, isIpv6);
  return {
    address,
    send(data, { remote = address } = {}) {
      native.syscall(native.SYS_sendto, fd, data, data.length, 0, sockaddrOf(remote), SOCKADDR_SIZE);
    },
    close() {
      sendQuacksBy(-1, isIpv6);
      watcher.close();
      call('close', fd);
    },
  };
};
