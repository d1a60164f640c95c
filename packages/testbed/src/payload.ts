import { createHash } from 'node:crypto';
import { Writable } from 'node:stream';
import { fileBody } from '../../client/src/index.js';
import type { Chunks } from '../../io/src/index.js';
import { LabError, SeededRandom } from '../../lab/src/index.js';

const CHUNK_BYTES = 65_536;

/** What is uploaded in each live trial. */
export interface Payload {
  readonly size: number;
  readonly sha256: string;
  source(): string | AsyncIterable<Uint8Array>;
}

export async function filePayload(path: string): Promise<Payload> {
  const { length: size, chunks } = await fileBody(path);
  if (size === undefined)
    throw new LabError(`${path} can be read only once, and each trial needs it: give a regular file`);
  return { size, sha256: await sha256Of(chunks()), source: () => path };
}

export async function randomPayload(size: number): Promise<Payload> {
  return { size, sha256: await sha256Of(randomChunks(size)), source: () => randomChunks(size) };
}

/** The same bytes each time. `size` may be Infinity. */
export async function* randomChunks(size: number): AsyncGenerator<Uint8Array> {
  const { bytes } = new SeededRandom('payload');
  for (let left = size; left > 0; left -= CHUNK_BYTES) yield bytes(Math.min(left, CHUNK_BYTES));
}

export function writableTo(take: (chunk: Uint8Array) => void): Writable {
  return new Writable({
    write(chunk: Uint8Array, _encoding, done) {
      take(chunk);
      done();
    },
  });
}

export async function sha256Of(chunks: Chunks): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest('hex');
}
