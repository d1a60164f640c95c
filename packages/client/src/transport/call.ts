import { setMaxListeners } from 'node:events';
import {
  type ClientEvent,
  type Exchange,
  type Field,
  Http3UsageError,
  type RequestHead,
} from '../../../http3/src/index.js';
import {
  Channel,
  contentLengthOf,
  Deferred,
  describe,
  fromFields,
  invalidArgument,
  isIdempotent,
  isSafeMethod,
  TransferError,
  toFields,
} from '../../../io/src/index.js';
import type { Body } from '../body/source.js';
import { aborted } from '../failures.js';
import { Retries } from '../policy/retries.js';
import type { RequestOptions, StreamedResponse, TransferSummary } from '../types.js';
import { type Carrier, Meter } from './meter.js';
import { Splice } from './restartable.js';

/** Ends whatever is left of a call that has succeeded. One serves all, as taking a stack trace for each is costly. */
const DISCARDED = new TransferError('ERR_ABORTED', 'the response was discarded');

export const PROGRESS_INTERVAL_MS = 100;
/** RFC 9110 §8.6: these say that they have no content, and some servers insist on it. */
const EXPECTS_CONTENT = /^(?:POST|PUT|PATCH)$/;

export type ExchangeEvent = Extract<ClientEvent, { exchange: Exchange }>;

/** What a call is told of its exchange, by any protocol. */
export type CallEvent =
  | { type: 'informational'; status: number; headers: readonly Field[] }
  | { type: 'response'; status: number; headers: readonly Field[] }
  | { type: 'readable' | 'writable' | 'finished' | 'send-stopped' };

/** What undici's interface needs, beyond what `Client` offers. */
export interface CallOptions extends RequestOptions {
  /** In place of what the method says. */
  readonly idempotent?: boolean | undefined;
  /** The request has left our queue, or has gone back to it. */
  onSending?(sending: boolean): void;
  /** Whether the reader of the response has had enough for now. */
  paused?(): boolean;
}

/** One sending of the request. */
interface Attempt {
  readonly exchange: Exchange;
  readonly channel: Channel;
  readonly meter: Meter;
  readonly carrier: Carrier;
  readonly wake: () => void;
}

/** A request from when it is made until both its body and the response's are done with, over however many attempts. */
export class Call {
  /** Whether it does no harm twice (RFC 9110 §9.2.2). */
  readonly idempotent: boolean;
  readonly requestedAt = performance.now();
  readonly retries = new Retries();
  /** Set once HTTP/3 has broken down on it. */
  shunsHttp3 = false;
  /** Called as `done` becomes true. */
  onDone: (() => void) | undefined;
  readonly #body: Body | undefined;
  readonly #options: CallOptions;
  readonly #response = new Deferred<StreamedResponse>();
  readonly #summary = new Deferred<TransferSummary>();
  #head: RequestHead;
  #length: number | undefined;
  #attempt: Attempt | undefined;
  #splice: Splice | undefined;
  #answer: StreamedResponse | undefined;
  #progressTimer: NodeJS.Timeout | undefined;
  #done = false;

  constructor(head: RequestHead, body: Body | undefined, options: CallOptions) {
    this.idempotent = options.idempotent ?? isIdempotent(head.method);
    this.#head = head;
    this.#body = body;
    const declared = head.headers.find(([name]) => name === 'content-length');
    if (declared) this.#length = Number(declared[1]);
    else if (!body && EXPECTS_CONTENT.test(head.method)) this.#setLength(0);
    this.#options = options;
    const { signal, onProgress } = options;
    if (signal) {
      // One signal may stand for any number of requests.
      setMaxListeners(0, signal);
      signal.addEventListener('abort', this.#onAbort);
    }
    if (onProgress) this.#progressTimer = setInterval(() => this.#reportProgress(), PROGRESS_INTERVAL_MS).unref();
    if (signal?.aborted) this.#onAbort();
  }

  get head(): RequestHead {
    return this.#head;
  }

  get response(): Promise<StreamedResponse> {
    return this.#response.promise;
  }

  /** Settles when the call is done. */
  get summary(): Promise<TransferSummary> {
    return this.#summary.promise;
  }

  get done(): boolean {
    return this.#done;
  }

  get sending(): boolean {
    return this.#attempt?.channel.sending ?? false;
  }

  get hasBody(): boolean {
    return this.#body !== undefined && this.#body.length !== 0;
  }

  /** Whether it has a body, and no content-length. */
  get unsized(): boolean {
    return this.hasBody && this.#length === undefined;
  }

  /** Whether some of the request is on its way. If not, and it is still `sending`, it waits for its own source. */
  get uploading(): boolean {
    return this.#attempt?.channel.awaitsAck ?? false;
  }

  /** Whether the program is held up by the server. With a response that nobody reads it is free to end, as with Node's. */
  get awaitsServer(): boolean {
    const channel = this.#attempt?.channel;
    if (this.#done || !channel) return false;
    return channel.awaitsAck || (channel.awaitsData && !this.#options.paused?.());
  }

  get hasTrailers(): boolean {
    return this.#options.trailers !== undefined;
  }

  /** RFC 8470 §2: whether it would do no harm if an attacker replayed it. */
  get safeToReplay(): boolean {
    return isSafeMethod(this.head.method) && !this.#body;
  }

  /** Whether it may be sent again, though the server may have acted on it. */
  get mayRepeat(): boolean {
    return this.idempotent && this.#canStartAgain && this.retries.mayRepeat;
  }

  get answered(): boolean {
    return this.#answer !== undefined;
  }

  /** Whether the whole of the response waits in its body. */
  get received(): boolean {
    return this.answered && this.#attempt?.channel.receiving === false;
  }

  /** Tries for `ms` to give an unsized request its length. */
  async measure(ms: number): Promise<void> {
    try {
      const length = await this.#body?.measure?.(ms);
      if (length !== undefined) this.#setLength(length);
    } catch (error) {
      this.fail(callerError(error));
    }
  }

  /** Has its connection look at it again. */
  wake(): void {
    this.#attempt?.wake();
  }

  start(exchange: Exchange, carrier: Carrier, wake: () => void): void {
    const sending = { exchange, carrier, meter: new Meter(carrier, this.requestedAt), wake };
    if (this.#attempt && this.#splice) {
      this.#attempt = { ...sending, channel: this.#attempt.channel };
      this.#splice.attach(exchange);
      wake();
      return;
    }
    const plainGet = this.head.method === 'GET' && !this.#body && !this.hasTrailers;
    // Only a QUIC connection is ever found dead while its server lives.
    const spliceable = plainGet && carrier.describe().protocol === 'h3';
    this.#splice = spliceable
      ? new Splice(exchange, () => this.retries.interruption && this.fail(this.retries.interruption))
      : undefined;
    const channel = new Channel(this.#splice ?? exchange, {
      wake: () => this.wake(),
      onDiscarded: () => this.#succeed(),
      onHalfClosed: () => this.#advance(),
    });
    const attempt = { ...sending, channel };
    this.#attempt = attempt;
    this.#options.onSending?.(true);
    if (this.#done) return;
    const { trailers } = this.#options;
    const trailerFields = (): Field[] => toFields(typeof trailers === 'function' ? trailers() : trailers);
    const onError = (error: unknown): void => {
      if (this.#attempt === attempt) this.fail(callerError(error));
    };
    if (this.#body && this.hasBody) {
      const chunks = this.#body.chunks(() => exchange.bodyBytesAcked);
      channel.send(chunks, trailerFields).catch(onError);
      return;
    }
    try {
      // At once, so that the end shares a packet with the head.
      channel.end(trailerFields());
    } catch (error) {
      onError(error);
    }
  }

  handleEvent(event: CallEvent): void {
    if (!this.#attempt || this.#done) return;
    const { exchange, channel, carrier } = this.#attempt;
    const source = this.#splice ?? exchange;
    if (event.type === 'informational') {
      this.#callBack(() =>
        this.#options.onInformational?.({ status: event.status, headers: fromFields(event.headers) }),
      );
    } else if (event.type === 'response') {
      this.#splice?.onResponse(event);
      if (this.#answer) return;
      this.#answer = {
        protocol: carrier.describe().protocol,
        status: event.status,
        headers: fromFields(event.headers),
        body: channel.incoming,
        get trailers() {
          return fromFields(source.trailers ?? []);
        },
      };
      this.#response.resolve(this.#answer);
      this.#advance();
    } else {
      channel.handleEvent(event.type);
    }
  }

  /** The server did nothing with it. True if it can be sent again; if not, it fails with `error`. */
  rewind(error: TransferError, othersTaken = false): boolean {
    // A server that has answered has seen it, unless that answer was on an earlier connection.
    const possible = this.#canStartAgain && (!this.#answer || this.retries.repeated);
    if (!possible || !this.retries.countRefusal(othersTaken)) this.fail(error);
    return this.#leave(error);
  }

  /** It may have been processed. True if it is to be sent again; if not, it is interrupted. With `unseen`, none of it was acknowledged. */
  repeat(error: TransferError, unseen = false): boolean {
    if (this.#answer) this.#attempt?.channel.salvage();
    if (!this.mayRepeat) this.interrupt(error);
    this.retries.countRepeat(unseen && !this.#answer ? undefined : error);
    return this.#leave(error);
  }

  /** No connection could be had for it. */
  failUnsent(error: TransferError): void {
    this.fail((error.code === 'ERR_NO_CONNECTION' && this.retries.interruption) || error);
  }

  /** No more will come from the server. A response that has come whole still counts (RFC 9114 §4.1). */
  interrupt(error: TransferError): void {
    const channel = this.#attempt?.channel;
    if (this.#answer) channel?.salvage();
    if (this.#answer && !channel?.receiving) this.#succeed();
    else this.fail(error);
  }

  fail(error: TransferError): void {
    if (this.#done) return;
    this.#response.reject(error);
    this.#summary.reject(error);
    this.#finish(error);
  }

  readonly #onAbort = (): void => {
    if (this.#options.signal) this.fail(aborted(this.#options.signal));
  };

  get #canStartAgain(): boolean {
    return this.#answer ? this.#splice?.replaceable === true : this.#body?.replayable?.() !== false;
  }

  #setLength(length: number): void {
    this.#length = length;
    this.#head = { ...this.#head, headers: [...this.#head.headers, ['content-length', String(length)]] };
  }

  /** This attempt counts for nothing. False if there can be no other. */
  #leave(error: TransferError): boolean {
    if (this.#done) return false;
    if (this.#answer) {
      this.#splice?.detach();
      return true;
    }
    const attempt = this.#attempt;
    this.#attempt = undefined;
    attempt?.channel.fail(error);
    this.#options.onSending?.(false);
    return true;
  }

  #advance(): void {
    if (!this.#attempt || !this.#answer || this.#done) return;
    const { channel, meter } = this.#attempt;
    if (this.#body && !channel.sending) meter.stop();
    // A server that has said no has no use for the rest of the body, though it may not have stopped it.
    if (!channel.receiving && (!channel.sending || !this.#body || this.#answer.status >= 300)) this.#succeed();
  }

  #succeed(): void {
    if (!this.#attempt || this.#done) return;
    const { channel, meter } = this.#attempt;
    meter.stop();
    this.#reportProgress();
    if (this.#done) return;
    const bytes = this.#bytes(this.#attempt);
    // A server that has counted content-length bytes may answer before the end of the stream is sent.
    this.#summary.resolve(meter.summary(bytes, channel.delivered || bytes === this.#length, this.hasBody));
    this.#finish(DISCARDED);
  }

  #finish(error: TransferError): void {
    this.#done = true;
    clearInterval(this.#progressTimer);
    this.#options.signal?.removeEventListener('abort', this.#onAbort);
    if (this.#attempt) {
      const { exchange, channel, wake } = this.#attempt;
      // A request with no body that has had its answer lacks at most an ACK.
      if (channel.receiving || this.#body) exchange.cancel();
      if (channel.receiving) this.#splice?.detach();
      channel.fail(error);
      wake();
    }
    this.#body?.release?.();
    this.onDone?.();
  }

  #bytes({ exchange, channel }: Attempt): number {
    return this.#body ? exchange.bodyBytesAcked : channel.bytesReceived;
  }

  #reportProgress(): void {
    const attempt = this.#attempt;
    const { onProgress } = this.#options;
    if (!attempt || !onProgress) return;
    const total = this.#body ? this.#length : this.#answer && contentLengthOf(this.#answer.headers);
    this.#callBack(() => onProgress(attempt.meter.progress(this.#bytes(attempt), total)));
  }

  /** What the application's callback throws ends its own request, and no other. */
  #callBack(callback: () => void): void {
    try {
      callback();
    } catch (error) {
      this.fail(callerError(error));
    }
  }
}

export function callerError(cause: unknown): TransferError {
  if (cause instanceof TransferError) return cause;
  if (cause instanceof Http3UsageError) return invalidArgument(cause.message, cause);
  return new TransferError('ERR_ABORTED', `a callback failed: ${describe(cause)}`, { cause });
}
