/** Content codings (RFC 9110 §8.4.1). */
import { Readable, type Transform } from 'node:stream';
import type { Zlib } from 'node:zlib';
import { type IncomingHeaders, TransferError } from '../../../io/src/index.js';
import { splitAtFrames } from './zstd-frames.js';

/** As in curl. Each takes memory, and a server could list thousands. */
const MAX_CODINGS = 5;
/** Some servers leave out zlib's header and keep its checksum, which curl allows. */
const ADLER32_BYTES = 4;

type Decoder = (firstByte: number) => Transform & Zlib;

/** Node's zlib is loaded only by those who use it, and has zstd from 22.15. */
function decoders(): Map<string, Decoder> {
  const zlib = process.getBuiltinModule('node:zlib');
  const zstd: (() => Transform & Zlib) | undefined = Reflect.get(zlib, 'createZstdDecompress');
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
  // `none` is no registered name, but some servers send it and curl takes it.
  return (names.match(/[^\s,]+/g) ?? []).filter((name) => name !== 'identity' && name !== 'none');
}

/** It fails with `ERR_DECODE`, or as `body` does. An empty body, such as that of a HEAD, stays empty. */
export async function* decoded(body: AsyncIterable<Buffer>, codings: readonly string[]): AsyncGenerator<Buffer> {
  if (codings.length > MAX_CODINGS) throw undecodable(`it has over ${MAX_CODINGS} codings`);
  yield* codings.reduceRight(undo, body);
}

async function* undo(chunks: AsyncIterable<Buffer>, coding: string): AsyncGenerator<Buffer> {
  let received = 0;
  /** Zeros at the end may be padding. */
  let significant = 0;
  async function* counted(): AsyncGenerator<Buffer> {
    for await (const chunk of chunks) {
      const last = chunk.findLastIndex((byte) => byte !== 0);
      if (last >= 0) significant = received + last + 1;
      received += chunk.length;
      yield chunk;
    }
  }
  const source = coding === 'zstd' ? splitAtFrames(counted(), (reason) => unsound(coding, reason)) : counted();
  const first = await source.next();
  if (first.done) return;
  const decoder = decoders().get(coding.replace(/^x-gzip$/, 'gzip'))?.(first.value[0] ?? 0);
  if (!decoder) throw undecodable(`its coding is ${JSON.stringify(coding)}, and not one of ${acceptEncoding()}`);
  const rest = Readable.from(source, { objectMode: false });
  decoder.write(first.value);
  rest.on('error', (error) => decoder.destroy(error)).pipe(decoder);
  try {
    yield* decoder;
    // Bytes may follow the end of the coded data, and the response is whole only once they have come.
    for await (const _ of rest.unpipe());
    const spare = decoder.constructor.name === 'InflateRaw' ? ADLER32_BYTES : 0;
    if (significant > decoder.bytesWritten + spare) throw unsound(coding, 'more data follows its end');
  } catch (cause) {
    if (cause instanceof TransferError || !(cause instanceof Error)) throw cause;
    throw unsound(coding, cause.message, cause);
  } finally {
    rest.destroy();
  }
}

function unsound(coding: string, reason: string, cause?: unknown): TransferError {
  return undecodable(`it is not sound ${coding}: ${reason}`, cause);
}

function undecodable(reason: string, cause?: unknown): TransferError {
  return new TransferError('ERR_DECODE', `cannot decompress the response, as ${reason}`, { cause });
}
