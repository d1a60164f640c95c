import {
  type ClientEvent,
  type Exchange,
  Http3Client,
  Http3ErrorCode,
  type Settings,
} from '../../../../http3/src/index.js';
import { codeOf, formatAddress, performance, systemClock, TransferError } from '../../../../io/src/index.js';
import type {
  ConnectionEvent,
  ConnectOptions,
  Connection as Quic,
  QuicError,
  Session,
} from '../../../../quic/src/index.js';
import { someRequest } from '../../policy/facts.js';
import { type Cause, refusalBy } from '../../policy/resend.js';
import { type Call, callerError } from '../call.js';
import { type Connection, type ConnectionListener, type ConnectionPlan, timeoutsOf } from '../connection.js';
import type { Carrier } from '../meter.js';
import { QuicClient } from './quic.js';
import { SeenCount } from './seen-count.js';

/** Errors that are about HTTP/3 itself, and not about what the application did with the request (RFC 9114 §8.1). */
const PROTOCOL_ERROR = /^(?:H3_(?:VERSION_FALLBACK|EXCESSIVE_LOAD|MESSAGE_ERROR|FRAME_|GENERAL_)|QPACK_)/;

/** One HTTP/3 connection, and the requests that are on it. */
export class Http3Connection extends QuicClient implements Connection {
  readonly protocol = 'h3';
  full = false;
  total = 0;
  activity = 0;
  readonly #listener: ConnectionListener;
  readonly #calls = new Map<Exchange, Call>();
  readonly #seen = new SeenCount();
  #http3: Http3Client | undefined;
  #session: Session | undefined;
  /** Counts of requests: sent as 0-RTT data, refused, and made before the last turn sent. */
  #early = 0;
  #refused = 0;
  #madeByLastTurn = 0;
  #countingSeen = false;

  constructor(plan: ConnectionPlan, listener: ConnectionListener) {
    super(plan, listener.onChange);
    this.#listener = listener;
    if (plan.target.first && plan.shared) plan.shared.dialedAt = undefined;
  }

  get accepting(): boolean {
    return this.quic?.state === 'open' && this.#http3?.acceptsRequests === true;
  }

  get busy(): boolean {
    return this.#calls.size > 0;
  }

  get serverSettings(): Settings | undefined {
    return this.#http3?.peerSettings;
  }

  requests(): Iterable<Call> {
    return this.#calls.values();
  }

  hasSeen(count: number): boolean {
    // Only a turn can find more, as an ACK that has just been read may have come with a GOAWAY that has not.
    if (this.#seen.count < count && !this.#countingSeen) this.wake();
    this.#countingSeen = this.#seen.count < count;
    return !this.#countingSeen;
  }

  start(call: Call): boolean {
    const { quic } = this;
    const { alternative } = this.plan;
    let exchange: Exchange | undefined;
    try {
      const { head } = call;
      const headers = alternative ? [...head.headers, ['alt-used', formatAddress(alternative)] as const] : head.headers;
      exchange = this.#http3?.request({ ...head, headers });
    } catch (error) {
      call.fail(callerError(error));
      return true;
    }
    this.full = !exchange;
    if (!exchange || !quic) return false;
    this.total++;
    if (!this.connected) this.#early = this.total;
    this.#calls.set(exchange, call);
    call.start(exchange, this.#carrier(quic), this.wake);
    this.wake();
    return true;
  }

  ping(): void {
    this.quic?.probe();
    this.wake();
  }

  migrate(): Promise<boolean> {
    return this.sockets.migrate('always');
  }

  protected options(): Partial<ConnectOptions> {
    const { shared = {} } = this.plan;
    const { session } = shared;
    // RFC 9001 §4.5: a ticket used twice would link the connections for an observer.
    shared.session = undefined;
    this.#session = session;
    return { session };
  }

  protected onEvent(quic: Quic, event: Exclude<ConnectionEvent, { type: 'closed' }>): void {
    switch (event.type) {
      case 'early-data':
      case 'connected':
        // If it has closed since, the next event says why.
        if (quic.state === 'open' && !this.error) this.#http3 ??= new Http3Client(quic);
        break;
      case 'early-data-rejected':
        this.#http3 = undefined;
        [this.full, this.total, this.#early, this.#madeByLastTurn] = [false, 0, 0, 0];
        this.#interruptAll('refused', new TransferError('ERR_INTERRUPTED', `${this.peer} keeps refusing 0-RTT data`));
        break;
      case 'datagram-readable':
        break;
      default:
        this.#http3?.handleEvent(event);
    }
  }

  protected onTurn(quic: Quic): void {
    for (let event = this.#http3?.pollEvent(); event; event = this.#http3?.pollEvent()) {
      if (event.type === 'requests-available') this.full = false;
      else if (event.type === 'connection-error') this.close(this.#interruption(event.error));
      else if (event.type !== 'goaway') this.#onExchangeEvent(event);
    }
    for (const [exchange, call] of this.#calls) if (call.done) this.#calls.delete(exchange);
    this.#countSeen(quic);
    if (this.plan.shared && quic.session && quic.session !== this.#session) {
      this.#session = quic.session;
      this.plan.shared.session = quic.session;
    }
    // With a response that nobody reads, the program is free to end.
    this.sockets.hold(!this.connected || someRequest(this, (call) => call.awaitsServer));
    quic.keepAlive = this.busy;
  }

  protected onEnded(error: TransferError, cause: Cause | QuicError): void {
    this.#http3 = undefined;
    this.#interruptAll(!this.connected ? 'refused' : typeof cause === 'string' ? cause : this.#causeOf(cause), error);
  }

  #carrier(quic: Quic): Carrier {
    const { settings, shared = {} } = this.plan;
    shared.dialedAt ??= performance.now();
    return {
      dialedAt: shared.dialedAt,
      early: !this.connected,
      remote: this.target.remote,
      clock: systemClock,
      timeouts: timeoutsOf(settings, 'h3'),
      stats: () => quic.stats(),
      sidekick: () => quic.sidekickStats(),
      limits: (now) => quic.limits(now),
      describe: () => ({
        protocol: 'h3',
        quicVersion: quic.version,
        resumed: quic.resumed,
        cc: settings.controllerName,
      }),
    };
  }

  #onExchangeEvent(event: Extract<ClientEvent, { exchange: Exchange }>): void {
    const { exchange } = event;
    const call = this.#calls.get(exchange);
    if (!call) return;
    this.activity++;
    if (event.type === 'failed') {
      const othersTaken = event.unprocessed && ordinalOf(exchange) > this.#refused++ && !this.#http3?.acceptsRequests;
      const broken = PROTOCOL_ERROR.test(event.error.code) ? 'protocol-error' : 'failed';
      const cause = othersTaken ? 'going-away' : event.unprocessed ? 'refused' : broken;
      this.#interrupt(exchange, call, cause, this.#interruption(event.error));
      return;
    }
    if (event.type !== 'writable') this.#seen.onAnswered(ordinalOf(exchange) + 1);
    const refusal =
      event.type === 'response' &&
      refusalBy(event.status, {
        expectsContinue: call.expectsContinue,
        early: ordinalOf(exchange) < this.#early,
        toAlternative: this.plan.alternative !== undefined,
      });
    if (refusal && call.resends.allow(call, refusal)) {
      exchange.cancel();
      this.#interrupt(exchange, call, refusal, this.#interruption(new Error(`it was answered ${event.status}`)));
    } else {
      call.handleEvent(event);
    }
  }

  /** A server that has restarted, or has closed a connection that it took for idle, will take another. */
  #causeOf({ byPeer, code, errorCode }: QuicError): Cause {
    if (byPeer && errorCode === Http3ErrorCode.H3_EXCESSIVE_LOAD && this.total > 1) return 'overloaded';
    return byPeer || code === 'ERR_QUIC_IDLE_TIMEOUT' || code === 'ERR_QUIC_STATELESS_RESET' ? 'closed' : 'failed';
  }

  #countSeen(quic: Quic): void {
    const sent = this.#madeByLastTurn;
    this.#madeByLastTurn = this.total;
    if (!this.#countingSeen) return;
    // This alone covers a request that was cancelled, or whose body has yet to begin.
    let acked = quic.stats().bytesInFlight === 0 ? sent : 0;
    for (const each of this.#calls.keys()) if (each.bodyBytesAcked > 0) acked = Math.max(acked, ordinalOf(each) + 1);
    this.#seen.onTurn(acked, quic, performance.now());
  }

  #interruption(cause: Error): TransferError {
    const advice = codeOf(cause) === 'H3_EXCESSIVE_LOAD' ? '; the headers may be too large' : '';
    const message = `the request to ${this.peer} was cut short: ${cause.message}${advice}`;
    return new TransferError('ERR_INTERRUPTED', message, { cause });
  }

  #interrupt(exchange: Exchange, call: Call, cause: Cause, error: TransferError): void {
    this.#calls.delete(exchange);
    this.#listener.onInterrupted(this, call, cause, error);
  }

  #interruptAll(cause: Cause, error: TransferError): void {
    for (const [exchange, call] of this.#calls) this.#interrupt(exchange, call, cause, error);
  }
}

/** How many requests came before it. RFC 9000 §2.1: a client's are on every fourth stream. */
function ordinalOf({ id }: Exchange): number {
  return id / 4;
}
