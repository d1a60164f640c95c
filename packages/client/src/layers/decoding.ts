/** Content codings (RFC 9110 §8.4.1). */
import { Readable, type Transform } from 'node:stream';
import { type IncomingHeaders, TransferError } from '../../../io/src/index.js';

/** As in curl. Each takes memory, and a server could list thousands. */
const MAX_CODINGS = 5;

type Decoder = (firstByte: number) => Transform;

/** Node's zlib is loaded only by those who use it, and has zstd from 22.15. */
function decoders(): Map<string, Decoder> {
  const zlib = process.getBuiltinModule('node:zlib');
  const zstd: (() => Transform) | undefined = Reflect.get(zlib, 'createZstdDecompress');
  const known = new Map<string, Decoder>([
    // RFC 9110 §8.4.1.2: some servers leave out the zlib wrapper.
    ['deflate', (firstByte) => ((firstByte & 0x0f) === 8 ? zlib.createInflate() : zlib.createInflateRaw())],
    ['gzip', () => zlib.createGunzip()],
    ['br', () => zlib.createBrotliDecompress()],
  ]);
  return zstd ? known.set('zstd', () => zstd()) : known;
}

export function acceptEncoding(): string {
  return [...decoders().keys()].join(', ');
}

/** In the order in which they were applied. */
export function codingsOf(headers: IncomingHeaders): string[] {
  const names = String(headers['content-encoding'] ?? '').toLowerCase();
  return (names.match(/[^\s,]+/g) ?? []).filter((name) => name !== 'identity');
}

/** It fails with `ERR_DECODE`, or as `body` does. An empty body, such as that of a HEAD, stays empty. */
export async function* decoded(body: AsyncIterable<Buffer>, codings: readonly string[]): AsyncGenerator<Buffer> {
  if (codings.length > MAX_CODINGS) throw undecodable(`it has over ${MAX_CODINGS} codings`);
  yield* codings.reduceRight(undo, body);
}

async function* undo(chunks: AsyncIterable<Buffer>, coding: string): AsyncGenerator<Buffer> {
  const source = chunks[Symbol.asyncIterator]();
  const first = await source.next();
  if (first.done) return;
  const decoder = decoders().get(coding.replace(/^x-gzip$/, 'gzip'))?.(first.value[0] ?? 0);
  if (!decoder) throw undecodable(`its coding is ${JSON.stringify(coding)}, and not one of ${acceptEncoding()}`);
  const rest = Readable.from({ [Symbol.asyncIterator]: () => source }, { objectMode: false });
  decoder.write(first.value);
  rest.on('error', (error) => decoder.destroy(error)).pipe(decoder);
  try {
    yield* decoder;
    // Bytes may follow the end of the coded data, and the response is whole only once they have come.
    for await (const _ of rest.unpipe());
  } catch (cause) {
    if (cause instanceof TransferError || !(cause instanceof Error)) throw cause;
    throw undecodable(`it is not sound ${coding}: ${cause.message}`, cause);
  } finally {
    rest.destroy();
  }
}

function undecodable(reason: string, cause?: unknown): TransferError {
  return new TransferError('ERR_DECODE', `cannot decompress the response, as ${reason}`, { cause });
}
