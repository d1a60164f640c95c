export type StreamKind = 'bidirectional' | 'unidirectional';

export interface CloseInfo {
  /** 32 bits. */
  closeCode: number;
  /** At most 1,024 bytes as UTF-8. */
  reason: string;
}

/** The peer gave up one half of a stream. `code` is null if that was not its application's doing. */
export interface Abort {
  readonly code: number | null;
}

/** A session's stream. Its methods are those of a QUIC stream, but error codes are the application's 32 bits. */
export interface DataStream {
  write(data: Uint8Array): void;
  /** False while the caller should wait before it writes more. */
  readonly hasRoom: boolean;
  end(): void;
  /** The peer has acknowledged every byte and the end. */
  readonly finished: boolean;
  reset(code: number): void;
  readonly stoppedByPeer: Abort | undefined;

  read(): Uint8Array | undefined;
  readonly readEnded: boolean;
  stopSending(code: number): void;
  readonly resetByPeer: Abort | undefined;
}

export type SessionEvent =
  /** There may be something to read, or one of the stream's properties has changed. */
  | { type: 'stream-changed'; stream: DataStream }
  | { type: 'datagram'; data: Uint8Array }
  /** The peer would like the session to end soon. */
  | { type: 'draining' }
  /** One of these two is the last event. Streams that had arrived whole can still be accepted and read. */
  | ({ type: 'closed' } & CloseInfo)
  | { type: 'failed'; error: Error };

/** An established session. Whatever returns undefined or false for "not now" may succeed after the next packet. */
export interface SessionTransport {
  openStream(kind: StreamKind): DataStream | undefined;
  /** The next stream that the peer has opened. */
  acceptStream(kind: StreamKind): DataStream | undefined;
  readonly maxDatagramSize: number;
  /** Copies `data`, which has to fit `maxDatagramSize`. */
  sendDatagram(data: Uint8Array): boolean;
  close(info: CloseInfo): void;
  pollEvent(): SessionEvent | undefined;
}
