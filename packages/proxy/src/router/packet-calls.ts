/** The system calls of a packet socket (packet(7)). */
import { systemError } from '../../../io/src/index.js';
import type { Host } from './host-interface.js';
import { LITTLE_ENDIAN } from './wire.js';

export const SOL_PACKET = 263;
export const SOCK_RAW = 3;
const AF_PACKET = 17;

/** `struct sockaddr_ll`. */
const SOCKADDR_LL_SIZE = 20;
const SLL_PROTOCOL = 2;
const SLL_IFINDEX = 4;
const SLL_HALEN = 11;
const SLL_ADDR = 12;

/** Each method throws the system's error, unless it says otherwise. */
export class PacketCalls {
  readonly host: Host;
  readonly #address = new Uint8Array(SOCKADDR_LL_SIZE);
  readonly #addressView = new DataView(this.#address.buffer);
  /** An option's value, and a `socklen_t`. */
  readonly #value = new Uint32Array(2);
  readonly #length = new Uint32Array(1);

  constructor(host: Host) {
    this.host = host;
  }

  call(name: string, ...args: (number | ArrayBufferView)[]): number {
    const result = this.host.call(name, ...args);
    if (result < 0) throw systemError(name, result);
    return result;
  }

  /** A packet socket receives nothing until it is bound. */
  socket(type: number, family = AF_PACKET): number {
    return this.call('socket', family, type | this.host.constants.SOCK_NONBLOCK, 0);
  }

  /** Binds it to every interface. */
  bind(fd: number, protocol: number): void {
    this.call('bind', fd, this.#linkAddress(0, protocol, []), SOCKADDR_LL_SIZE);
  }

  /** Sets an option whose value is some 32-bit words. */
  setOption(fd: number, level: number, name: number, ...words: number[]): void {
    this.call('setsockopt', fd, level, name, Uint32Array.from(words), 4 * words.length);
  }

  /** The last word of an option that has one or two. */
  getOption(fd: number, level: number, name: number, words: 1 | 2 = 1): number {
    this.call('getsockopt', fd, level, name, this.#value, this.#length.fill(4 * words));
    return this.#value[words - 1] ?? 0;
  }

  attachFilter(fd: number, instructions: Uint8Array): void {
    const { SOL_SOCKET, SO_ATTACH_FILTER } = this.host.constants;
    const filter = this.host.filterOf(instructions);
    this.call('setsockopt', fd, SOL_SOCKET, SO_ATTACH_FILTER, filter, filter.byteLength);
  }

  /** Reads the next message of any socket, and returns its length. A failure is negative, and does not throw. */
  receive(fd: number, into: Uint8Array): number {
    return this.host.call('recvfrom', fd, into, into.length, 0, 0, 0);
  }

  /** Sends from a SOCK_DGRAM socket, which adds the link's header. A failure is a lost packet, and does not throw. */
  send(fd: number, interfaceIndex: number, protocol: number, to: Uint8Array, bytes: Uint8Array): void {
    const address = this.#linkAddress(interfaceIndex, protocol, to);
    this.host.call('sendto', fd, bytes, bytes.length, 0, address, SOCKADDR_LL_SIZE);
  }

  close(fd: number): void {
    this.host.call('close', fd);
  }

  #linkAddress(interfaceIndex: number, protocol: number, hardware: ArrayLike<number>): Uint8Array {
    const address = this.#addressView;
    address.setUint16(0, AF_PACKET, LITTLE_ENDIAN);
    address.setUint16(SLL_PROTOCOL, protocol);
    address.setInt32(SLL_IFINDEX, interfaceIndex, LITTLE_ENDIAN);
    address.setUint8(SLL_HALEN, hardware.length);
    this.#address.set(hardware, SLL_ADDR);
    return this.#address;
  }
}
