import type { ReadableStream as Readable, WritableStream as Writable } from 'node:stream/web';
import { Deferred, performance } from '../../io/src/index.js';
import { Queue } from '../../quic/src/index.js';
import { viewOf } from './bytes.js';
import type { Carrier } from './carrier.js';
import type { Bytes, WebTransportDatagramDuplexStream } from './types.js';

const DEFAULT_INCOMING = 1024;
const DEFAULT_OUTGOING = 16;

/** @internal A session's datagrams. They can be written before it is ready, and then wait. */
export class Datagrams implements WebTransportDatagramDuplexStream {
  readonly counts = { droppedIncoming: 0, expiredIncoming: 0, expiredOutgoing: 0 };
  readonly readable: Readable<Uint8Array>;
  readonly #unread = new Queue<{ data: Uint8Array; at: number }>();
  #controller: ReadableStreamDefaultController<Uint8Array> | undefined;
  #wanted = false;
  #carrier: Carrier | undefined;
  #writable: Writable<Bytes> | undefined;
  /** Writes that found no room wait on it. */
  #nextTurn: Deferred<void> | undefined;
  #ended: Error | undefined;
  #incomingMaxAge: number | null = null;
  #outgoingMaxAge: number | null = null;
  #incomingMax = DEFAULT_INCOMING;
  #outgoingMax = DEFAULT_OUTGOING;

  constructor() {
    this.readable = new ReadableStream(
      {
        start: (controller) => {
          this.#controller = controller;
        },
        pull: () => {
          this.#wanted = true;
          this.#deliver();
        },
        cancel: () => {
          this.#controller = undefined;
        },
      },
      { highWaterMark: 0 },
    );
  }

  get writable(): Writable<Bytes> {
    this.#writable ??= this.createWritable();
    return this.#writable;
  }

  get maxDatagramSize(): number {
    return this.#carrier?.transport.maxDatagramSize ?? 0;
  }

  get incomingMaxAge(): number | null {
    return this.#incomingMaxAge;
  }

  set incomingMaxAge(ms: number | null) {
    this.#incomingMaxAge = checkAge(ms);
  }

  get outgoingMaxAge(): number | null {
    return this.#outgoingMaxAge;
  }

  set outgoingMaxAge(ms: number | null) {
    this.#outgoingMaxAge = checkAge(ms);
  }

  get incomingMaxBufferedDatagrams(): number {
    return this.#incomingMax;
  }

  set incomingMaxBufferedDatagrams(count: number) {
    this.#incomingMax = Math.max(count >>> 0, 1);
  }

  get outgoingMaxBufferedDatagrams(): number {
    return this.#outgoingMax;
  }

  set outgoingMaxBufferedDatagrams(count: number) {
    this.#outgoingMax = Math.max(count >>> 0, 1);
  }

  createWritable(): Writable<Bytes> {
    return new WritableStream({ write: (chunk) => this.#send(viewOf(chunk)) }, { highWaterMark: this.#outgoingMax });
  }

  attach(carrier: Carrier): void {
    this.#carrier = carrier;
  }

  onTurn(): void {
    this.#nextTurn?.resolve();
    this.#nextTurn = undefined;
  }

  receive(data: Uint8Array): void {
    this.#unread.push({ data, at: performance.now() });
    for (; this.#unread.length > this.#incomingMax; this.#unread.shift()) this.counts.droppedIncoming++;
    this.#deliver();
  }

  /** After a clean end, what has arrived can still be read. */
  end(error: Error, clean: boolean): void {
    this.#ended = error;
    this.onTurn();
    if (clean) this.#deliver();
    else this.#controller?.error(error);
  }

  #deliver(): void {
    const oldest = performance.now() - (this.#incomingMaxAge ?? Infinity);
    for (; (this.#unread.at(0)?.at ?? Infinity) < oldest; this.#unread.shift()) this.counts.expiredIncoming++;
    const next = this.#wanted ? this.#unread.shift() : undefined;
    if (next) {
      this.#wanted = false;
      this.#controller?.enqueue(next.data);
    }
    if (!this.#ended || this.#unread.length > 0) return;
    this.#controller?.close();
    this.#controller = undefined;
  }

  async #send(data: Uint8Array): Promise<void> {
    const deadline = performance.now() + (this.#outgoingMaxAge ?? Infinity);
    do {
      if (this.#ended) throw this.#ended;
      const carrier = this.#carrier;
      if (carrier && data.length > this.maxDatagramSize) return;
      if (carrier?.transport.sendDatagram(data)) return carrier.wake();
      this.#nextTurn ??= new Deferred();
      await this.#nextTurn.promise;
    } while (performance.now() <= deadline);
    this.counts.expiredOutgoing++;
  }
}

function checkAge(ms: number | null): number | null {
  if (ms !== null && !(ms >= 0)) throw new RangeError(`an age is a number of milliseconds, or null, not ${ms}`);
  return ms || null;
}
