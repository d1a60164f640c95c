import type { LossLocation } from '../../recovery/src/index.js';
import { TransportError } from './errors.js';
import type { PacketBuilder } from './packet-builder.js';
import { Queue } from './queue.js';
import { MAX_CONNECTION_ID_LENGTH, MIN_DATAGRAM_SIZE, TAG_LENGTH } from './wire/header.js';

/** The max_datagram_frame_size that accepts any frame (RFC 9221 §3). */
export const MAX_DATAGRAM_FRAME_SIZE = 65_535;
/** In each direction. When the application falls behind in reading, the oldest are dropped. */
const MAX_QUEUED = 256;
/** The frame's type and length. */
const FRAME_OVERHEAD = 3;
/** What fits behind the longest short header on any path, so that the limit never shrinks. */
const MAX_FRAME_SENT = MIN_DATAGRAM_SIZE - (1 + MAX_CONNECTION_ID_LENGTH + 4) - TAG_LENGTH;

/** Unreliable messages in DATAGRAM frames (RFC 9221). */
export class Datagrams {
  /** The largest message that may be sent; 0 until the peer has said that it takes them. */
  maxSize = 0;
  readonly #enabled: boolean;
  readonly #onReadable: () => void;
  readonly #outgoing = new Queue<Uint8Array>();
  readonly #lostNear = new Queue<Uint8Array>();
  readonly #incoming = new Queue<Uint8Array>();

  constructor(enabled: boolean, onReadable: () => void) {
    this.#enabled = enabled;
    this.#onReadable = onReadable;
  }

  get pending(): boolean {
    return this.#outgoing.length + this.#lostNear.length > 0;
  }

  setPeerLimit(maxFrameSize: number): void {
    this.maxSize = Math.max(0, Math.min(maxFrameSize, MAX_FRAME_SENT) - FRAME_OVERHEAD);
  }

  send(data: Uint8Array): boolean {
    if (this.maxSize === 0) throw new RangeError('the peer has not agreed to datagrams');
    if (data.length > this.maxSize) throw new RangeError(`a datagram holds ${this.maxSize} bytes, not ${data.length}`);
    if (this.#outgoing.length >= MAX_QUEUED) return false;
    this.#outgoing.push(data);
    return true;
  }

  /** 0-RTT was rejected, and the limit remembered for it no longer holds. */
  forgetOutgoing(): void {
    this.maxSize = 0;
    this.#outgoing.clear();
    this.#lostNear.clear();
  }

  read(): Uint8Array | undefined {
    return this.#incoming.shift();
  }

  fill(packet: PacketBuilder): void {
    for (const queue of [this.#lostNear, this.#outgoing]) {
      for (let data = queue.at(0); data; data = queue.at(0)) {
        if (!packet.add({ type: 'datagram', data }, { type: 'datagram', data })) return;
        queue.shift();
      }
    }
  }

  onFrame(data: Uint8Array): void {
    if (!this.#enabled)
      throw new TransportError('PROTOCOL_VIOLATION', 'a DATAGRAM frame, which we did not offer to take');
    if (this.#incoming.length === 0) this.#onReadable();
    if (this.#incoming.length >= MAX_QUEUED) this.#incoming.shift();
    this.#incoming.push(new Uint8Array(data));
  }

  /** A message lost before the proxy is sent again: the news comes soon enough for it to be of use. */
  onLost(data: Uint8Array, location: LossLocation): void {
    if (location === 'near' && this.#lostNear.length < MAX_QUEUED) this.#lostNear.push(data);
  }
}
