import { TransportError } from '../errors.js';
import type { PacketBuilder } from '../packet-builder.js';
import { Assembler } from '../streams/assembler.js';
import { SendBuffer } from '../streams/send-buffer.js';
import { FRAME_TYPE } from '../wire/frames.js';
import { varintLength } from '../wire/varint.js';

/** How far ahead of the next byte in order CRYPTO data may arrive. RFC 9000 §7.5 asks for 4096. */
const MAX_BUFFERED = 65_536;
const MAX_GAPS = 256;

/** The TLS messages of one encryption level, in both directions. */
export class CryptoStream {
  readonly #send = new SendBuffer();
  readonly #receive = new Assembler();

  get pending(): boolean {
    return this.#send.nextLength > 0;
  }

  /** Whether TLS has been given the bytes up to `end`. */
  hasDelivered(end: number): boolean {
    return end <= this.#receive.readOffset;
  }

  get hasGaps(): boolean {
    return this.#receive.gaps > 0;
  }

  write(data: Uint8Array): void {
    this.#send.write(data);
  }

  read(): Buffer | undefined {
    return this.#receive.read();
  }

  onFrame(offset: number, data: Buffer): void {
    const tooFar = offset + data.length > this.#receive.readOffset + MAX_BUFFERED;
    if (!tooFar) this.#receive.insert(offset, data);
    if (tooFar || this.#receive.gaps > MAX_GAPS) {
      throw new TransportError('CRYPTO_BUFFER_EXCEEDED', 'too much CRYPTO data out of order');
    }
  }

  fill(packet: PacketBuilder): void {
    while (this.pending) {
      const offset = this.#send.nextOffset;
      const length = Math.min(
        this.#send.nextLength,
        packet.room - 1 - varintLength(offset) - varintLength(packet.room),
      );
      if (length <= 0) return;
      packet.uint8(FRAME_TYPE.crypto).varint(offset).varint(length);
      this.#send.take(length, packet.buffer, packet.offset);
      packet.offset += length;
      packet.wrote({ type: 'crypto', offset, length });
    }
  }

  onAcked(offset: number, length: number): void {
    this.#send.onAcked(offset, length);
  }

  onLost(offset: number, length: number): void {
    this.#send.onLost(offset, length);
  }
}
