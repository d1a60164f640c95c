import { type ConnectionPlan, QuicClient } from '../../client/src/index.js';
import type { SessionTransport, WebTransportClient } from '../../http3/src/index.js';
import {
  clearTimeout,
  Deferred,
  fromFields,
  type IncomingHeaders,
  setTimeout,
  TransferError,
} from '../../io/src/index.js';
import type { Connection, ConnectionEvent, ConnectOptions } from '../../quic/src/index.js';
import { Carrier } from './carrier.js';
import { chosenProtocol, interrupted, type Plan, refused, unsupported } from './plan.js';

/** Once the session is over, how long the connection waits for the server to agree, so that the reason gets there. */
const LINGER_MS = 3000;
const OVER = new TransferError('ERR_ABORTED', 'the session is over');

/** A client's HTTP/3 connection to one address. It lasts as long as its one session. */
export class Http3Connection extends QuicClient {
  readonly #plan: Plan;
  readonly #Client: typeof WebTransportClient;
  readonly #session = new Deferred<Carrier>();
  #client: WebTransportClient | undefined;
  #carrier: Carrier | undefined;
  #linger: NodeJS.Timeout | undefined;

  constructor(where: ConnectionPlan, onChange: () => void, plan: Plan, Client: typeof WebTransportClient) {
    super(where, onChange);
    this.#plan = plan;
    this.#Client = Client;
  }

  /** The request has gone with the end of the handshake. */
  openSession(): Promise<Carrier> {
    return this.#session.promise;
  }

  protected options(): Partial<ConnectOptions> {
    return { datagrams: true };
  }

  protected onEvent(quic: Connection, event: Exclude<ConnectionEvent, { type: 'closed' }>): void {
    if (event.type === 'connected') {
      quic.keepAlive = true;
      // If it has closed since, the next event says why.
      if (quic.state === 'open') this.#client = new this.#Client(quic, this.#plan.head);
    } else if (event.type !== 'early-data' && event.type !== 'early-data-rejected') {
      this.#client?.handleEvent(event);
    }
  }

  protected onTurn(quic: Connection): void {
    const opening = this.#client?.opening;
    if (!opening || this.error) return;
    if (opening.type === 'established') {
      const { session, headers } = opening;
      try {
        this.#carrier ??= this.#establish(quic, session, fromFields(headers));
      } catch (error) {
        if (!(error instanceof TransferError)) throw error;
        this.#session.reject(error);
        return;
      }
      this.#carrier.onTurn();
      if (session.state !== 'ended') return;
      if (this.#client?.finished) this.close(OVER);
      else this.#linger ??= setTimeout(() => this.close(OVER), LINGER_MS);
    } else if (opening.type === 'refused') {
      this.#session.reject(refused(opening.status, this.#plan));
    } else if (opening.type === 'unsupported') {
      this.#session.reject(unsupported('HTTP/3', this.#plan));
    } else {
      this.#session.reject(interrupted(opening.error, this.#plan.peer));
    }
  }

  #establish(quic: Connection, transport: SessionTransport, headers: IncomingHeaders): Carrier {
    const carrier = new Carrier({
      transport,
      protocol: chosenProtocol(headers, this.#plan),
      responseHeaders: headers,
      wake: this.wake,
      stats: () => quic.stats(),
    });
    this.#session.resolve(carrier);
    return carrier;
  }

  protected onEnded(error: TransferError): void {
    const opening = this.#client?.opening;
    clearTimeout(this.#linger);
    if (opening?.type === 'established') opening.session.fail(error);
    this.#carrier?.onTurn();
    this.#session.reject(error);
  }
}
