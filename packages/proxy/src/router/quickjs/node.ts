/** As much of Node as the router mode uses. The build gives this file for Node's modules, and loads it first. */
import { timerFunctions } from './loop.js';
import { native } from './native.js';

export const encodeText = (text: string): Uint8Array =>
  Uint8Array.from(unescape(encodeURIComponent(text.replace(/\p{Cs}/gu, '?'))), (byte) => byte.charCodeAt(0));

export const hash = (_sha256: string, bytes: Uint8Array): Uint8Array => new Uint8Array(native.sha256(bytes));

export function randomBytes(length: number): Uint8Array {
  const bytes = new Uint8Array(length);
  if (native.syscall(native.SYS_getrandom, bytes, length, 0) !== length)
    throw new Error('the system gives no randomness');
  return bytes;
}

/** Only those that the router mode asks about have names. */
export const getSystemErrorName = (errno: number): string =>
  (['EPERM', 'EADDRNOTAVAIL'] as const).find((name) => native[name] === -errno) ?? String(errno);

export const getSystemErrorMap = () => ({ get: (errno: number) => ['', native.strerror(-errno).toLowerCase()] });

// The rest of the exports are for commander.
export class EventEmitter {
  readonly #listeners: [string, (...args: unknown[]) => void][] = [];

  on(event: string, listener: (...args: unknown[]) => void): void {
    this.#listeners.push([event, listener]);
  }

  emit(event: string, ...args: unknown[]): void {
    for (const [name, listener] of this.#listeners) if (name === event) listener(...args);
  }

  listenerCount(event: string): number {
    return this.#listeners.filter(([name]) => name === event).length;
  }
}

const streamOn = (fd: number) => ({
  write(text: string): void {
    const bytes = encodeText(text);
    native.syscall(native.SYS_write, fd, bytes, bytes.length);
  },
});
export const [stdout, stderr, env] = [streamOn(1), streamOn(2), {}];

class Buffer extends Uint8Array {
  static alloc = (length: number): Buffer => new Buffer(length);

  static concat(parts: Uint8Array[]): Buffer {
    const whole = new Buffer(parts.reduce((length, part) => length + part.length, 0));
    parts.reduce((at, part) => whole.set(part, at) ?? at + part.length, 0);
    return whole;
  }

  writeUInt8(value: number, at: number): void {
    this[at] = value;
  }

  writeUInt16BE(value: number, at: number): void {
    this.set([value >> 8, value], at);
  }
}

class TextDecoder {
  decode(bytes: Uint8Array): string {
    const text = String.fromCharCode(...bytes);
    try {
      return decodeURIComponent(escape(text));
    } catch {
      return text;
    }
  }
}

Error.captureStackTrace = () => {};
const exit = (code = 0): number => native.syscall(native.SYS_exit_group, code);
const process = { argv: ['', '', ...native.args], stdout, stderr, exit, nextTick: timerFunctions.setImmediate };
Object.assign(globalThis, timerFunctions, { Buffer, TextDecoder, process, performance: { now: native.now } });
