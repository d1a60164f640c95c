/** The kernel in TypeScript: the reference, and what runs where WebAssembly or its SIMD does not. */
import { inverses, multiply, multiplyAdd, PRIME, reduce, shift } from '../field.js';
import { BATCH, type Kernel, MAX_THRESHOLD } from './kernel.js';

export class PlainKernel implements Kernel {
  readonly identifiers = new Uint32Array(BATCH);
  readonly sums = new Uint32Array(MAX_THRESHOLD);
  readonly roots = new Uint32Array(MAX_THRESHOLD);
  /** Highest power first. */
  readonly #coefficients = new Uint32Array(MAX_THRESHOLD + 1);
  readonly #inverses = inverses(MAX_THRESHOLD);

  addPowers(count: number, threshold: number): void {
    const { sums } = this;
    for (let at = 0; at < count; at++) {
      const x = reduce(this.identifiers[at] ?? 0);
      const shifted = shift(x);
      let power = x;
      for (let i = 0; i < threshold; i++) {
        // Not a comparison: whether a sum passes the prime is a coin toss, which no branch predictor wins.
        sums[i] = reduce((sums[i] ?? 0) + power);
        power = multiplyAdd(power, x, shifted, 0);
      }
    }
  }

  /**
   * Newton's identities: k c[k] = -(c[k-1] s[1] + ... + c[0] s[k]). Past the degree c[k] is zero, so each spare sum
   * is a check that nothing else differs.
   */
  buildPolynomial(degree: number, threshold: number): boolean {
    const coefficients = this.#coefficients;
    coefficients[0] = 1;
    for (let k = 1; k <= threshold; k++) {
      let total = 0;
      for (let j = Math.min(k - 1, degree); j >= 0; j--) {
        total += multiply(coefficients[j] ?? 0, this.sums[k - j - 1] ?? 0);
      }
      total = reduce(total);
      if (k <= degree) coefficients[k] = multiply(PRIME - total, this.#inverses[k] ?? 0);
      else if (total !== 0) return false;
    }
    return true;
  }

  findRoots(count: number, degree: number): number {
    const coefficients = this.#coefficients;
    let left = degree;
    for (let at = 0; at < count && left > 0; at++) {
      const candidate = this.identifiers[at] ?? 0;
      const x = reduce(candidate);
      const shifted = shift(x);
      let value = 1;
      for (let k = 1; k <= left; k++) value = multiplyAdd(value, x, shifted, coefficients[k] ?? 0);
      if (value !== 0) continue;
      this.roots[degree - left] = candidate;
      // Dividing the root out counts a repeated one rightly, and makes the remaining candidates cheaper.
      left--;
      for (let k = 1; k <= left; k++) {
        coefficients[k] = multiplyAdd(coefficients[k - 1] ?? 0, x, shifted, coefficients[k] ?? 0);
      }
    }
    return degree - left;
  }
}
