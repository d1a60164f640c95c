/** A QUIC stream as the application sees it. A one-way stream has only the half that fits its direction. */
export interface Stream {
  readonly id: number;
  readonly bidirectional: boolean;

  /**
   * Queues all of `data`, without copying it: do not change it afterwards.
   * Returns false when the caller should wait for `stream-writable` before it writes more.
   * Once the sending half is reset or stopped, data is discarded.
   */
  write(data: Uint8Array): boolean;
  /** Ends the sending half after the data already written. */
  end(): void;
  /** Abandons the sending half (RESET_STREAM). */
  reset(errorCode: number): void;
  /** Bytes from the start of the stream that the peer has acknowledged. */
  readonly bytesAcked: number;

  /**
   * The next bytes in order, which become the caller's, or undefined when none wait.
   * Reading is what lets the peer send more.
   */
  read(): Uint8Array | undefined;
  /** True once the peer has ended the stream and every byte has been read. */
  readonly readEnded: boolean;
  /** Discards what is unread and asks the peer to stop (STOP_SENDING). */
  stopSending(errorCode: number): void;
}

export type StreamEvent =
  /** The peer opened a stream. */
  | { type: 'stream-opened'; stream: Stream }
  /** There are bytes or the end to read. More may arrive with no new event until `read` has returned undefined. */
  | { type: 'stream-readable'; stream: Stream }
  /** `write` returned false, and there is room again. */
  | { type: 'stream-writable'; stream: Stream }
  /** The peer has acknowledged every byte and the end. */
  | { type: 'stream-finished'; stream: Stream }
  /** The peer abandoned its sending half; unread bytes are gone. */
  | { type: 'stream-reset'; stream: Stream; errorCode: number }
  /** The peer asked us to stop sending, and our half has been reset. */
  | { type: 'stream-stopped'; stream: Stream; errorCode: number }
  /** The peer raised its limit on our streams, so `openStream` may succeed again. */
  | { type: 'streams-available' };

/** The part of a connection that an application protocol needs. */
export interface StreamTransport {
  /** Undefined while the peer's limit allows no further stream of that kind. */
  openStream(kind: 'bidirectional' | 'unidirectional'): Stream | undefined;
  /** Closes the connection at once with an application error code. */
  close(errorCode: number, reason?: string): void;
}
