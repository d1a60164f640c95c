import type { Recovery } from '../../recovery/src/index.js';
import type { EncryptionLevel } from '../../tls/src/index.js';
import type { KeyRing } from './crypto/key-ring.js';
import type { Handshake } from './handshake/handshake.js';
import type { Lifetime } from './lifetime.js';
import { PacketBuilder } from './packet-builder.js';
import { type PacketSpaces, spaceOf } from './packet-space.js';
import type { Tracer } from './qlog/tracer.js';
import type { SentFrame } from './sent-frame.js';
import { MAX_CONNECTION_ID_LENGTH, packetNumberLength, TAG_LENGTH } from './wire/header.js';

/** A long header without its token: flags, version, two ids, token length, length and packet number. */
const LONG_HEADER_SIZE = 1 + 4 + 2 * (1 + MAX_CONNECTION_ID_LENGTH) + 2 + 2 + 4;
/** A packet is not begun with less room than this for frames. */
const MIN_PAYLOAD = 32;

/** Begins packets with the right keys, number and header, and seals and records the finished ones. */
export class PacketWriter {
  packetsSent = 0;
  bytesSent = 0;
  tracer: Tracer | undefined;
  readonly #keys: KeyRing;
  readonly #spaces: PacketSpaces;
  readonly #recovery: Recovery<SentFrame[]>;
  readonly #handshake: Handshake;
  readonly #lifetime: Lifetime;

  constructor(
    keys: KeyRing,
    spaces: PacketSpaces,
    recovery: Recovery<SentFrame[]>,
    handshake: Handshake,
    lifetime: Lifetime,
  ) {
    this.#keys = keys;
    this.#spaces = spaces;
    this.#recovery = recovery;
    this.#handshake = handshake;
    this.#lifetime = lifetime;
  }

  /** Undefined without keys or room. A packet that is never finished leaves no trace. */
  begin(
    level: EncryptionLevel,
    destinationId: Buffer,
    buffer: Buffer,
    start: number,
    end: number,
  ): PacketBuilder | undefined {
    const keys = this.#keys.writeKeys(level);
    const { version, originalVersion, sourceId, token } = this.#handshake;
    const headerSize = LONG_HEADER_SIZE + (level === 'initial' ? token.length : 0);
    if (!keys || end - start < headerSize + MIN_PAYLOAD + TAG_LENGTH) return undefined;
    const space = spaceOf(level);
    const packet = new PacketBuilder(buffer, start, end, level, keys, this.#spaces[space].nextPacketNumber);
    const numberLength = packetNumberLength(packet.packetNumber, this.#recovery.largestAcked(space));
    if (level === 'application') {
      packet.writeShortHeader(destinationId, this.#keys.phases?.phase ?? 0, numberLength);
    } else {
      const fields = { version: level === 'early' ? originalVersion : version, sourceId, token };
      packet.writeLongHeader(level, destinationId, fields, numberLength);
    }
    return packet;
  }

  /** Seals a packet, all but its header, and counts it as sent. */
  finish(packet: PacketBuilder, ecn: boolean, now: number): void {
    const { level, packetNumber, kind } = packet;
    const space = spaceOf(level);
    const size = packet.end - packet.start;
    this.tracer?.onPacket('sent', packet, now);
    packet.seal();
    this.#spaces[space].advance();
    if (level === 'application') this.#keys.phases?.onPacketsSent(packetNumber, 1);
    this.packetsSent++;
    this.bytesSent += size;
    if (this.#lifetime.state !== 'open') return;
    this.#recovery.onPacketSent(space, packetNumber, kind, size, ecn, packet.frames, now);
    if (kind === 'data') this.#lifetime.onAckElicitingSent(now);
  }

  /** Counts as sent the next `count` 1-RTT packets, which `BulkWriter` has sealed. */
  finishBulk(count: number, size: number, ecn: boolean, frames: SentFrame[], now: number): void {
    const space = this.#spaces.application;
    this.#keys.phases?.onPacketsSent(space.nextPacketNumber, count);
    for (let i = 0; i < count; i++) {
      this.#recovery.onPacketSent('application', space.nextPacketNumber, 'data', size, ecn, frames, now);
      space.advance();
    }
    this.packetsSent += count;
    this.bytesSent += count * size;
    this.#lifetime.onAckElicitingSent(now);
  }
}
