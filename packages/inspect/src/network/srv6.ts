/** The Segment Routing Header, and the LOOPS TLV in it (docs/loops.md). */
import {
  type AckBitmap,
  isAcked,
  isSrv6Packet,
  LOOPS_TLV_TYPE,
  type LoopsInfo,
  parseLoopsTlv,
  parseSrh,
} from '../../../loops/src/index.js';
import { faultOf } from '../errors.js';
import { IPV6_HEADER_LENGTH, type IpPacket, ipv6Host, type Span } from './ip.js';

const SEGMENT_ROUTING = 4;

export interface Srv6 {
  readonly source: string;
  readonly destination: string;
  readonly ecn: number;
  readonly segmentsLeft: number;
  /** As on the wire: the last comes first. */
  readonly segments: string[];
  /** The types of its TLVs, padding left out. */
  readonly tlvs: number[];
  readonly loops: Loops | undefined;
}

export interface Loops extends Omit<LoopsInfo, 'acks'> {
  /** The frame in which this PSN was first seen, if this is not that one. */
  repeats?: number | undefined;
  /** `missing` are the PSNs that the bitmap lacks before the last one that it has. */
  readonly acks: (AckBitmap & { readonly received: number; readonly missing: number[] }) | undefined;
}

/**
 * A LOOPS TLV that cannot be read is added to `notes`.
 * @throws LoopsFormatError if the header itself cannot.
 */
export function readSrv6({ source, destination, ecn, routing }: IpPacket, notes: string[]): Srv6 | undefined {
  if (routing?.[2] !== SEGMENT_ROUTING) return undefined;
  const { segmentsLeft, segments, tlvs } = parseSrh(routing).srh;
  const tlv = tlvs.find(({ type }) => type === LOOPS_TLV_TYPE);
  let loops: Loops | undefined;
  try {
    const info = tlv && parseLoopsTlv(tlv.value);
    loops = info && { ...info, acks: info.acks && spellOut(info.acks) };
  } catch (error) {
    notes.push(faultOf(error));
  }
  const types = tlvs.map(({ type }) => type);
  return { source, destination, ecn, segmentsLeft, segments: segments.map(ipv6Host), tlvs: types, loops };
}

function spellOut(acks: AckBitmap): Loops['acks'] {
  const bits = Array.from({ length: 8 * acks.bitmap.length }, (_, offset) => isAcked(acks, offset));
  const covered = bits.slice(0, bits.lastIndexOf(true) + 1);
  const missing = covered.flatMap((arrived, offset) => (arrived ? [] : [(acks.start + offset) >>> 0]));
  return { ...acks, received: covered.length - missing.length, missing };
}

/** The length of the SRv6 packet that a UDP payload begins with, as those between two LOOPS relays do. */
export function relayedLength({ data, length }: Span): number | undefined {
  if (!isSrv6Packet(data)) return undefined;
  const claimed = IPV6_HEADER_LENGTH + data.readUInt16BE(4);
  return claimed <= length ? claimed : undefined;
}
