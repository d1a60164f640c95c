import type { Chunks } from '../../../io/src/index.js';
import type { Sink } from '../body/sink.js';
import type { Body } from '../body/source.js';

/** Bytes pass this long a share at a time, and no more than that is made up for after a pause. */
const SLICE_MS = 20;

/** Holds any number of bodies to one rate. */
export class Throttle {
  readonly #bytesPerMs: number;
  /** When all that has passed so far is paid for. */
  #paidAt = -Infinity;

  constructor(bytesPerSecond: number) {
    this.#bytesPerMs = bytesPerSecond / 1000;
  }

  body(body: Body): Body {
    return { ...body, chunks: (released) => this.#slices(body.chunks(released)) };
  }

  sink(sink: Sink): Sink {
    return {
      ...sink,
      write: async (batch) => {
        for await (const slice of this.#slices(batch)) await sink.write([slice]);
      },
    };
  }

  async *#slices(chunks: Chunks): AsyncGenerator<Uint8Array> {
    const size = Math.ceil(this.#bytesPerMs * SLICE_MS);
    for await (const chunk of chunks) {
      for (let at = 0; at < chunk.length; at += size) {
        const slice = chunk.subarray(at, at + size);
        const now = performance.now();
        this.#paidAt = Math.max(this.#paidAt, now - SLICE_MS) + slice.length / this.#bytesPerMs;
        if (this.#paidAt > now) await new Promise((resolve) => setTimeout(resolve, this.#paidAt - now));
        yield slice;
      }
    }
  }
}
