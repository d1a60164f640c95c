import { checkErrorCode } from '../errors.js';
import type { ReceiveHalf, ReceiveListener } from './receive-half.js';
import type { SendHalf, SendListener } from './send-half.js';
import type { Stream, StreamEvent } from './stream.js';

export interface StreamOwner {
  emit(event: StreamEvent): void;
  /** Both halves are closed. */
  release(stream: OpenStream): void;
}

/** Joins the halves of a stream into what the application sees. */
export class OpenStream implements Stream, SendListener, ReceiveListener {
  readonly id: number;
  send: SendHalf | undefined;
  receive: ReceiveHalf | undefined;
  readonly #owner: StreamOwner;

  constructor(id: number, owner: StreamOwner) {
    this.id = id;
    this.#owner = owner;
  }

  get bidirectional(): boolean {
    return this.id % 4 < 2;
  }

  get bytesAcked(): number {
    return this.send?.bytesAcked ?? 0;
  }

  get readEnded(): boolean {
    return this.receive?.ended ?? true;
  }

  write(data: Uint8Array): boolean {
    if (!this.send) throw new Error(`stream ${this.id} can only be read`);
    return this.send.write(data);
  }

  end(): void {
    this.send?.end();
  }

  reset(errorCode: number): void {
    checkErrorCode(errorCode);
    this.send?.reset(errorCode);
  }

  read(): Uint8Array | undefined {
    return this.receive?.read();
  }

  stopSending(errorCode: number): void {
    checkErrorCode(errorCode);
    this.receive?.stop(errorCode);
  }

  onWritable(): void {
    this.#owner.emit({ type: 'stream-writable', stream: this });
  }

  onFinished(): void {
    this.#owner.emit({ type: 'stream-finished', stream: this });
  }

  onReadable(): void {
    this.#owner.emit({ type: 'stream-readable', stream: this });
  }

  onReset(errorCode: number): void {
    this.#owner.emit({ type: 'stream-reset', stream: this, errorCode });
  }

  onSendClosed(): void {
    if (this.receive?.closed ?? true) this.#owner.release(this);
  }

  onReceiveClosed(): void {
    if (this.send?.closed ?? true) this.#owner.release(this);
  }
}
