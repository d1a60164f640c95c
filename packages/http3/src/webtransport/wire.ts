/** WebTransport's code points (draft-ietf-webtrans-http3-02 and -08), and HTTP/3 datagrams (RFC 9297 §2.1). */
import { readVarint, varintLengthFromPrefix } from '../../../quic/src/index.js';
import { connectionError } from '../errors.js';
import { encodeVarints } from '../frames.js';
import { Setting, type Settings } from '../settings.js';

export const UPGRADE_TOKEN = 'webtransport';
/** The integer that opens a stream. The session's id follows it. */
export const STREAM_SIGNAL = { bidirectional: 0x41, unidirectional: 0x54 } as const;
export const WT_BUFFERED_STREAM_REJECTED = 0x3994bd84;
export const WT_SESSION_GONE = 0x170d7b68;

/** A draft is offered by sending its own setting. These two agree on all else that we use. */
const DRAFT_02_ENABLE_WEBTRANSPORT = 0x2b603742;
const DRAFT_08_MAX_SESSIONS = 0xc671706a;

export const CLIENT_SETTINGS: Settings = new Map([
  [Setting.H3_DATAGRAM, 1],
  [DRAFT_02_ENABLE_WEBTRANSPORT, 1],
  [DRAFT_08_MAX_SESSIONS, 1],
]);
export const SERVER_SETTINGS: Settings = new Map([...CLIENT_SETTINGS, [Setting.ENABLE_CONNECT_PROTOCOL, 1]]);

export function offersWebTransport(settings: Settings): boolean {
  const datagrams = settings.get(Setting.H3_DATAGRAM) ?? 0;
  if (datagrams > 1) throw connectionError('H3_SETTINGS_ERROR', 'SETTINGS_H3_DATAGRAM is neither 0 nor 1');
  const sharesDraft = settings.get(DRAFT_02_ENABLE_WEBTRANSPORT) === 1 || Boolean(settings.get(DRAFT_08_MAX_SESSIONS));
  return datagrams === 1 && sharesDraft;
}

const FIRST_ERROR = 0x52e4a40fa8db;
const LAST_ERROR = 0x52e5ac983162;

/** An application's codes skip those that HTTP/3 reserves, which are 0x1f apart. */
export function toHttp3Code(code: number): number {
  return FIRST_ERROR + code + Math.floor(code / 0x1e);
}

export function fromHttp3Code(code: number): number | null {
  if (code < FIRST_ERROR || code > LAST_ERROR || (code - 0x21) % 0x1f === 0) return null;
  const shifted = code - FIRST_ERROR;
  return shifted - Math.floor(shifted / 0x1f);
}

export function joinBytes(first: Uint8Array, second: Uint8Array): Uint8Array {
  const joined = new Uint8Array(first.length + second.length);
  joined.set(first);
  joined.set(second, first.length);
  return joined;
}

/** Undefined if `bytes` ends before the integer does. */
export function varintAt(bytes: Uint8Array, offset: number): { value: number; end: number } | undefined {
  const end = offset + varintLengthFromPrefix(bytes[offset] ?? 0);
  return end > bytes.length ? undefined : { value: readVarint(bytes, offset), end };
}

export function datagramHeader(sessionId: number): Uint8Array {
  return encodeVarints(sessionId / 4);
}

export interface Datagram {
  sessionId: number;
  data: Uint8Array;
}

export function decodeDatagram(bytes: Uint8Array): Datagram {
  const quarter = varintAt(bytes, 0);
  // An integer of 2^60 or more starts with 0xd0 or more.
  if (!quarter || (bytes[0] ?? 0) >= 0xd0) throw connectionError('H3_DATAGRAM_ERROR', 'a datagram names no stream');
  return { sessionId: 4 * quarter.value, data: bytes.subarray(quarter.end) };
}
