/** Google QUIC's null encryption: before there are keys, a packet carries a hash in place of a tag. */

export const HASH_LENGTH = 12;

/** FNV-1a's 128-bit offset basis, in 24-bit limbs from the lowest. Only the 96 bits that are sent matter. */
const BASIS: readonly [number, number, number, number] = [0x95c58d, 0x217562, 0x4262b8, 0x07bb01];
/** The prime is 2^88 + 0x13b. */
const PRIME_LOW = 0x13b;
const LIMB = 2 ** 24;

/** The low 96 bits of the 128-bit FNV-1a hash of the parts in turn, little-endian. */
export function nullHash(...parts: Uint8Array[]): Buffer {
  let [a, b, c, d] = BASIS;
  for (const part of parts) {
    for (const byte of part) {
      a ^= byte;
      const low = a * PRIME_LOW;
      const second = b * PRIME_LOW + Math.floor(low / LIMB);
      const third = c * PRIME_LOW + Math.floor(second / LIMB);
      d = (d * PRIME_LOW + Math.floor(third / LIMB) + ((a & 0xff) << 16)) & (LIMB - 1);
      c = third & (LIMB - 1);
      b = second & (LIMB - 1);
      a = low & (LIMB - 1);
    }
  }
  const hash = Buffer.alloc(HASH_LENGTH);
  for (const [i, limb] of [a, b, c, d].entries()) hash.writeUIntLE(limb, 3 * i, 3);
  return hash;
}
