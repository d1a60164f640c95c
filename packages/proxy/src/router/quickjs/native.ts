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
  /** `struct shared`, and the arrays of `struct ring` and of the kernel. */
  readonly shared: ArrayBuffer;
  readonly whole: ArrayBuffer;
  readonly forwarded: ArrayBuffer;
  readonly identifiers: ArrayBuffer;
  readonly sums: ArrayBuffer;
  readonly roots: ArrayBuffer;
  syscall(number: number | undefined, ...args: (number | ArrayBufferView)[]): number;
  strerror(errno: number): string;
  now(): number;
  serveUntil(fds: Int32Array, deadline: number): void;
  filterOf(instructions: Uint8Array): ArrayBuffer;
  map(fd: number, size: number): ArrayBuffer | number;
  dropPrivileges(): number;
  sha256(bytes: Uint8Array): ArrayBuffer;
  openRing(memory: ArrayBuffer, fd: number, describesOffloads: boolean): void;
  /** Returns how many frames have been read since the last call. */
  drain(now: number): number;
  sendDueQuacks(now: number): void;
  /** With only a key, it removes the flow. */
  setFlow(key: Uint8Array, flowKey?: string, row?: Uint32Array, sums?: Uint32Array, sockaddr?: Uint8Array): void;

  // JavaScript sets these, and C calls them.
  turn(): void;
  onLosing(): void;
  onFrame(at: number, status: number, wholeLength: number, now: number): void;
  onForwarded(flowKey: string, start: number, end: number, size: number, ecn: number, now: number): boolean;
}

export const native: Native = Reflect.get(globalThis, 'native');
