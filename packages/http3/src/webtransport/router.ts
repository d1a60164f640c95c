import type { Connection, Stream, StreamEvent, StreamTransport } from '../../../quic/src/index.js';
import { connectionError, Http3Error, Http3ErrorCode } from '../errors.js';
import type { Exchange } from '../exchange.js';
import { encodeVarints } from '../frames.js';
import { MAX_EARLY_DATAGRAMS, MAX_EARLY_STREAMS } from '../limits.js';
import { kindOf, QuicDataStream } from './data-stream.js';
import { PeekedStream } from './peeked-stream.js';
import { type SessionHost, WebTransportSession } from './session.js';
import type { StreamKind } from './types.js';
import { type Datagram, decodeDatagram, STREAM_SIGNAL, WT_BUFFERED_STREAM_REJECTED, WT_SESSION_GONE } from './wire.js';

export type Transport = StreamTransport & Pick<Connection, 'maxMessageSize' | 'sendDatagram' | 'readDatagram'>;
export type TransportEvent = StreamEvent | { type: 'datagram-readable' };

/** Plain HTTP/3, which takes every stream that is not WebTransport's. */
interface Http {
  handleEvent(event: StreamEvent): void;
  abort(error: Http3Error): void;
}

/** A stream of the peer's whose header has not been read. The transport's stream limit bounds their number. */
interface Unsorted {
  readonly stream: PeekedStream;
  stopped?: StreamEvent;
}

/**
 * Stands between QUIC and HTTP/3, and takes out the streams and datagrams that are WebTransport's.
 * A connection carries one session at a time, so that QUIC's flow control is the session's own.
 */
export class Router implements SessionHost {
  readonly #transport: Transport;
  readonly #http: Http;
  readonly #unsorted = new Map<Stream, Unsorted>();
  readonly #sorted = new WeakMap<Stream, QuicDataStream>();
  #earlyStreams: { sessionId: number; stream: QuicDataStream }[] = [];
  #earlyDatagrams: Datagram[] = [];
  #session: WebTransportSession | undefined;

  constructor(transport: Transport, http: Http) {
    this.#transport = transport;
    this.#http = http;
  }

  /** The latest, which may have ended. */
  get session(): WebTransportSession | undefined {
    return this.#session;
  }

  get maxMessageSize(): number {
    return this.#transport.maxMessageSize;
  }

  begin(exchange: Exchange): WebTransportSession {
    this.#session = new WebTransportSession(exchange, this);
    return this.#session;
  }

  sendDatagram(data: Uint8Array): boolean {
    return this.#transport.sendDatagram(data);
  }

  openStream(kind: StreamKind, sessionId: number): QuicDataStream | undefined {
    const inner = this.#transport.openStream(kind);
    if (!inner) return undefined;
    const stream = new QuicDataStream(inner, encodeVarints(STREAM_SIGNAL[kind], sessionId));
    this.#sorted.set(inner, stream);
    return stream;
  }

  onSessionChanged(): void {
    const [streams, datagrams] = [this.#earlyStreams, this.#earlyDatagrams];
    this.#earlyStreams = [];
    this.#earlyDatagrams = [];
    for (const { sessionId, stream } of streams) this.#placeStream(sessionId, stream);
    for (const datagram of datagrams) this.#placeDatagram(datagram);
    this.guard(() => {
      for (const unsorted of this.#unsorted.values()) this.#sort(unsorted);
    });
  }

  handleEvent(event: TransportEvent): void {
    this.guard(() => {
      if (event.type === 'datagram-readable') this.#readDatagrams();
      else if (event.type === 'streams-available') this.#http.handleEvent(event);
      else this.#route(event.stream, event);
    });
  }

  /** Closes the connection if `work` finds that the peer broke a rule. */
  guard(work: () => void): void {
    try {
      work();
    } catch (error) {
      if (!(error instanceof Http3Error)) throw error;
      this.#http.abort(error);
    }
  }

  #route(inner: Stream, event: StreamEvent): void {
    if (event.type === 'stream-opened') this.#unsorted.set(inner, { stream: new PeekedStream(inner) });
    const unsorted = this.#unsorted.get(inner);
    if (!unsorted) (this.#sorted.get(inner) ?? this.#http).handleEvent(event);
    else if (event.type === 'stream-stopped') unsorted.stopped = event;
    else if (event.type === 'stream-reset') this.#drop(inner);
    else this.#sort(unsorted);
  }

  #sort({ stream, stopped }: Unsorted): void {
    const { inner } = stream;
    const kind = kindOf(stream);
    // Reading the header may finish a short stream, and so let the peer open another.
    if (this.#session?.state === 'open' && !this.#session.hasRoomFor(kind) && !inner.readEnded) return;
    const signal = stream.peekVarint(0);
    if (!signal && !inner.readEnded) return;
    if (signal?.value !== STREAM_SIGNAL[kind]) {
      this.#unsorted.delete(inner);
      this.#http.handleEvent({ type: 'stream-opened', stream });
      if (stopped) this.#http.handleEvent(stopped);
      return;
    }
    const sessionId = stream.peekVarint(signal.end);
    if (!sessionId) {
      if (inner.readEnded) this.#drop(inner);
      return;
    }
    this.#unsorted.delete(inner);
    if (sessionId.value % 4 !== 0) throw connectionError('H3_ID_ERROR', 'a session id does not name a request stream');
    stream.skip(sessionId.end);
    const data = new QuicDataStream(stream);
    this.#sorted.set(inner, data);
    if (stopped) data.handleEvent(stopped);
    this.#placeStream(sessionId.value, data);
  }

  /** It ended before it said what it was for. */
  #drop(inner: Stream): void {
    this.#unsorted.delete(inner);
    if (inner.bidirectional) inner.reset(Http3ErrorCode.H3_REQUEST_INCOMPLETE);
  }

  #readDatagrams(): void {
    for (let bytes = this.#transport.readDatagram(); bytes; bytes = this.#transport.readDatagram()) {
      this.#placeDatagram(decodeDatagram(bytes));
    }
  }

  #placeStream(sessionId: number, stream: QuicDataStream): void {
    const session = this.#find(sessionId);
    if (session === 'gone') stream.abandon(WT_SESSION_GONE);
    else if (session !== 'early') session.handleStream(stream);
    else if (this.#earlyStreams.length < MAX_EARLY_STREAMS) this.#earlyStreams.push({ sessionId, stream });
    else stream.abandon(WT_BUFFERED_STREAM_REJECTED);
  }

  #placeDatagram(datagram: Datagram): void {
    const session = this.#find(datagram.sessionId);
    if (session === 'gone') return;
    if (session !== 'early') session.handleDatagram(datagram.data);
    else if (this.#earlyDatagrams.push(datagram) > MAX_EARLY_DATAGRAMS) this.#earlyDatagrams.shift();
  }

  #find(sessionId: number): WebTransportSession | 'early' | 'gone' {
    const session = this.#session;
    if (!session || sessionId > session.id) return 'early';
    if (sessionId < session.id || session.state === 'ended') return 'gone';
    return session.state === 'open' ? session : 'early';
  }
}
