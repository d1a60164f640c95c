import type { Frame } from './wire/frames.js';

/** After this many packets that each continue one stream, the peer is taken to be sending nothing else. */
const IN_SEQUENCE = 8;

/**
 * Tells a lost packet from a hole that held no data: an MTU probe that was too long, or a number that the peer skipped.
 * If the peer is sending one stream, and that has no gap, then nothing is missing.
 */
export class StreamGaps {
  #streamId = -1;
  #end = 0;
  #inSequence = IN_SEQUENCE;
  #hasData = false;
  /** A server does not probe until it has sent HANDSHAKE_DONE, and an earlier hole may be that very frame. */
  #handshake: 'open' | 'ending' | 'done' = 'open';

  onFrame(frame: Frame): void {
    if (frame.type === 'handshake_done') this.#handshake = 'ending';
    if (frame.type === 'datagram') this.#inSequence = 0;
    if (frame.type !== 'stream') return;
    const expected = frame.streamId === this.#streamId ? this.#end : 0;
    this.#inSequence = frame.offset === expected && !frame.fin ? this.#inSequence + 1 : 0;
    this.#streamId = frame.streamId;
    this.#end = frame.offset + frame.data.length;
    this.#hasData = true;
  }

  /** Call it after a packet's frames. Returns whether a hole just below that packet may have held data. */
  endPacket(): boolean {
    const isWhole = this.#handshake === 'done' && this.#hasData && this.#inSequence >= IN_SEQUENCE;
    if (this.#handshake === 'ending') this.#handshake = 'done';
    this.#hasData = false;
    return !isWhole;
  }
}
