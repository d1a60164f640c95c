/**
 * Arithmetic modulo the largest 32-bit prime, in doubles. A product of two elements needs 64 bits and a double
 * holds 53, so one factor is split into 16-bit halves: no intermediate value reaches 2^50, and all are exact.
 */

/** 2^32 - 5. V8 folds a constant into compiled code only if it is not exported. */
const P = 4294967291;

export const PRIME = P;

const TWO_TO_MINUS_32 = 2 ** -32;

/** `value` modulo the prime, for an integer in [0, 2^53). */
export function reduce(value: number): number {
  // Dividing by 2^32 underestimates the quotient by less than one, which leaves less than twice the prime.
  const rest = value - Math.floor(value * TWO_TO_MINUS_32) * P;
  return rest >= P ? rest - P : rest;
}

/** `x * 2^16`: the part of a multiplication by `x` that can be done once for many. */
export function shift(x: number): number {
  return reduce(x * 65536);
}

/** `a * x + addend`, given `shiftedX = shift(x)`. */
export function multiplyAdd(a: number, x: number, shiftedX: number, addend: number): number {
  return reduce((a >>> 16) * shiftedX + (a & 0xffff) * x + addend);
}

export function multiply(a: number, b: number): number {
  return multiplyAdd(a, b, shift(b), 0);
}

/** The inverses of 1 to `max`, by index. From p = (p div i) i + (p mod i): 1/i = -(p div i) / (p mod i). */
export function inverses(max: number): Uint32Array {
  const table = new Uint32Array(max + 1);
  table[1] = 1;
  for (let i = 2; i <= max; i++) table[i] = multiply(PRIME - Math.floor(PRIME / i), table[PRIME % i] ?? 0);
  return table;
}
