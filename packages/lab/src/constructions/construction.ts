import type { SidekickSettings } from '../../../sidekick/src/index.js';
import type { Clock } from '../network/clock.js';

/** The paper's constructions do not adapt. */
export type FixedSettings = Required<Pick<SidekickSettings, 'interval' | 'threshold'>>;

export type Send = (message: Buffer) => void;

/** One way for a proxy to tell a sender what has arrived. */
export interface Construction {
  readonly identifierBytes: number;
  /** The longest that the proxy keeps news to itself. */
  readonly holdMs: number;
  encoder(send: Send, clock: Clock): Encoder;
  decoder(send: Send): Decoder;
}

/** The proxy's half. */
export interface Encoder {
  onOpen?(epoch: number): void;
  onDatagram(identifier: bigint): void;
  /** Takes what the decoder sends. */
  onReply?(message: Buffer): void;
}

/** The sender's half. */
export interface Decoder {
  onOpen?(epoch: number): void;
  /** `undecided` lists, in the order sent, the datagrams whose fate is not yet known. */
  decode(message: Buffer, undecided: readonly bigint[]): Arrivals | 'stale' | 'undecodable';
}

export interface Arrivals {
  /** Places in `undecided`, rising. */
  readonly indexes: readonly number[];
  /** How long the proxy waited after the last of them, if that is known. */
  readonly holdMs: number | undefined;
}

/** The product's default, which lies past the longest connection id. */
const IDENTIFIER_OFFSET = 21;

/** `undefined` for a datagram too short to name, which both ends leave out. */
export function identify(datagram: Uint8Array, identifierBytes: number): bigint | undefined {
  const end = IDENTIFIER_OFFSET + identifierBytes;
  return datagram.length < end ? undefined : readWords(datagram.subarray(IDENTIFIER_OFFSET, end), identifierBytes)[0];
}

/** Little-endian words of `width` bytes. */
export function readWords(bytes: Uint8Array, width: number): bigint[] {
  return Array.from({ length: Math.floor(bytes.length / width) }, (_, i) =>
    bytes.subarray(i * width, (i + 1) * width).reduceRight((word, byte) => (word << 8n) | BigInt(byte), 0n),
  );
}

export function writeWords(words: readonly bigint[], width: number): Buffer {
  const bytes = Buffer.alloc(words.length * width + 8);
  for (const [i, word] of words.entries()) bytes.writeBigUInt64LE(word, i * width);
  return bytes.subarray(0, words.length * width);
}
