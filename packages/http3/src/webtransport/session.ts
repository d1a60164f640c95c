import { Queue } from '../../../quic/src/index.js';
import { Http3Error, Http3ErrorCode } from '../errors.js';
import type { Exchange, ExchangeNotice } from '../exchange.js';
import { MAX_UNACCEPTED_STREAMS } from '../limits.js';
import { CapsuleReader, closeCapsule, drainCapsule } from './capsules.js';
import type { QuicDataStream, StreamOwner } from './data-stream.js';
import type { CloseInfo, DataStream, SessionEvent, SessionTransport, StreamKind } from './types.js';
import { datagramHeader, joinBytes, WT_SESSION_GONE } from './wire.js';

/** What a session needs of its connection. */
export interface SessionHost {
  readonly maxMessageSize: number;
  sendDatagram(data: Uint8Array): boolean;
  openStream(kind: StreamKind, sessionId: number): QuicDataStream | undefined;
  /** A session has become established, has ended, or has room for a stream again. */
  onSessionChanged(): void;
}

/** One session in either role: its CONNECT stream, and the streams and datagrams that name it. */
export class WebTransportSession implements SessionTransport {
  readonly id: number;
  readonly #exchange: Exchange;
  readonly #host: SessionHost;
  readonly #capsules: CapsuleReader;
  readonly #datagramHeader: Uint8Array;
  readonly #events = new Queue<SessionEvent>();
  readonly #streams = new Set<QuicDataStream>();
  readonly #waitingResets = new Set<QuicDataStream>();
  readonly #unaccepted: Record<StreamKind, DataStream[]> = { bidirectional: [], unidirectional: [] };
  readonly #owner: StreamOwner = {
    onChanged: (stream) => this.#emit({ type: 'stream-changed', stream }),
    onDone: (stream) => this.#streams.delete(stream),
    onResetWaiting: (stream) => this.#waitingResets.add(stream),
  };
  #state: 'pending' | 'open' | 'ended' = 'pending';
  #closedByPeer = false;
  #maxUnaccepted = MAX_UNACCEPTED_STREAMS;

  constructor(exchange: Exchange, host: SessionHost) {
    this.id = exchange.id;
    this.#exchange = exchange;
    this.#host = host;
    this.#capsules = new CapsuleReader(exchange);
    this.#datagramHeader = datagramHeader(exchange.id);
  }

  get state(): 'pending' | 'open' | 'ended' {
    return this.#state;
  }

  get maxDatagramSize(): number {
    return Math.max(0, this.#host.maxMessageSize - this.#datagramHeader.length);
  }

  openStream(kind: StreamKind): DataStream | undefined {
    const stream = this.#state === 'open' ? this.#host.openStream(kind, this.id) : undefined;
    if (stream) this.#own(stream);
    return stream;
  }

  acceptStream(kind: StreamKind): DataStream | undefined {
    const wasFull = !this.hasRoomFor(kind);
    const stream = this.#unaccepted[kind].shift();
    if (wasFull) this.#host.onSessionChanged();
    return stream;
  }

  sendDatagram(data: Uint8Array): boolean {
    return this.#state === 'open' && this.#host.sendDatagram(joinBytes(this.#datagramHeader, data));
  }

  /** Asks the peer to end the session soon. */
  drain(): void {
    if (this.#state === 'open') this.#exchange.write(drainCapsule());
  }

  close(info: CloseInfo): void {
    if (this.#state !== 'open') return;
    this.#exchange.write(closeCapsule(info));
    this.#exchange.end();
    this.#end({ type: 'closed', ...info });
  }

  pollEvent(): SessionEvent | undefined {
    const event = this.#events.shift();
    if (!event) for (const stream of this.#waitingResets) if (stream.flushReset()) this.#waitingResets.delete(stream);
    return event;
  }

  /** A 2xx response has been sent or received. */
  establish(): void {
    if (this.#state !== 'pending') return;
    this.#state = 'open';
    this.#host.onSessionChanged();
    this.#readCapsules();
  }

  /** Ends it with no word to the peer: its CONNECT stream or its connection is already gone. */
  fail(error: Error): void {
    this.#end({ type: 'failed', error });
  }

  hasRoomFor(kind: StreamKind): boolean {
    return this.#unaccepted[kind].length < this.#maxUnaccepted;
  }

  handleStream(stream: QuicDataStream): void {
    this.#own(stream);
    this.#unaccepted[stream.kind].push(stream);
  }

  handleDatagram(data: Uint8Array): void {
    this.#emit({ type: 'datagram', data });
  }

  handleGoAway(): void {
    this.#emit({ type: 'draining' });
  }

  /** STOP_SENDING is not taken for the end: it may overtake the capsule or the response that gives the reason. */
  handleNotice(notice: ExchangeNotice): void {
    if (notice.type === 'failed') this.fail(notice.error);
    else if (notice.type === 'readable' && this.#state !== 'pending') this.#readCapsules();
  }

  /** It goes on after we have closed, so that the stream is read to its end. */
  #readCapsules(): void {
    try {
      while (!this.#closedByPeer) {
        const capsule = this.#capsules.next();
        if (!capsule) return;
        if (capsule.type === 'closed') this.#onClosedByPeer(capsule);
        else this.#emit(capsule);
      }
      this.#capsules.expectEnd();
    } catch (error) {
      if (!(error instanceof Http3Error)) throw error;
      this.#exchange.cancel(Http3ErrorCode[error.code]);
      this.fail(error);
    }
  }

  #onClosedByPeer(event: SessionEvent): void {
    this.#closedByPeer = true;
    if (this.#state === 'open') this.#exchange.end();
    this.#end(event);
  }

  #end(last: SessionEvent): void {
    if (this.#state === 'ended') return;
    // Streams that were held back are taken in first, as they may have arrived whole.
    this.#maxUnaccepted = Infinity;
    this.#host.onSessionChanged();
    this.#emit(last);
    this.#state = 'ended';
    for (const stream of this.#streams) stream.abandon(WT_SESSION_GONE);
    this.#host.onSessionChanged();
  }

  #own(stream: QuicDataStream): void {
    stream.owner = this.#owner;
    if (!stream.done) this.#streams.add(stream);
  }

  #emit(event: SessionEvent): void {
    if (this.#state !== 'ended') this.#events.push(event);
  }
}
