/** Google QUIC's packets, after the "QUIC Wire Layout Specification". Nothing here opens a connection. */
import { type Address, hostFromBytes, hostToBytes } from '../../../quic/src/index.js';
import { Builder, Cursor } from '../bytes.js';
import { faultOf, Malformed } from '../errors.js';
import { NUMBER_LENGTHS, numberLength } from './ack.js';
import { type Frame, readFrame, writeFrame } from './frames.js';
import { HASH_LENGTH, nullHash } from './null-hash.js';
import { readTag, readTagMessage, tagBytes, writeTagMessage } from './tags.js';
import { traitsOf } from './versions.js';

export const FLAG = { version: 0x01, reset: 0x02, nonce: 0x04, connectionId: 0x08, unused: 0x80 };
export const CONNECTION_ID_LENGTH = 8;
const NONCE_LENGTH = 32;
/** Besides 0x01, the entropy bit. */
const PRIVATE_FLAG = { fecGroup: 0x02, fec: 0x04 };
/** In a reset's client address, as Linux numbers them. */
const FAMILY = { ipv4: 2, ipv6: 10 };

export type Sender = 'client' | 'server';

/** What a packet does not say about itself. */
export interface Context {
  readonly sender: Sender;
  /** Such as "Q035". A version in the packet overrides it. */
  readonly version: string;
}

export interface VersionNegotiation {
  readonly type: 'version-negotiation';
  readonly connectionId: Buffer;
  readonly versions: readonly string[];
}

export interface PublicReset {
  readonly type: 'public-reset';
  readonly connectionId: Buffer;
  readonly nonceProof: bigint;
  /** The layout requires it, and later versions leave it out. */
  readonly rejectedPacketNumber?: bigint | undefined;
  readonly clientAddress?: Address | undefined;
}

export interface RegularPacket {
  readonly type: 'regular';
  readonly connectionId?: Buffer | undefined;
  /** A client sends it until the server has agreed. */
  readonly version?: string | undefined;
  /** The diversification nonce, which only a server sends. */
  readonly nonce?: Buffer | undefined;
  /** The low bytes, as sent. */
  readonly packetNumber: number;
  readonly packetNumberLength: number;
  /** Present when reading a packet whose null-encryption hash is right. Writing computes it. */
  readonly hash?: Buffer | undefined;
  /** The first byte of an unencrypted packet before Q034. */
  readonly privateFlags?: number | undefined;
  /** An unencrypted packet has frames. Any other has only its payload. */
  readonly frames?: readonly Frame[] | undefined;
  readonly payload?: Buffer | undefined;
  /** Why `frames` stops short. */
  readonly fault?: string | undefined;
}

export type Packet = VersionNegotiation | PublicReset | RegularPacket;

function hashOf(header: Buffer, plaintext: Buffer, { sender, version }: Context): Buffer {
  const label = sender === 'client' ? 'Client' : 'Server';
  return nullHash(header, plaintext, Buffer.from(traitsOf(version).hashesSender ? label : ''));
}

/** @throws Malformed if the public header is. */
export function readPacket(data: Buffer, context: Context): Packet {
  const cursor = new Cursor(data, 'the public header');
  const flags = cursor.uint(1);
  if (flags & FLAG.unused) throw new Malformed('the unused public flag is set');
  const connectionId = flags & FLAG.connectionId ? cursor.bytes(CONNECTION_ID_LENGTH) : undefined;
  if (flags & FLAG.reset || (flags & FLAG.version && context.sender === 'server')) {
    if (!connectionId) throw new Malformed('a special packet has no connection id');
    if (flags & FLAG.reset) return readReset(connectionId, cursor.bytes());
    const versions: string[] = [];
    while (cursor.remaining > 0) versions.push(readTag(cursor));
    return { type: 'version-negotiation', connectionId, versions };
  }

  const version = flags & FLAG.version ? readTag(cursor) : undefined;
  const actual = { ...context, version: version ?? context.version };
  const traits = traitsOf(actual.version);
  // A client may set the same bit, which once was half of the connection id's length.
  const hasNonce = flags & FLAG.nonce && traits.hasNonce && context.sender === 'server';
  const nonce = hasNonce ? cursor.bytes(NONCE_LENGTH) : undefined;
  const packetNumberLength = numberLength(flags >> 4);
  const packetNumber = new Cursor(cursor.bytes(packetNumberLength), 'the number', traits.order).uint(
    packetNumberLength,
  );
  const header = { type: 'regular', connectionId, version, nonce, packetNumber, packetNumberLength } as const;

  const payload = data.subarray(cursor.offset);
  const [hash, plaintext] = [payload.subarray(0, HASH_LENGTH), payload.subarray(HASH_LENGTH)];
  if (!hash.equals(hashOf(data.subarray(0, cursor.offset), plaintext, actual))) return { ...header, payload };
  const frames: Frame[] = [];
  let privateFlags: number | undefined;
  try {
    if (!traits.hasKnownFrames) throw new Malformed(`the frames of ${actual.version} have another layout`);
    const body = new Cursor(plaintext, 'a frame', traits.order);
    if (traits.hasEntropy) privateFlags = body.uint(1);
    if ((privateFlags ?? 0) & PRIVATE_FLAG.fec) throw new Malformed('it holds FEC redundancy, and no frames');
    if ((privateFlags ?? 0) & PRIVATE_FLAG.fecGroup) body.skip(1);
    while (body.remaining > 0) frames.push(readFrame(body, { ...traits, packetNumberLength }));
    return { ...header, hash, privateFlags, frames };
  } catch (error) {
    return { ...header, hash, privateFlags, frames, fault: faultOf(error) };
  }
}

function readReset(connectionId: Buffer, body: Buffer): PublicReset {
  const { tag, values } = readTagMessage(body);
  const field = (name: string): Cursor | undefined => {
    const value = values.get(name);
    return value && new Cursor(value, `a public reset's ${name}`, 'little');
  };
  const nonceProof = field('RNON')?.bigUint(8);
  if (tag !== 'PRST' || nonceProof === undefined) throw new Malformed('a public reset lacks PRST or its nonce proof');
  const address = field('CADR');
  const clientAddress = address && {
    host: hostFromBytes(address.bytes(address.uint(2) === FAMILY.ipv4 ? 4 : 16)),
    port: address.uint(2),
  };
  const rejectedPacketNumber = field('RSEQ')?.bigUint(8);
  return { type: 'public-reset', connectionId, nonceProof, rejectedPacketNumber, clientAddress };
}

/** @throws RangeError if the layout cannot hold a field. */
export function writePacket(packet: Packet, context: Context): Buffer {
  switch (packet.type) {
    case 'version-negotiation':
      return Buffer.concat([start(FLAG.version, packet.connectionId), ...packet.versions.map(tagBytes)]);
    case 'public-reset':
      return Buffer.concat([start(FLAG.reset, packet.connectionId), writeReset(packet)]);
    case 'regular':
      return writeRegular(packet, { ...context, version: packet.version ?? context.version });
  }
}

function start(flags: number, connectionId: Buffer | undefined): Buffer {
  if (!connectionId) return Buffer.of(flags);
  if (connectionId.length !== CONNECTION_ID_LENGTH) throw new RangeError('a connection id is 8 bytes long');
  return Buffer.of(flags | FLAG.connectionId, ...connectionId);
}

function writeReset({ nonceProof, rejectedPacketNumber, clientAddress }: PublicReset): Buffer {
  const u64 = (value: bigint): Buffer => new Builder('little').uint(8, value).finish();
  const values = new Map([['RNON', u64(nonceProof)]]);
  if (rejectedPacketNumber !== undefined) values.set('RSEQ', u64(rejectedPacketNumber));
  if (clientAddress) {
    const host = hostToBytes(clientAddress.host);
    const address = new Builder('little').uint(2, host.length === 4 ? FAMILY.ipv4 : FAMILY.ipv6);
    values.set('CADR', address.bytes(host).uint(2, clientAddress.port).finish());
  }
  return writeTagMessage({ tag: 'PRST', values });
}

function writeRegular(packet: RegularPacket, context: Context): Buffer {
  const { version, nonce, packetNumberLength, frames } = packet;
  const traits = traitsOf(context.version);
  const lengthCode = NUMBER_LENGTHS.indexOf(packetNumberLength);
  if (lengthCode < 0) throw new RangeError('a packet number is 1, 2, 4 or 6 bytes long');
  if (version && context.sender === 'server') throw new RangeError('only a client sends its version');
  if (nonce && (context.sender === 'client' || nonce.length !== NONCE_LENGTH)) {
    throw new RangeError('a diversification nonce is 32 bytes from a server');
  }
  const flags = (lengthCode << 4) | (version ? FLAG.version : 0) | (nonce ? FLAG.nonce : 0);
  const out = new Builder(traits.order).bytes(start(flags, packet.connectionId));
  if (version) out.bytes(tagBytes(version));
  if (nonce) out.bytes(nonce);
  const header = out.uint(packetNumberLength, packet.packetNumber).finish();
  if (!frames) return Buffer.concat([header, packet.payload ?? Buffer.alloc(0)]);
  if (!traits.hasKnownFrames) throw new RangeError(`the frames of ${context.version} have another layout`);
  const { privateFlags = 0 } = packet;
  if (privateFlags & (PRIVATE_FLAG.fec | PRIVATE_FLAG.fecGroup)) throw new RangeError('FEC is not written');
  const body = new Builder(traits.order);
  if (traits.hasEntropy) body.uint(1, privateFlags);
  for (const [i, frame] of frames.entries()) {
    writeFrame(frame, body, { ...traits, packetNumberLength }, i === frames.length - 1);
  }
  const plaintext = body.finish();
  return Buffer.concat([header, hashOf(header, plaintext, context), plaintext]);
}
