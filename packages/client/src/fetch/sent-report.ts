import type { Chunks } from '../../../io/src/index.js';
import type { Body } from '../body/source.js';

/** Tells of each part of a request's body once, however often that is sent, and then of its end. */
export class SentReport {
  readonly #tell: (chunk: Uint8Array | undefined) => void;
  #bytesTold = 0;
  #ended = false;

  constructor(tell: (chunk: Uint8Array | undefined) => void) {
    this.#tell = tell;
  }

  watching(body: Body): Body {
    return { ...body, chunks: (released) => this.#pass(body.chunks(released)) };
  }

  end(): void {
    if (!this.#ended) this.#tell(undefined);
    this.#ended = true;
  }

  async *#pass(chunks: Chunks): AsyncGenerator<Uint8Array> {
    let bytes = 0;
    for await (const chunk of chunks) {
      yield chunk;
      bytes += chunk.length;
      if (bytes <= this.#bytesTold) continue;
      this.#tell(chunk.subarray(this.#bytesTold - bytes));
      this.#bytesTold = bytes;
    }
    this.end();
  }
}
