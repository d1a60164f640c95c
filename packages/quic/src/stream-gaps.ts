import type { Frame } from './wire/frames.js';

/** After this many frames that each continue one stream, the peer is taken to be sending nothing else. */
const IN_SEQUENCE = 8;
/** RFC 9000 §2.1. */
const UNIDIRECTIONAL = 0x02;

/**
 * Tells a lost packet from a hole that held no data: an MTU probe that was too long, or a number that the peer skipped.
 * If the peer is sending one stream, and that goes on past the hole with no gap, then nothing is missing.
 */
export class StreamGaps {
  /** Holes that probably held data. One before a bare ACK is not counted. */
  losses = 0;
  #streamId = -1;
  #end = 0;
  /** A server does not probe before it sends HANDSHAKE_DONE, and an earlier hole may be that very frame. */
  #inSequence = -Infinity;
  #hasData = false;

  onFrame(frame: Frame): void {
    if (frame.type === 'stream') {
      if (this.#follows(frame.streamId, frame.offset) && !frame.fin) this.#inSequence++;
      else this.#inSequence = Math.min(this.#inSequence, 0);
      this.#streamId = frame.streamId;
      this.#end = frame.offset + frame.data.length;
    } else if (frame.type === 'datagram') this.#inSequence = Math.min(this.#inSequence, 0);
    else if (frame.type === 'handshake_done') this.#inSequence = IN_SEQUENCE;
    else return;
    this.#hasData = true;
  }

  /** Call it after a packet's frames. Returns whether it follows a hole that may have held data. */
  endPacket(followsHole: boolean): boolean {
    const hasData = this.#hasData;
    this.#hasData = false;
    if (!followsHole || (hasData && this.#inSequence >= IN_SEQUENCE)) return false;
    if (hasData) this.losses++;
    return true;
  }

  /** A response may follow a control stream, which never ends. After another response, that one's end may be missing. */
  #follows(streamId: number, offset: number): boolean {
    if (streamId === this.#streamId) return offset === this.#end;
    return offset === 0 && (this.#streamId & UNIDIRECTIONAL) !== 0;
  }
}
