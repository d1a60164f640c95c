import { BINARY } from './binary.js';
import { BATCH, type Kernel, MAX_THRESHOLD } from './kernel.js';
import { PlainKernel } from './plain.js';

type Exports = Pick<Kernel, 'addPowers' | 'buildPolynomial' | 'findRoots'> &
  Record<'identifiers' | 'sums' | 'roots', { value: number }> & { memory: { buffer: ArrayBuffer } };

// TypeScript has these types only among the DOM's.
declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object) => { exports: Exports };
};

let chosen: Kernel | undefined;

/** The fastest kernel that runs here. It is made on first use, so a client that meets no proxy never pays for it. */
export function kernel(): Kernel {
  chosen ??= loadSimdKernel() ?? new PlainKernel();
  return chosen;
}

export function loadSimdKernel(): Kernel | undefined {
  // WebAssembly's memory is little-endian, and a typed array is in the machine's order.
  if (new Uint8Array(Uint16Array.of(1).buffer)[0] !== 1) return undefined;
  let exports: Exports;
  try {
    ({ exports } = new WebAssembly.Instance(new WebAssembly.Module(BINARY)));
  } catch {
    // Node runs with --jitless, the processor lacks SIMD, or a limit on address space leaves no room for a memory.
    return undefined;
  }
  const { addPowers, buildPolynomial, findRoots, memory } = exports;
  const view = ({ value }: { value: number }, length: number) => new Uint32Array(memory.buffer, value, length);
  return {
    identifiers: view(exports.identifiers, BATCH),
    sums: view(exports.sums, MAX_THRESHOLD),
    roots: view(exports.roots, MAX_THRESHOLD),
    addPowers,
    buildPolynomial,
    findRoots,
  };
}
