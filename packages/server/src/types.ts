import type { Readable } from 'node:stream';
import type { Batch, Chunks, IncomingHeaders, OutgoingHeaders, Room } from '../../io/src/index.js';
import type { Address } from '../../quic/src/index.js';

export interface IncomingRequest {
  readonly method: string;
  readonly authority: string;
  /** As it was sent, with its query. */
  readonly path: string;
  readonly headers: IncomingHeaders;
  /** It fails if it is cut short or stalls. What is unread once the reply is sent is refused. */
  readonly body: Readable;
  /**
   * In place of `body`, within the server's limits on memory, which count a batch until the next is asked for.
   * It sends 100 Continue, if the client waits for that.
   */
  batches(): AsyncIterable<Batch>;
  /** Makes the body fail with `error`, unless it has been read to its end. */
  cutShort(error: Error): void;
  /** Aborted if the reply can no longer be delivered. */
  readonly signal: AbortSignal;
  /** Empty until `body` has ended. */
  readonly trailers: IncomingHeaders;
  /** Whom the request is counted against. */
  readonly client: string;
  /** Where the client was last heard from. */
  readonly remote: Address;
  /** Sends a 1xx response. */
  inform(status: number, headers?: OutgoingHeaders): void;
}

/** Makes a body that keeps within the server's limits on memory, by asking for `room` before it makes each chunk. */
type PacedBody = (acknowledged: () => number, room: Room) => Chunks;

export interface Reply {
  readonly status: number;
  readonly headers?: OutgoingHeaders;
  /** Chunks are kept until they are acknowledged, and must not change. If they throw, the stream is reset. */
  readonly body?: string | Uint8Array | Chunks | PacedBody | undefined;
  readonly trailers?: OutgoingHeaders;
  /** Hears why the reply could not be sent. It must not throw. */
  readonly onError?: (error: unknown) => void;
}

/** One that throws has its request answered with 500. */
export type Handler = (request: IncomingRequest) => Reply | Promise<Reply>;
