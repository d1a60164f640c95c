import type { Stream, StreamEvent } from '../../quic/src/index.js';
import type { BodyRule } from './body-rule.js';
import { Http3Error, Http3ErrorCode, Http3UsageError, http3ErrorName, streamError } from './errors.js';
import type { Exchange, ExchangeNotice } from './exchange.js';
import { prepareTrailers } from './fields.js';
import { MessageReader } from './message-reader.js';
import { MessageWriter } from './message-writer.js';
import type { Field } from './qpack/field.js';
import type { Session, SessionStream } from './session.js';

/** What the two roles' exchanges share: the life of each half of the stream, and how they end. */
export abstract class RequestStream implements Exchange, SessionStream {
  readonly #session: Session;
  readonly #stream: Stream;
  readonly #reader: MessageReader;
  readonly #writer: MessageWriter;
  #receiving: 'open' | 'ended' | 'abandoned' = 'open';
  #sending: 'open' | 'done' = 'open';
  /** Set by our final head. */
  #body: BodyRule | undefined;
  #endCalled = false;
  /** The application has had `readable` and has not yet read all there is. */
  #announced = false;

  constructor(session: Session, stream: Stream) {
    this.#session = session;
    this.#stream = stream;
    this.#writer = new MessageWriter(stream);
    this.#reader = new MessageReader(session.role, stream, {
      decode: (section) => session.decode(stream.id, section),
      onHead: (fields) => this.onHead(fields),
    });
    session.track(this, true);
  }

  /** Takes in one of the peer's heads. Undefined for an informational one. */
  protected abstract onHead(fields: Field[]): BodyRule | undefined;
  protected abstract notify(notice: ExchangeNotice): void;

  get id(): number {
    return this.#stream.id;
  }

  get bodyBytesAcked(): number {
    return this.#writer.bodyBytesAcked;
  }

  get readEnded(): boolean {
    return this.#receiving === 'ended';
  }

  get trailers(): readonly Field[] | undefined {
    return this.#reader.trailers;
  }

  write(chunk: Uint8Array): boolean {
    const { length = Infinity } = this.#openBody('write');
    if (this.#sending === 'done') return false;
    if (chunk.length === 0) return true;
    if (this.#writer.bodyBytes + chunk.length > length) {
      throw this.#lengthMismatch(`the body is longer than the ${length} bytes that its headers allow`);
    }
    return this.#writer.writeBody(chunk);
  }

  end(trailers: readonly Field[] = []): void {
    const { length = 0, tunnel } = this.#openBody('end');
    const fields = prepareTrailers(trailers);
    if (tunnel && fields.length > 0) throw new Http3UsageError('INVALID_STATE', 'a tunnel has no trailers');
    this.#session.checkSize(fields);
    this.#endCalled = true;
    if (this.#sending === 'done') return;
    if (this.#writer.bodyBytes < length) {
      throw this.#lengthMismatch(`the body ended after ${this.#writer.bodyBytes} of its ${length} bytes`);
    }
    if (fields.length > 0) this.#writer.writeFields(fields);
    this.#stream.end();
  }

  read(): Uint8Array | undefined {
    const chunk = this.#advance() ? this.#reader.takeBody() : undefined;
    // Looking ahead makes `readEnded` true as soon as the last bytes are out.
    if (chunk) this.#advance();
    else this.#announced = false;
    return chunk;
  }

  cancel(errorCode: number = Http3ErrorCode.H3_REQUEST_CANCELLED): void {
    if (this.#sending === 'open') this.#stream.reset(errorCode);
    this.#sending = 'done';
    this.abandonReading(errorCode);
  }

  handleEvent(event: StreamEvent): void {
    switch (event.type) {
      case 'stream-opened':
      case 'stream-readable':
        this.resume();
        break;
      case 'stream-writable':
        if (this.#sending === 'open' && !this.#endCalled) this.notify({ type: 'writable' });
        break;
      case 'stream-finished':
        this.#closeSending({ type: 'finished' });
        break;
      case 'stream-stopped':
        this.#closeSending({ type: 'send-stopped', errorCode: event.errorCode });
        break;
      case 'stream-reset':
        if (this.#receiving === 'open') this.#onReset(event.errorCode);
        break;
      case 'streams-available':
        break;
    }
  }

  resume(): void {
    if (this.#receiving !== 'open') return;
    const readable = this.#advance() || this.readEnded;
    if (!readable || this.#announced) return;
    this.#announced = true;
    this.notify({ type: 'readable' });
  }

  fail(error: Http3Error): void {
    if (error.scope === 'stream') {
      // RFC 9114 §4.1.1: only a server rejects. A client that is turned away cancels.
      this.cancel(error.code === 'H3_REQUEST_REJECTED' ? undefined : Http3ErrorCode[error.code]);
    } else {
      // The transport is closed, and its streams with it.
      this.#sending = 'done';
      if (this.#receiving === 'open') this.#receiving = 'abandoned';
      this.#track();
    }
    this.notify({ type: 'failed', error });
  }

  /** `body` is undefined for an informational head. */
  protected sendHead(fields: readonly Field[], body: BodyRule | undefined): void {
    if (this.#body) throw new Http3UsageError('INVALID_STATE', 'the final response has already been sent');
    this.#body = body;
    if (this.#sending === 'open') this.#writer.writeFields(fields);
  }

  protected abandonReading(errorCode: number): void {
    const wasOpen = this.#receiving === 'open';
    if (wasOpen) this.#receiving = 'abandoned';
    this.#track();
    if (!wasOpen) return;
    this.#stream.stopSending(errorCode);
    this.#session.cancelDecoding(this.id);
  }

  /** Whether body bytes wait. */
  #advance(): boolean {
    if (this.#receiving !== 'open') return false;
    try {
      const progress = this.#reader.advance();
      if (this.#receiving !== 'open') return false;
      if (progress === 'ended') this.#receiving = 'ended';
      this.#track();
      return progress === 'body';
    } catch (error) {
      if (!(error instanceof Http3Error)) throw error;
      if (error.scope === 'connection') this.#session.close(error);
      if (this.#receiving === 'open') this.fail(error);
      return false;
    }
  }

  #onReset(errorCode: number): void {
    const code = http3ErrorName(errorCode);
    const peer = this.#session.role === 'client' ? 'server' : 'client';
    // A client may drop its upload on seeing an early answer, and still want the rest of that answer.
    if (peer === 'client' && this.#endCalled) this.abandonReading(Http3ErrorCode.H3_NO_ERROR);
    else this.cancel();
    const error = streamError(code, `the ${peer} reset the stream with ${code} (0x${errorCode.toString(16)})`);
    this.notify({ type: 'failed', error });
  }

  #closeSending(notice: ExchangeNotice): void {
    // The peer's bare FIN may have come in the same batch. Once the session lets go, its event would not reach us.
    this.resume();
    if (this.#sending === 'done') return;
    this.#sending = 'done';
    this.#track();
    this.notify(notice);
  }

  /**
   * The session lets go once nothing more can come from the peer, even with the last bytes unread:
   * the transport no longer counts such a stream, so nothing else would bound their number.
   */
  #track(): void {
    const expecting = this.#receiving === 'open' && (!this.#stream.readEnded || this.#reader.blocked);
    this.#session.track(this, expecting || this.#sending === 'open');
  }

  #openBody(call: string): BodyRule {
    if (!this.#body) throw new Http3UsageError('INVALID_STATE', `${call} was called before the final response`);
    if (this.#endCalled) throw new Http3UsageError('INVALID_STATE', `${call} was called after end`);
    return this.#body;
  }

  /** Cancels, so that the peer cannot take what it has for the whole body. */
  #lengthMismatch(message: string): Http3UsageError {
    this.cancel();
    return new Http3UsageError('BODY_LENGTH_MISMATCH', message);
  }
}
