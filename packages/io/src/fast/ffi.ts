/** The way out to C. Pointers cross it as plain numbers, which `addressOf` alone makes, after checking the length. */
import { createRequire } from 'node:module';
import type Koffi from 'koffi';
import { checkRuntime } from './runtime.js';
import { type OnReady, Watch } from './watch.js';

/** Every argument and result is an integer or an address. */
export type Foreign = (...args: number[]) => number;

export interface Ffi {
  /**
   * A function of this process, such as libc's or that of the OpenSSL inside Node, or else of a Windows `library`.
   * @throws Error if there is no such symbol.
   */
  bind(prototype: string, library?: string): Foreign;
  /** The libuv handles of the main thread, oldest first. They are valid until JavaScript returns to its event loop. */
  handles(): number[];
  /** That of the last foreign call. */
  errno(): number;
  /**
   * The address of `bytes[start]`. The caller keeps `bytes` alive for as long as C may use it.
   * @throws RangeError unless `start`..`end` lies inside `bytes`.
   */
  addressOf(bytes: Uint8Array, start: number, end: number): number;
  /** Memory that C owns, uncopied. It must not be touched once C has freed it. */
  view(address: number, size: number): ArrayBuffer;
  /**
   * Calls back when a descriptor is ready.
   * @throws Error if it cannot be polled.
   */
  watch(fd: number, onReady: OnReady): Watch;
}

/**
 * `platforms` are those whose calls the caller knows.
 * @throws Error saying why there is none.
 */
export function loadFfi(platforms: readonly NodeJS.Platform[] = ['linux']): Ffi {
  checkRuntime(platforms);
  const koffi = loadKoffi();
  const own = koffi.load(null);
  let walk: ((visit: (handle: number) => void) => void) | undefined;
  const addresses = new Addresses((memory) => Number(koffi.address(new Uint8Array(memory))));
  return {
    bind: (prototype, library) => (library ? koffi.load(library) : own).func(prototype),
    handles() {
      const handles: number[] = [];
      walk ??= loadWalk(koffi, own);
      walk((handle) => void handles.push(handle));
      return handles;
    },
    errno: () => koffi.errno(),
    view: (address, size) => koffi.view(BigInt(address), size),
    watch(fd, onReady) {
      if (typeof koffi.node?.poll !== 'function') throw new Error('this koffi cannot poll a descriptor');
      return new Watch(koffi.node.poll, fd, onReady);
    },
    addressOf(bytes, start, end) {
      if (!(start >= 0 && start <= end && end <= bytes.length)) {
        throw new RangeError(`bytes ${start} to ${end} are outside a buffer of ${bytes.length}`);
      }
      return addresses.of(bytes) + start;
    },
  };
}

function loadWalk(koffi: typeof Koffi, own: ReturnType<typeof Koffi.load>): (visit: (handle: number) => void) => void {
  const loop = own.func('uintptr_t uv_default_loop()')();
  const callback = koffi.pointer(koffi.proto('void', ['uintptr_t', 'uintptr_t']));
  const walk = own.func('uv_walk', 'void', ['uintptr_t', callback, 'uintptr_t']);
  return (visit) => walk(loop, visit, 0);
}

/** It is native, so no bundle holds it. A bundle uses the one in a `node_modules` near it, if there is one. */
function loadKoffi(): typeof Koffi {
  let koffi: typeof Koffi;
  try {
    // A bundle that is CommonJS has no `import.meta.url`.
    koffi = createRequire(import.meta.url ?? __filename)('koffi');
  } catch (cause) {
    throw new Error('the optional package koffi is missing or would not load', { cause });
  }
  // The range in package.json, which an override or a hoisted copy can break. A mismatch in C is a crash, not an error.
  const [major, minor = 0, patch = 0] = String(koffi.version).split('.').map(Number);
  if (major === 3 && (minor > 3 || (minor === 3 && patch >= 4))) return koffi;
  throw new Error(`koffi is version ${koffi.version}, not 3.3.4 or a later 3.x`);
}

/** A connection's turn uses four buffers: for sending, for plaintext, for samples and for receiving. */
const REMEMBERED = 6;

/** Remembers where the last few buffers lie. Asking costs a foreign call, and even `bytes.buffer` is a slow getter. */
class Addresses {
  readonly #ask: (memory: ArrayBufferLike) => number;
  readonly #known: { memory: ArrayBufferLike; base: number; view: Uint8Array; address: number }[] = [];
  #oldest = 0;

  constructor(ask: (memory: ArrayBufferLike) => number) {
    this.#ask = ask;
  }

  of(view: Uint8Array): number {
    const known = this.#known;
    for (let i = 0; i < known.length; i++) {
      const entry = known[i];
      if (entry?.view === view) return entry.address;
    }
    return this.#learn(view);
  }

  #learn(view: Uint8Array): number {
    const memory = view.buffer;
    let entry = this.#known.find((known) => known.memory === memory);
    if (!entry) {
      const base = this.#ask(memory);
      if (!Number.isSafeInteger(base)) throw new RangeError('this system has addresses that a number cannot hold');
      entry = { memory, base, view, address: base };
      this.#known[this.#oldest] = entry;
      this.#oldest = (this.#oldest + 1) % REMEMBERED;
    }
    entry.view = view;
    entry.address = entry.base + view.byteOffset;
    return entry.address;
  }
}

/** Memory of our own that C reads and writes. Its address is known once and for all. */
export class Pinned {
  readonly bytes: Buffer;
  readonly view: DataView;
  readonly #address: number;

  constructor(ffi: Ffi, size: number) {
    this.bytes = Buffer.from(new ArrayBuffer(size));
    this.view = new DataView(this.bytes.buffer);
    this.#address = ffi.addressOf(this.bytes, 0, size);
  }

  /** The address of `length` bytes at `offset`. */
  at(offset: number, length: number): number {
    if (!(offset >= 0 && length >= 0 && offset + length <= this.bytes.length)) {
      throw new RangeError(`${length} bytes at ${offset} are outside a buffer of ${this.bytes.length}`);
    }
    return this.#address + offset;
  }

  /** Writes a pointer or a size_t. */
  setWord(offset: number, value: number): void {
    this.view.setUint32(offset, value >>> 0, true);
    this.view.setUint32(offset + 4, Math.floor(value / 2 ** 32), true);
  }
}
