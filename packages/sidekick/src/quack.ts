/**
 * The power-sum quACK (Yuan et al., NSDI 2024, §3.4).
 *
 * A multiset of 32-bit identifiers is summarised by its size and its first `t` power sums modulo a prime. The sums
 * of what was sent, less those of what was received, are the sums of what is missing. Newton's identities turn `m`
 * of them into the polynomial whose roots are the `m` missing identifiers, and the sender, who knows every
 * candidate, finds the roots by trying each.
 */
import { SidekickError } from './errors.js';
import { PRIME, reduce } from './field.js';
import { BATCH, MAX_THRESHOLD } from './kernel/kernel.js';
import { kernel } from './kernel/load.js';

export type Identifiers = readonly number[] | Uint32Array;

/** The size of a serialized quACK. */
export function quackLength(threshold: number): number {
  return 8 + 4 * threshold;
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
  /** As int32, which V8 stores unboxed. A typed array past 64 bytes costs more to make than a quACK to decode. */
  #sums: number[];
  #count = 0;
  #last = 0;

  /** @throws {SidekickError} `ERR_QUACK_THRESHOLD` unless `threshold` is an integer from 1 to 255. */
  constructor(threshold: number) {
    if (!isThreshold(threshold)) {
      const message = `A quACK's threshold must be an integer from 1 to ${MAX_THRESHOLD}, not ${threshold}`;
      throw new SidekickError('ERR_QUACK_THRESHOLD', message);
    }
    this.#sums = new Array<number>(threshold).fill(0);
  }

  /**
   * Reads what `serialize` wrote. The length gives the threshold.
   *
   * @throws {SidekickError} `ERR_QUACK_MALFORMED` if no quACK has that length, or a value is not below the prime.
   */
  static deserialize(bytes: Uint8Array): Quack {
    const quack = Quack.parse(bytes);
    if (quack) return quack;
    const message = `These ${bytes.length} bytes are not a quACK: a count, then 2 to 256 u32 values below ${PRIME}`;
    throw new SidekickError('ERR_QUACK_MALFORMED', message);
  }

  /** @internal `deserialize` for a peer's bytes, which gives `undefined` where that throws. */
  static parse(bytes: Uint8Array): Quack | undefined {
    const threshold = (bytes.length - 8) / 4;
    if (!isThreshold(threshold)) return undefined;
    const quack = new Quack(threshold);
    quack.#count = readLittleEndian(bytes, 0);
    quack.#last = readLittleEndian(bytes, 4);
    for (let i = 0; i < threshold; i++) {
      const sum = readLittleEndian(bytes, 8 + 4 * i);
      if (sum >= PRIME) return undefined;
      quack.#sums[i] = sum | 0;
    }
    return quack.#last < PRIME ? quack : undefined;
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
    this.insertAll([identifier]);
  }

  /**
   * Inserts each in turn, several times faster than `insert` would.
   *
   * @throws {SidekickError} `ERR_QUACK_IDENTIFIER`, and inserts none, unless all are unsigned 32-bit integers.
   */
  insertAll(identifiers: Identifiers): void {
    if (identifiers.length === 0) return;
    const own = this.#sums;
    const { sums } = kernel();
    for (let i = 0; i < own.length; i++) sums[i] = own[i] ?? 0;
    for (let start = 0; start < identifiers.length; start += BATCH) {
      kernel().addPowers(loadBatch(identifiers, start), own.length);
    }
    for (let i = 0; i < own.length; i++) own[i] = (sums[i] ?? 0) | 0;
    this.#count = (this.#count + identifiers.length) >>> 0;
    this.#last = reduce(identifiers[identifiers.length - 1] ?? 0);
  }

  /**
   * Undoes an insertion. `last` stays as it is.
   *
   * @throws {SidekickError} `ERR_QUACK_IDENTIFIER` unless `identifier` is an unsigned 32-bit integer.
   */
  remove(identifier: number): void {
    const single = new Quack(this.threshold);
    single.insert(identifier);
    this.#sums = this.#sums.map((sum, i) => subtract(sum, single.#sums[i] ?? 0) | 0);
    this.#count = (this.#count - 1) >>> 0;
  }

  clone(): Quack {
    const copy = new Quack(this.threshold);
    copy.#sums = this.#sums.slice();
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
  missing(received: Quack, candidates: Identifiers): number[] | undefined {
    const threshold = Math.min(this.threshold, received.threshold);
    const size = (this.#count - received.#count) >>> 0;
    if (size > threshold) return undefined;
    const { sums, roots } = kernel();
    for (let i = 0; i < threshold; i++) sums[i] = subtract(this.#sums[i] ?? 0, received.#sums[i] ?? 0);
    if (!kernel().buildPolynomial(size, threshold)) return undefined;
    const missing: number[] = [];
    for (let start = 0; start < candidates.length && missing.length < size; start += BATCH) {
      const found = kernel().findRoots(loadBatch(candidates, start), size - missing.length);
      for (let i = 0; i < found; i++) missing.push(roots[i] ?? 0);
    }
    return missing.length === size ? missing : undefined;
  }

  /**
   * As `missing`, past the threshold, for when the missing identifiers are neighbours in `candidates`. The counts give
   * the run's length, the first sum finds its place, and the other sums confirm it.
   */
  missingRun(received: Quack, candidates: readonly number[]): number[] | undefined {
    const size = (this.#count - received.#count) >>> 0;
    const wanted = subtract(this.#sums[0] ?? 0, received.#sums[0] ?? 0);
    let sum = 0;
    for (let end = 1; end <= candidates.length; end++) {
      sum = subtract(
        reduce(sum + (candidates[end - 1] ?? 0)),
        reduce(end > size ? (candidates[end - 1 - size] ?? 0) : 0),
      );
      if (end < size || sum !== wanted) continue;
      const run = candidates.slice(end - size, end);
      const whole = received.clone();
      whole.insertAll(run);
      // Only the first match is tried, so that identifiers that repeat cost no more than others.
      return this.missing(whole, []) && run;
    }
    return undefined;
  }
}

function isThreshold(value: number): boolean {
  return Number.isInteger(value) && value >= 1 && value <= MAX_THRESHOLD;
}

/** Of two sums as they are stored. */
function subtract(a: number, b: number): number {
  return reduce((a >>> 0) + PRIME - (b >>> 0));
}

/** Hands the kernel as many identifiers from `start` as it takes, and returns how many that is. */
function loadBatch(identifiers: Identifiers, start: number): number {
  const batch = kernel().identifiers;
  const count = Math.min(identifiers.length - start, BATCH);
  if (identifiers instanceof Uint32Array) {
    batch.set(count === identifiers.length ? identifiers : identifiers.subarray(start, start + count));
    return count;
  }
  for (let i = 0; i < count; i++) {
    const identifier = identifiers[start + i] ?? Number.NaN;
    if (identifier >>> 0 !== identifier) {
      const message = `A quACK identifier must be an integer from 0 to 4294967295, not ${identifier}`;
      throw new SidekickError('ERR_QUACK_IDENTIFIER', message);
    }
    batch[i] = identifier;
  }
  return count;
}
