/** Takes the place of the sidekick package's kernel/load.ts. */
import type { Kernel } from '../../../../sidekick/src/index.js';
import { native } from './native.js';

const inC: Kernel = {
  identifiers: new Uint32Array(native.identifiers),
  sums: new Uint32Array(native.sums),
  roots: new Uint32Array(native.roots),
  addPowers: native.addPowers,
  buildPolynomial: native.buildPolynomial,
  findRoots: native.findRoots,
};

export const kernel = (): Kernel => inC;
