/** Unidirectional streams (RFC 9114 §6.2, RFC 9204 §4.2). */
import type { Stream } from '../../quic/src/index.js';
import { type ControlMessage, ControlReader, type Role } from './control-reader.js';
import { connectionError, Http3ErrorCode } from './errors.js';
import { MAX_UNTYPED_STREAMS } from './limits.js';
import { DecoderStreamChecker } from './qpack/encoder.js';
import { StreamReader } from './stream-reader.js';

export const StreamType = { CONTROL: 0x00, PUSH: 0x01, QPACK_ENCODER: 0x02, QPACK_DECODER: 0x03 } as const;

export interface PeerStreamListener {
  onControl(message: ControlMessage): void;
  onEncoderStream(chunk: Uint8Array): void;
}

interface CriticalStream {
  name: string;
  source: StreamReader;
  drain(): void;
}

/** Sorts the peer's unidirectional streams by type and reads the three critical ones. */
export class PeerStreams {
  readonly #role: Role;
  readonly #listener: PeerStreamListener;
  readonly #untyped = new Map<number, StreamReader>();
  readonly #critical = new Map<number, CriticalStream>();

  constructor(role: Role, listener: PeerStreamListener) {
    this.#role = role;
    this.#listener = listener;
  }

  handleOpened(stream: Stream): void {
    this.#untyped.set(stream.id, new StreamReader(stream));
    this.handleReadable(stream);
    if (this.#untyped.size > MAX_UNTYPED_STREAMS) {
      throw connectionError('H3_EXCESSIVE_LOAD', `over ${MAX_UNTYPED_STREAMS} of the peer's streams have no type`);
    }
  }

  handleReadable(stream: Stream): void {
    const source = this.#untyped.get(stream.id);
    if (source) {
      const type = source.readVarint();
      if (type !== undefined || source.ended) this.#untyped.delete(stream.id);
      if (type !== undefined) this.#accept(stream, type, source);
    }
    const critical = this.#critical.get(stream.id);
    critical?.drain();
    if (critical?.source.ended) this.handleClosed(stream);
  }

  handleClosed(stream: Stream): void {
    this.#untyped.delete(stream.id);
    const critical = this.#critical.get(stream.id);
    if (critical) throw connectionError('H3_CLOSED_CRITICAL_STREAM', `the peer closed its ${critical.name} stream`);
  }

  #accept(stream: Stream, type: number, source: StreamReader): void {
    const keep = (name: string, drain: () => void): void => {
      if ([...this.#critical.values()].some((other) => other.name === name)) {
        throw connectionError('H3_STREAM_CREATION_ERROR', `the peer opened a second ${name} stream`);
      }
      this.#critical.set(stream.id, { name, source, drain });
    };
    switch (type) {
      case StreamType.CONTROL: {
        const control = new ControlReader(this.#role, source);
        keep('control', () => {
          for (let message = control.next(); message; message = control.next()) this.#listener.onControl(message);
        });
        break;
      }
      case StreamType.QPACK_ENCODER:
        keep('QPACK encoder', () => {
          for (let chunk = source.read(); chunk; chunk = source.read()) this.#listener.onEncoderStream(chunk);
        });
        break;
      case StreamType.QPACK_DECODER: {
        const checker = new DecoderStreamChecker();
        keep('QPACK decoder', () => {
          for (let chunk = source.read(); chunk; chunk = source.read()) checker.receive(chunk);
        });
        break;
      }
      case StreamType.PUSH:
        throw this.#role === 'client'
          ? connectionError('H3_ID_ERROR', 'the server opened a push stream, which we never allowed')
          : connectionError('H3_STREAM_CREATION_ERROR', 'the client opened a push stream');
      default:
        stream.stopSending(Http3ErrorCode.H3_STREAM_CREATION_ERROR);
    }
  }
}
