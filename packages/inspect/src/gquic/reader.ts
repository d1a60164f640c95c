import { faultOf } from '../errors.js';
import type { Datagram } from '../network/ip.js';
import { Recent } from '../recent.js';
import { CONNECTION_ID_LENGTH, FLAG, type Packet, readPacket, type Sender } from './packet.js';
import { readTagMessage } from './tags.js';

const MAX_FLOWS = 2 ** 14;
const CRYPTO_STREAM = 1;
const HANDSHAKE_TAGS = /^(CHLO|SHLO|REJ\0|SREJ|SCUP)/;
/** The versions that begin with a public header. */
const VERSION = /^Q0([0-3]\d|4[0-3])/;
const VERSION_LIST = /^([QT]\d{3})+$/;

export interface GoogleQuic {
  readonly protocol: 'gquic';
  readonly sender: Sender;
  /** The version that the client last proposed, if the capture shows it. */
  readonly gquicVersion: string | undefined;
  readonly packet: Packet;
  readonly handshake: Handshake | undefined;
}

/** A handshake message that starts in this packet. */
export interface Handshake {
  readonly tag: string;
  /** Those whose values lie in this packet. */
  readonly tags: string[];
  readonly serverName: string | undefined;
}

interface Flow {
  readonly sender: Sender;
  readonly connection: { version: string | undefined };
}

/** Recognizes Google QUIC by a packet that names a version or is a reset, and then by that packet's addresses. */
export class GoogleQuicReader {
  readonly #flows = new Recent<string, Flow>(MAX_FLOWS);

  /** @throws Malformed */
  read({ source, destination, data }: Datagram): GoogleQuic | undefined {
    if (data.length === 0 || data.readUInt8() & FLAG.unused) return undefined;
    let flow = this.#flows.get(`${source} ${destination}`);
    if (!flow) {
      const sender = senderOfFirst(data);
      if (!sender) return undefined;
      const connection = { version: undefined };
      this.#flows.set(`${destination} ${source}`, { sender: sender === 'client' ? 'server' : 'client', connection });
      flow = this.#flows.set(`${source} ${destination}`, { sender, connection });
    }
    const { sender, connection } = flow;
    const packet = readPacket(data, { sender, version: connection.version ?? 'Q036' });
    if (packet.type === 'regular') connection.version = packet.version ?? connection.version;
    return { protocol: 'gquic', sender, gquicVersion: connection.version, packet, handshake: handshakeIn(packet) };
  }
}

function senderOfFirst(data: Buffer): Sender | undefined {
  const flags = data.readUInt8();
  if (!(flags & FLAG.connectionId && flags & (FLAG.reset | FLAG.version))) return undefined;
  const start = 1 + CONNECTION_ID_LENGTH;
  const tag = data.toString('latin1', start, start + 4);
  if (flags & FLAG.reset) return tag === 'PRST' ? 'server' : undefined;
  if (tag.startsWith('Q') && VERSION_LIST.test(data.toString('latin1', start))) return 'server';
  return VERSION.test(tag) ? 'client' : undefined;
}

function handshakeIn(packet: Packet): Handshake | undefined {
  for (const frame of (packet.type === 'regular' && packet.frames) || []) {
    if (frame.type !== 'stream' || frame.streamId !== CRYPTO_STREAM) continue;
    if (!HANDSHAKE_TAGS.test(frame.data.toString('latin1', 0, 4))) continue;
    try {
      const { tag, values } = readTagMessage(frame.data);
      return { tag, tags: [...values.keys()], serverName: values.get('SNI')?.toString() };
    } catch (error) {
      // The frame is sound, and is shown without its message.
      faultOf(error);
    }
  }
  return undefined;
}
