/** The TypeScript end of ring.c and flows.c. */
import type { Datapath } from '../../../../sidekick/src/index.js';
import type { Observer } from '../observer.js';
import { Ring, type RingListener, type RingSource } from '../ring.js';
import { native } from './native.js';
import { sockaddrOf } from './sockets.js';

/** The members of `struct shared`. */
const [DATAGRAMS, QUACKS, MISSES, IDLE_MS, IPV4_SOCKET, IPV6_SOCKET] = [0, 1, 2, 3, 4, 5];
const shared = new Float64Array(native.shared);

/** C reads every frame as it comes, and calls back for those that it cannot deal with. */
export class NativeRing extends Ring {
  constructor(source: RingSource, listener: RingListener, observer: Observer) {
    const [whole, forwarded] = [new Uint8Array(native.whole), new Uint8Array(native.forwarded)];
    let wholeLength = 0;
    super({ ...source, receiveWhole: () => whole.subarray(0, wholeLength) });
    native.onLosing = () => listener.onLosing();
    native.onFrame = (at, status, length, now) => {
      wholeLength = length;
      listener.onFrame(this.read(at, status), now);
    };
    native.onForwarded = (flowKey, start, end, size, ecn, now) =>
      observer.onForwarded(flowKey, forwarded, start, end, size, ecn, now);
    native.openRing(source.memory, source.fd, source.describesOffloads);
  }

  override drain(_: RingListener, now: number): number {
    return native.drain(now);
  }
}

export const datapath = {
  get datagrams() {
    return shared[DATAGRAMS] ?? 0;
  },
  get quacks() {
    return shared[QUACKS] ?? 0;
  },
  setMisses: (misses) => void shared.set([misses], MISSES),
  update: ({ key, row, sums, address }) => native.setFlow(bytesOf(key), key, row, sums, sockaddrOf(address)),
  remove: ({ key }) => native.setFlow(bytesOf(key)),
  handleTimeout: native.sendDueQuacks,
} satisfies Datapath;

export const idleMs = (): number => shared[IDLE_MS] ?? 0;

/** QuACKs to that family leave by this socket. With -1, they are lost. */
export function sendQuacksBy(fd: number, isIpv6: boolean): void {
  shared[isIpv6 ? IPV6_SOCKET : IPV4_SOCKET] = fd;
}

function bytesOf(flowKey: string): Uint8Array {
  const words = new DataView(new ArrayBuffer(2 * flowKey.length));
  for (let i = 0; i < flowKey.length; i++) words.setUint16(2 * i, flowKey.charCodeAt(i));
  return new Uint8Array(words.buffer);
}
