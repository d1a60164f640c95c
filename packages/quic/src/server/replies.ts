/** The packets that a server sends without keeping any state. */
import type { Random } from '../../../tls/src/index.js';
import { closeFrame } from '../close-reason.js';
import { PacketKeys } from '../crypto/packet-keys.js';
import { NODE_CRYPTO } from '../crypto/provider.js';
import { retryTag } from '../crypto/retry-tag.js';
import { TRANSPORT_ERRORS, type TransportErrorName } from '../errors.js';
import { PacketBuilder } from '../packet-builder.js';
import { MIN_STATELESS_RESET } from '../paths/remote-ids.js';
import { EMPTY, encode } from '../wire/bytes.js';
import {
  FIXED_BIT,
  LONG_HEADER,
  type LongHeader,
  MIN_DATAGRAM_SIZE,
  type UnknownVersionHeader,
  writeIds,
  writeLongHeader,
} from '../wire/header.js';
import type { Version } from '../wire/versions.js';

/** Of the form 0x?a?a?a?a, which keeps clients ready for versions that they do not know (RFC 9000 §15). */
const GREASE_VERSION = 0x3a5a_7a1a;
/** RFC 9000 §10.3: long enough to pass for a packet with any connection id. */
const STATELESS_RESET_LENGTH = 43;

export function versionNegotiation(header: LongHeader | UnknownVersionHeader, versions: readonly Version[]): Buffer {
  return encode(MIN_DATAGRAM_SIZE, (writer) => {
    writer.uint8(LONG_HEADER | FIXED_BIT).uint32(0);
    writeIds(writer, { destinationId: header.sourceId, sourceId: header.destinationId });
    for (const { id } of versions) writer.uint32(id);
    writer.uint32(GREASE_VERSION);
  });
}

export function retry({ version, sourceId, destinationId }: LongHeader, retryId: Buffer, token: Buffer): Buffer {
  const packet = encode(MIN_DATAGRAM_SIZE, (writer) => {
    writeLongHeader(writer, 'retry', version, { destinationId: sourceId, sourceId: retryId }, 0b1111);
    writer.bytes(token);
  });
  return Buffer.concat([packet, retryTag(version, destinationId, packet)]);
}

/** An Initial packet that closes the connection that `header` asked for. */
export function refusal({ version, sourceId, destinationId }: LongHeader, code: TransportErrorName): Buffer {
  const keys = PacketKeys.initial(NODE_CRYPTO, version, destinationId, 'server');
  const buffer = Buffer.alloc(MIN_DATAGRAM_SIZE);
  const packet = new PacketBuilder(buffer, 0, buffer.length, 'initial', keys, 0);
  packet.writeLongHeader('initial', sourceId, { version, sourceId: destinationId, token: EMPTY }, 1);
  packet.add(closeFrame(false, TRANSPORT_ERRORS[code], ''));
  packet.seal();
  packet.protectHeader();
  return buffer.subarray(0, packet.end);
}

/** RFC 9000 §10.3.3: always shorter than what drew it, so that two endpoints cannot keep each other going. */
export function statelessReset(token: Buffer, triggerLength: number, random: Random): Buffer | undefined {
  const length = Math.min(triggerLength - 1, STATELESS_RESET_LENGTH);
  if (length < MIN_STATELESS_RESET) return undefined;
  const packet = Buffer.concat([random(length - token.length), token]);
  packet[0] = ((packet[0] ?? 0) & ~LONG_HEADER) | FIXED_BIT;
  return packet;
}
