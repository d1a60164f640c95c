import { createCipheriv, createHash } from 'node:crypto';
import type { Random } from '../wire.js';

/** A repeatable stream of random bytes. */
export function seededRandom(seed: number | string): Random {
  const cipher = createCipheriv('aes-256-ctr', createHash('sha256').update(`${seed}`).digest(), new Uint8Array(16));
  let pool = new Uint8Array(0);
  return (length) => {
    if (pool.length < length) pool = new Uint8Array(cipher.update(new Uint8Array(length + 8192)));
    const bytes = pool.subarray(0, length);
    pool = pool.subarray(length);
    return bytes;
  };
}

/** A number in [0, 1). */
export function uniform(random: Random): number {
  return random(4).reduce((value, byte) => (value + byte) / 256, 0);
}
