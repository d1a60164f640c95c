import { type Batch, type Chunks, type Clock, sleep } from '../../../io/src/index.js';
import type { Layer } from './send.js';

/** Bytes pass this long a share at a time, and no more than that is made up for after a pause. */
const SLICE_MS = 20;

/** Holds all its requests together to one rate: the body of each that has one, and the 2xx response to each other. */
export function rateLimit(bytesPerSecond: number, clock: Clock): Layer {
  const bytesPerMs = bytesPerSecond / 1000;
  const size = Math.ceil(bytesPerMs * SLICE_MS);
  /** When all that has passed so far is paid for. */
  let paidAt = -Infinity;

  async function* slices(chunks: Chunks, signal: AbortSignal): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      for (let at = 0; at < chunk.length; at += size) {
        const slice = chunk.subarray(at, at + size);
        const now = clock.now();
        paidAt = Math.max(paidAt, now - SLICE_MS) + slice.length / bytesPerMs;
        if (paidAt > now) await sleep(clock, paidAt - now, signal);
        yield slice;
      }
    }
  }

  async function* paced(batches: AsyncIterable<Batch>, signal: AbortSignal): AsyncGenerator<Batch> {
    for await (const batch of batches) {
      for await (const slice of slices(batch, signal)) yield [slice];
    }
  }

  return (next) => (request) => {
    const { body, signal, receive } = request;
    if (body)
      return next({ ...request, body: { ...body, chunks: (released) => slices(body.chunks(released), signal) } });
    return next({
      ...request,
      receive: (head, batches) => receive(head, head.status < 300 ? paced(batches, signal) : batches),
    });
  };
}
