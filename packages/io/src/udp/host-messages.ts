/** What passes between hosted.ts and socket-host.ts. */
import type { Address } from '../../../quic/src/index.js';
import { type PortableOptions, type SendOptions, SOCKET_BUFFER_SIZE } from './socket.js';

export type HostRequest = { id: number } & (
  | ({ type: 'open'; bind: Address } & Pick<PortableOptions, 'connect' | 'sharesPort' | 'reportsFirewall'>)
  | ({ type: 'send'; data: Uint8Array } & Pick<SendOptions, 'remote' | 'segmentSize'>)
  | { type: 'close' }
);

export type HostEvent = { id: number } & (
  | { type: 'opened'; address: Address }
  | { type: 'datagram'; data: Uint8Array; remote: Address }
  /** An error loses its `code` and `errno` between threads, so they go beside it. */
  | { type: 'refused' | 'error'; error: Error; fields: object }
  | { type: 'closed' }
);

/** What a message is taken to cost besides its data. */
const MESSAGE_BYTES = 256;
const WORDS = { in: 0, out: 1 };

/** Counts the bytes that wait between the threads. Past a socket buffer's worth in one direction, datagrams are dropped. */
export class Backlog {
  readonly memory: Int32Array;

  constructor(memory: Int32Array = new Int32Array(new SharedArrayBuffer(8))) {
    this.memory = memory;
  }

  admit(direction: keyof typeof WORDS, data: Uint8Array): boolean {
    if (Atomics.load(this.memory, WORDS[direction]) > SOCKET_BUFFER_SIZE) return false;
    Atomics.add(this.memory, WORDS[direction], data.length + MESSAGE_BYTES);
    return true;
  }

  release(direction: keyof typeof WORDS, data: Uint8Array): void {
    Atomics.sub(this.memory, WORDS[direction], data.length + MESSAGE_BYTES);
  }
}
