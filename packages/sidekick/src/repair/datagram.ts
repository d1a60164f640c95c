/** The little that repair reads of a server's QUIC datagram, all of it in the clear. */
import { identify, NO_IDENTIFIER } from '../identifier.js';

const LONG_HEADER = 0x80;
/** The first bytes that lie past the longest connection id of a short header, and so are ciphertext. */
const PAST_SHORT_HEADER = { offset: 21 };
const VERSION_NEGOTIATION = 0;
/** The type of a Retry in each version (RFC 9000 §17.2.5, RFC 9369 §3.2). */
const RETRY_TYPES = new Map([
  [1, 0b11],
  [0x6b3343cf, 0b00],
]);

export function hasLongHeader(bytes: Uint8Array, start: number): boolean {
  return ((bytes[start] ?? 0) & LONG_HEADER) !== 0;
}

/**
 * How a receipt names the datagram in `bytes[start, end)`. A long header may reach past any offset, and padding may
 * follow the last packet, so such a datagram is hashed. A Retry or a Version Negotiation has no name, since it has no
 * packet number by which the client could count it once.
 */
export function receiptIdentifier(bytes: Uint8Array, start: number, end: number): number {
  if (!hasLongHeader(bytes, start)) return identify(PAST_SHORT_HEADER, bytes, start, end);
  const version = bytes.subarray(start + 1, start + 5).reduce((value, byte) => 256 * value + byte, 0);
  const type = ((bytes[start] ?? 0) >> 4) & 0b11;
  if (version === VERSION_NEGOTIATION || type === RETRY_TYPES.get(version)) return NO_IDENTIFIER;
  return identify('hash', bytes, start, end);
}
