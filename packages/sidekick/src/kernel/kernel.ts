/** The threshold is one byte on the wire, which also keeps a quACK inside the smallest QUIC datagram. */
export const MAX_THRESHOLD = 255;

/** The most identifiers that one call takes. */
export const BATCH = 1024;

/**
 * The quACK's arithmetic, on batches. A caller fills the arrays, calls, and reads the result before anything else
 * can run, so one kernel serves the whole thread.
 */
export interface Kernel {
  /** Any 32-bit values. A call may overwrite those past its `count`. */
  readonly identifiers: Uint32Array;
  /** Power sums, from the first power up, each below the prime. */
  readonly sums: Uint32Array;
  readonly roots: Uint32Array;

  /** Adds the powers of the first `count` identifiers to the first `threshold` sums. */
  addPowers(count: number, threshold: number): void;

  /**
   * Works out the polynomial whose `degree` roots have these sums. Returns false (or 0) if the sums past the
   * degree, up to `threshold`, do not agree with it.
   */
  buildPolynomial(degree: number, threshold: number): boolean | number;

  /**
   * Lists in `roots` those of the first `count` identifiers that are roots of that polynomial, divides each out of
   * it, and returns how many there were. `degree` is what earlier calls have left of it.
   */
  findRoots(count: number, degree: number): number;
}
