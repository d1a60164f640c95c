import type { PacketKind } from '../../recovery/src/index.js';
import type { EncryptionLevel } from '../../tls/src/index.js';
import { type PacketKeys, SAMPLE_DISTANCE } from './crypto/packet-keys.js';
import type { SentFrame } from './sent-frame.js';
import { Writer } from './wire/bytes.js';
import type { Frame } from './wire/frames.js';
import { FIXED_BIT, TAG_LENGTH, writeLongHeader } from './wire/header.js';
import { writeVarint } from './wire/varint.js';
import type { Version } from './wire/versions.js';
import { writeFrame } from './wire/write-frame.js';

/** The Length field is written before its value is known. Two bytes hold any length that we send. */
const LENGTH_FIELD = 2;

/** Frames are encoded here first, so that one that does not fit leaves no trace. */
const scratch = Buffer.alloc(65_536);

export interface LongHeaderFields {
  readonly version: Version;
  readonly sourceId: Buffer;
  readonly token: Buffer;
}

/** One packet being written in place: the header first, then frames while there is room, then the seal. */
export class PacketBuilder extends Writer {
  readonly level: EncryptionLevel;
  readonly keys: PacketKeys;
  readonly packetNumber: number;
  readonly start: number;
  packetNumberOffset = 0;
  kind: PacketKind = 'untimed';
  readonly frames: SentFrame[] = [];
  payloadStart = 0;
  /** Where the payload has to end. */
  readonly #limit: number;

  constructor(
    buffer: Buffer,
    start: number,
    end: number,
    level: EncryptionLevel,
    keys: PacketKeys,
    packetNumber: number,
  ) {
    super(buffer, start);
    this.level = level;
    this.keys = keys;
    this.packetNumber = packetNumber;
    this.start = start;
    this.#limit = end - TAG_LENGTH;
  }

  writeShortHeader(destinationId: Buffer, keyPhase: number, numberLength: number): void {
    this.uint8(FIXED_BIT | keyPhase | (numberLength - 1)).bytes(destinationId);
    this.#writePacketNumber(numberLength);
  }

  writeLongHeader(
    type: Exclude<EncryptionLevel, 'application'>,
    destinationId: Buffer,
    { version, sourceId, token }: LongHeaderFields,
    numberLength: number,
  ): void {
    writeLongHeader(this, type, version, { destinationId, sourceId }, numberLength - 1);
    if (type === 'initial') this.varint(token.length).bytes(token);
    this.offset += LENGTH_FIELD;
    this.#writePacketNumber(numberLength);
  }

  get room(): number {
    return this.#limit - this.offset;
  }

  get empty(): boolean {
    return this.offset === this.payloadStart;
  }

  /** Where the packet will end once it is sealed. */
  get end(): number {
    return this.offset + TAG_LENGTH;
  }

  /** Writes `frame` if it fits, and keeps any `record` for when the packet is acknowledged or lost. */
  add(frame: Frame, record?: SentFrame): boolean {
    const writer = new Writer(scratch);
    writeFrame(writer, frame);
    if (writer.offset > this.room) return false;
    this.offset += scratch.copy(this.buffer, this.offset, 0, writer.offset);
    if (record) this.frames.push(record);
    if (frame.type !== 'ack' && frame.type !== 'connection_close') this.kind = 'data';
    return true;
  }

  /** Notes a frame whose bytes the caller has written itself. */
  wrote(record: SentFrame): void {
    this.frames.push(record);
    this.kind = 'data';
  }

  /** Adds PADDING until the sealed packet ends at `end`, and until it is long enough to sample. */
  pad(end = 0): void {
    const target = Math.max(end - TAG_LENGTH, this.packetNumberOffset + SAMPLE_DISTANCE);
    if (target <= this.offset) return;
    this.buffer.fill(0, this.offset, target);
    this.offset = target;
    if (this.kind === 'untimed') this.kind = 'padding';
  }

  /** Encrypts the payload. The header is still to be protected. */
  seal(): void {
    if (this.level !== 'application') {
      const length = this.end - this.packetNumberOffset;
      writeVarint(this.buffer, this.packetNumberOffset - LENGTH_FIELD, length, LENGTH_FIELD);
    }
    this.keys.seal(this.buffer, this.start, this.payloadStart, this.offset, this.packetNumber);
  }

  /** For a packet that is not protected with the rest of a run. */
  protectHeader(): void {
    this.keys.protectHeaders(this.buffer, [this.start, this.packetNumberOffset], 1);
  }

  #writePacketNumber(length: number): void {
    this.packetNumberOffset = this.offset;
    for (let shift = 8 * (length - 1); shift >= 0; shift -= 8) this.uint8(this.packetNumber >>> shift);
    this.payloadStart = this.offset;
  }
}
