import type { ClientHttp2Session, ClientHttp2Stream } from 'node:http2';
import type { CloseInfo, DataStream, SessionEvent, SessionTransport, StreamKind } from '../../http3/src/index.js';
import { setImmediate, setTimeout } from '../../io/src/index.js';
import { Queue, readVarint, varintLengthFromPrefix } from '../../quic/src/index.js';
import type { Library, LibrarySession, LibraryStream, SessionCallbacks } from './http2-library.js';
import { Http2Stream } from './http2-stream.js';
import { interrupted } from './plan.js';

const Setting = { MAX_DATA: 0x2b61, STREAM_DATA_UNI: 0x2b62, STREAM_DATA_BIDI: 0x2b63, UNI: 0x2b64, BIDI: 0x2b65 };
const STREAM_WINDOW_BYTES = 2 ** 20;
/** Beyond what all the open streams' own windows come to, so that unread streams hold up no other. */
const SESSION_WINDOW_BYTES = 2 ** 29;
const MAX_STREAMS = 100;
/** The library lets the peer replace a stream that has ended, read or not. Past this many of a kind, the session fails. */
const MAX_UNACCEPTED_STREAMS = 4096;
/** A capsule is held until it is whole. None that flow control allows is longer. */
const MAX_CAPSULE_BYTES = STREAM_WINDOW_BYTES + 64;
const MAX_REASON_BYTES = 1024;
/** How long the last capsule may take to leave. */
const LINGER_MS = 3000;

/** What we let the server send (draft-ietf-webtrans-http2). */
export const SETTINGS: Record<number, number> = {
  [Setting.MAX_DATA]: SESSION_WINDOW_BYTES,
  [Setting.STREAM_DATA_UNI]: STREAM_WINDOW_BYTES,
  [Setting.STREAM_DATA_BIDI]: STREAM_WINDOW_BYTES,
  [Setting.UNI]: MAX_STREAMS,
  [Setting.BIDI]: MAX_STREAMS,
};

/** A session over HTTP/2: the library's callbacks, in the shape that a session over HTTP/3 has. */
export class Http2Session implements SessionTransport, SessionCallbacks {
  state: 'connected' | 'closed' = 'connected';
  readonly objint: LibrarySession;
  readonly #http2: ClientHttp2Session;
  readonly #stream: ClientHttp2Stream;
  readonly #peer: string;
  readonly #onTurn: () => void;
  readonly #events = new Queue<SessionEvent>();
  readonly #unaccepted = { bidirectional: new Queue<DataStream>(), unidirectional: new Queue<DataStream>() };
  #opened: DataStream | undefined;
  #turn: NodeJS.Immediate | undefined;
  #partial: Buffer = Buffer.alloc(0);

  /** `stream` has had a 2xx response. */
  constructor(
    library: Library,
    http2: ClientHttp2Session,
    stream: ClientHttp2Stream,
    peer: string,
    onTurn: () => void,
  ) {
    this.#http2 = http2;
    this.#stream = stream;
    this.#peer = peer;
    this.#onTurn = onTurn;
    this.objint = start(library, stream, http2.remoteSettings.customSettings ?? {});
    this.objint.jsobj = this;
    const parser = this.objint.capsParser;
    const parse = parser.parseData.bind(parser);
    parser.parseData = (data) => this.#receive(data, parse);
    // A write after the end would destroy the stream, and the last capsule with it.
    const write = parser.writeCapsule.bind(parser);
    parser.writeCapsule = (capsule) => this.state === 'connected' && write(capsule);
    // The library reports a close and a failure alike, and resets the stream with the application's code.
    parser.onCloseWebTransportSession = ({ code, reason }) => this.#end({ type: 'closed', closeCode: code, reason });
    parser.closeHttp2Stream = () => stream.close();
    stream.on('end', () => this.#onEnd()).on('drain', () => this.#wake());
    stream.on('close', () => http2.close());
    http2.on('goaway', () => this.onGoAwayReceived());
  }

  get maxDatagramSize(): number {
    return this.objint.getMaxDatagramSize();
  }

  openStream(kind: StreamKind): DataStream | undefined {
    const { objint } = this;
    const ids = kind === 'bidirectional' ? objint.streamIdMngrBi : objint.streamIdMngrUni;
    if (this.state === 'closed' || !ids.canOpenNextOutgoingStream()) return undefined;
    if (kind === 'bidirectional') objint.orderBidiStream({});
    else objint.orderUnidiStream({});
    return this.#opened;
  }

  acceptStream(kind: StreamKind): DataStream | undefined {
    return this.#unaccepted[kind].shift();
  }

  sendDatagram(data: Uint8Array): boolean {
    if (this.state === 'closed' || this.#stream.writableNeedDrain) return false;
    this.objint.writeDatagram(data.slice());
    return true;
  }

  close({ closeCode, reason }: CloseInfo): void {
    if (this.state === 'closed') return;
    const bytes = Buffer.alloc(MAX_REASON_BYTES);
    this.objint.close({ code: closeCode, reason: bytes.toString('utf8', 0, bytes.write(reason)) });
    this.#end({ type: 'closed', closeCode, reason });
  }

  pollEvent(): SessionEvent | undefined {
    return this.#events.shift();
  }

  onStream({
    stream,
    bidirectional,
    incoming,
  }: {
    stream: LibraryStream;
    bidirectional: boolean;
    incoming: boolean;
  }): void {
    const wrapped = new Http2Stream(stream, this, () => this.#emit({ type: 'stream-changed', stream: wrapped }));
    const waiting = this.#unaccepted[bidirectional ? 'bidirectional' : 'unidirectional'];
    if (!incoming) this.#opened = wrapped;
    else if (waiting.length < MAX_UNACCEPTED_STREAMS) waiting.push(wrapped);
    else this.#fail(`over ${MAX_UNACCEPTED_STREAMS} of its streams have not been accepted`);
  }

  onDatagramReceived({ datagram }: { datagram: Uint8Array }): void {
    if (datagram.length <= this.maxDatagramSize) this.#emit({ type: 'datagram', data: datagram.slice() });
  }

  onGoAwayReceived(): void {
    this.#emit({ type: 'draining' });
  }

  onClose({ error }: { error: string }): void {
    this.#fail(error || 'the connection closed');
  }

  /** The library gets whole capsules only, as it loses the second part of one that is cut on stream 0. */
  #receive(data: Buffer, parse: (capsule: Buffer) => void): void {
    if (this.state === 'closed') return;
    let bytes = this.#partial.length > 0 ? Buffer.concat([this.#partial, data]) : data;
    try {
      for (let end = capsuleEnd(bytes); end <= bytes.length && this.state === 'connected'; end = capsuleEnd(bytes)) {
        parse(bytes.subarray(0, end));
        bytes = bytes.subarray(end);
      }
    } catch (error) {
      this.#fail(error);
    }
    this.#partial = bytes;
    this.#wake();
  }

  /** Node also ends a stream whose connection is lost, and has then closed it. */
  #onEnd(): void {
    if (this.#partial.length > 0 || this.#stream.rstCode || this.#stream.aborted) this.#fail('the connection closed');
    else this.#end({ type: 'closed', closeCode: 0, reason: '' });
  }

  #fail(cause: unknown): void {
    if (this.state === 'closed') return;
    this.#end({ type: 'failed', error: interrupted(cause, this.#peer) });
    this.#http2.destroy();
  }

  #end(last: SessionEvent): void {
    if (this.state === 'closed') return;
    this.#emit(last);
    this.state = 'closed';
    if (!this.#stream.writableEnded) this.#stream.end(() => this.#stream.close());
    setTimeout(() => this.#http2.destroy(), LINGER_MS).unref();
  }

  #emit(event: SessionEvent): void {
    if (this.state === 'closed') return;
    this.#events.push(event);
    this.#wake();
  }

  #wake(): void {
    this.#turn ??= setImmediate(() => {
      this.#turn = undefined;
      this.#onTurn();
    });
  }
}

function start(library: Library, stream: ClientHttp2Stream, theirs: Record<number, number>): LibrarySession {
  return new library.Http2WebTransportSession({
    stream,
    isclient: true,
    createParser: (nativesession) =>
      new library.Http2CapsuleParser({
        stream,
        isclient: true,
        nativesession,
        initialStreamSendWindowOffsetBidi: theirs[Setting.STREAM_DATA_BIDI] ?? 0,
        initialStreamSendWindowOffsetUnidi: theirs[Setting.STREAM_DATA_UNI] ?? 0,
        initialStreamReceiveWindowOffset: STREAM_WINDOW_BYTES,
        streamShouldAutoTuneReceiveWindow: false,
        streamReceiveWindowSizeLimit: STREAM_WINDOW_BYTES,
      }),
    initialBidirectionalSendStreams: theirs[Setting.BIDI] ?? 0,
    initialUnidirectionalSendStreams: theirs[Setting.UNI] ?? 0,
    initialBidirectionalReceiveStreams: MAX_STREAMS,
    initialUnidirectionalReceiveStreams: MAX_STREAMS,
    sendWindowOffset: theirs[Setting.MAX_DATA] ?? 0,
    receiveWindowOffset: SESSION_WINDOW_BYTES,
    shouldAutoTuneReceiveWindow: false,
    receiveWindowSizeLimit: SESSION_WINDOW_BYTES,
  });
}

/** Where the first capsule ends. Infinity until its type and length have arrived. */
function capsuleEnd(bytes: Buffer): number {
  const lengthAt = varintLengthFromPrefix(bytes[0] ?? 0);
  const valueAt = lengthAt + varintLengthFromPrefix(bytes[lengthAt] ?? 0);
  if (valueAt > bytes.length) return Infinity;
  const length = readVarint(bytes, lengthAt);
  if (length > MAX_CAPSULE_BYTES) throw new Error(`it sent a capsule of ${length} bytes`);
  return valueAt + length;
}
