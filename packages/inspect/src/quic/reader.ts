/** QUIC versions 1 and 2, as far as they can be read without a connection's secrets. */
import {
  FIXED_BIT,
  type Header,
  LONG_HEADER,
  MIN_DATAGRAM_SIZE,
  parseHeader,
  TAG_LENGTH,
  versionById,
} from '../../../quic/src/index.js';
import type { Datagram } from '../network/ip.js';
import { Recent } from '../recent.js';
import { type InitialContent, InitialReader } from './initial.js';
import { segmentSize } from './offload.js';

const MAX_ENDPOINTS = 2 ** 15;
const SPIN_BIT = 0x20;
/** The drafts, those reserved to draw a negotiation, Meta's, and Google's "Q0…" and "T0…". */
const OTHER_VERSIONS = /^(ff0000..|(.a){4}|faceb0..|5[14]303.3.)$/;

interface LongPacket {
  /** The Version field. */
  readonly version: number;
  readonly destinationId: Buffer;
  readonly sourceId: Buffer;
}

export type QuicPacket = { readonly length: number } & (
  | (LongPacket & {
      readonly type: 'initial';
      readonly token: Buffer;
      readonly payloadLength: number;
    } & Partial<InitialContent>)
  | (LongPacket & { readonly type: '0-rtt' | 'handshake'; readonly payloadLength: number })
  | (LongPacket & { readonly type: 'retry'; readonly token: Buffer; readonly integrityTag: Buffer })
  | (LongPacket & { readonly type: 'version-negotiation'; readonly versions: number[] })
  | (Partial<LongPacket> & { readonly type: 'unknown-version'; readonly version: number })
  /** Only the handshake tells how long the connection id is. */
  | { readonly type: '1-rtt'; readonly spin: boolean; readonly destinationId: Buffer | undefined }
  /** Padding after the last packet, damage, or what the snap length cut. */
  | { readonly type: 'unreadable' }
);

export interface Quic {
  readonly protocol: 'quic';
  readonly packets: QuicPacket[];
}

export class QuicReader {
  /** The length of the connection ids that each endpoint chose. */
  readonly #idLengths = new Recent<string, number>(MAX_ENDPOINTS);
  readonly #initials = new InitialReader();

  /** A short header proves nothing, so it counts only if an endpoint has shown a long one, or QUIC is `expected`. */
  recognizes({ source, destination, data, length }: Datagram, expected: boolean): boolean {
    const first = data[0];
    if (first === undefined) return false;
    if ((this.#idLengths.get(destination) ?? this.#idLengths.get(source)) !== undefined) return true;
    if (!(first & LONG_HEADER) || data.length < 5) return expected && (first & FIXED_BIT) !== 0;
    const version = data.readUInt32BE(1);
    if (versionById(version) || (expected && version === 0)) return true;
    // Other protocols hit on those patterns, but seldom in a datagram as long as a client's first.
    return (expected || length >= MIN_DATAGRAM_SIZE) && OTHER_VERSIONS.test(data.toString('hex', 1, 5));
  }

  /** The size of the datagrams, if segmentation offload made this one out of several. */
  segmentSize(datagram: Datagram): number | undefined {
    return segmentSize(datagram, this.#idLengths.get(datagram.destination));
  }

  read(datagram: Datagram): Quic {
    const packets: QuicPacket[] = [];
    for (let start = 0; start < datagram.length; ) {
      const packet = this.#readPacket(datagram, start) ?? { type: 'unreadable', length: datagram.length - start };
      packets.push(packet);
      start += packet.length;
    }
    return { protocol: 'quic', packets };
  }

  #readPacket(datagram: Datagram, start: number): QuicPacket | undefined {
    const { source, destination, data } = datagram;
    const first = data[start];
    const rest = datagram.length - start;
    if (first === undefined) return undefined;
    if (!(first & LONG_HEADER)) {
      // RFC 9287 lets the fixed bit be zero. Zeros behind a packet are padding.
      if (start > 0 && data.subarray(start).every((byte) => byte === 0)) return undefined;
      const end = start + 1 + (this.#idLengths.get(destination) ?? Infinity);
      const destinationId = end <= data.length ? data.subarray(start + 1, end) : undefined;
      return { type: '1-rtt', length: rest, spin: (first & SPIN_BIT) !== 0, destinationId };
    }

    if (start + 5 > data.length) return undefined;
    const version = data.readUInt32BE(start + 1);
    const header = headerAt(datagram, start);
    // Google's Q044 to Q048 have an older long header, in which the ids lie elsewhere.
    if (/^Q04[4-8]/.test(data.toString('latin1', start + 1, start + 5))) {
      return { type: 'unknown-version', length: rest, version };
    }
    if (!header || header.type === 'application') return undefined;
    const { destinationId, sourceId } = header;
    const read = 'packetNumberOffset' in header ? header.packetNumberOffset : datagram.length;
    if (read > data.length) return undefined;
    const long = { length: rest, version, destinationId, sourceId };
    if (header.type === 'version-negotiation') return { type: header.type, ...long, versions: header.versions };
    this.#idLengths.set(source, sourceId.length);
    if (header.type === 'unknown-version') return { type: header.type, ...long };
    if (header.type === 'retry') {
      return { type: 'retry', ...long, token: header.token, integrityTag: data.subarray(-TAG_LENGTH) };
    }

    const sized = { ...long, length: header.end - start, payloadLength: header.end - header.packetNumberOffset };
    if (header.type === 'handshake') this.#idLengths.set(destination, destinationId.length);
    if (header.type !== 'initial') return { type: header.type === 'early' ? '0-rtt' : 'handshake', ...sized };
    const content = header.end <= data.length ? this.#initials.open(source, destination, data, header) : undefined;
    return { type: 'initial', ...sized, token: header.token, ...content };
  }
}

/** The stack's parser wants a whole datagram and the fixed bit, so it gets a copy that has both. */
function headerAt({ data, length }: Datagram, start: number): Header | undefined {
  const first = data.readUInt8(start);
  if (data.length === length && first & FIXED_BIT) return parseHeader(data, start);
  const whole = Buffer.concat([data], length);
  whole[start] = first | FIXED_BIT;
  return parseHeader(whole, start);
}
