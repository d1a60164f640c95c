/** The stream contract in memory: data cut at chosen places, stream limits, flow control and backpressure. */
import type { Stream, StreamEvent, StreamTransport } from '../../../quic/src/index.js';

type Kind = 'bidirectional' | 'unidirectional';

export interface MockOptions {
  /** The sizes of the pieces that are delivered, used in a cycle. */
  cuts?: number[];
  /** Unread bytes that a receiver holds, and unsent bytes at which `write` returns false. */
  window?: number;
  limits?: Partial<Record<Kind, number>>;
}

export class MockStream implements Stream {
  readonly id: number;
  readonly bidirectional: boolean;
  /** Every chunk that `write` queued, as it was given. */
  readonly written: Uint8Array[] = [];
  bytesAcked = 0;
  resetCode: number | undefined;
  stopCode: number | undefined;
  readonly #owner: MockTransport;
  #unsent: Uint8Array[] = [];
  #unsentBytes = 0;
  #sending: 'open' | 'ending' | 'resetting' | 'done' = 'open';
  #wantsRoom = false;
  #stopPending = false;
  #unread: Uint8Array[] = [];
  #unreadBytes = 0;
  #finReceived = false;
  #announced = false;

  constructor(owner: MockTransport, id: number) {
    this.#owner = owner;
    this.id = id;
    this.bidirectional = id % 4 < 2;
  }

  get readEnded(): boolean {
    return this.#finReceived && this.#unreadBytes === 0 && this.stopCode === undefined;
  }

  write(data: Uint8Array): boolean {
    if (this.#sending === 'ending') throw new Error('write after end');
    if (this.#sending !== 'open') return true;
    this.written.push(data);
    if (data.length > 0) this.#unsent.push(data);
    this.#unsentBytes += data.length;
    this.#wantsRoom = this.#unsentBytes >= this.#owner.window;
    return !this.#wantsRoom;
  }

  end(): void {
    if (this.#sending === 'open') this.#sending = 'ending';
  }

  reset(errorCode: number): void {
    if (this.#sending === 'done' || this.#sending === 'resetting') return;
    this.#sending = 'resetting';
    this.resetCode = errorCode;
    this.#unsent = [];
  }

  read(): Uint8Array | undefined {
    const chunk = this.#unread.shift();
    this.#unreadBytes -= chunk?.length ?? 0;
    if (!chunk) this.#announced = false;
    return chunk;
  }

  stopSending(errorCode: number): void {
    this.#stopPending = this.stopCode === undefined;
    this.stopCode ??= errorCode;
    this.#discardUnread();
  }

  /** Carries one thing to the other end of the stream. False when there is nothing that can go. */
  step(far: MockStream): boolean {
    if (this.#stopPending) {
      this.#stopPending = false;
      far.#onStop(this.stopCode ?? 0);
    } else if (this.#sending === 'resetting') {
      this.#sending = 'done';
      far.#discardUnread();
      far.#owner.events.push({ type: 'stream-reset', stream: far, errorCode: this.resetCode ?? 0 });
    } else if (this.#unsent.length > 0) {
      return this.#sendPiece(far);
    } else if (this.#sending === 'ending') {
      this.#sending = 'done';
      far.#finReceived = true;
      far.#announce();
      this.#owner.events.push({ type: 'stream-finished', stream: this });
    } else {
      return false;
    }
    return true;
  }

  #sendPiece(far: MockStream): boolean {
    const room = this.#owner.window - far.#unreadBytes;
    if (room <= 0) return false;
    // A piece may span writes, so that one read can hold the end of a frame and the start of the next.
    const piece = new Uint8Array(Math.min(room, this.#unsentBytes, this.#owner.nextCut()));
    for (let offset = 0; offset < piece.length; ) {
      const first = this.#unsent.shift() ?? piece;
      const taken = first.subarray(0, piece.length - offset);
      if (taken.length < first.length) this.#unsent.unshift(first.subarray(taken.length));
      piece.set(taken, offset);
      offset += taken.length;
    }
    this.#unsentBytes -= piece.length;
    this.bytesAcked += piece.length;
    if (far.stopCode === undefined) {
      far.#unread.push(piece);
      far.#unreadBytes += piece.length;
      far.#announce();
    }
    if (this.#wantsRoom && this.#unsentBytes < this.#owner.window) {
      this.#wantsRoom = false;
      this.#owner.events.push({ type: 'stream-writable', stream: this });
    }
    return true;
  }

  #onStop(errorCode: number): void {
    if (this.#sending === 'done' || this.#sending === 'resetting') return;
    this.reset(errorCode);
    this.#owner.events.push({ type: 'stream-stopped', stream: this, errorCode });
  }

  #announce(): void {
    if (this.#announced || this.stopCode !== undefined) return;
    this.#announced = true;
    this.#owner.events.push({ type: 'stream-readable', stream: this });
  }

  #discardUnread(): void {
    this.#unread = [];
    this.#unreadBytes = 0;
    this.#finReceived = false;
  }
}

export class MockTransport implements StreamTransport {
  readonly events: StreamEvent[] = [];
  readonly window: number;
  readonly maxMessageSize = 1000;
  readonly sentDatagrams: Uint8Array[] = [];
  readonly unreadDatagrams: Uint8Array[] = [];
  closed: { errorCode: number; reason: string | undefined } | undefined;
  readonly #streams = new Map<number, MockStream>();
  readonly #cuts: number[];
  readonly #allowance: Record<Kind, number>;
  readonly #nextId: Record<Kind, number>;
  #pieces = 0;

  constructor(role: 'client' | 'server', { cuts = [1200], window = 16_384, limits }: MockOptions = {}) {
    this.#cuts = cuts;
    this.window = window;
    this.#allowance = { bidirectional: Infinity, unidirectional: Infinity, ...limits };
    this.#nextId =
      role === 'client' ? { bidirectional: 0, unidirectional: 2 } : { bidirectional: 1, unidirectional: 3 };
  }

  openStream(kind: Kind): MockStream | undefined {
    if (this.#allowance[kind] === 0) return undefined;
    this.#allowance[kind]--;
    const stream = new MockStream(this, this.#nextId[kind]);
    this.#nextId[kind] += 4;
    this.#streams.set(stream.id, stream);
    return stream;
  }

  close(errorCode: number, reason?: string): void {
    if (this.closed) throw new Error('closed twice');
    this.closed = { errorCode, reason };
  }

  sendDatagram(data: Uint8Array): boolean {
    this.sentDatagrams.push(data);
    return true;
  }

  readDatagram(): Uint8Array | undefined {
    return this.unreadDatagrams.shift();
  }

  stream(id: number): MockStream {
    const stream = this.#streams.get(id);
    if (!stream) throw new Error(`no stream ${id}`);
    return stream;
  }

  allowStream(kind: Kind): void {
    this.#allowance[kind]++;
    this.events.push({ type: 'streams-available' });
  }

  nextCut(): number {
    return this.#cuts[this.#pieces++ % this.#cuts.length] ?? 1;
  }

  /** Moves every stream on by one step. False when none moved. */
  step(far: MockTransport): boolean {
    let moved = false;
    for (const [id, stream] of this.#streams) {
      if (!far.#streams.has(id)) {
        far.#streams.set(id, new MockStream(far, id));
        far.events.push({ type: 'stream-opened', stream: far.stream(id) });
        moved = true;
      }
      moved = stream.step(far.stream(id)) || moved;
    }
    return moved;
  }
}
