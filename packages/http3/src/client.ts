import type { Stream, StreamEvent, StreamTransport } from '../../quic/src/index.js';
import { type BodyRule, requestBody, responseBody } from './body-rule.js';
import { connectionError, type Http3Error, Http3UsageError, streamError } from './errors.js';
import type { ConnectionEvent, Exchange, ExchangeNotice } from './exchange.js';
import { parseResponse, prepareRequest, type RequestHead, type ResponseHead } from './fields.js';
import { MAX_INFORMATIONAL_RESPONSES } from './limits.js';
import type { Field } from './qpack/field.js';
import { RequestStream } from './request-stream.js';
import { Session } from './session.js';
import type { Settings } from './settings.js';

export type ClientEvent =
  | ({ type: 'informational'; exchange: Exchange } & ResponseHead)
  | ({ type: 'response'; exchange: Exchange } & ResponseHead)
  | (Exclude<ExchangeNotice, { type: 'failed' }> & { exchange: Exchange })
  /** `unprocessed` means that the server did nothing with the request, so that it is safe to send again. */
  | { type: 'failed'; exchange: Exchange; error: Http3Error; unprocessed: boolean }
  /** `request` returned undefined, and may now succeed. */
  | { type: 'requests-available' }
  | ConnectionEvent;

class ClientStream extends RequestStream {
  readonly #events: ClientEvent[];
  readonly #method: string;
  #heads = 0;

  constructor(session: Session, stream: Stream, events: ClientEvent[], method: string, fields: Field[]) {
    super(session, stream);
    this.#events = events;
    this.#method = method;
    this.sendHead(fields, requestBody(method, fields));
  }

  protected override onHead(fields: Field[]): BodyRule | undefined {
    const head = parseResponse(fields);
    this.#heads++;
    if (head.status >= 200) {
      this.#events.push({ type: 'response', exchange: this, ...head });
      return responseBody(this.#method, head.status, head.headers);
    }
    if (this.#heads > MAX_INFORMATIONAL_RESPONSES) {
      throw streamError('H3_EXCESSIVE_LOAD', `the server sent over ${MAX_INFORMATIONAL_RESPONSES} 1xx responses`);
    }
    this.#events.push({ type: 'informational', exchange: this, ...head });
    return undefined;
  }

  protected override notify(notice: ExchangeNotice): void {
    if (notice.type === 'failed') {
      // A server that began to answer has seen the request, whatever it says afterwards.
      const unprocessed = notice.error.code === 'H3_REQUEST_REJECTED' && this.#heads === 0;
      this.#events.push({ ...notice, exchange: this, unprocessed });
    } else {
      this.#events.push({ ...notice, exchange: this });
    }
  }
}

/**
 * The client side of an HTTP/3 connection. Make it once the transport can open streams, give every
 * stream event to `handleEvent`, and drain `pollEvent` after that and after calls on an exchange.
 * When the transport closes by itself, the exchanges hear nothing: that is the caller's to report.
 */
export class Http3Client {
  readonly #transport: StreamTransport;
  readonly #session: Session;
  readonly #events: ClientEvent[] = [];
  #wantsStream = false;

  /** `extensions` are sent beside the usual settings. */
  constructor(transport: StreamTransport, extensions?: Settings) {
    this.#transport = transport;
    this.#session = new Session(
      'client',
      transport,
      {
        emit: (event) => this.#events.push(event),
        onBidirectionalStream: () => {
          throw connectionError('H3_STREAM_CREATION_ERROR', 'the server opened a bidirectional stream');
        },
        onGoAway: (id) => this.#failFrom(id),
      },
      extensions,
    );
  }

  /** False after GOAWAY in either direction, or a connection error. */
  get acceptsRequests(): boolean {
    return !this.#session.goingAway;
  }

  /** Exchanges that still need the connection. */
  get openExchanges(): number {
    return this.#session.requests.size;
  }

  /**
   * Sends a request's head; `write` and `end` on the exchange send the rest.
   * Undefined while the server allows no more streams: try again on `requests-available`.
   * @throws Http3UsageError `INVALID_HEADER`, `HEADERS_TOO_LARGE`, `GOING_AWAY`
   */
  request(head: RequestHead): Exchange | undefined {
    const fields = prepareRequest(head);
    if (!this.acceptsRequests) throw new Http3UsageError('GOING_AWAY', 'the connection is closing: open another');
    this.#session.checkSize(fields);
    const stream = this.#transport.openStream('bidirectional');
    if (stream) return new ClientStream(this.#session, stream, this.#events, head.method, fields);
    this.#wantsStream = true;
    return undefined;
  }

  /** Tells the server that no more requests will come. Close the transport once `openExchanges` is 0. */
  goAway(): void {
    this.#session.sendGoAway(0);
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
    if (event.type === 'streams-available' && this.#wantsStream && this.acceptsRequests) {
      this.#wantsStream = false;
      this.#events.push({ type: 'requests-available' });
    }
    this.#session.handleEvent(event);
  }

  pollEvent(): ClientEvent | undefined {
    return this.#events.shift();
  }

  /** RFC 9114 §5.2: requests from the id in GOAWAY upwards will not be processed. */
  #failFrom(id: number): void {
    for (const request of this.#session.requests.values()) {
      if (request.id < id) continue;
      request.fail(streamError('H3_REQUEST_REJECTED', 'the server is shutting down and did not take the request'));
    }
  }
}
