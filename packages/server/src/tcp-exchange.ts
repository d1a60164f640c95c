import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import type { Writable } from 'node:stream';
import { type Field, type ServerExchange, validateHeaders } from '../../http3/src/index.js';
import { contentLengthOf, fromFields, pairsOf, setTimeout } from '../../io/src/index.js';
import { OWN_BODY_BYTES } from './limits.js';

/** After an early answer, the rest of a request is read for this long, so that a reset does not overtake the answer. */
const LINGER_MS = 2000;

export type NodeRequest = IncomingMessage | Http2ServerRequest;
export type NodeResponse = ServerResponse | Http2ServerResponse;

/** A request to Node's HTTP/2 or HTTP/1.1 server, made to look like one over HTTP/3. What the system has taken counts as acknowledged. */
export class TcpExchange implements ServerExchange {
  readonly id = 0;
  bodyBytesAcked = 0;
  readLimit = Infinity;
  readEnded = false;
  readonly #request: NodeRequest;
  readonly #response: NodeResponse;
  readonly #altSvc: string;
  readonly #emit: (event: 'readable' | 'writable' | 'finished') => void;
  #bytesRead = 0;
  #bytesWritten = 0;
  /** What the response's content-length says. */
  #length: number | undefined;
  #hasBody = true;

  constructor(
    request: NodeRequest,
    response: NodeResponse,
    altSvc: string,
    emit: (event: 'readable' | 'writable' | 'finished') => void,
  ) {
    this.#request = request;
    this.#response = response;
    this.#altSvc = altSvc;
    this.#emit = emit;
    request
      .on('readable', this.#onReadable)
      .on('end', this.#onEnd)
      .on('error', () => {});
    // After a reset with NO_ERROR, Node would keep the stream until its body had been read.
    request.on('aborted', () => this.cancel());
  }

  get trailers(): readonly Field[] {
    return pairsOf(this.#request.rawTrailers);
  }

  read(): Uint8Array | undefined {
    const chunk: Buffer | null = this.#bytesRead < this.readLimit ? (this.#request.read() as Buffer | null) : null;
    this.#bytesRead += chunk?.length ?? 0;
    return chunk ?? undefined;
  }

  respond(status: number, fields: readonly Field[] = []): void {
    // RFC 9110 §10.1.1: HTTP/1.0's expectation is ignored.
    if (status === 100 && this.#request.httpVersion !== '1.0') this.#response.writeContinue();
    if (status < 200) return;
    const headers = { 'alt-svc': this.#altSvc, ...fromFields(validateHeaders(fields)) };
    this.#hasBody = this.#request.method !== 'HEAD' && status !== 204 && status !== 304;
    this.#length = this.#hasBody ? contentLengthOf(headers) : undefined;
    const response = this.#response as ServerResponse;
    response.writeHead(status, headers);
    // A body of no stated length may be a feed, whose first event is long in coming.
    // `flushHeaders` would send a header's bytes above 127 as UTF-8.
    if (this.#hasBody && this.#length === undefined) response.write('', 'latin1');
  }

  write(chunk: Uint8Array): boolean {
    this.#bytesWritten += chunk.length;
    if (this.#bytesWritten > (this.#length ?? Infinity)) throw new Error('the body is longer than its content-length');
    const onTaken = (error?: Error | null): void => {
      if (error) return;
      this.bodyBytesAcked += chunk.length;
      this.#emit('writable');
    };
    if (this.#hasBody) (this.#response as Writable).write(chunk, onTaken);
    else onTaken();
    return this.#bytesWritten - this.bodyBytesAcked < OWN_BODY_BYTES;
  }

  end(trailers: readonly Field[] = []): void {
    if (this.#bytesWritten < (this.#length ?? 0)) throw new Error('the body is shorter than its content-length');
    const request = this.#request;
    const finished = (): void => this.#emit('finished');
    // HTTP/2's response calls back only once the request has ended too.
    if ('stream' in request && !request.stream.writableFinished) request.stream.once('finish', finished);
    if (trailers.length > 0) this.#response.addTrailers(fromFields(trailers));
    (this.#response as Writable).end(finished);
  }

  stopReading(): void {
    const request = this.#request;
    request.off('readable', this.#onReadable).off('end', this.#onEnd).resume();
    const stop = (): void => {
      if (request.complete) return;
      if (!this.#response.writableEnded) timer.refresh();
      else if ('stream' in request) request.stream.close();
      else request.socket.destroy();
    };
    const timer = setTimeout(stop, LINGER_MS).unref();
  }

  cancel(): void {
    const request = this.#request;
    // With no error, Node would end an HTTP/2 response in good order, and so pass a part off as the whole.
    if ('stream' in request) request.stream.destroy(new Error('cancelled'));
    else request.socket.destroy();
  }

  readonly #onReadable = (): void => this.#emit('readable');

  readonly #onEnd = (): void => {
    // Node's HTTP/2 also ends a body that was cut short, and says `aborted` only while the response is unfinished.
    this.readEnded = !('stream' in this.#request && this.#request.stream.closed);
    if (this.readEnded) this.#emit('readable');
    else this.cancel();
  };
}
