import { Http3ErrorCode, streamError } from '../errors.js';
import type { ServerExchange } from '../exchange.js';
import type { RequestHead } from '../fields.js';
import type { Field } from '../qpack/field.js';
import { Http3Server, type ServerEvent } from '../server.js';
import { Router, type Transport, type TransportEvent } from './router.js';
import type { WebTransportSession } from './session.js';
import { offersWebTransport, SERVER_SETTINGS, UPGRADE_TOKEN } from './wire.js';

const NOT_IMPLEMENTED = 501;

/** A client's request for a session. Answer it once. */
export interface IncomingSession {
  readonly head: RequestHead;
  /** Undefined if the client has given up since. */
  accept(headers?: readonly Field[]): WebTransportSession | undefined;
  refuse(status: number): void;
}

/** An Http3Server that also takes WebTransport sessions, one at a time. `pollEvent` gives only the plain requests. */
export class WebTransportServer {
  readonly #http: Http3Server;
  readonly #router: Router;
  readonly #events: ServerEvent[] = [];
  readonly #sessions = new WeakMap<ServerExchange, WebTransportSession>();
  /** Not yet given to the application. */
  #waiting: { exchange: ServerExchange; head: RequestHead; session: WebTransportSession } | undefined;

  constructor(transport: Transport) {
    this.#http = new Http3Server(transport, SERVER_SETTINGS);
    this.#router = new Router(transport, this.#http);
  }

  get openExchanges(): number {
    return this.#http.openExchanges;
  }

  /** Also asks the client to end its session. */
  goAway(): void {
    this.#router.session?.drain();
    this.#http.goAway();
  }

  handleEvent(event: TransportEvent): void {
    this.#router.handleEvent(event);
    this.#advance();
  }

  /** The transport has closed. */
  handleClosed(error: Error): void {
    this.#router.session?.fail(error);
  }

  pollEvent(): ServerEvent | undefined {
    this.#advance();
    return this.#events.shift();
  }

  /** A request is held until the client's settings have said which draft it speaks. */
  pollSession(): IncomingSession | undefined {
    const settings = this.#http.peerSettings;
    if (!this.#waiting || !settings) return undefined;
    const { exchange, head, session } = this.#waiting;
    this.#waiting = undefined;
    this.#router.guard(() => {
      if (offersWebTransport(settings) && head.scheme === 'https') return;
      exchange.cancel(Http3ErrorCode.H3_MESSAGE_ERROR);
      session.fail(streamError('H3_MESSAGE_ERROR', 'the request lacks the settings or the scheme of a session'));
    });
    this.#advance();
    if (session.state === 'ended') return undefined;
    return {
      head,
      accept: (headers = []) => {
        if (session.state !== 'pending') return undefined;
        const draft02 = head.headers.some(([name]) => name === 'sec-webtransport-http3-draft02');
        exchange.respond(200, draft02 ? [...headers, ['sec-webtransport-http3-draft', 'draft02']] : headers);
        session.establish();
        return session;
      },
      refuse: (status) => {
        if (session.state !== 'pending') return;
        refuse(exchange, status);
        session.fail(new Error(`the session was refused with ${status}`));
      },
    };
  }

  #advance(): void {
    for (let event = this.#http.pollEvent(); event; event = this.#http.pollEvent()) {
      const session = 'exchange' in event ? this.#sessions.get(event.exchange) : undefined;
      if (event.type === 'request' && event.protocol !== undefined) this.#onConnect(event.exchange, event);
      else if (session && 'exchange' in event && event.type !== 'request') session.handleNotice(event);
      else this.#events.push(event);
      if (event.type === 'goaway') this.#router.session?.handleGoAway();
    }
  }

  #onConnect(exchange: ServerExchange, head: RequestHead): void {
    if (head.protocol !== UPGRADE_TOKEN) {
      // RFC 9220 §3.
      refuse(exchange, NOT_IMPLEMENTED);
    } else if (this.#router.session && this.#router.session.state !== 'ended') {
      exchange.cancel(Http3ErrorCode.H3_REQUEST_REJECTED);
    } else {
      const session = this.#router.begin(exchange);
      this.#sessions.set(exchange, session);
      this.#waiting = { exchange, head, session };
    }
  }
}

function refuse(exchange: ServerExchange, status: number): void {
  exchange.respond(status);
  exchange.end();
  exchange.stopReading();
}
