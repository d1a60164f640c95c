import type { Connection, ConnectionEvent } from '../connection.js';
import type { QuicError } from '../errors.js';
import type { Stream } from '../streams/stream.js';

export interface Request {
  readonly data: Buffer;
  /** Set once it has arrived whole. */
  response?: Buffer;
}

/** The simplest application: a request is a stream's bytes up to its end, and so is the response. */
export class Peer {
  readonly connection: Connection;
  readonly events: ConnectionEvent[] = [];
  readonly requests: Request[] = [];
  /** The peer's requests, in the order that they ended. */
  readonly served: Buffer[] = [];
  respond: (request: Buffer) => Buffer | undefined = (request) => request;
  /** While false, nothing is read. */
  reads = true;
  error: QuicError | undefined;
  readonly #chunks = new Map<Stream, Uint8Array[]>();
  readonly #sent = new Map<Stream, Request>();
  #waiting: Request[] = [];

  constructor(connection: Connection) {
    this.connection = connection;
  }

  get answered(): boolean {
    return this.requests.every(({ response }) => response);
  }

  saw(type: ConnectionEvent['type']): boolean {
    return this.events.some((event) => event.type === type);
  }

  /** Sends `data` as soon as a stream can be opened, and again if it is rejected as 0-RTT. */
  request(data: Buffer): Request {
    const request = { data };
    this.requests.push(request);
    this.#waiting.push(request);
    this.#open();
    return request;
  }

  readonly onEvent = (event: ConnectionEvent): void => {
    if (event.type !== 'stream-readable') this.events.push(event);
    if (event.type === 'closed') this.error = event.error;
    else if (event.type === 'stream-opened') this.#chunks.set(event.stream, []);
    else if (event.type === 'stream-readable' && this.reads) this.#read(event.stream);
    else if (event.type === 'streams-available') this.#open();
    else if (event.type === 'early-data-rejected') {
      this.#waiting = [...this.requests];
      this.#open();
    }
  };

  forget(): void {
    this.events.length = 0;
    this.#chunks.clear();
  }

  resumeReading(): void {
    this.reads = true;
    for (const stream of this.#chunks.keys()) this.#read(stream);
  }

  #open(): void {
    for (let request = this.#waiting[0]; request; request = this.#waiting[0]) {
      const stream = this.connection.openStream('bidirectional');
      if (!stream) return;
      this.#waiting.shift();
      this.#sent.set(stream, request);
      this.#chunks.set(stream, []);
      stream.write(request.data);
      stream.end();
    }
  }

  #read(stream: Stream): void {
    const chunks = this.#chunks.get(stream);
    if (!chunks) return;
    for (let chunk = stream.read(); chunk; chunk = stream.read()) chunks.push(chunk);
    if (!stream.readEnded) return;
    this.#chunks.delete(stream);
    const data = Buffer.concat(chunks);
    const request = this.#sent.get(stream);
    if (request) {
      request.response = data;
      return;
    }
    this.served.push(data);
    const response = stream.bidirectional ? this.respond(data) : undefined;
    if (!response) return;
    stream.write(response);
    stream.end();
  }
}
