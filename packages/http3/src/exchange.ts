import type { Http3Error } from './errors.js';
import type { Field } from './qpack/field.js';

/** One request and its response: we write our message's body and read the peer's. */
export interface Exchange {
  /** The stream's id. */
  readonly id: number;

  /**
   * Queues all of `chunk`, without copying it: do not change it afterwards.
   * Returns false when the caller should wait for `writable` before it writes more.
   * After `send-stopped`, `failed` or `cancel` it discards the chunk and returns false for good.
   * @throws Http3UsageError `BODY_LENGTH_MISMATCH` past the content-length, having cancelled the exchange
   */
  write(chunk: Uint8Array): boolean;
  /**
   * Ends our message. A message with no body needs this too.
   * @throws Http3UsageError `BODY_LENGTH_MISMATCH` short of the content-length, having cancelled the exchange
   */
  end(trailers?: readonly Field[]): void;
  /** Body bytes that the peer has acknowledged. It never falls, may be a few bytes low, and is exact at `finished`. */
  readonly bodyBytesAcked: number;

  /**
   * The next bytes of the peer's body, or undefined when none wait. Reading is what lets the peer send more.
   * It may also queue events, such as `failed` for a body that is cut short, so poll afterwards.
   */
  read(): Uint8Array | undefined;
  /** True once the peer's message has been read to its end and found whole. */
  readonly readEnded: boolean;
  /** The peer's trailers, if it sent any. Settled once `readEnded`. */
  readonly trailers: readonly Field[] | undefined;

  /**
   * Abandons whichever directions are open, by default with H3_REQUEST_CANCELLED. It causes no event.
   * H3_REQUEST_REJECTED is only for a server that has done nothing with the request (RFC 9114 §4.1.1).
   */
  cancel(errorCode?: number): void;
}

export interface ServerExchange extends Exchange {
  /**
   * Sends any number of 1xx heads, then the final one, which `write` and `end` follow.
   * What is written in answer to HEAD is dropped.
   * @throws Http3UsageError `INVALID_HEADER`, `HEADERS_TOO_LARGE`
   */
  respond(status: number, headers?: readonly Field[]): void;
  /** Discards the rest of the request and asks the client to stop sending it. The response is unaffected. */
  stopReading(): void;
}

export type ExchangeNotice =
  /** There are body bytes or the end to read. No other comes until `read` has returned undefined. */
  | { type: 'readable' }
  /** There is room to write again. */
  | { type: 'writable' }
  /**
   * The peer wants no more of our message. Its own still arrives: this is how a server answers early.
   * It is also all that a server hears when a client cancels after sending its whole request.
   */
  | { type: 'send-stopped'; errorCode: number }
  /** The peer has acknowledged all of our message. */
  | { type: 'finished' }
  /** The exchange is over, and did not complete. */
  | { type: 'failed'; error: Http3Error };

export type ConnectionEvent =
  /** The peer is shutting down. Exchanges that have not failed carry on. */
  | { type: 'goaway' }
  /** We closed the transport because the peer broke a rule. Every open exchange has had `failed`. */
  | { type: 'connection-error'; error: Http3Error };
