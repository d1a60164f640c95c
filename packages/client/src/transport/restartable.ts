import { crc32 } from 'node:zlib';
import type { Exchange, Field } from '../../../http3/src/index.js';
import type { Clock, TransferError } from '../../../io/src/index.js';
import { StallTimer } from './stall-timer.js';

/** A response is joined to a second one only within this much of its body. */
const MAX_REPEATED_BYTES = 16 * 2 ** 20;
/** A body of no stated length may be a live feed, which would take as long to repeat as it first took, only to differ. */
const MAX_CATCH_UP_MS = 10_000;
/** The headers that say what the body is. */
const DESCRIBES_BODY = /^(?:content-(?:encoding|length|range)|etag|last-modified)$/;

interface Head {
  readonly status: number;
  readonly headers: readonly Field[];
}

/** A run of bytes, without the bytes. */
interface Digest {
  bytes: number;
  crc: number;
}

/**
 * The exchange of a GET, which another can replace when its connection dies. The second response has to begin
 * as the first did, so the reader gets exactly the body of the second, and never a mixture of two versions.
 */
export class RestartableExchange implements Exchange {
  readonly #fail: (error: TransferError) => void;
  readonly #delivered: Digest = { bytes: 0, crc: 0 };
  #exchange: Exchange | undefined;
  /** Why the last exchange was left, which is why the request fails if the next cannot stand in for it. */
  #interruption: TransferError | undefined;
  #first: Head | undefined;
  /** What a second response has repeated so far, until it has caught up. */
  #repeated: Digest | undefined;
  #deadline: StallTimer | undefined;

  constructor(exchange: Exchange, fail: (error: TransferError) => void) {
    this.#exchange = exchange;
    this.#fail = fail;
  }

  readonly id = 0;
  readonly bodyBytesAcked = 0;

  get replaceable(): boolean {
    return this.#delivered.bytes <= MAX_REPEATED_BYTES;
  }

  get readEnded(): boolean {
    return !this.#repeated && this.#exchange?.readEnded === true;
  }

  get trailers(): readonly Field[] | undefined {
    return this.#exchange?.trailers;
  }

  /** Leaves the present exchange. There is nothing to read until `attach`. */
  detach(error: TransferError): void {
    this.#interruption ??= error;
    this.#deadline?.cancel();
    this.#exchange = undefined;
  }

  attach(exchange: Exchange): void {
    this.#exchange = exchange;
    this.#repeated = { bytes: 0, crc: 0 };
    exchange.end();
  }

  onResponse(head: Head, clock: Clock): void {
    if (!this.#first) this.#first = head;
    else if (descriptionOf(head) !== descriptionOf(this.#first)) this.#onMismatch();
    else if (this.#delivered.bytes > 0 && !head.headers.some(([name]) => name === 'content-length')) {
      this.#deadline = new StallTimer(clock, MAX_CATCH_UP_MS, { position: () => 0, onStalled: this.#onMismatch });
    }
  }

  read(): Uint8Array | undefined {
    const chunk = this.#repeated ? this.#catchUp(this.#repeated) : this.#exchange?.read();
    if (chunk && this.replaceable) add(this.#delivered, chunk);
    return chunk;
  }

  write(): boolean {
    return false;
  }

  end(): void {
    this.#exchange?.end();
  }

  cancel(): void {
    this.#exchange?.cancel();
  }

  readonly #onMismatch = (): void => this.#interruption && this.#fail(this.#interruption);

  /** The first bytes past those that were delivered. */
  #catchUp(repeated: Digest): Uint8Array | undefined {
    let rest: Uint8Array | undefined;
    while (repeated.bytes < this.#delivered.bytes) {
      const chunk = this.#exchange?.read();
      if (!chunk) {
        if (this.#exchange?.readEnded) this.#onMismatch();
        return undefined;
      }
      const wanted = this.#delivered.bytes - repeated.bytes;
      add(repeated, chunk.subarray(0, wanted));
      rest = chunk.subarray(wanted);
    }
    if (repeated.crc !== this.#delivered.crc) {
      this.#onMismatch();
      return undefined;
    }
    this.#repeated = undefined;
    this.#deadline?.cancel();
    return rest?.length ? rest : this.#exchange?.read();
  }
}

function descriptionOf({ status, headers }: Head): string {
  return JSON.stringify([status, headers.filter(([name]) => DESCRIBES_BODY.test(name)).sort()]);
}

function add(digest: Digest, chunk: Uint8Array): void {
  digest.bytes += chunk.length;
  digest.crc = crc32(chunk, digest.crc);
}
