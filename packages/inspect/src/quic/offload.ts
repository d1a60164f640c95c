/**
 * With segmentation or receive offload, a capture on an end host holds a run of datagrams as one UDP packet, and
 * does not record their size. But all except the last have the same size, and each QUIC datagram begins with the
 * connection id. Elsewhere there is ciphertext, in which four given bytes appear once in 2^32 places.
 */
import { LONG_HEADER, MIN_DATAGRAM_SIZE, versionById } from '../../../quic/src/index.js';
import type { Span } from '../network/ip.js';

/** A longer UDP payload than an Ethernet frame holds is more likely a run than a datagram. */
export const MAX_LIKELY_DATAGRAM = 1472;
/** Linux's own limit. */
export const MAX_SEGMENTS = 128;
const MIN_ID_LENGTH = 4;
/** RFC 9000 §10.3. */
const MIN_PACKET_LENGTH = 21;
const LONG_ID_OFFSET = 6;

/**
 * The size of the datagrams in a run. Undefined for a single datagram, and for a run that cannot be told from one.
 * `shortIdLength` is that of the connection id in a short header, if it is known.
 */
export function segmentSize({ data, length }: Span, shortIdLength = MIN_ID_LENGTH): number | undefined {
  if (data.length < length) return undefined;
  const idOffset = (start: number): number => start + ((data[start] ?? 0) & LONG_HEADER ? LONG_ID_OFFSET : 1);
  const isLong = idOffset(0) === LONG_ID_OFFSET;
  const id = data.subarray(idOffset(0), idOffset(0) + (isLong ? (data[LONG_ID_OFFSET - 1] ?? 0) : shortIdLength));
  // Packets coalesced behind a long header repeat the id too, but only within a datagram of ordinary size.
  if (id.length < MIN_ID_LENGTH || (isLong && length <= MAX_LIKELY_DATAGRAM)) return undefined;
  const least = Math.max(isLong ? MIN_DATAGRAM_SIZE : MIN_PACKET_LENGTH, length / MAX_SEGMENTS);
  const isStride = (size: number): boolean => {
    if (size < least) return false;
    for (let start = size; start < length; start += size) {
      if (!id.equals(data.subarray(idOffset(start), idOffset(start) + id.length))) return false;
    }
    return true;
  };
  for (let at = data.indexOf(id, Math.ceil(least)); at >= 0; at = data.indexOf(id, at + 1)) {
    // The byte before a long header's id would pass for a short header's first.
    const longStart = at - LONG_ID_OFFSET;
    const start = idOffset(longStart) === at && versionById(data.readUInt32BE(longStart + 1)) ? longStart : at - 1;
    if (isStride(start)) return start;
  }
  return undefined;
}
