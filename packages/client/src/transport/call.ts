import { setMaxListeners } from 'node:events';
import type { ClientRequest, ClientRequestArgs } from 'node:http';
import { type Exchange, type Field, Http3UsageError, type RequestHead } from '../../../http3/src/index.js';
import {
  Channel,
  clearInterval,
  contentLengthOf,
  Deferred,
  describe,
  fromFields,
  invalidArgument,
  isIdempotent,
  isSafeMethod,
  performance,
  setInterval,
  type Timer,
  TransferError,
  toFields,
} from '../../../io/src/index.js';
import type { Body } from '../body/source.js';
import { aborted } from '../failures.js';
import type { RequestFacts } from '../policy/facts.js';
import { pointsToResult } from '../policy/redirect.js';
import { type Cause, Resends } from '../policy/resend.js';
import type { RequestOptions, StreamedResponse, TransferSummary } from '../types.js';
import { type Carrier, Meter } from './meter.js';
import { RestartableExchange } from './restartable.js';
import { StallTimer, type Timeouts } from './stall-timer.js';

/** Ends whatever is left of a call that has succeeded. One serves all, as taking a stack trace for each is costly. */
const DISCARDED = new TransferError('ERR_ABORTED', 'the response was discarded');

export const PROGRESS_INTERVAL_MS = 100;
const ACK_WAIT_MS = 2000;
/** RFC 9110 §8.6: these say that they have no content, and some servers insist on it. */
const EXPECTS_CONTENT = /^(?:POST|PUT|PATCH)$/;

/** What a call is told of its exchange, by any protocol. */
export type CallEvent =
  | { type: 'informational'; status: number; headers: readonly Field[] }
  | { type: 'response'; status: number; headers: readonly Field[] }
  | { type: 'readable' | 'writable' | 'finished' | 'send-stopped' };

/** What undici's interface needs, beyond what `Client` offers. */
export interface CallOptions extends RequestOptions {
  /** In place of what the method says. */
  readonly idempotent?: boolean | undefined;
  /** In place of the client's `stallTimeoutMs`. */
  readonly timeouts?: Timeouts | undefined;
  /** In place of Node's `http.request`, for a caller that needs HTTP/1.1's heads as they are on the wire. */
  readonly http1Request?: ((options: ClientRequestArgs) => ClientRequest) | undefined;
  /** The request has left our queue. */
  onSending?(carrier: Carrier): void;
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
export class Call implements RequestFacts {
  readonly idempotent: boolean;
  readonly requestedAt = performance.now();
  readonly resends = new Resends();
  /** Called as `done` becomes true. */
  onDone: (() => void) | undefined;
  readonly #body: Body | undefined;
  readonly #options: CallOptions;
  readonly #response = new Deferred<StreamedResponse>();
  readonly #summary = new Deferred<TransferSummary>();
  #head: RequestHead;
  #length: number | undefined;
  #attempt: Attempt | undefined;
  #restartable: RestartableExchange | undefined;
  #answer: StreamedResponse | undefined;
  #progressTimer: NodeJS.Timeout | undefined;
  #stallTimer: StallTimer | undefined;
  #ackTimer: Timer | undefined;
  #done = false;

  constructor(head: RequestHead, body: Body | undefined, options: CallOptions) {
    this.idempotent = options.idempotent ?? isIdempotent(head.method);
    this.#head = options.omitUserAgent ? without(head, 'user-agent') : head;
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

  get method(): string {
    return this.#head.method;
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

  get unsized(): boolean {
    return this.hasBody && this.#length === undefined;
  }

  get uploading(): boolean {
    return this.#attempt?.channel.awaitsAck ?? false;
  }

  get awaitsServer(): boolean {
    const channel = this.#attempt?.channel;
    if (this.#done || !channel) return false;
    return channel.awaitsAck || (channel.awaitsData && !this.#options.paused?.());
  }

  get http1Request(): CallOptions['http1Request'] {
    return this.#options.http1Request;
  }

  get hasTrailers(): boolean {
    return this.#options.trailers !== undefined;
  }

  get safeToReplay(): boolean {
    return isSafeMethod(this.head.method) && !this.#body;
  }

  get replayable(): boolean {
    return this.#body?.replayable?.() !== false;
  }

  get delivered(): boolean {
    return this.#answer !== undefined && this.#restartable?.replaceable !== true;
  }

  /** RFC 9110 §10.1.1. */
  get expectsContinue(): boolean {
    return (
      this.hasBody && this.#head.headers.some(([name, value]) => name === 'expect' && /^100-continue$/i.test(value))
    );
  }

  /** Whether the whole of the response waits in its body. */
  get received(): boolean {
    return this.#answer !== undefined && this.#attempt?.channel.receiving === false;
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
    this.#limitStalls(carrier);
    if (this.#attempt && this.#restartable) {
      this.#attempt = { ...sending, channel: this.#attempt.channel };
      this.#restartable.attach(exchange);
      wake();
      return;
    }
    const plainGet = this.head.method === 'GET' && !this.#body && !this.hasTrailers;
    // Only a QUIC connection is ever found dead while its server lives.
    const restartable = plainGet && carrier.describe().protocol === 'h3';
    this.#restartable = restartable ? new RestartableExchange(exchange, (error) => this.fail(error)) : undefined;
    const channel = new Channel(this.#restartable ?? exchange, {
      wake: () => this.wake(),
      onDiscarded: () => this.#succeed(),
      onHalfClosed: () => this.#advance(),
    });
    const attempt = { ...sending, channel };
    this.#attempt = attempt;
    this.#send(attempt).catch((error) => this.#attempt === attempt && this.fail(callerError(error)));
  }

  handleEvent(event: CallEvent): void {
    if (!this.#attempt || this.#done) return;
    const { exchange, channel, carrier } = this.#attempt;
    const source = this.#restartable ?? exchange;
    if (event.type === 'informational') {
      this.#limitStalls(carrier);
      this.#callBack(() =>
        this.#options.onInformational?.({ status: event.status, headers: fromFields(event.headers) }),
      );
    } else if (event.type === 'response') {
      this.resends.answered = true;
      this.#restartable?.onResponse(event, carrier.clock);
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
      this.#limitStalls(carrier);
      this.#response.resolve(this.#answer);
      this.#advance();
    } else {
      channel.handleEvent(event.type);
    }
  }

  /** No more will come from the server. A response that has come whole still counts (RFC 9114 §4.1). */
  salvage(): void {
    if (!this.#answer || this.#done) return;
    this.#attempt?.channel.salvage();
    if (this.received) this.#succeed();
  }

  /** This attempt counts for nothing, and another will be started. */
  rewind(error: TransferError, cause: Cause): void {
    if (this.#done) return;
    this.#stallTimer?.cancel();
    if (cause === 'expectation-failed') this.#head = without(this.#head, 'expect');
    if (this.#answer) {
      this.#restartable?.detach(error);
      return;
    }
    const attempt = this.#attempt;
    this.#attempt = undefined;
    attempt?.channel.fail(error);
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

  async #send({ exchange, channel, carrier }: Attempt): Promise<void> {
    this.#options.onSending?.(carrier);
    if (this.#done) return;
    const { trailers } = this.#options;
    const trailerFields = (): Field[] => toFields(typeof trailers === 'function' ? trailers() : trailers);
    const chunks = this.hasBody ? this.#body?.chunks(() => exchange.bodyBytesAcked) : undefined;
    if (chunks) await channel.send(chunks, trailerFields);
    // At once, so that the end shares a packet with the head.
    else channel.end(trailerFields());
  }

  #setLength(length: number): void {
    this.#length = length;
    this.#head = { ...this.#head, headers: [...this.#head.headers, ['content-length', String(length)]] };
  }

  #limitStalls(carrier: Carrier): void {
    const answer = this.#answer;
    const { timeouts = carrier.timeouts(answer?.headers['content-length'] !== undefined) } = this.#options;
    const ms = answer ? timeouts.bodyTimeout : timeouts.headersTimeout;
    this.#stallTimer?.cancel();
    if (ms === 0 || ms === Infinity) return;
    this.#stallTimer = new StallTimer(carrier.clock, ms, {
      // The server is not to blame for our own reader, nor for our own source.
      position: () => {
        const attempt = this.awaitsServer && (this.uploading || !this.sending) ? this.#attempt : undefined;
        return attempt && attempt.exchange.bodyBytesAcked + attempt.channel.bytesReceived;
      },
      onStalled: () => {
        const problem = `${this.#head.authority} sent no ${answer ? 'more of the ' : ''}response for ${ms / 1000} s`;
        this.fail(new TransferError('ERR_TIMEOUT', problem));
      },
    });
  }

  #advance(): void {
    if (!this.#attempt || !this.#answer || this.#done) return;
    const { channel, meter, carrier } = this.#attempt;
    if (this.#body && !channel.sending) meter.stop();
    if (channel.receiving) return;
    const { status, protocol } = this.#answer;
    if (!channel.sending || !this.#body) this.#succeed();
    // A redirect to a result may have overtaken the ACK which shows that the whole body was taken.
    else if (pointsToResult(status, this.method) && protocol === 'h3')
      this.#ackTimer ??= carrier.clock.after(ACK_WAIT_MS, () => this.#succeed());
    // A server that has said no has no use for the rest of the body, though it may not have stopped it.
    else if (status >= 300) this.#succeed();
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
    // First, as what follows runs the application's code, which may make a request and so have the queue served.
    this.onDone?.();
    clearInterval(this.#progressTimer);
    this.#ackTimer?.cancel();
    this.#stallTimer?.cancel();
    this.#options.signal?.removeEventListener('abort', this.#onAbort);
    if (this.#attempt) {
      const { exchange, channel, wake } = this.#attempt;
      // A request with no body that has had its answer lacks at most an ACK.
      if (channel.receiving || this.#body) exchange.cancel();
      if (channel.receiving) this.#restartable?.detach(error);
      channel.fail(error);
      wake();
    }
    this.#body?.release?.();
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

function without(head: RequestHead, header: string): RequestHead {
  return { ...head, headers: head.headers.filter(([name]) => name !== header) };
}

export function callerError(cause: unknown): TransferError {
  if (cause instanceof TransferError) return cause;
  if (cause instanceof Http3UsageError) return invalidArgument(cause.message, cause);
  return new TransferError('ERR_ABORTED', `a callback failed: ${describe(cause)}`, { cause });
}
