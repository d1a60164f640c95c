import type { Stream } from '../../quic/src/index.js';
import { encodeFrame, encodeVarints, FrameType } from './frames.js';
import { encodeFieldSection } from './qpack/encoder.js';
import type { Field } from './qpack/field.js';

/** Frames a message onto a request stream, and tells body bytes from framing for the sake of progress. */
export class MessageWriter {
  readonly #stream: Stream;
  #bodyBytes = 0;
  #framingBytes = 0;
  #bodyBytesAcked = 0;

  constructor(stream: Stream) {
    this.#stream = stream;
  }

  get bodyBytes(): number {
    return this.#bodyBytes;
  }

  /** Takes all framing so far as acknowledged, so it is low by the DATA headers that are not, and needs no list. */
  get bodyBytesAcked(): number {
    const bound = Math.min(this.#stream.bytesAcked - this.#framingBytes, this.#bodyBytes);
    this.#bodyBytesAcked = Math.max(this.#bodyBytesAcked, bound);
    return this.#bodyBytesAcked;
  }

  writeFields(fields: readonly Field[]): void {
    const frame = encodeFrame(FrameType.HEADERS, encodeFieldSection(fields));
    // Trailers come after every body byte, so they do not shift the count.
    if (this.#bodyBytes === 0) this.#framingBytes += frame.length;
    this.#stream.write(frame);
  }

  writeBody(chunk: Uint8Array): boolean {
    const header = encodeVarints(FrameType.DATA, chunk.length);
    this.#framingBytes += header.length;
    this.#bodyBytes += chunk.length;
    this.#stream.write(header);
    return this.#stream.write(chunk);
  }
}
