import { isSidekickMessage } from '../../sidekick/src/index.js';
import type { CapturedPacket } from './capture/format.js';
import { CaptureReader } from './capture/reader.js';
import { faultOf, Malformed } from './errors.js';
import { type GoogleQuic, GoogleQuicReader } from './gquic/reader.js';
import { type Datagram, type IpPacket, PROTOCOL, protocolName, readIp, readUdp, type Span } from './network/ip.js';
import { readLink } from './network/link.js';
import { readSrv6, relayedLength, type Srv6 } from './network/srv6.js';
import { MAX_LIKELY_DATAGRAM, MAX_SEGMENTS } from './quic/offload.js';
import { type Quic, QuicReader } from './quic/reader.js';
import { Recent } from './recent.js';
import { type Sidekick, SidekickReader } from './sidekick/reader.js';

const HTTPS_PORT = 443;
/** How many IP headers may lie inside one another. */
const MAX_DEPTH = 4;
/** How many LOOPS sequence numbers are kept, to tell retransmissions by. */
const MAX_PSNS = 2 ** 15;

export type Content =
  | Quic
  | GoogleQuic
  | Sidekick
  /** An SRv6 packet with no payload, as a pure LOOPS ACK is. */
  | { readonly protocol: 'none' }
  | { readonly protocol: 'other'; readonly name: string }
  /** The capture's link type is not one that we read. */
  | { readonly protocol: 'unknown-link'; readonly linkType: number };

/** One captured packet, or one datagram of a packet that holds several. */
export interface Entry {
  /** From 1, as Wireshark counts. */
  readonly frame: number;
  /** From 1, if the frame holds several datagrams. */
  segment?: number;
  readonly timeNs: bigint | undefined;
  readonly interface: number;
  /** Of the innermost header that could be read, as are `ecn` and `length`. */
  source?: string;
  destination?: string;
  ecn?: number;
  /** Of that header's payload, as it was on the wire. */
  length: number;
  /** The UDP endpoints between which `srv6` travelled. */
  relay?: { readonly source: string; readonly destination: string };
  srv6?: Srv6;
  content: Content;
  /** What kept it from being read in full. */
  notes: string[];
}

/** Where in the capture a packet lies: at which point of capture, and inside how many headers. */
interface Vantage {
  readonly tap: string;
  readonly depth: number;
}

/** Explains a capture that arrives in pieces. Its memory does not grow with the capture. */
export class Inspector {
  readonly #capture = new CaptureReader();
  readonly #quic = new QuicReader();
  readonly #gquic = new GoogleQuicReader();
  readonly #sidekick = new SidekickReader();
  readonly #framesByPsn = new Recent<string, number>(MAX_PSNS);
  readonly #quicPorts: ReadonlySet<number>;
  #frames = 0;

  /** `quicPorts` carry QUIC even where the capture lacks the handshake, as 443 does. */
  constructor(quicPorts: readonly number[] = []) {
    this.#quicPorts = new Set([HTTPS_PORT, ...quicPorts]);
  }

  /**
   * The entries that `chunk` completes. They may hold views of it.
   * @throws CaptureError after the last entry that could be read.
   */
  *push(chunk: Buffer): Generator<Entry> {
    for (const packet of this.#capture.push(chunk)) yield* this.#readFrame(packet);
  }

  /** @throws CaptureError if the capture is cut short. */
  end(): void {
    this.#capture.end();
  }

  #readFrame(packet: CapturedPacket): Entry[] {
    const { timeNs, interface: id, linkType, data, length } = packet;
    const notes = truncation(packet);
    const entry: Entry = { frame: ++this.#frames, timeNs, interface: id, length, content: other('link'), notes };
    return attempt(entry, () => {
      const link = readLink(packet);
      if (link && 'ip' in link) {
        const span = { data: link.ip, length: link.length ?? length - (data.length - link.ip.length) };
        if (notes.length === 0) notes.push(...truncation(span));
        return this.#readIp(entry, span, { tap: `${id}/${link.tap}`, depth: 1 });
      }
      entry.content = link ? other(link.name) : { protocol: 'unknown-link', linkType };
      return [entry];
    });
  }

  #readIp(entry: Entry, span: Span, { tap, depth }: Vantage): Entry[] {
    entry.content = other('IP');
    if (depth > MAX_DEPTH) throw new Malformed(`it has more than ${MAX_DEPTH} IP headers`);
    const packet = readIp(span);
    const { source, destination, ecn, length, protocol, fragment } = packet;
    Object.assign(entry, { source, destination, ecn, length, content: other(protocolName(protocol)) });
    const srv6 = readSrv6(packet, entry.notes);
    if (srv6 && !entry.srv6?.loops) entry.srv6 = srv6;
    if (srv6?.loops?.psn !== undefined) {
      const key = `${tap} ${entry.relay?.source} ${source} ${destination} ${srv6.loops.psn}`;
      srv6.loops.repeats = this.#framesByPsn.get(key);
      this.#framesByPsn.set(key, srv6.loops.repeats ?? entry.frame);
    }
    const inner = { tap, depth: depth + 1 };
    if (fragment) entry.notes.push(fragmentNote(fragment, length));
    else if (protocol === PROTOCOL.ipv4 || protocol === PROTOCOL.ipv6) return this.#readIp(entry, packet, inner);
    else if (protocol === PROTOCOL.udp) return this.#readUdp(entry, readUdp(packet), inner);
    else if (protocol === PROTOCOL.none && srv6) entry.content = { protocol: 'none' };
    return [entry];
  }

  #readUdp(entry: Entry, whole: Datagram, vantage: Vantage): Entry[] {
    const { source, destination, length, ports } = whole;
    Object.assign(entry, { source, destination, length });
    const relayed = relayedLength(whole);
    if (relayed) {
      entry.relay ??= { source, destination };
      return split(entry, whole, relayed, (part, datagram) => this.#readIp(part, datagram, vantage));
    }
    const flow = `${vantage.tap} ${source} ${destination}`;
    if (isSidekickMessage(whole.data)) {
      entry.content = this.#sidekick.read(flow, whole);
      return [entry];
    }
    const gquic = this.#gquic.read(whole);
    const expected = ports.some((port) => this.#quicPorts.has(port)) || this.#sidekick.watches(flow);
    if (gquic || !this.#quic.recognizes(whole, expected)) {
      entry.content = gquic ?? entry.content;
      this.#sidekick.observe(flow, whole, entry, length > MAX_LIKELY_DATAGRAM);
      return [entry];
    }
    return split(entry, whole, this.#quic.segmentSize(whole), (part, datagram) => {
      const maybeSeveral = part.segment === undefined && length > MAX_LIKELY_DATAGRAM;
      if (maybeSeveral) part.notes.push('it may be several datagrams that offload joined, and cannot be split');
      part.content = this.#quic.read(datagram);
      this.#sidekick.observe(flow, datagram, part, maybeSeveral);
      return [part];
    });
  }
}

function other(name: string): Content {
  return { protocol: 'other', name };
}

function truncation({ data, length }: Span): string[] {
  return data.length < length ? [`the snap length kept ${data.length} of its ${length} bytes`] : [];
}

function fragmentNote({ id, offset, more }: NonNullable<IpPacket['fragment']>, length: number): string {
  const which = more ? 'an IP fragment' : 'the last IP fragment';
  return `${which} of packet ${id}, bytes ${offset} to ${offset + length}; fragments are not reassembled`;
}

/** If `read` finds the packet malformed, the entry stays as far as it got, and says why. */
function attempt(entry: Entry, read: () => Entry[]): Entry[] {
  try {
    return read();
  } catch (error) {
    entry.notes.push(faultOf(error));
    return [entry];
  }
}

/** Reads a run of datagrams of `size` one by one. */
function split(
  entry: Entry,
  whole: Datagram,
  size: number | undefined,
  read: (part: Entry, datagram: Datagram) => Entry[],
): Entry[] {
  const count = Math.ceil(whole.length / (size ?? Infinity));
  if (!size || count < 2 || count > MAX_SEGMENTS || entry.segment) return read(entry, whole);
  return Array.from({ length: count }, (_, i) => {
    const length = Math.min(size, whole.length - i * size);
    const part = { ...entry, segment: i + 1, length, notes: [...entry.notes] };
    return attempt(part, () => read(part, { ...whole, data: whole.data.subarray(i * size, (i + 1) * size), length }));
  }).flat();
}
