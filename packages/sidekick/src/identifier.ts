import { hash } from 'node:crypto';
import { reduce } from './field.js';
import { readLittleEndian } from './quack.js';
import type { IdentifierChoice } from './settings.js';

/** The datagram is too short to be named. Both ends leave it out of their sums. */
export const NO_IDENTIFIER = -1;

/** Names the datagram in `bytes[start, end)`, modulo the prime, as a quACK's last value does. */
export function identify(choice: IdentifierChoice, bytes: Uint8Array, start: number, end: number): number {
  if (choice === 'hash') return reduce(readLittleEndian(hash('sha256', bytes.subarray(start, end), 'buffer'), 0));
  const at = start + choice.offset;
  return at + 4 > end ? NO_IDENTIFIER : reduce(readLittleEndian(bytes, at));
}
