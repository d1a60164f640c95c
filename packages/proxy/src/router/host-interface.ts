/** What the router mode needs of its runtime. host.ts is Node's, and quickjs/host.ts that of the router programs. */
import type { UdpSocket } from '../../../io/src/index.js';
import type { Address, Datapath } from '../../../sidekick/src/index.js';
import type { Observer } from './observer.js';
import type { Ring, RingListener, RingSource } from './ring.js';

/** Those that differ between processors. */
export type Constants = Record<
  'SOCK_DGRAM' | 'SOCK_NONBLOCK' | 'SOL_SOCKET' | 'SO_RCVBUF' | 'SO_ATTACH_FILTER',
  number
>;

export type ControlSocket = Pick<UdpSocket, 'address' | 'send' | 'close'>;

export interface Host {
  readonly constants: Constants;
  /** The kernel's version. */
  readonly release: string;
  /** The bytes that this process may use. */
  readonly memory: number;
  /** They hold from `ampleMemory` up. */
  readonly defaults: Record<'maxClients' | 'cacheSize' | 'ringSize', number>;
  readonly ampleMemory: number;
  /** Makes a system call, with a typed array standing for its address. A failure is the negated `errno`. */
  call(name: string, ...args: (number | ArrayBufferView)[]): number;
  /** A `struct sock_fprog` for these instructions, which the caller keeps alive. */
  filterOf(instructions: Uint8Array): ArrayBufferView;
  /** A socket's ring, which must not be touched after `unmap`. */
  map(fd: number, size: number): { memory: ArrayBuffer; unmap(): void };
  watch(fd: number, onReadable: () => void): { close(): void };
  listenUdp(address: Address, onDatagram: (data: Uint8Array, from: Address) => void): Promise<ControlSocket>;
  /** How long this thread has waited for something to do, in all. */
  idleMs(): number;
  dropPrivileges?(): void;
  /** With these two the host reads the ring by itself, and passes on only what its datapath cannot deal with. */
  readonly datapath?: Datapath | undefined;
  openRing?(source: RingSource, listener: RingListener, observer: Observer): Ring;
}
