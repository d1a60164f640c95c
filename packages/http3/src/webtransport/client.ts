import { Http3Client } from '../client.js';
import { type Http3Error, streamError } from '../errors.js';
import type { Exchange } from '../exchange.js';
import type { RequestHead, ResponseHead } from '../fields.js';
import { Setting } from '../settings.js';
import { Router, type Transport, type TransportEvent } from './router.js';
import type { WebTransportSession } from './session.js';
import { CLIENT_SETTINGS, offersWebTransport, UPGRADE_TOKEN } from './wire.js';

type Target = Pick<RequestHead, 'authority' | 'path' | 'headers'>;

/** How the attempt to open a session came out. */
export type Opening =
  | ({ type: 'established'; session: WebTransportSession } & ResponseHead)
  | ({ type: 'refused' } & ResponseHead)
  /** The server's settings offer no draft that we speak. */
  | { type: 'unsupported' }
  | { type: 'failed'; error: Http3Error };

/** The client side of a connection that carries one session. Give it every event, and then look at `opening`. */
export class WebTransportClient {
  readonly #http: Http3Client;
  readonly #router: Router;
  readonly #target: Target;
  #exchange: Exchange | undefined;
  #opening: Opening | undefined;
  #goingAway = false;

  constructor(transport: Transport, target: Target) {
    this.#http = new Http3Client(transport, CLIENT_SETTINGS);
    this.#router = new Router(transport, this.#http);
    this.#target = target;
    this.#advance();
  }

  /** Undefined until it is decided. It never changes after that. */
  get opening(): Opening | undefined {
    return this.#opening;
  }

  /** Both sides know that the session is over, so closing the connection loses nothing. */
  get finished(): boolean {
    return this.#opening !== undefined && this.#http.openExchanges === 0;
  }

  /** @throws Http3UsageError if the request cannot be sent. */
  handleEvent(event: TransportEvent): void {
    this.#router.handleEvent(event);
    this.#advance();
  }

  #advance(): void {
    if (!this.#exchange && !this.#opening) this.#router.guard(() => this.#request());
    for (let event = this.#http.pollEvent(); event; event = this.#http.pollEvent()) {
      const { session } = this.#router;
      switch (event.type) {
        case 'response':
          this.#onResponse(event);
          break;
        case 'goaway':
          this.#goingAway = true;
          session?.handleGoAway();
          break;
        case 'failed':
        case 'connection-error':
          this.#opening ??= { type: 'failed', error: event.error };
          session?.fail(event.error);
          break;
        case 'informational':
        case 'requests-available':
          break;
        default:
          session?.handleNotice(event);
      }
    }
    if (!this.#goingAway || this.#exchange) return;
    this.#opening ??= { type: 'failed', error: streamError('H3_REQUEST_REJECTED', 'the server is shutting down') };
  }

  /** The request has to wait for the server's settings. */
  #request(): void {
    const settings = this.#http.peerSettings;
    if (!settings || !this.#http.acceptsRequests) return;
    // Draft 02 implies extended CONNECT, so its setting may be absent.
    if (!offersWebTransport(settings) || settings.get(Setting.ENABLE_CONNECT_PROTOCOL) === 0) {
      this.#opening = { type: 'unsupported' };
      return;
    }
    this.#exchange = this.#http.request({
      ...this.#target,
      method: 'CONNECT',
      protocol: UPGRADE_TOKEN,
      scheme: 'https',
      headers: [...this.#target.headers, ['sec-webtransport-http3-draft02', '1']],
    });
    if (this.#exchange) this.#router.begin(this.#exchange);
  }

  #onResponse({ status, headers }: ResponseHead): void {
    const { session } = this.#router;
    if (session && status < 300) {
      this.#opening ??= { type: 'established', session, status, headers };
      session.establish();
    } else {
      this.#opening ??= { type: 'refused', status, headers };
      this.#exchange?.cancel();
      session?.fail(new Error(`the server answered ${status}`));
    }
  }
}
