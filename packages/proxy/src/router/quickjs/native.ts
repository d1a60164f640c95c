/** What main.c gives to JavaScript. A failure is the negated `errno`. */
import type { Kernel } from '../../../../sidekick/src/index.js';
import type { Constants } from '../host-interface.js';

interface Native extends Constants, Pick<Kernel, 'addPowers' | 'buildPolynomial' | 'findRoots'> {
  readonly [systemCall: `SYS_${string}`]: number;
  readonly SOCK_STREAM: number;
  readonly SO_REUSEADDR: number;
  readonly EPERM: number;
  readonly EADDRNOTAVAIL: number;
  readonly args: string[];
  readonly release: string;
  readonly memory: number;
  /** A descriptor that is readable after SIGINT or SIGTERM. */
  readonly signals: number;
  /** `struct shared`, and the kernel's arrays. */
  readonly shared: ArrayBuffer;
  readonly identifiers: ArrayBuffer;
  readonly sums: ArrayBuffer;
  readonly roots: ArrayBuffer;
  syscall(number: number | undefined, ...args: (number | ArrayBufferView)[]): number;
  strerror(errno: number): string;
  now(): number;
  poll(fds: Int32Array, timeoutMs: number): number;
  filterOf(instructions: Uint8Array): ArrayBuffer;
  map(fd: number, size: number): ArrayBuffer | number;
  dropPrivileges(): number;
  sha256(bytes: Uint8Array): ArrayBuffer;
  /** Returns the memory for packets that are too long for a frame. */
  openRing(memory: ArrayBuffer, fd: number, describesOffloads: boolean): ArrayBuffer;
  drain(now: number): number;
  sendDueQuacks(now: number): void;
  /** With only a key, it removes the flow. */
  setFlow(key: Uint8Array, flowKey?: string, row?: Uint32Array, sums?: Uint32Array, sockaddr?: Uint8Array): void;

  // JavaScript sets these, and C calls them.
  turn(): void;
  onLosing(): void;
  onFrame(at: number, status: number, wholeLength: number, now: number): void;
  onForwarded(flowKey: string, isWhole: boolean, start: number, end: number, size: number, ecn: number, now: number): boolean;
}

export const native: Native = Reflect.get(globalThis, 'native');
