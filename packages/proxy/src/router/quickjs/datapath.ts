/** The TypeScript end of ring.c and flows.c. */
import type { Datapath } from '../../../../sidekick/src/index.js';
import type { Observer } from '../observer.js';
import { Ring, type RingListener, type RingSource } from '../ring.js';
import { native } from './native.js';
import { sockaddrOf } from './sockets.js';

/** The members of `struct shared`. */
const [DATAGRAMS, QUACKS, MISSES, NEXT_TIMEOUT, IPV4_SOCKET, IPV6_SOCKET] = [0, 1, 2, 3, 4, 5];
const shared = new Float64Array(native.shared);

/** C reads every frame, and calls back for those that it cannot deal with. */
class NativeRing extends Ring {
  #listener: RingListener | undefined;

  constructor(source: RingSource, observer: Observer) {
    const bytes = new Uint8Array(source.memory);
    const whole = new Uint8Array(native.openRing(source.memory, source.fd, source.describesOffloads));
    let wholeLength = 0;
    super({ ...source, receiveWhole: () => whole.subarray(0, wholeLength) });
    native.onLosing = () => this.#listener?.onLosing();
    native.onFrame = (at, status, length, now) => {
      wholeLength = length;
      this.#listener?.onFrame(this.read(at, status), now);
    };
    native.onForwarded = (flowKey, isWhole, start, end, size, ecn, now) =>
      observer.onForwarded(flowKey, isWhole ? whole : bytes, start, end, size, ecn, now);
  }

  override drain(listener: RingListener, now: number): number {
    this.#listener = listener;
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
  nextTimeout: () => shared[NEXT_TIMEOUT] ?? Infinity,
  handleTimeout(now) {
    if (now >= (shared[NEXT_TIMEOUT] ?? Infinity)) native.sendDueQuacks(now);
  },
} satisfies Datapath;

export const openRing = (source: RingSource, observer: Observer): Ring => new NativeRing(source, observer);

/** QuACKs to that family leave by this socket. With -1, they are lost. */
export function sendQuacksBy(fd: number, isIpv6: boolean): void {
  shared[isIpv6 ? IPV6_SOCKET : IPV4_SOCKET] = fd;
}

function bytesOf(flowKey: string): Uint8Array {
  const words = new DataView(new ArrayBuffer(2 * flowKey.length));
  for (let i = 0; i < flowKey.length; i++) words.setUint16(2 * i, flowKey.charCodeAt(i));
  return new Uint8Array(words.buffer);
}
