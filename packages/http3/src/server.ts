import type { Stream, StreamEvent, StreamTransport } from '../../quic/src/index.js';
import { type BodyRule, requestBody, responseBody } from './body-rule.js';
import { type Http3Error, Http3ErrorCode } from './errors.js';
import type { ConnectionEvent, ExchangeNotice, ServerExchange } from './exchange.js';
import { parseRequest, prepareResponse, type RequestHead } from './fields.js';
import type { Field } from './qpack/field.js';
import { RequestStream } from './request-stream.js';
import { Session } from './session.js';
import { Setting, type Settings } from './settings.js';

export type ServerEvent =
  /** Read the body to its end or call `stopReading`; otherwise the stream stays open. */
  | ({ type: 'request'; exchange: ServerExchange } & RequestHead)
  | (ExchangeNotice & { exchange: ServerExchange })
  /** A stream failed before it became a request. There is nothing to do but log it. */
  | { type: 'bad-request'; error: Http3Error }
  | ConnectionEvent;

/** Between the ids of consecutive streams of one kind (RFC 9000 §2.1). */
const STREAM_ID_STEP = 4;

class ServerStream extends RequestStream implements ServerExchange {
  readonly #session: Session;
  readonly #events: ServerEvent[];
  /** Empty until the application has the request. */
  #method = '';

  constructor(session: Session, stream: Stream, events: ServerEvent[]) {
    super(session, stream);
    this.#session = session;
    this.#events = events;
  }

  respond(status: number, headers: readonly Field[] = []): void {
    const fields = prepareResponse({ status, headers });
    this.#session.checkSize(fields);
    this.sendHead(fields, status < 200 ? undefined : responseBody(this.#method, status, fields));
  }

  override write(chunk: Uint8Array): boolean {
    return super.write(this.#method === 'HEAD' ? chunk.subarray(0, 0) : chunk);
  }

  stopReading(): void {
    this.abandonReading(Http3ErrorCode.H3_NO_ERROR);
  }

  protected override onHead(fields: Field[]): BodyRule {
    const head = parseRequest(fields, this.#session.localSettings.get(Setting.ENABLE_CONNECT_PROTOCOL) === 1);
    this.#method = head.method;
    this.#events.push({ type: 'request', exchange: this, ...head });
    return requestBody(head.method, head.headers);
  }

  protected override notify(notice: ExchangeNotice): void {
    if (this.#method !== '') this.#events.push({ exchange: this, ...notice });
    else if (notice.type === 'send-stopped') this.cancel(Http3ErrorCode.H3_REQUEST_REJECTED);
    else if (notice.type === 'failed') this.#events.push({ type: 'bad-request', error: notice.error });
  }
}

/** The server side of an HTTP/3 connection. It is driven in the same way as Http3Client. */
export class Http3Server {
  readonly #session: Session;
  readonly #events: ServerEvent[] = [];
  /** Above every request that was accepted. Once GOAWAY has named it, it moves no more. */
  #nextRequestId = 0;
  #draining = false;

  /** `extensions` are sent beside the usual settings. */
  constructor(transport: StreamTransport, extensions?: Settings) {
    this.#session = new Session(
      'server',
      transport,
      {
        emit: (event) => this.#events.push(event),
        onBidirectionalStream: (stream) => this.#accept(stream),
      },
      extensions,
    );
  }

  /** Exchanges that still need the connection. */
  get openExchanges(): number {
    return this.#session.requests.size;
  }

  /**
   * Starts a graceful shutdown: requests that have begun carry on, and later ones are rejected so that
   * the client can retry them elsewhere. Close the transport with H3_NO_ERROR once `openExchanges` is 0.
   */
  goAway(): void {
    this.#draining = true;
    this.#session.sendGoAway(this.#nextRequestId);
  }

  /** Undefined until they arrive. */
  get peerSettings(): Settings | undefined {
    return this.#session.peerSettings;
  }

  /** Closes the connection because the peer broke an extension's rule. */
  abort(error: Http3Error): void {
    this.#session.close(error);
  }

  handleEvent(event: StreamEvent): void {
    this.#session.handleEvent(event);
  }

  pollEvent(): ServerEvent | undefined {
    return this.#events.shift();
  }

  #accept(stream: Stream): void {
    const request = new ServerStream(this.#session, stream, this.#events);
    if (!this.#draining) this.#nextRequestId = Math.max(this.#nextRequestId, stream.id + STREAM_ID_STEP);
    else if (stream.id >= this.#nextRequestId) request.cancel(Http3ErrorCode.H3_REQUEST_REJECTED);
  }
}
