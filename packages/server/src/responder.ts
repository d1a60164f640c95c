import { Http3ErrorCode, type ServerEvent } from '../../http3/src/index.js';
import {
  type Batch,
  batchesOf,
  Channel,
  type Chunks,
  Deferred,
  describe,
  fromFields,
  lengthOf,
  TransferError,
  toFields,
} from '../../io/src/index.js';
import type { Address } from '../../quic/src/index.js';
import { Allowance } from './allowance.js';
import type { Holder } from './holder.js';
import { OWN_BODY_BYTES } from './limits.js';
import type { MemoryPool } from './memory-pool.js';
import { Progress } from './progress.js';
import { Refusal } from './refusal.js';
import type { Occupant } from './seats.js';
import type { Handler, IncomingRequest, Reply } from './types.js';

export type RequestEvent = Pick<
  Extract<ServerEvent, { type: 'request' }>,
  'exchange' | 'method' | 'authority' | 'path' | 'headers'
>;

/** Room for a batch that is being written, and for the next. */
const MAX_BYTES_TAKEN_IN = 2 * 2 ** 20;

export interface ResponderHost {
  readonly remote: Address;
  readonly bodies: MemoryPool;
  wake(): void;
  /** Its handler has returned, if it had one, and neither half needs any more events. */
  onDone(responder: Responder): void;
}

/** One request on a server: it goes to the handler, and the handler's reply goes back. */
export class Responder implements Occupant {
  readonly channel: Channel;
  readonly exchange: RequestEvent['exchange'];
  readonly holder: Holder;
  readonly #host: ResponderHost;
  readonly #request: IncomingRequest;
  readonly #allowance: Allowance;
  readonly #progress = new Progress();
  #state: 'new' | 'handling' | 'replying' | 'replied' = 'new';
  /** Whether the handler waits for a batch of the request, or is at work on one. */
  #batch: 'unasked' | 'awaited' | 'held' = 'unasked';
  /** The handler is at work on a chunk of the response. */
  #makingChunk = false;
  #refused = false;
  readonly #cutOff = new AbortController();
  #wantsRoom: { bytes: number; room: Deferred<number> } | undefined;

  constructor({ exchange, method, authority, path, headers }: RequestEvent, holder: Holder, host: ResponderHost) {
    this.exchange = exchange;
    this.holder = holder;
    this.#host = host;
    this.#allowance = new Allowance(host.bodies, holder);
    exchange.readLimit = OWN_BODY_BYTES;
    this.channel = new Channel(exchange, {
      wake: host.wake,
      onDiscarded: () => {
        exchange.stopReading();
        host.wake();
      },
      onHalfClosed: () => this.#settle(),
    });
    const cutOff = this.#cutOff;
    const unmetered = () => {
      this.#readUpTo(Infinity);
      return this.channel.incoming;
    };
    this.#request = {
      method,
      authority,
      path,
      headers: fromFields(headers),
      client: holder.client,
      get signal() {
        return cutOff.signal;
      },
      get body() {
        return unmetered();
      },
      batches: () => this.#batches(),
      cutShort: (error) => void this.channel.incoming.destroy(error),
      get trailers() {
        return fromFields(exchange.trailers ?? []);
      },
      get remote() {
        return host.remote;
      },
      inform: (status, fields) => {
        exchange.respond(status, toFields(fields));
        host.wake();
      },
    };
  }

  /** Until when a slow reader may still be busy with what it has taken of the response. */
  get readingUntil(): number {
    return this.#progress.readingUntil;
  }

  /** Never rejects. */
  async run(handler: Handler): Promise<void> {
    this.#state = 'handling';
    let reply: Reply;
    try {
      reply = await handler(this.#request);
    } catch {
      reply = { status: 500 };
    }
    this.#state = 'replying';
    try {
      await this.#send(reply);
      if (typeof reply.body === 'function') this.channel.incoming.destroy();
    } catch (cause) {
      reply.onError?.(cause);
      this.#abort(Http3ErrorCode.H3_INTERNAL_ERROR, 'the reply could not be sent', cause);
    }
    this.#state = 'replied';
    this.#makingChunk = false;
    this.#settle();
    this.#host.wake();
  }

  /** Answers 503, in place of `run`. */
  refuse(): void {
    this.#refused = true;
    void this.run(() => ({ status: 503, headers: { 'retry-after': 1 } }));
  }

  idleMs(now: number): number {
    const { channel } = this;
    const starved = channel.receiving && channel.incoming.readableLength === 0;
    // A response may be made from the request's body, as an echo is.
    const serverIsNext = this.#makingChunk && !this.#wantsRoom && !(starved && this.#batch === 'awaited');
    const waiting = this.#state === 'handling' ? starved && this.#batch !== 'held' : channel.sending && !serverIsNext;
    return this.#progress.idleMs(now, waiting, channel.bytesReceived, this.exchange.bodyBytesAcked);
  }

  /** Its client has kept it waiting for too long. */
  expire(): void {
    if (this.#state === 'handling') this.#request.cutShort(new Refusal(408, 'the rest of the body did not come'));
    else this.#abort(Http3ErrorCode.H3_REQUEST_CANCELLED, 'the client has stalled');
  }

  evict(): void {
    const unprocessed = this.#state === 'new' || this.#refused;
    const code = unprocessed ? Http3ErrorCode.H3_REQUEST_REJECTED : Http3ErrorCode.H3_EXCESSIVE_LOAD;
    this.#abort(code, 'the server has too many requests');
  }

  /** Its stream, or its connection, has ended. */
  onClosed(cause: unknown): void {
    if (!this.channel.sending && !this.channel.receiving) return;
    this.#fail(new TransferError('ERR_INTERRUPTED', `the request was cut short: ${describe(cause)}`, { cause }));
  }

  onEvent(type: 'readable' | 'writable' | 'finished' | 'send-stopped'): void {
    if (type === 'send-stopped') this.#cutOff.abort(new TransferError('ERR_INTERRUPTED', 'the client wants no more'));
    this.channel.handleEvent(type);
  }

  /** ACKs may have come. */
  onTurn(): void {
    if (!this.#wantsRoom) return;
    const { bytes, room } = this.#wantsRoom;
    if (this.channel.sending) {
      const size = this.#allowance.roomToSend(bytes, this.exchange.bodyBytesAcked);
      if (size === 0) return;
      room.resolve(size);
    } else {
      room.reject(new TransferError('ERR_INTERRUPTED', 'the client wants no more'));
    }
    this.#wantsRoom = undefined;
  }

  #abort(code: number, why: string, cause?: unknown): void {
    this.exchange.cancel(code);
    this.#fail(new TransferError('ERR_INTERRUPTED', why, { cause }));
    this.#host.wake();
  }

  #fail(error: TransferError): void {
    if (this.channel.sending) this.#cutOff.abort(error);
    this.channel.fail(error);
  }

  #settle(): void {
    this.onTurn();
    // Only once an early answer has arrived: curl fails, and does not show it, if it is told to stop sending first.
    if (this.#state === 'replied' && !this.channel.sending) this.channel.incoming.destroy();
    if (this.channel.sending || this.channel.receiving || this.#state === 'handling' || this.#state === 'replying')
      return;
    this.#allowance.release();
    this.#host.onDone(this);
  }

  #readUpTo(limit: number): void {
    const stopped = this.channel.bytesReceived >= this.exchange.readLimit;
    this.exchange.readLimit = limit;
    if (!stopped) return;
    this.channel.handleEvent('readable');
    this.#host.wake();
  }

  async *#batches(): AsyncGenerator<Batch> {
    if (String(this.#request.headers.expect).toLowerCase() === '100-continue') this.#request.inform(100);
    let done = 0;
    this.#batch = 'awaited';
    for await (const batch of batchesOf(this.channel.incoming)) {
      const bytes = lengthOf(batch);
      // Batches grow when the disk falls behind, so a slow upload borrows nothing.
      const allowed = this.#allowance.raise(Math.min(4 * bytes, MAX_BYTES_TAKEN_IN));
      this.#batch = 'held';
      yield batch;
      this.#batch = 'awaited';
      done += bytes;
      this.#readUpTo(done + allowed);
    }
  }

  #room(bytes: number): Promise<number> {
    const room = new Deferred<number>();
    this.#wantsRoom = { bytes, room };
    this.onTurn();
    return room.promise;
  }

  async *#watched(chunks: Chunks, paced: boolean): AsyncGenerator<Uint8Array> {
    this.#makingChunk = true;
    for await (const chunk of chunks) {
      if (paced) this.#allowance.onSent(chunk.length);
      this.#makingChunk = false;
      yield chunk;
      this.#makingChunk = true;
    }
  }

  async #send({ status, headers, body = [], trailers }: Reply): Promise<void> {
    const acknowledged = (): number => this.exchange.bodyBytesAcked;
    const paced = typeof body === 'function';
    const made = paced ? body(acknowledged, (bytes) => this.#room(bytes)) : body;
    const content = typeof made === 'string' ? Buffer.from(made) : made;
    const fields = toFields(headers);
    const whole = content instanceof Uint8Array;
    if (whole && !fields.some(([name]) => name.toLowerCase() === 'content-length')) {
      fields.push(['content-length', String(content.length)]);
    }
    this.exchange.respond(status, fields);
    this.#host.wake();
    await this.channel.send(whole ? [content] : this.#watched(content, paced), () => toFields(trailers));
  }
}
