import { Readable } from 'node:stream';
import { type Batch, batchesOf } from '../../../io/src/index.js';
import { codingsOf, decoded } from './decoding.js';
import type { Layer } from './send.js';

export const decompress: Layer = (next) => (request) =>
  next({
    ...request,
    receive(head, body) {
      const codings = codingsOf(head.headers);
      if (codings.length === 0) return request.receive(head, body);
      return request.receive({ ...head, altered: true }, decompressed(body, codings));
    },
  });

async function* decompressed(body: AsyncIterable<Batch>, codings: readonly string[]): AsyncGenerator<Batch> {
  // A decoder's chunks are small, and each batch is one write.
  const stream = Readable.from(decoded(buffersOf(body), codings), { objectMode: false });
  try {
    yield* batchesOf(stream);
  } finally {
    stream.destroy();
  }
}

async function* buffersOf(body: AsyncIterable<Batch>): AsyncGenerator<Buffer> {
  for await (const batch of body) yield Buffer.concat(batch);
}
