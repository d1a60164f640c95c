import { Alert, TlsError, TlsProtocolViolation } from './errors.js';
import { type Message, MessageType } from './messages.js';
import type { EncryptionLevel } from './session.js';
import { EMPTY } from './wire.js';

export type CryptoLevel = Exclude<EncryptionLevel, 'early'>;

const HEADER_LENGTH = 4;
/** The longest body that we buffer. */
export const MAX_MESSAGE_LENGTH = 64 * 1024;
export const MAX_CERTIFICATE_MESSAGE_LENGTH = 128 * 1024;

/** Cuts the CRYPTO streams into messages. It holds at most one, and refuses all input after a failure. */
export class Inbox {
  /** The level that the next message must arrive at. */
  level: CryptoLevel = 'initial';
  readonly #handle: (message: Message) => void;
  #buffer = EMPTY;
  #filled = 0;
  #failure: { error: unknown } | undefined;

  constructor(handle: (message: Message) => void) {
    this.#handle = handle;
  }

  push(level: CryptoLevel, data: Uint8Array): void {
    if (this.#failure) throw this.#failure.error;
    try {
      for (let rest = data; rest.length > 0; ) {
        // Checked for each message, so that nothing follows one that changes the keys (RFC 9001 §4.1.3).
        if (level !== this.level) {
          throw new TlsProtocolViolation(
            Alert.unexpectedMessage,
            `the peer sent TLS data under ${level} keys when ${this.level} keys were due`,
          );
        }
        const part = rest.subarray(0, this.#neededLength() - this.#filled);
        rest = rest.subarray(part.length);
        this.#append(part);
        if (this.#filled === this.#neededLength()) this.#deliver();
      }
    } catch (error) {
      this.#failure = { error };
      throw error;
    }
  }

  /** The length of the header until that is whole, then of the message. */
  #neededLength(): number {
    if (this.#filled < HEADER_LENGTH) return HEADER_LENGTH;
    const length = this.#buffer.readUIntBE(1, 3);
    const isCertificate = this.level === 'handshake' && this.#buffer[0] === MessageType.certificate;
    const limit = isCertificate ? MAX_CERTIFICATE_MESSAGE_LENGTH : MAX_MESSAGE_LENGTH;
    if (length > limit) {
      throw new TlsError(
        Alert.illegalParameter,
        `the peer's TLS message of ${length} bytes is over the limit of ${limit}`,
      );
    }
    return HEADER_LENGTH + length;
  }

  /** Memory follows the bytes that arrive, not the length that the peer announces. */
  #append(part: Uint8Array): void {
    const filled = this.#filled + part.length;
    if (filled > this.#buffer.length) {
      const grown = Buffer.alloc(Math.min(2 * filled, this.#neededLength()));
      grown.set(this.#buffer);
      this.#buffer = grown;
    }
    this.#buffer.set(part, this.#filled);
    this.#filled = filled;
  }

  #deliver(): void {
    const raw = this.#buffer;
    this.#buffer = EMPTY;
    this.#filled = 0;
    this.#handle({ type: raw.readUInt8(0), body: raw.subarray(HEADER_LENGTH), raw });
  }
}
