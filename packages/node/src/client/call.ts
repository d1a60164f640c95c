import { setMaxListeners } from 'node:events';
import {
  type ClientEvent,
  type Exchange,
  type Field,
  Http3UsageError,
  type RequestHead,
} from '../../../http3/src/index.js';
import { Channel } from '../channel.js';
import { Deferred } from '../deferred.js';
import { describe, invalidArgument, TransferError } from '../errors.js';
import { contentLengthOf, fromFields, isSafeMethod, toFields } from '../headers.js';
import type { Body } from './body.js';
import { aborted } from './failures.js';
import { type Carrier, Meter } from './meter.js';
import type { RequestOptions, StreamedResponse, TransferSummary } from './types.js';

const PROGRESS_INTERVAL_MS = 100;
/** Times that a request may be sent in all, when servers leave it unprocessed. */
const MAX_ATTEMPTS = 4;

export type ExchangeEvent = Extract<ClientEvent, { exchange: Exchange }>;

/** What a call is told of its exchange, by any protocol. */
export type CallEvent =
  | { type: 'informational'; status: number; headers: readonly Field[] }
  | { type: 'response'; status: number; headers: readonly Field[] }
  | { type: 'readable' | 'writable' | 'finished' | 'send-stopped' };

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
  readonly head: RequestHead;
  /** Called as `done` becomes true. */
  onDone: (() => void) | undefined;
  readonly #body: Body | undefined;
  readonly #options: RequestOptions;
  readonly #requestedAt = performance.now();
  readonly #response = new Deferred<StreamedResponse>();
  readonly #summary = new Deferred<TransferSummary>();
  #attempt: Attempt | undefined;
  #attempts = 0;
  #answer: StreamedResponse | undefined;
  #progressTimer: NodeJS.Timeout | undefined;
  #done = false;

  constructor(head: RequestHead, body: Body | undefined, options: RequestOptions) {
    this.head = head;
    this.#body = body;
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

  get hasTrailers(): boolean {
    return this.#options.trailers !== undefined;
  }

  /** RFC 8470 §2: whether it would do no harm if an attacker replayed it. */
  get safeToReplay(): boolean {
    return isSafeMethod(this.head.method) && !this.#body;
  }

  /** RFC 9110 §9.2.2: whether it may be sent a second time, though the server may have acted on the first. */
  get mayRepeat(): boolean {
    const { method } = this.head;
    return this.#attempts === 1 && !this.#answer && (isSafeMethod(method) || method === 'PUT' || method === 'DELETE');
  }

  start(exchange: Exchange, carrier: Carrier, wake: () => void): void {
    const channel = new Channel(exchange, {
      wake,
      onDiscarded: () => this.#succeed(),
      onHalfClosed: () => this.#advance(),
    });
    const attempt = { exchange, channel, carrier, meter: new Meter(carrier, this.#requestedAt), wake };
    this.#attempt = attempt;
    this.#attempts++;
    const { trailers } = this.#options;
    const trailerFields = (): Field[] => toFields(typeof trailers === 'function' ? trailers() : trailers);
    const onError = (error: unknown): void => {
      if (this.#attempt === attempt) this.fail(callerError(error));
    };
    if (this.#body && this.hasBody) {
      channel
        .send(
          this.#body.chunks(() => exchange.bodyBytesAcked),
          trailerFields,
        )
        .catch(onError);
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
    if (event.type === 'informational') {
      this.#callBack(() =>
        this.#options.onInformational?.({ status: event.status, headers: fromFields(event.headers) }),
      );
    } else if (event.type === 'response') {
      this.#answer = {
        protocol: carrier.describe().protocol,
        status: event.status,
        headers: fromFields(event.headers),
        body: channel.incoming,
        get trailers() {
          return fromFields(exchange.trailers ?? []);
        },
      };
      this.#response.resolve(this.#answer);
      this.#advance();
    } else {
      channel.handleEvent(event.type);
    }
  }

  /** This attempt counts for nothing. True if the request can be sent again; if not, it fails with `error`. */
  rewind(error: TransferError): boolean {
    if (this.#answer || this.#attempts >= MAX_ATTEMPTS || this.#body?.replayable === false) this.fail(error);
    if (this.#done) return false;
    const attempt = this.#attempt;
    this.#attempt = undefined;
    attempt?.channel.fail(error);
    return true;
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
    this.#summary.resolve(meter.summary(bytes, channel.delivered || bytes === this.#body?.length));
    this.#finish(new TransferError('ERR_ABORTED', 'the response was discarded'));
  }

  #finish(error: TransferError): void {
    this.#done = true;
    clearInterval(this.#progressTimer);
    this.#options.signal?.removeEventListener('abort', this.#onAbort);
    if (this.#attempt) {
      const { exchange, channel, wake } = this.#attempt;
      // A request with no body that has had its answer lacks at most an ACK.
      if (channel.receiving || this.#body) exchange.cancel();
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
    const total = this.#body ? this.#body.length : this.#answer && contentLengthOf(this.#answer.headers);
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
