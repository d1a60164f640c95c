import type { Stream, StreamEvent } from '../../../quic/src/index.js';
import type { Abort, DataStream, StreamKind } from './types.js';
import { fromHttp3Code, toHttp3Code } from './wire.js';

export interface StreamOwner {
  onChanged(stream: QuicDataStream): void;
  /** Neither half needs anything more. */
  onDone(stream: QuicDataStream): void;
  /** It needs `flushReset` after each packet, until that returns true. */
  onResetWaiting(stream: QuicDataStream): void;
}

export function kindOf(stream: Stream): StreamKind {
  return stream.bidirectional ? 'bidirectional' : 'unidirectional';
}

/** What follows the header on a QUIC stream that belongs to a session. */
export class QuicDataStream implements DataStream {
  readonly kind: StreamKind;
  hasRoom = true;
  finished = false;
  stoppedByPeer: Abort | undefined;
  resetByPeer: Abort | undefined;
  /** Unset while the stream waits for its session. */
  owner: StreamOwner | undefined;
  readonly #stream: Stream;
  readonly #headerBytes: number;
  #sending: boolean;
  #receiving: boolean;
  #waitingReset: number | undefined;
  /** The rest of a stream that had arrived whole when its session ended. */
  #salvaged: Uint8Array[] | undefined;

  /** `header` is given for a stream that we open. */
  constructor(stream: Stream, header?: Uint8Array) {
    this.kind = kindOf(stream);
    this.#stream = stream;
    this.#headerBytes = header?.length ?? 0;
    this.#sending = stream.bidirectional || header !== undefined;
    this.#receiving = stream.bidirectional || header === undefined;
    if (header) stream.write(header);
  }

  get readEnded(): boolean {
    return this.#salvaged ? this.#salvaged.length === 0 : !this.resetByPeer && this.#stream.readEnded;
  }

  write(data: Uint8Array): void {
    if (this.#sending) this.hasRoom = this.#stream.write(data);
  }

  end(): void {
    if (this.#sending) this.#stream.end();
  }

  reset(code: number): void {
    if (!this.#sending) return;
    this.#waitingReset = toHttp3Code(code);
    if (!this.flushReset()) this.owner?.onResetWaiting(this);
  }

  /** With no RESET_STREAM_AT, a reset could overtake the header, and the peer would never hear of the stream. */
  flushReset(): boolean {
    if (this.#waitingReset === undefined || !this.#sending) return true;
    if (this.#stream.bytesAcked < this.#headerBytes) return false;
    this.#stream.reset(this.#waitingReset);
    this.#closeSending();
    return true;
  }

  read(): Uint8Array | undefined {
    if (!this.#receiving) return this.#salvaged?.shift();
    const chunk = this.#stream.read();
    if (this.#stream.readEnded) this.#closeReceiving();
    return chunk;
  }

  stopSending(code: number): void {
    if (!this.#receiving) return;
    this.#stream.stopSending(toHttp3Code(code));
    this.#closeReceiving();
  }

  /** Gives up both halves, with a code of the protocol's. */
  abandon(errorCode: number): void {
    if (this.#sending) this.#stream.reset(errorCode);
    this.#closeSending();
    if (!this.#receiving) return;
    const rest: Uint8Array[] = [];
    for (let chunk = this.#stream.read(); chunk; chunk = this.#stream.read()) rest.push(chunk);
    if (this.#stream.readEnded) this.#salvaged = rest;
    else this.#stream.stopSending(errorCode);
    this.#closeReceiving();
  }

  handleEvent(event: StreamEvent): void {
    if (event.type === 'stream-writable') {
      this.hasRoom = true;
    } else if (event.type === 'stream-finished') {
      this.finished = true;
      this.#closeSending();
    } else if (event.type === 'stream-stopped') {
      this.stoppedByPeer = { code: fromHttp3Code(event.errorCode) };
      this.#closeSending();
    } else if (event.type === 'stream-reset') {
      this.resetByPeer = { code: fromHttp3Code(event.errorCode) };
      this.#closeReceiving();
    }
    this.owner?.onChanged(this);
  }

  get done(): boolean {
    return !this.#sending && !this.#receiving;
  }

  #closeSending(): void {
    this.#sending = false;
    if (this.done) this.owner?.onDone(this);
  }

  #closeReceiving(): void {
    this.#receiving = false;
    if (this.done) this.owner?.onDone(this);
  }
}
