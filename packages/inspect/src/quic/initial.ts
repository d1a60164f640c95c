/** Initial packets, whose keys anyone can derive from the client's first connection id (RFC 9001 §5.2). */
import {
  type Frame,
  type LongHeader,
  NODE_CRYPTO,
  PacketKeys,
  parseFrame,
  Reader,
  TAG_LENGTH,
  TransportError,
} from '../../../quic/src/index.js';
import { Recent } from '../recent.js';
import { type ClientHello, HelloCollector } from './hello.js';

const MAX_HANDSHAKES = 2048;

/** The frames that RFC 9000 §12.4 allows in an Initial packet. */
export type InitialFrame =
  | Extract<Frame, { type: 'padding' | 'ack' }>
  | { readonly type: 'ping' }
  | { readonly type: 'crypto'; readonly offset: number; readonly length: number }
  | { readonly type: 'connection_close'; readonly errorCode: number; readonly reason: string };

export interface InitialContent {
  readonly packetNumber: number;
  readonly frames: InitialFrame[];
  /** On the packet that completes it. */
  readonly clientHello?: ClientHello | undefined;
  /** Why `frames` stops short. */
  readonly fault?: string | undefined;
}

interface Handshake {
  readonly client: string;
  readonly id: Buffer;
  readonly largest: { client: number; server: number };
  collector: HelloCollector | undefined;
}

export class InitialReader {
  readonly #handshakes = new Recent<string, Handshake>(MAX_HANDSHAKES);

  /** Returns undefined if the keys are not known, or the packet is not sound. */
  open(source: string, destination: string, datagram: Buffer, header: LongHeader): InitialContent | undefined {
    const key = [source, destination].sort().join(' ');
    const known = this.#handshakes.get(key);
    const content = known && open(known, source, datagram, header);
    if (content) return content;
    // A new connection, or one that a Retry gave new keys.
    const id = Buffer.from(header.destinationId);
    const fresh = { client: source, id, largest: { client: -1, server: -1 }, collector: new HelloCollector() };
    const first = open(fresh, source, datagram, header);
    if (first) this.#handshakes.set(key, fresh);
    return first;
  }
}

function open(handshake: Handshake, source: string, datagram: Buffer, header: LongHeader): InitialContent | undefined {
  const sender = source === handshake.client ? 'client' : 'server';
  const keys = PacketKeys.initial(NODE_CRYPTO, header.version, handshake.id, sender);
  const copy = Buffer.from(datagram.subarray(header.start, header.end));
  const moved = { ...header, start: 0, packetNumberOffset: header.packetNumberOffset - header.start, end: copy.length };
  const opened = keys.unprotectHeader(copy, moved, handshake.largest[sender]);
  if (!opened || !keys.open(copy, moved, opened)) return undefined;
  const { packetNumber, payloadStart } = opened;
  handshake.largest[sender] = Math.max(handshake.largest[sender], packetNumber);

  const collector = sender === 'client' ? handshake.collector : undefined;
  const reader = new Reader(copy, 'FRAME_ENCODING_ERROR', payloadStart, copy.length - TAG_LENGTH);
  const frames: InitialFrame[] = [];
  try {
    while (reader.remaining > 0) frames.push(describe(parseFrame(reader), collector));
  } catch (error) {
    if (error instanceof TransportError) return { packetNumber, frames, fault: error.message };
    throw error;
  }
  const clientHello = collector?.hello;
  if (clientHello) handshake.collector = undefined;
  return { packetNumber, frames, clientHello };
}

function describe(frame: Frame, collector: HelloCollector | undefined): InitialFrame {
  switch (frame.type) {
    case 'padding':
    case 'ack':
      return frame;
    case 'ping':
      return { type: 'ping' };
    case 'crypto':
      collector?.add(frame.offset, frame.data);
      return { type: 'crypto', offset: frame.offset, length: frame.data.length };
    case 'connection_close':
      return { type: 'connection_close', errorCode: frame.errorCode, reason: frame.reason.toString() };
    default:
      throw new TransportError('PROTOCOL_VIOLATION', `${frame.type} does not belong in an Initial packet`);
  }
}
