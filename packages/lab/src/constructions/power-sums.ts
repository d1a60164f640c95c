/** The power-sum quACK at any width (paper §3.4), in BigInt: right at 64 bits, and fast at none. */
import { readWords, writeWords } from './construction.js';
import type { Summary } from './cumulative.js';

/** The largest prime that fits in each number of bytes. */
const PRIMES = { 2: 2n ** 16n - 15n, 4: 2n ** 32n - 5n, 8: 2n ** 64n - 59n };

export type Width = keyof typeof PRIMES;

export class PowerSums implements Summary {
  readonly #width: Width;
  readonly #prime: bigint;
  readonly #sums: bigint[];
  #count = 0;
  #last = 0n;

  constructor(width: Width, threshold: number) {
    this.#width = width;
    this.#prime = PRIMES[width];
    this.#sums = new Array<bigint>(threshold).fill(0n);
  }

  insert(identifier: bigint): void {
    this.#addPowers(this.#sums, identifier);
    this.#count++;
    this.#last = identifier % this.#prime;
  }

  /** Table 2: a count of 4 bytes, the last value, and the sums. */
  serialize(): Buffer {
    return Buffer.concat([writeWords([BigInt(this.#count)], 4), writeWords([this.#last, ...this.#sums], this.#width)]);
  }

  additions(body: Buffer, undecided: readonly bigint[]): number[] | undefined {
    const prime = this.#prime;
    const added = body.readUInt32LE(0) - this.#count;
    if (added <= 0) return [];
    const [last, ...theirs] = readWords(body.subarray(4), this.#width);
    const sums = this.#sums.map((sum, i) => (sum + prime - (theirs[i] ?? 0n)) % prime);
    const candidates = undecided.slice(0, added + sums.length).map((identifier) => identifier % prime);
    // §4.3.1: the holes lie before the last value. Identifiers may collide, so each that matches it is tried.
    for (const [index, candidate] of candidates.entries()) {
      this.#addPowers(sums, candidate);
      if (candidate !== last || index + 1 < added) continue;
      const arrived = this.#nonRoots(sums, index + 1 - added, candidates.slice(0, index + 1));
      if (arrived) return arrived;
    }
    return undefined;
  }

  #addPowers(sums: bigint[], x: bigint): void {
    let power = 1n;
    for (let i = 0; i < sums.length; i++) {
      power = (power * x) % this.#prime;
      sums[i] = ((sums[i] ?? 0n) + power) % this.#prime;
    }
  }

  /** The places of the candidates that are left once the `degree` with these power sums are taken out. */
  #nonRoots(sums: readonly bigint[], degree: number, candidates: readonly bigint[]): number[] | undefined {
    const prime = this.#prime;
    // Newton's identities. Multiplying the others by k, in place of dividing the new one, leaves the same roots.
    let polynomial = [1n];
    for (let k = 1; k <= sums.length; k++) {
      const total = polynomial.reduce((sum, coefficient, j) => sum + coefficient * (sums[k - j - 1] ?? 0n), 0n) % prime;
      if (k <= degree) polynomial = [...polynomial.map((each) => (each * BigInt(k)) % prime), prime - total];
      else if (total !== 0n) return undefined;
    }
    const rest: number[] = [];
    for (const [index, x] of candidates.entries()) {
      // Horner's rule: its steps are the quotient by (z - x), and then the remainder.
      let value = 0n;
      const steps = polynomial.map((coefficient) => {
        value = (value * x + coefficient) % prime;
        return value;
      });
      if (value === 0n) polynomial = steps.slice(0, -1);
      else rest.push(index);
    }
    return polynomial.length === 1 ? rest : undefined;
  }
}
