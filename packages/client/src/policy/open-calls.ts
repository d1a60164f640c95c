import { type Exchange, Http3ErrorCode } from '../../../http3/src/index.js';
import { codeOf, TransferError } from '../../../io/src/index.js';
import type { QuicError } from '../../../quic/src/index.js';
import type { Call, ExchangeEvent } from '../transport/call.js';
import { ordinalOf, Ration } from './ration.js';

/** Errors that are about HTTP/3 itself, and not about what the application did with the request (RFC 9114 §8.1). */
const BREAKDOWN = /^(?:H3_(?:VERSION_FALLBACK|EXCESSIVE_LOAD|MESSAGE_ERROR|FRAME_|GENERAL_)|QPACK_)/;

interface Circumstances {
  /** For messages. */
  readonly peer: string;
  readonly mayUseTcp: boolean;
  goingAway(): boolean;
  /** Gets each request that is to be sent again. */
  handBack(call: Call): void;
}

/** The requests on one HTTP/3 connection, and what becomes of each when its exchange or the connection fails. */
export class OpenCalls {
  /** How many there have been. */
  total = 0;
  readonly #circumstances: Circumstances;
  readonly #calls = new Map<Exchange, Call>();
  readonly #ration = new Ration();
  #refused = 0;

  constructor(circumstances: Circumstances) {
    this.#circumstances = circumstances;
  }

  get size(): number {
    return this.#calls.size;
  }

  some(test: (call: Call) => boolean): boolean {
    for (const call of this.#calls.values()) if (test(call)) return true;
    return false;
  }

  /** Whether one more would be no risk to a request that cannot be sent again, if the server is nginx. */
  withinRation(call: Call): boolean {
    return this.#ration.allows(this.total) || (call.idempotent && !this.some(({ idempotent }) => !idempotent));
  }

  add(exchange: Exchange, call: Call): void {
    this.total++;
    this.#calls.set(exchange, call);
  }

  /** False if it is for a request that is no longer here. */
  handleEvent(event: ExchangeEvent): boolean {
    const { exchange } = event;
    const call = this.#calls.get(exchange);
    if (!call) return false;
    if (event.type !== 'failed') {
      if (event.type !== 'writable') this.#ration.onSeen(exchange);
      call.handleEvent(event);
    } else if (this.#sendsAgain(call, event)) {
      this.#handBack(exchange, call);
    }
    return true;
  }

  /** Forgets those that are done. True if there may be room for another. */
  sweep(allAcknowledged: () => boolean): boolean {
    const before = this.#calls.size;
    const rationGrew = this.#ration.update(this.#calls.keys(), this.total, allAcknowledged);
    for (const [exchange, call] of this.#calls) if (call.done) this.#calls.delete(exchange);
    return rationGrew || this.#calls.size < before;
  }

  /** Hands back the requests for which `leave` says true. */
  giveBack(leave: (call: Call) => boolean): void {
    for (const [exchange, call] of [...this.#calls]) if (leave(call)) this.#handBack(exchange, call);
  }

  /** nginx ends a connection so at twice its `keepalive_requests`, which a burst can reach before the GOAWAY has come. */
  overloaded({ byPeer, errorCode }: QuicError): boolean {
    return byPeer && errorCode === Http3ErrorCode.H3_EXCESSIVE_LOAD && this.total > 1;
  }

  /** A server that has restarted, or has closed a connection that it took for idle, will take another. */
  onClosed(cause: QuicError, error: TransferError): void {
    if (!cause.byPeer && cause.code !== 'ERR_QUIC_IDLE_TIMEOUT' && cause.code !== 'ERR_QUIC_STATELESS_RESET') return;
    const overloaded = this.overloaded(cause);
    this.giveBack((call) => !call.answered && (overloaded || !call.retries.repeated) && call.repeat(error));
  }

  interrupt(error: TransferError): void {
    for (const call of this.#calls.values()) call.interrupt(error);
    this.#calls.clear();
  }

  interruption(cause: Error): TransferError {
    const advice = codeOf(cause) === 'H3_EXCESSIVE_LOAD' ? '; the headers may be too large' : '';
    const message = `the request to ${this.#circumstances.peer} was cut short: ${cause.message}${advice}`;
    return new TransferError('ERR_INTERRUPTED', message, { cause });
  }

  #sendsAgain(
    call: Call,
    { exchange, error: cause, unprocessed }: Extract<ExchangeEvent, { type: 'failed' }>,
  ): boolean {
    const error = this.interruption(cause);
    if (unprocessed)
      return call.rewind(error, ordinalOf(exchange) > this.#refused++ && this.#circumstances.goingAway());
    call.shunsHttp3 = this.#circumstances.mayUseTcp && !call.answered && BREAKDOWN.test(cause.code);
    if (call.shunsHttp3) return call.repeat(error);
    call.interrupt(error);
    return false;
  }

  #handBack(exchange: Exchange, call: Call): void {
    this.#calls.delete(exchange);
    this.#circumstances.handBack(call);
  }
}
