/** QUIC and Google QUIC in words. */
import { versionById } from '../../../quic/src/index.js';
import { ackedRanges, fromUfloat16 } from '../gquic/ack.js';
import type { Frame as GoogleFrame } from '../gquic/frames.js';
import { missingRanges } from '../gquic/nack.js';
import type { GoogleQuic } from '../gquic/reader.js';
import { endpoint } from '../network/ip.js';
import type { ClientHello } from '../quic/hello.js';
import type { InitialFrame } from '../quic/initial.js';
import type { QuicPacket } from '../quic/reader.js';
import { hex, phrases, safeJson, word } from './text.js';

const NAMES = { initial: 'Initial', '0-rtt': '0-RTT', handshake: 'Handshake', retry: 'Retry' };

function versionName(id: number): string {
  const known = versionById(id);
  const tag = Buffer.from(hex(id, 8), 'hex').toString('latin1');
  if (known) return `v${known.name}`;
  return /^[QT]\d{3}$/.test(tag) ? tag : `0x${hex(id, 8)}`;
}

function field(name: string, bytes: Buffer | undefined): string | undefined {
  return bytes?.length ? `${name} ${bytes.toString('hex')}` : undefined;
}

function ranges(list: readonly { smallest: number; largest: number }[]): string {
  return list.map(({ smallest, largest }) => (smallest < largest ? `${smallest}-${largest}` : largest)).join(' ');
}

/** Its first line, then any details. */
export function describeQuic(packet: QuicPacket): string[] {
  if (packet.type === 'unreadable') return [`${packet.length} B that are not a readable packet`];
  if (packet.type === '1-rtt') return [phrases(['1-RTT', field('dcid', packet.destinationId), `${packet.length} B`])];
  const ids = phrases([field('dcid', packet.destinationId), field('scid', packet.sourceId)]);
  const version = versionName(packet.version);
  if (packet.type === 'unknown-version') return [phrases([`version ${version} (not read)`, ids, `${packet.length} B`])];
  if (packet.type === 'version-negotiation') {
    return [phrases([`Version Negotiation, offers ${packet.versions.map(versionName).join(' ')}`, ids])];
  }
  const token = 'token' in packet && packet.token.length > 0 && `token of ${packet.token.length} B`;
  const name = `${version} ${NAMES[packet.type]}`;
  if (packet.type !== 'initial' || !packet.frames) return [phrases([name, ids, token, `${packet.length} B`])];
  const { packetNumber, frames, clientHello: hello, fault } = packet;
  return [
    phrases([`${name} ${packetNumber}`, ids, token, `${packet.length} B`]),
    phrases([...frames.map(describeInitialFrame), fault && `(${fault})`]),
    ...(hello ? [describeHello(hello)] : []),
  ];
}

function describeHello({ serverName, alpn }: ClientHello): string {
  const name = serverName === undefined ? 'ClientHello' : `ClientHello for ${word(serverName)}`;
  return phrases([name, alpn.length > 0 && `ALPN ${alpn.map(word).join(' ')}`]);
}

function describeInitialFrame(frame: InitialFrame): string {
  switch (frame.type) {
    case 'padding':
      return `PADDING ${frame.length} B`;
    case 'ping':
      return 'PING';
    case 'ack':
      return `ACK ${ranges(frame.ranges)}`;
    case 'crypto':
      return `CRYPTO ${frame.length} B at ${frame.offset}`;
    case 'connection_close':
      return `CONNECTION_CLOSE error 0x${frame.errorCode.toString(16)} ${safeJson(frame.reason)}`;
  }
}

export function describeGoogleQuic({ packet, handshake }: GoogleQuic, length: number): string[] {
  const id = field('cid', packet.connectionId);
  if (packet.type === 'version-negotiation') {
    return [phrases([`version negotiation, offers ${packet.versions.map(word).join(' ') || 'none'}`, id])];
  }
  if (packet.type === 'public-reset') {
    const { nonceProof, rejectedPacketNumber: rejected, clientAddress: address } = packet;
    const client = address && `client seen at ${endpoint(address.host, address.port)}`;
    const proof = `nonce proof ${hex(nonceProof, 16)}`;
    return [phrases(['public reset', id, rejected !== undefined && `rejects packet ${rejected}`, proof, client])];
  }
  const { version, packetNumber, nonce, frames, fault } = packet;
  const name = phrases([version && word(version), `packet ${packetNumber}`], ' ');
  const details = [
    phrases([...(frames ?? []).map(describeGoogleFrame), fault && `(${fault})`]),
    handshake &&
      phrases([handshake.tag, handshake.serverName && `for ${word(handshake.serverName)}`], ' ') +
        `, tags ${handshake.tags.map(word).join(' ')}`,
  ];
  const head = phrases([name, id, nonce && 'diversification nonce', frames ? 'unencrypted' : 'opaque', `${length} B`]);
  return [head, ...details.flatMap((detail) => detail || [])];
}

/** The largest value stands for a delay that is not known. */
function delay(us: number): string {
  return us < fromUfloat16(0xffff) ? ` after ${us} µs` : '';
}

function describeGoogleFrame(frame: GoogleFrame): string {
  const name = frame.type.toUpperCase();
  switch (frame.type) {
    case 'stream':
      return `${name} ${frame.streamId}: ${frame.data.length} B at ${frame.offset}${frame.fin ? ' FIN' : ''}`;
    case 'ack':
      return `${name} ${ranges(ackedRanges(frame))}${delay(frame.delayUs)}`;
    case 'nack': {
      const missing = frame.ranges.length > 0 ? ` but for ${ranges(missingRanges(frame))}` : '';
      return `ACK up to ${frame.largestObserved}${missing}${delay(frame.delayUs)}`;
    }
    case 'padding':
      return `${name} ${frame.length} B`;
    case 'rst_stream':
      return `${name} ${frame.streamId}: error ${frame.errorCode} at ${frame.offset}`;
    case 'connection_close':
      return `${name} error ${frame.errorCode} ${safeJson(frame.reason)}`;
    case 'goaway':
      return `${name} error ${frame.errorCode} after stream ${frame.lastGoodStreamId} ${safeJson(frame.reason)}`;
    case 'window_update':
      return `${name} ${frame.streamId}: to ${frame.offset}`;
    case 'blocked':
      return `${name} ${frame.streamId}`;
    case 'stop_waiting':
      return `${name} delta ${frame.leastUnackedDelta}`;
    case 'congestion_feedback':
    case 'ping':
      return name;
  }
}
