import { MAX_BATCH, type PacketKeys } from './crypto/packet-keys.js';
import { EMPTY } from './wire/bytes.js';

/** The datagrams of one `pollTransmit`, as they are written. */
export class Run {
  buffer = EMPTY;
  ecn = false;
  /** Bytes in whole datagrams. */
  length = 0;
  datagrams = 0;
  /** For each datagram, the number that a sidekick report should name it by. */
  readonly tags = new Float64Array(MAX_BATCH);
  /** Of each 1-RTT packet, where it starts and where its number does. */
  readonly #headers = new Int32Array(2 * MAX_BATCH);
  #shortHeaders = 0;

  begin(buffer: Buffer, ecn: boolean): this {
    this.buffer = buffer;
    this.ecn = ecn;
    this.length = 0;
    this.datagrams = 0;
    this.#shortHeaders = 0;
    return this;
  }

  addShortHeader(start: number, packetNumberOffset: number): void {
    this.#headers[2 * this.#shortHeaders] = start;
    this.#headers[2 * this.#shortHeaders++ + 1] = packetNumberOffset;
  }

  endDatagram(end: number, tag: number): void {
    this.length = end;
    this.tags[this.datagrams++] = tag;
  }

  /** All the short headers are protected together, at the end. */
  protect(keys: PacketKeys | undefined): void {
    if (this.#shortHeaders > 0) keys?.protectHeaders(this.buffer, this.#headers, this.#shortHeaders);
  }
}
