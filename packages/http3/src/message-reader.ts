import type { Stream } from '../../quic/src/index.js';
import type { BodyRule } from './body-rule.js';
import type { Role } from './control-reader.js';
import { connectionError, streamError } from './errors.js';
import { parseTrailers } from './fields.js';
import { type FrameHeader, FrameReader, FrameType, isKnownFrame, unexpectedFrame } from './frames.js';
import { MAX_ENCODED_SECTION_BYTES } from './limits.js';
import type { Field } from './qpack/field.js';
import { StreamReader } from './stream-reader.js';

export interface MessageHooks {
  /** Undefined while QPACK blocks the section. */
  decode(section: Uint8Array): Field[] | undefined;
  /** Undefined for an informational head, which another must follow. */
  onHead(fields: Field[]): BodyRule | undefined;
}

/** Where the reader is among the frames. Unknown frames are skipped while `between`. */
type Position = { in: 'between' } | { in: 'data' } | { in: 'headers' } | { in: 'decoding'; section: Uint8Array };

const BETWEEN: Position = { in: 'between' };
const DATA: Position = { in: 'data' };

/** Reads the message on a request stream: heads, body, trailers (RFC 9114 §4.1). Bad input throws an Http3Error. */
export class MessageReader {
  readonly #role: Role;
  readonly #hooks: MessageHooks;
  readonly #source: StreamReader;
  readonly #frames: FrameReader;
  #position: Position = BETWEEN;
  /** Set by the final head. */
  #body: BodyRule | undefined;
  #bodyBytes = 0;
  #trailers: Field[] | undefined;

  /** `role` is ours. */
  constructor(role: Role, stream: Stream, hooks: MessageHooks) {
    this.#role = role;
    this.#hooks = hooks;
    this.#source = new StreamReader(stream);
    this.#frames = new FrameReader(this.#source);
  }

  get trailers(): Field[] | undefined {
    return this.#trailers;
  }

  get blocked(): boolean {
    return this.#position.in === 'decoding';
  }

  /** Works through the stream until it meets body bytes, which stay for `takeBody`, or can go no further. */
  advance(): 'body' | 'waiting' | 'ended' {
    for (;;) {
      const position = this.#position;
      switch (position.in) {
        case 'between': {
          const header = this.#frames.nextHeader();
          if (!header) return this.#starved();
          this.#position = this.#admit(header);
          break;
        }
        case 'data':
          if (this.#frames.remaining > 0) return this.#source.fill() ? 'body' : this.#starved();
          this.#position = BETWEEN;
          break;
        case 'headers': {
          const section = this.#frames.readWhole();
          if (!section) return this.#starved();
          this.#position = { in: 'decoding', section };
          break;
        }
        case 'decoding': {
          const fields = this.#hooks.decode(position.section);
          if (!fields) return 'waiting';
          this.#position = BETWEEN;
          if (this.#body) this.#trailers = parseTrailers(fields);
          else this.#body = this.#hooks.onHead(fields);
        }
      }
    }
  }

  /** Call only after `advance` has returned 'body'. */
  takeBody(): Uint8Array | undefined {
    return this.#frames.readPart();
  }

  #admit({ type, length }: FrameHeader): Position {
    if (!isKnownFrame(type)) return BETWEEN;
    if (type === FrameType.PUSH_PROMISE && this.#role === 'client' && !this.#body?.tunnel) {
      throw connectionError('H3_ID_ERROR', 'the server promised a push, which we never allowed');
    }
    if (type !== FrameType.DATA && type !== FrameType.HEADERS) throw unexpectedFrame(type, 'on a request stream');
    if (this.#trailers) throw unexpectedFrame(type, 'after the trailers');
    if (type === FrameType.HEADERS) {
      if (this.#body?.tunnel) throw unexpectedFrame(type, 'in a tunnel');
      if (length > MAX_ENCODED_SECTION_BYTES) {
        throw streamError('H3_EXCESSIVE_LOAD', `the peer's HEADERS frame is over ${MAX_ENCODED_SECTION_BYTES} bytes`);
      }
      return { in: 'headers' };
    }
    if (!this.#body) throw unexpectedFrame(type, 'before the headers');
    this.#bodyBytes += length;
    if (this.#bodyBytes > (this.#body.length ?? Infinity)) {
      throw streamError('H3_MESSAGE_ERROR', `the peer's body is longer than the ${this.#body.length} bytes expected`);
    }
    return DATA;
  }

  /** Nothing more has arrived: either more is to come, or this is the end and the message must be whole. */
  #starved(): 'waiting' | 'ended' {
    if (!this.#source.ended) return 'waiting';
    if (this.#frames.insideFrame) throw connectionError('H3_FRAME_ERROR', 'the peer ended a stream inside a frame');
    if (!this.#body) {
      throw this.#role === 'server'
        ? streamError('H3_REQUEST_INCOMPLETE', 'the client ended the stream without a request')
        : streamError('H3_MESSAGE_ERROR', 'the server ended the stream without a response');
    }
    if (this.#bodyBytes < (this.#body.length ?? 0)) {
      throw streamError(
        'H3_MESSAGE_ERROR',
        `the peer's body ended after ${this.#bodyBytes} of ${this.#body.length} bytes`,
      );
    }
    return 'ended';
  }
}
