import type { Stream, StreamEvent, StreamTransport } from '../../quic/src/index.js';
import type { ControlMessage, Role } from './control-reader.js';
import { connectionError, Http3Error, Http3ErrorCode, Http3UsageError } from './errors.js';
import type { ConnectionEvent } from './exchange.js';
import { encodeFrame, encodeVarints, FrameType } from './frames.js';
import {
  MAX_BLOCKED_STREAMS,
  MAX_DECODER_BACKLOG_BYTES,
  MAX_FIELD_SECTION_SIZE,
  MAX_TABLE_CAPACITY,
} from './limits.js';
import { QpackDecoder } from './qpack/decoder.js';
import { type Field, fieldSize } from './qpack/field.js';
import { encodeSettings, LOCAL_SETTINGS, Setting, type Settings } from './settings.js';
import { PeerStreams, StreamType } from './unidirectional.js';

/** A request stream as the session sees it. */
export interface SessionStream {
  readonly id: number;
  handleEvent(event: StreamEvent): void;
  /** QPACK no longer blocks it. */
  resume(): void;
  fail(error: Http3Error): void;
}

/** What differs between a client and a server. */
export interface SessionOwner {
  emit(event: ConnectionEvent): void;
  /** The peer opened a bidirectional stream. May throw a connection error. */
  onBidirectionalStream(stream: Stream): void;
  onGoAway?(id: number): void;
}

/** The connection-wide part of HTTP/3 in either role: critical streams, settings, QPACK, and routing of events. */
export class Session {
  readonly role: Role;
  readonly localSettings: Settings;
  readonly #transport: StreamTransport;
  readonly #owner: SessionOwner;
  readonly #peerStreams: PeerStreams;
  readonly #requests = new Map<number, SessionStream>();
  readonly #decoder = new QpackDecoder({
    maxTableCapacity: MAX_TABLE_CAPACITY,
    maxBlockedStreams: MAX_BLOCKED_STREAMS,
    maxFieldSectionSize: MAX_FIELD_SECTION_SIZE,
  });
  readonly #controlStream: Stream | undefined;
  readonly #decoderStream: Stream | undefined;
  #decoderStreamBytes = 0;
  #peerSettings: Settings | undefined;
  #goAwaySent = false;
  #goAwayReceived = false;
  #closed = false;

  constructor(role: Role, transport: StreamTransport, owner: SessionOwner, extensions: Settings = new Map()) {
    this.role = role;
    this.localSettings = new Map([...LOCAL_SETTINGS, ...extensions]);
    this.#transport = transport;
    this.#owner = owner;
    this.#peerStreams = new PeerStreams(role, {
      onControl: (message) => this.#onControl(message),
      onEncoderStream: (chunk) => this.#onEncoderStream(chunk),
    });
    this.#controlStream = this.#open(StreamType.CONTROL);
    this.#controlStream?.write(encodeFrame(FrameType.SETTINGS, encodeSettings(this.localSettings)));
    this.#open(StreamType.QPACK_ENCODER);
    this.#decoderStream = this.#open(StreamType.QPACK_DECODER);
    if (!this.#decoderStream) {
      // RFC 9114 §6.2.
      this.close(connectionError('H3_GENERAL_PROTOCOL_ERROR', 'the peer allows fewer than 3 unidirectional streams'));
    }
  }

  get requests(): ReadonlyMap<number, SessionStream> {
    return this.#requests;
  }

  get peerSettings(): Settings | undefined {
    return this.#peerSettings;
  }

  /** Closed, or either side has sent GOAWAY. */
  get goingAway(): boolean {
    return this.#closed || this.#goAwaySent || this.#goAwayReceived;
  }

  handleEvent(event: StreamEvent): void {
    if (this.#closed || event.type === 'streams-available') return;
    try {
      const { stream } = event;
      if (stream.bidirectional) {
        if (event.type === 'stream-opened') this.#owner.onBidirectionalStream(stream);
        this.#requests.get(stream.id)?.handleEvent(event);
      } else if (event.type === 'stream-opened') {
        this.#peerStreams.handleOpened(stream);
      } else if (event.type === 'stream-readable') {
        this.#peerStreams.handleReadable(stream);
      } else if (event.type === 'stream-reset') {
        this.#peerStreams.handleClosed(stream);
      } else if (event.type === 'stream-stopped') {
        throw connectionError('H3_CLOSED_CRITICAL_STREAM', 'the peer stopped one of our control or QPACK streams');
      }
    } catch (error) {
      if (!(error instanceof Http3Error)) throw error;
      this.close(error);
    }
  }

  /** Says whether a request stream still needs events. */
  track(request: SessionStream, open: boolean): void {
    if (open) this.#requests.set(request.id, request);
    else this.#requests.delete(request.id);
  }

  decode(streamId: number, section: Uint8Array): Field[] | undefined {
    const fields = this.#decoder.decode(streamId, section);
    this.#flushDecoder();
    return fields;
  }

  cancelDecoding(streamId: number): void {
    this.#decoder.cancelStream(streamId);
    this.#flushDecoder();
  }

  /** Throws for a section that the peer has said it will not take (RFC 9114 §4.2.2). */
  checkSize(fields: readonly Field[]): void {
    const limit = this.#peerSettings?.get(Setting.MAX_FIELD_SECTION_SIZE) ?? Infinity;
    const size = fields.reduce((sum, field) => sum + fieldSize(field), 0);
    if (size > limit) {
      throw new Http3UsageError('HEADERS_TOO_LARGE', `the headers take ${size} bytes, and the peer accepts ${limit}`);
    }
  }

  sendGoAway(id: number): void {
    if (this.#closed || this.#goAwaySent) return;
    this.#goAwaySent = true;
    this.#controlStream?.write(encodeFrame(FrameType.GOAWAY, encodeVarints(id)));
  }

  close(error: Http3Error): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#transport.close(Http3ErrorCode[error.code], error.message);
    for (const request of [...this.#requests.values()]) request.fail(error);
    this.#owner.emit({ type: 'connection-error', error });
  }

  #open(type: number): Stream | undefined {
    const stream = this.#transport.openStream('unidirectional');
    stream?.write(encodeVarints(type));
    return stream;
  }

  #onControl(message: ControlMessage): void {
    switch (message.type) {
      case 'settings':
        this.#peerSettings = message.settings;
        break;
      case 'goaway':
        // Before the failures, so that a caller who retries them already knows to go elsewhere.
        if (!this.#goAwayReceived) this.#owner.emit({ type: 'goaway' });
        this.#goAwayReceived = true;
        this.#owner.onGoAway?.(message.id);
    }
  }

  #onEncoderStream(chunk: Uint8Array): void {
    for (const streamId of this.#decoder.receiveEncoderStream(chunk)) this.#requests.get(streamId)?.resume();
    this.#flushDecoder();
  }

  #flushDecoder(): void {
    const instructions = this.#decoder.takeInstructions();
    if (this.#closed || !this.#decoderStream || instructions.length === 0) return;
    this.#decoderStream.write(instructions);
    this.#decoderStreamBytes += instructions.length;
    if (this.#decoderStreamBytes - this.#decoderStream.bytesAcked > MAX_DECODER_BACKLOG_BYTES) {
      this.close(connectionError('H3_EXCESSIVE_LOAD', 'the peer does not read our QPACK decoder stream'));
    }
  }
}
