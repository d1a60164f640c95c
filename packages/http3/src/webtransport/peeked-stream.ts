import type { Stream } from '../../../quic/src/index.js';
import { joinBytes, varintAt } from './wire.js';

const EMPTY = new Uint8Array(0);

/** A stream whose first integers can be looked at, and are still there for whoever reads it. */
export class PeekedStream implements Stream {
  readonly inner: Stream;
  #head: Uint8Array = EMPTY;

  constructor(inner: Stream) {
    this.inner = inner;
  }

  get id(): number {
    return this.inner.id;
  }

  get bidirectional(): boolean {
    return this.inner.bidirectional;
  }

  get bytesAcked(): number {
    return this.inner.bytesAcked;
  }

  get readEnded(): boolean {
    return this.#head.length === 0 && this.inner.readEnded;
  }

  /** Undefined until the whole integer has arrived. */
  peekVarint(offset: number): { value: number; end: number } | undefined {
    for (;;) {
      const found = varintAt(this.#head, offset);
      const chunk = found ? undefined : this.inner.read();
      if (!chunk) return found;
      this.#head = this.#head.length === 0 ? chunk : joinBytes(this.#head, chunk);
    }
  }

  /** Drops bytes that have been looked at. */
  skip(length: number): void {
    this.#head = this.#head.subarray(length);
  }

  read(): Uint8Array | undefined {
    const head = this.#head;
    this.#head = EMPTY;
    return head.length > 0 ? head : this.inner.read();
  }

  stopSending(errorCode: number): void {
    this.#head = EMPTY;
    this.inner.stopSending(errorCode);
  }

  write(data: Uint8Array): boolean {
    return this.inner.write(data);
  }

  end(): void {
    this.inner.end();
  }

  reset(errorCode: number): void {
    this.inner.reset(errorCode);
  }
}
