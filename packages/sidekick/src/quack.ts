/**
 * The power-sum quACK (Yuan et al., NSDI 2024, §3.4).
 *
 * A multiset of 32-bit identifiers is summarised by its size and its first `t` power sums modulo a prime. The sums
 * of what was sent, less those of what was received, are the sums of what is missing. Newton's identities turn `m`
 * of them into the polynomial whose roots are the `m` missing identifiers, and the sender, who knows every
 * candidate, finds the roots by trying each.
 */
import { SidekickError } from './errors.js';
import { inverses, multiply, multiplyAdd, PRIME, reduce, shift } from './field.js';

/** The threshold is one byte on the wire, which also keeps a quACK inside the smallest QUIC datagram. */
export const MAX_THRESHOLD = 255;

const INVERSES = inverses(MAX_THRESHOLD);

// Scratch space for `missing`, which never yields or calls out while it holds anything here.
const differences = new Uint32Array(MAX_THRESHOLD);
const coefficients = new Uint32Array(MAX_THRESHOLD + 1);

/** The size of a serialized quACK. */
export function quackLength(threshold: number): number {
  return 8 + 4 * threshold;
}

/** Whether `Quack.deserialize` accepts these bytes. */
export function isQuack(bytes: Uint8Array): boolean {
  if (bytes.length % 4 !== 0 || bytes.length < quackLength(1) || bytes.length > quackLength(MAX_THRESHOLD)) {
    return false;
  }
  for (let at = 4; at < bytes.length; at += 4) if (readLittleEndian(bytes, at) >= PRIME) return false;
  return true;
}

export function readLittleEndian(bytes: Uint8Array, at: number): number {
  const low = (bytes[at] ?? 0) | ((bytes[at + 1] ?? 0) << 8);
  return (low | ((bytes[at + 2] ?? 0) << 16) | ((bytes[at + 3] ?? 0) << 24)) >>> 0;
}

/**
 * A fixed-size summary of a multiset of 32-bit identifiers, from which up to `threshold` missing ones can be found.
 *
 * @example
 * const identifiers = [0xdeadbeef, 0x0badf00d, 0xcafed00d];
 * const sent = new Quack(10);
 * for (const identifier of identifiers) sent.insert(identifier);
 *
 * const proxy = new Quack(10);
 * proxy.insert(0xdeadbeef);
 * proxy.insert(0xcafed00d);
 * const bytes = proxy.serialize(); // 48 bytes, however many were inserted
 *
 * sent.missing(Quack.deserialize(bytes), identifiers); // [0x0badf00d]
 */
export class Quack {
  readonly #sums: Uint32Array;
  #count = 0;
  #last = 0;

  /** @throws {SidekickError} `ERR_QUACK_THRESHOLD` unless `threshold` is an integer from 1 to 255. */
  constructor(threshold: number) {
    if (!Number.isInteger(threshold) || threshold < 1 || threshold > MAX_THRESHOLD) {
      const message = `A quACK's threshold must be an integer from 1 to ${MAX_THRESHOLD}, not ${threshold}`;
      throw new SidekickError('ERR_QUACK_THRESHOLD', message);
    }
    this.#sums = new Uint32Array(threshold);
  }

  /**
   * Reads what `serialize` wrote. The length gives the threshold.
   *
   * @throws {SidekickError} `ERR_QUACK_MALFORMED` if no quACK has that length, or a value is not below the prime.
   */
  static deserialize(bytes: Uint8Array): Quack {
    if (!isQuack(bytes)) {
      const message = `These ${bytes.length} bytes are not a quACK: a count, then 2 to 256 u32 values below ${PRIME}`;
      throw new SidekickError('ERR_QUACK_MALFORMED', message);
    }
    const quack = new Quack((bytes.length - 8) / 4);
    quack.#count = readLittleEndian(bytes, 0);
    quack.#last = readLittleEndian(bytes, 4);
    for (let i = 0; i < quack.threshold; i++) quack.#sums[i] = readLittleEndian(bytes, 8 + 4 * i);
    return quack;
  }

  /** The most missing identifiers that can be decoded. */
  get threshold(): number {
    return this.#sums.length;
  }

  /** Insertions less removals, modulo 2^32. */
  get count(): number {
    return this.#count;
  }

  /** The identifier inserted last, modulo the prime; 0 before the first. */
  get last(): number {
    return this.#last;
  }

  /** @throws {SidekickError} `ERR_QUACK_IDENTIFIER` unless `identifier` is an unsigned 32-bit integer. */
  insert(identifier: number): void {
    const x = toElement(identifier);
    this.#addPowers(x, x);
    this.#count = (this.#count + 1) >>> 0;
    this.#last = x;
  }

  /**
   * Undoes an insertion. `last` stays as it is.
   *
   * @throws {SidekickError} `ERR_QUACK_IDENTIFIER` unless `identifier` is an unsigned 32-bit integer.
   */
  remove(identifier: number): void {
    const x = toElement(identifier);
    this.#addPowers(reduce(PRIME - x), x);
    this.#count = (this.#count - 1) >>> 0;
  }

  clone(): Quack {
    const copy = new Quack(this.threshold);
    copy.#sums.set(this.#sums);
    copy.#count = this.#count;
    copy.#last = this.#last;
    return copy;
  }

  /** The layout of the authors' library: count, last value and the power sums, each a little-endian u32. */
  serialize(): Uint8Array {
    const bytes = new Uint8Array(quackLength(this.threshold));
    const put = (at: number, value: number): void => {
      for (let i = 0; i < 4; i++) bytes[at + i] = value >>> (8 * i);
    };
    put(0, this.#count);
    put(4, this.#last);
    for (let i = 0; i < this.threshold; i++) put(8 + 4 * i, this.#sums[i] ?? 0);
    return bytes;
  }

  /**
   * The identifiers that this quACK holds and `received` lacks, in the order of `candidates`, which must list each
   * of them as often as it is missing. Identifiers that are equal modulo the prime cannot be told apart.
   *
   * Returns `undefined` when more are missing than the smaller of the two thresholds, when one is not among the
   * candidates, or when `received` holds something that this quACK does not.
   *
   * @throws {SidekickError} `ERR_QUACK_IDENTIFIER` if a candidate that it tries is not an unsigned 32-bit integer.
   */
  missing(received: Quack, candidates: readonly number[] | Uint32Array): number[] | undefined {
    const threshold = Math.min(this.threshold, received.threshold);
    const size = (this.#count - received.#count) >>> 0;
    if (size > threshold) return undefined;
    for (let i = 0; i < threshold; i++) {
      differences[i] = reduce((this.#sums[i] ?? 0) + PRIME - (received.#sums[i] ?? 0));
    }
    return buildPolynomial(size, threshold) ? findRoots(size, candidates) : undefined;
  }

  /** Adds `first * x^i` to the sum at index `i`. */
  #addPowers(first: number, x: number): void {
    const sums = this.#sums;
    const shifted = shift(x);
    let power = first;
    for (let i = 0; i < sums.length; i++) {
      // Not a comparison: whether a sum passes the prime is a coin toss, which no branch predictor wins.
      sums[i] = reduce((sums[i] ?? 0) + power);
      power = multiplyAdd(power, x, shifted, 0);
    }
  }
}

function toElement(identifier: number): number {
  if (identifier >>> 0 !== identifier) {
    const message = `A quACK identifier must be an integer from 0 to 4294967295, not ${identifier}`;
    throw new SidekickError('ERR_QUACK_IDENTIFIER', message);
  }
  return identifier >= PRIME ? identifier - PRIME : identifier;
}

/**
 * Fills `coefficients`, highest power first, by Newton's identities: k c[k] = -(c[k-1] d[1] + ... + c[0] d[k]).
 * Past the degree c[k] is zero, so each spare sum is a check that nothing else differs.
 */
function buildPolynomial(degree: number, threshold: number): boolean {
  coefficients[0] = 1;
  for (let k = 1; k <= threshold; k++) {
    let total = 0;
    for (let j = Math.min(k - 1, degree); j >= 0; j--) {
      total += multiply(coefficients[j] ?? 0, differences[k - j - 1] ?? 0);
    }
    total = reduce(total);
    if (k <= degree) coefficients[k] = multiply(PRIME - total, INVERSES[k] ?? 0);
    else if (total !== 0) return false;
  }
  return true;
}

function findRoots(size: number, candidates: readonly number[] | Uint32Array): number[] | undefined {
  const roots: number[] = [];
  let degree = size;
  for (let i = 0; i < candidates.length && degree > 0; i++) {
    const candidate = candidates[i] ?? Number.NaN;
    const x = toElement(candidate);
    const shifted = shift(x);
    let value = 1;
    for (let k = 1; k <= degree; k++) value = multiplyAdd(value, x, shifted, coefficients[k] ?? 0);
    if (value !== 0) continue;
    roots.push(candidate);
    // Dividing the root out counts a repeated one rightly, and makes the remaining candidates cheaper.
    degree--;
    for (let k = 1; k <= degree; k++) {
      coefficients[k] = multiplyAdd(coefficients[k - 1] ?? 0, x, shifted, coefficients[k] ?? 0);
    }
  }
  return degree === 0 ? roots : undefined;
}
