/** The wire format. docs/sidekick-protocol.md is its specification. */
import { type Address, hostFromBytes, hostToBytes, isUnicast } from './address.js';
import { Quack, quackLength } from './quack.js';
import {
  type IdentifierChoice,
  type Interval,
  MAX_INTERVAL_MS,
  MAX_INTERVAL_PACKETS,
  MIN_INTERVAL_MS,
  type Settings,
} from './settings.js';
import { Reader, Writer } from './wire.js';

/**
 * 0xc0, then "robn". To QUIC this is a long header with an unknown version, which a server must drop in a datagram
 * under 1,200 bytes (RFC 9000 §5.2.2). A short header could draw a stateless reset.
 */
const MAGIC = Uint8Array.of(0xc0, 0x72, 0x6f, 0x62, 0x6e);
/** A message has the lowest version that can say it. Version 2 adds repair. */
const VERSION = 1;
const REPAIR_VERSION = 2;
const DISCOVER_LENGTH = 128;
const ENVELOPE_LENGTH = 42;

const TYPES = {
  discover: 1,
  offer: 2,
  configure: 3,
  renew: 4,
  reset: 5,
  poll: 6,
  close: 7,
  quack: 8,
  gone: 9,
  receipt: 10,
  reply: 11,
};

/** How many power sums a receipt carries. It decodes if no more than this many arrived, or no more are missing. */
export const RECEIPT_SUMS = 32;

/** In a discover, the client can take repairs; in an offer, the proxy can make them; in a configure, it is to. */
interface Repairable {
  repairs?: true | undefined;
}

/** The session id: `session` never changes; `proof` is the half that quACKs update. */
export interface SessionId {
  session: bigint;
  proof: bigint;
}

/** Every control message is numbered, and the proxy echoes the highest number that it has acted on. */
export type ControlMessage = SessionId & { poll: number } & (
    | ({ type: 'configure'; epoch: number } & Settings & Repairable)
    | { type: 'renew'; quota: number; interval: Interval; sums: number }
    | { type: 'reset'; epoch: number }
    | { type: 'poll' }
    | { type: 'close' }
  );

export interface Offer extends SessionId, Repairable {
  type: 'offer';
  nonce: bigint;
  /** Where control messages go; `undefined` is "where you sent the request". */
  address: Address | undefined;
}

export interface QuackMessage extends SessionId {
  type: 'quack';
  /** The poll number echoed. */
  poll: number;
  sequence: number;
  epoch: number;
  /** How many more quACKs the proxy will send unasked. */
  quota: number;
  /** Microseconds from the last datagram's arrival to this quACK. */
  holdUs: number;
  /** How many times the proxy may itself have missed datagrams in this session, modulo 2^16. */
  misses: number;
  quack: Quack;
}

/** A client's quACK of what it has received from the server. */
export interface Receipt extends SessionId {
  type: 'receipt';
  sequence: number;
  /** Microseconds from the last datagram's arrival to this receipt. */
  holdUs: number;
  /** The base protocol's round trip, and the one to the proxy. */
  rttMs: number;
  nearRttUs: number;
  quack: Quack;
}

/** The proxy's answer to a receipt. */
export interface Reply {
  type: 'reply';
  session: bigint;
  /** The receipt's. */
  sequence: number;
  /** Whatever was missing by this receipt has arrived since, or will not be repaired. */
  settled: number;
  /** Whether the proxy would leave a loss unrepaired now, so that there is no use in waiting for it. */
  standsAside: boolean;
}

export type Message =
  | ({ type: 'discover'; nonce: bigint } & Repairable)
  | Receipt
  | Reply
  | Offer
  | ControlMessage
  | QuackMessage
  | { type: 'gone'; session: bigint };

/** Whether a datagram belongs to the sidekick protocol, of any version, and not to the base protocol. */
export function isSidekickMessage(bytes: Uint8Array): boolean {
  return hasMagic(bytes, 0, bytes.length);
}

export function hasMagic(bytes: Uint8Array, start: number, end: number): boolean {
  if (end - start < MAGIC.length) return false;
  for (let i = 0; i < MAGIC.length; i++) if (bytes[start + i] !== MAGIC[i]) return false;
  return true;
}

/** Whether a sidekick message is a discovery request, the one kind that travels along its flow to the proxy. */
export function isDiscovery(bytes: Uint8Array, start: number, end: number): boolean {
  return start + MAGIC.length + 1 < end && bytes[start + MAGIC.length + 1] === TYPES.discover;
}

/** The size of a quACK message, and so of a control message that pays for one. */
export function quackMessageLength(sums: number): number {
  return ENVELOPE_LENGTH + quackLength(sums);
}

/** Whether the 32-bit serial number `a` comes after `b`, across a wrap. */
export function isAfter(a: number, b: number): boolean {
  return ((a - b) | 0) > 0;
}

export function encodeMessage(message: Message, minLength = 0): Uint8Array {
  if (message.type === 'quack') {
    const { quack } = message;
    return startQuack(message, quack.threshold).bytes(quack.serialize()).finish(minLength);
  }
  const isOfRepair =
    message.type === 'receipt' || message.type === 'reply' || ('repairs' in message && message.repairs);
  const writer = startMessage(TYPES[message.type], isOfRepair ? REPAIR_VERSION : VERSION);
  switch (message.type) {
    case 'discover':
      return writer.u64(message.nonce).finish(Math.max(minLength, DISCOVER_LENGTH));
    case 'offer':
      writeAddress(writer.u64(message.nonce).u64(message.session).u64(message.proof), message.address);
      break;
    case 'gone':
      writer.u64(message.session);
      break;
    case 'receipt':
      writer.u64(message.session).u64(message.proof).u32(message.sequence).u32(message.holdUs).u16(message.rttMs);
      writer.u32(message.nearRttUs).bytes(message.quack.serialize());
      break;
    case 'reply':
      writer.u64(message.session).u32(message.sequence).u32(message.settled).u8(Number(message.standsAside));
      break;
    default:
      writeBody(writer.u64(message.session).u64(message.proof).u32(message.poll), message);
  }
  return writer.finish(minLength);
}

/** A quACK message up to its body, which must follow with this many sums. */
export function startQuack(envelope: Omit<QuackMessage, 'type' | 'quack'>, sums: number): Writer {
  const writer = startMessage(TYPES.quack).u64(envelope.session).u64(envelope.proof).u32(envelope.poll);
  writer.u32(envelope.sequence).u16(envelope.epoch).u16(envelope.quota).u32(envelope.holdUs);
  return writer.u16(envelope.misses).u8(sums);
}

function startMessage(type: number, version = VERSION): Writer {
  return new Writer().bytes(MAGIC).u8(version).u8(type);
}

function writeBody(writer: Writer, message: ControlMessage): Writer {
  switch (message.type) {
    case 'configure':
      writeInterval(writer.u16(message.epoch), message.interval).u8(message.threshold);
      return message.identifier === 'hash' ? writer.u8(1).u16(0) : writer.u8(0).u16(message.identifier.offset);
    case 'renew':
      return writeInterval(writer.u16(message.quota), message.interval).u8(message.sums);
    case 'reset':
      return writer.u16(message.epoch);
    case 'poll':
    case 'close':
      return writer;
  }
}

function writeInterval(writer: Writer, interval: Interval): Writer {
  return 'ms' in interval ? writer.u8(0).u32(Math.round(interval.ms * 1000)) : writer.u8(1).u32(interval.packets);
}

function writeAddress(writer: Writer, address: Address | undefined): void {
  const host = address && hostToBytes(address.host);
  if (host) writer.u8(host.length).bytes(host).u16(address.port);
  else writer.u8(0);
}

/** The message in `bytes`, or `undefined` if it is malformed or unknown. Trailing bytes are ignored. */
export function decodeMessage(bytes: Uint8Array): Message | undefined {
  if (!isSidekickMessage(bytes)) return undefined;
  const reader = new Reader(bytes.subarray(MAGIC.length));
  const version = reader.u8();
  const type = reader.u8();
  if (type === TYPES.discover) {
    // The request is the same in every version, so that an old proxy can offer a newer sender what it has.
    if (version < VERSION || bytes.length < DISCOVER_LENGTH) return undefined;
    return { type: 'discover', nonce: reader.u64(), ...(version >= REPAIR_VERSION && { repairs: true }) };
  }
  const read = version === VERSION ? readMessage : version === REPAIR_VERSION ? readRepairMessage : undefined;
  const message = read?.(reader, type);
  return reader.overrun ? undefined : message;
}

function readRepairMessage(reader: Reader, type: number): Message | undefined {
  if (type === TYPES.reply)
    return {
      type: 'reply',
      session: reader.u64(),
      sequence: reader.u32(),
      settled: reader.u32(),
      standsAside: reader.u8() !== 0,
    };
  if (type === TYPES.receipt) {
    const [session, proof] = [reader.u64(), reader.u64()];
    const [sequence, holdUs, rttMs, nearRttUs] = [reader.u32(), reader.u32(), reader.u16(), reader.u32()];
    const quack = Quack.parse(reader.bytes(quackLength(RECEIPT_SUMS)));
    return quack && { type: 'receipt', session, proof, sequence, holdUs, rttMs, nearRttUs, quack };
  }
  const message = readMessage(reader, type);
  return message?.type === 'offer' || message?.type === 'configure' ? { ...message, repairs: true } : undefined;
}

function readMessage(reader: Reader, type: number): Message | undefined {
  if (type === TYPES.offer) return readOffer(reader);
  const session = reader.u64();
  if (type === TYPES.gone) return { type: 'gone', session };
  const proof = reader.u64();
  const poll = reader.u32();
  switch (type) {
    case TYPES.configure: {
      const epoch = reader.u16();
      const interval = readInterval(reader);
      const threshold = reader.u8();
      const identifier = readIdentifier(reader);
      if (!interval || threshold === 0 || !identifier) return undefined;
      return { type: 'configure', session, proof, poll, epoch, interval, threshold, identifier };
    }
    case TYPES.renew: {
      const quota = reader.u16();
      const interval = readInterval(reader);
      const sums = reader.u8();
      return interval && sums > 0 ? { type: 'renew', session, proof, poll, quota, interval, sums } : undefined;
    }
    case TYPES.reset:
      return { type: 'reset', session, proof, poll, epoch: reader.u16() };
    case TYPES.poll:
      return { type: 'poll', session, proof, poll };
    case TYPES.close:
      return { type: 'close', session, proof, poll };
    case TYPES.quack: {
      const sequence = reader.u32();
      const epoch = reader.u16();
      const quota = reader.u16();
      const holdUs = reader.u32();
      const misses = reader.u16();
      const quack = Quack.parse(reader.bytes(quackLength(reader.u8())));
      return quack && { type: 'quack', session, proof, poll, sequence, epoch, quota, holdUs, misses, quack };
    }
    default:
      return undefined;
  }
}

function readOffer(reader: Reader): Offer | undefined {
  const offer = { type: 'offer', nonce: reader.u64(), session: reader.u64(), proof: reader.u64() } as const;
  const length = reader.u8();
  if (length === 0) return { ...offer, address: undefined };
  const host = reader.bytes(length);
  const port = reader.u16();
  return isUnicast(host) && port !== 0 ? { ...offer, address: { host: hostFromBytes(host), port } } : undefined;
}

function readInterval(reader: Reader): Interval | undefined {
  const unit = reader.u8();
  const value = reader.u32();
  if (unit === 1) return value >= 1 && value <= MAX_INTERVAL_PACKETS ? { packets: value } : undefined;
  const ms = value / 1000;
  return unit === 0 && ms >= MIN_INTERVAL_MS && ms <= MAX_INTERVAL_MS ? { ms } : undefined;
}

function readIdentifier(reader: Reader): IdentifierChoice | undefined {
  const kind = reader.u8();
  const offset = reader.u16();
  if (kind === 0) return { offset };
  return kind === 1 ? 'hash' : undefined;
}
