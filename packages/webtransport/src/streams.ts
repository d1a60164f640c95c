import {
  type ReadableByteStreamController,
  ReadableStream,
  WritableStream,
  type WritableStreamDefaultController,
} from 'node:stream/web';
import type { DataStream } from '../../http3/src/index.js';
import { Deferred, queueMicrotask } from '../../io/src/index.js';
import { viewOf } from './bytes.js';
import { WebTransportError } from './error.js';
import type { Bytes } from './types.js';

export interface StreamHost {
  wake(): void;
  /** Neither half needs any more events. */
  onDone(): void;
}

/**
 * One stream as web streams. Take the halves that it has at once, and each only once.
 * Nothing is read ahead: what is unread waits in the transport, where flow control bounds it.
 */
export class StreamHalves {
  readonly #stream: DataStream;
  readonly #host: StreamHost;
  /** Each is set while its half is open. */
  #source: ReadableByteStreamController | undefined;
  #sink: WritableStreamDefaultController | undefined;
  #wanted = false;
  /** A write that waits for room, or the close that waits for its acknowledgement. */
  #pending: { until: 'hasRoom' | 'finished'; done: Deferred<void> } | undefined;
  #ended: Error | undefined;

  constructor(stream: DataStream, host: StreamHost) {
    this.#stream = stream;
    this.#host = host;
  }

  readable(): ReadableStream<Uint8Array> {
    const readable = new ReadableStream({
      type: 'bytes',
      start: (controller: ReadableByteStreamController) => {
        this.#source = controller;
      },
      pull: () => {
        this.#wanted = true;
        this.#updateReceiving();
        this.#host.wake();
      },
      cancel: (reason) => {
        this.#stream.stopSending(codeOf(reason));
        this.#closeReceiving();
        this.#host.wake();
      },
    });
    queueMicrotask(() => this.#updateReceiving());
    return readable;
  }

  writable(): WritableStream<Bytes> {
    const writable = new WritableStream<Bytes>({
      start: (controller) => {
        this.#sink = controller;
        // A sink's `abort` would wait for the write in progress, and a peer that does not read never ends that.
        // Node has `signal`, which its types lack.
        const { signal } = controller as WritableStreamDefaultController & { signal: AbortSignal };
        signal.addEventListener('abort', () => this.#reset(signal.reason));
      },
      write: (chunk) => this.#write(chunk),
      close: () => {
        this.#stream.end();
        return this.#wait('finished');
      },
    });
    this.#updateSending();
    return writable;
  }

  update(): void {
    this.#updateReceiving();
    this.#updateSending();
  }

  /** The session is over. */
  end(error: Error): void {
    this.#ended = error;
    this.update();
  }

  #write(chunk: Bytes): Promise<void> | undefined {
    try {
      // The writer may use its buffer again, and the transport keeps what it is given.
      this.#stream.write(viewOf(chunk).slice());
    } catch (error) {
      // The stream is now errored, and nothing else would tell the peer.
      this.#reset(error);
      throw error;
    }
    return this.#wait('hasRoom');
  }

  #wait(until: 'hasRoom' | 'finished'): Promise<void> | undefined {
    this.#host.wake();
    if (until === 'hasRoom' && this.#stream.hasRoom) return undefined;
    this.#pending = { until, done: new Deferred() };
    return this.#pending.done.promise;
  }

  #reset(reason: unknown): void {
    if (!this.#sink) return;
    this.#stream.reset(codeOf(reason));
    // A write that resolves lets the abort itself resolve. A close must not pass for done.
    if (this.#pending?.until === 'finished') this.#pending.done.reject(reason);
    else this.#pending?.done.resolve();
    this.#closeSending();
    this.#host.wake();
  }

  #updateSending(): void {
    if (!this.#sink) return;
    const { stoppedByPeer, finished } = this.#stream;
    const error = stoppedByPeer ? aborted('stopped', stoppedByPeer.code) : this.#ended;
    if (error && !finished) {
      this.#pending?.done.reject(error);
      this.#sink.error(error);
    } else if (this.#pending && this.#stream[this.#pending.until]) {
      this.#pending.done.resolve();
      this.#pending = undefined;
    }
    if (error || finished) this.#closeSending();
  }

  #updateReceiving(): void {
    const source = this.#source;
    if (!source) return;
    const stream = this.#stream;
    while (this.#source && (this.#wanted || this.#ended)) {
      const chunk = stream.read();
      if (!chunk) break;
      this.#wanted = false;
      // A byte stream takes over the whole buffer, which the transport shares between chunks.
      source.enqueue(new Uint8Array(chunk));
    }
    // `enqueue` may have called `pull`, and that may have met the end.
    if (!this.#source) return;
    if (stream.readEnded) {
      this.#closeReceiving();
      close(source);
      return;
    }
    const error = stream.resetByPeer ? aborted('reset', stream.resetByPeer.code) : this.#ended;
    if (!error) return;
    this.#closeReceiving();
    source.error(error);
  }

  #closeReceiving(): void {
    this.#source = undefined;
    if (!this.#sink) this.#host.onDone();
  }

  #closeSending(): void {
    this.#sink = undefined;
    this.#pending = undefined;
    if (!this.#source) this.#host.onDone();
  }
}

function close(source: ReadableByteStreamController): void {
  try {
    source.close();
    // A reader that brought its own buffer has to be handed it back. Node's types have no such request.
    (source.byobRequest as { respond(bytes: number): void } | null | undefined)?.respond(0);
  } catch {
    // The end fell inside an element of the reader's view, and the reader has been told.
  }
}

function codeOf(reason: unknown): number {
  return reason instanceof WebTransportError ? (reason.streamErrorCode ?? 0) : 0;
}

function aborted(how: 'stopped' | 'reset', streamErrorCode: number | null): WebTransportError {
  const code = streamErrorCode === null ? '' : ` with code ${streamErrorCode}`;
  return new WebTransportError(`the peer ${how} the stream${code}`, { streamErrorCode });
}
