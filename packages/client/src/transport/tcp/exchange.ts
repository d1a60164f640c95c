import type { Readable } from 'node:stream';
import { type Exchange, type Field, type RequestHead, validateHeaders } from '../../../../http3/src/index.js';
import { contentLengthOf, fromFields, invalidArgument } from '../../../../io/src/index.js';
import type { Cause } from '../../policy/resend.js';
import type { Call, CallEvent } from '../call.js';

/** A body is handed on this much at a time, so that progress shows within a large chunk. */
const PIECE_BYTES = 256 * 1024;

/** Our half of a request in one of Node's own clients. */
export interface Wire {
  /** Calls back once the system has taken `piece`, and not if it never will. */
  write(piece: Uint8Array, written: () => void): void;
  end(trailers: readonly Field[]): void;
  abort(): void;
}

/** What differs between HTTP/2 and HTTP/1.1. */
export interface Framing {
  readonly protocol: 'h2' | 'http/1.1';
  /** Whether it takes new requests, now or later. */
  readonly open: boolean;
  /** How many it may have at once. */
  readonly capacity: number;
  /** Sends the head, and tells `exchange` what becomes of the request. */
  request(call: Call, exchange: TcpExchange): Wire;
  ping?(onAnswer: () => void): void;
  /** `listener` is called when `open` or `capacity` may have changed. */
  watch?(listener: () => void): void;
  /** Says goodbye. */
  close?(): void;
}

export interface ExchangeListener {
  onEvent(event: CallEvent): void;
  onFailed(error: unknown, cause: Cause): void;
  /** It no longer takes up room on its connection. */
  onClosed(): void;
}

/** A request over TCP, made to look like one over HTTP/3. What the system has taken counts as acknowledged. */
export class TcpExchange implements Exchange {
  readonly id = 0;
  bodyBytesAcked = 0;
  bytesRead = 0;
  readEnded = false;
  /** No more will come, so what waits to be read is all there is. */
  cutOff = false;
  trailers: readonly Field[] | undefined;
  readonly #wire: Wire;
  readonly #listener: ExchangeListener;
  readonly #declaredLength: number | undefined;
  readonly #pieces: Uint8Array[] = [];
  #bytesQueued = 0;
  #writing = false;
  #ending: readonly Field[] | undefined;
  #sending = true;
  #incoming: Readable | undefined;
  #whole = (): boolean => false;
  #over = false;

  constructor(head: RequestHead, send: (exchange: TcpExchange) => Wire, listener: ExchangeListener) {
    this.#declaredLength = contentLengthOf(fromFields(validateHeaders(head.headers)));
    this.#listener = listener;
    this.#wire = send(this);
  }

  write(chunk: Uint8Array): boolean {
    if (!this.#sending) return false;
    this.#bytesQueued += chunk.length;
    if (this.#bytesQueued > (this.#declaredLength ?? Infinity)) this.#refuseLength('more');
    for (let at = 0; at < chunk.length; at += PIECE_BYTES) this.#pieces.push(chunk.subarray(at, at + PIECE_BYTES));
    this.#pump();
    return this.#pieces.length === 0;
  }

  end(trailers: readonly Field[] = []): void {
    if (!this.#sending) return;
    if (this.#bytesQueued < (this.#declaredLength ?? 0)) this.#refuseLength('fewer');
    this.#ending = validateHeaders(trailers);
    this.#pump();
  }

  read(): Uint8Array | undefined {
    const chunk: Buffer | undefined = this.#incoming?.read() ?? undefined;
    this.bytesRead += chunk?.length ?? 0;
    if (this.cutOff && !this.#incoming?.readableLength) this.readEnded = this.#whole();
    return chunk;
  }

  cancel(): void {
    if (this.#over) return;
    this.#over = true;
    if (this.#sending || !this.readEnded) this.#wire.abort();
    this.#sending = false;
  }

  // The rest is what the wire reports.

  onInformational(status: number, headers: Field[]): void {
    this.#emit({ type: 'informational', status, headers });
  }

  /** `whole` is asked once `body` has ended, which Node lets a body do that was cut short, or is cut off. */
  onResponse(status: number, headers: Field[], body: Readable, whole: () => boolean): void {
    [this.#incoming, this.#whole] = [body, whole];
    body.on('readable', () => this.#emit({ type: 'readable' }));
    body.on('end', () => {
      this.readEnded = whole();
      this.#emit({ type: 'readable' });
    });
    this.#emit({ type: 'response', status, headers });
  }

  /** All of our message is with the system, or no more of it can be. */
  onSendingOver(): void {
    if (!this.#sending) return;
    this.#sending = false;
    this.#pieces.length = 0;
    this.#emit({ type: 'finished' });
  }

  /** Nothing more will come. The arguments say why, should the response not be whole. */
  onClosed(error: unknown, cause: Cause): void {
    if (this.readEnded) this.onSendingOver();
    else if (!this.#over) this.#listener.onFailed(error ?? new Error('the server closed the connection'), cause);
    this.#over = true;
    this.#sending = false;
    this.#listener.onClosed();
  }

  #emit(event: CallEvent): void {
    if (!this.#over) this.#listener.onEvent(event);
  }

  #pump(): void {
    if (this.#writing || !this.#sending) return;
    const piece = this.#pieces.shift();
    if (piece) {
      this.#writing = true;
      this.#wire.write(piece, () => {
        this.#writing = false;
        this.bodyBytesAcked += piece.length;
        this.#pump();
        if (this.#pieces.length === 0) this.#emit({ type: 'writable' });
      });
    } else if (this.#ending) {
      this.#wire.end(this.#ending);
    }
  }

  #refuseLength(comparison: 'more' | 'fewer'): never {
    this.cancel();
    throw invalidArgument(`the body has ${comparison} than the ${this.#declaredLength} bytes of its content-length`);
  }
}
