import { constants, createReadStream, openSync, type Stats } from 'node:fs';
import { access, open, stat } from 'node:fs/promises';
import { Socket } from 'node:net';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Chunks } from '../channel.js';
import { describe, invalidArgument, TransferError } from '../errors.js';
import { readFileAsSeen } from '../files.js';

const PEEK_BYTES = 2 * 2 ** 20;
const PEEK_MS = 250;

/** What a request sends. */
export interface Body {
  /** Undefined if only its end will tell. */
  readonly length: number | undefined;
  /** Whether `chunks` may be called again. */
  readonly replayable: boolean;
  /** Fails with `ERR_READ`. `released` counts the bytes whose memory may be used again. */
  chunks(released?: () => number): Chunks;
  /** No more will be read. */
  release?(): void;
}

export interface FileBody extends Body {
  /** Only for a regular file: how it was seen, and its bytes from `start` on. */
  readonly regular?: { readonly stats: Stats; from(start: number): Body };
}

export function bodyOf(data: string | Uint8Array | AsyncIterable<Uint8Array | string>): Body {
  if (typeof data === 'string') return bodyOf(Buffer.from(data));
  if (data instanceof Uint8Array) return { length: data.length, replayable: true, chunks: () => [data] };
  if (typeof data?.[Symbol.asyncIterator] !== 'function') {
    throw invalidArgument('what is sent has to be a string, a Uint8Array, a stream or an async iterable');
  }
  const stream = data instanceof Readable ? data : undefined;
  // A stream may fail while we connect. Reading it reports that, so it need not end the process.
  stream?.on('error', () => {});
  return {
    length: undefined,
    replayable: false,
    chunks: () => blaming('the source', copies(data)),
    release: () => stream?.destroy(),
  };
}

/**
 * Reads a little of a body of unknown length, so that a short one is sent with its length. Some servers take a
 * body without one for an empty one, and a short one is acknowledged before their answer can show that.
 */
export async function peeked(body: Body): Promise<Body> {
  if (body.length !== undefined) return body;
  const rest = (async function* () {
    yield* body.chunks();
  })();
  const held: Uint8Array[] = [];
  const timeUp = sleep(PEEK_MS, undefined, { ref: false });
  let next = rest.next();
  for (let bytes = 0; bytes < PEEK_BYTES; next = rest.next()) {
    const step = await Promise.race([next, timeUp]);
    if (!step) break;
    if (step.done) return bodyOf(Buffer.concat(held));
    held.push(step.value);
    bytes += step.value.length;
  }
  // Whoever reads the body hears of it.
  next.catch(() => {});
  async function* chunks(): AsyncGenerator<Uint8Array> {
    yield* held.splice(0);
    const step = await next;
    if (!step.done) yield step.value;
    yield* rest;
  }
  const release = (): void => {
    body.release?.();
    rest.return().catch(() => {});
  };
  return { ...body, chunks, release };
}

/** The file is checked now and opened when its turn comes, so that a long queue holds no descriptors. */
export async function fileBody(path: string): Promise<FileBody> {
  try {
    const stats = await stat(path);
    if (stats.isDirectory()) throw new Error('it is a folder; name the files in it');
    await access(path, constants.R_OK);
    if (stats.isFile() && (stats.size > 0 || (await isEmpty(path)))) {
      const from = (start: number): Body => ({
        length: stats.size - start,
        replayable: true,
        chunks: (released) => blaming(path, readFileAsSeen(path, stats, released, { start, end: stats.size })),
      });
      return { ...from(0), regular: { stats, from } };
    }
    return streamedFile(path, stats);
  } catch (cause) {
    throw unreadable(path, cause);
  }
}

/** A pipe or a device, which can be read only once. */
function streamedFile(path: string, stats: Stats): Body {
  let stream: Readable | undefined;
  async function* read(): AsyncGenerator<Uint8Array> {
    // A file read that waits on a quiet pipe cannot be cancelled, and holds up even `process.exit`.
    // Only Linux is known to let a pipe that has had no writer yet be polled.
    stream =
      stats.isFIFO() && process.platform === 'linux'
        ? new Socket({ fd: openSync(path, constants.O_RDONLY | constants.O_NONBLOCK), writable: false })
        : createReadStream(path);
    yield* stream;
  }
  return {
    length: undefined,
    replayable: false,
    chunks: () => blaming(path, read()),
    release: () => stream?.destroy(),
  };
}

/** Files such as those under /proc have contents, and a size of 0. */
async function isEmpty(path: string): Promise<boolean> {
  const file = await open(path);
  try {
    return (await file.read(Buffer.alloc(1), 0, 1, 0)).bytesRead === 0;
  } finally {
    await file.close();
  }
}

/** A chunk is kept until it is acknowledged, and its producer may have reused the memory by then. */
async function* copies(chunks: AsyncIterable<Uint8Array | string>): AsyncGenerator<Uint8Array> {
  for await (const chunk of chunks) {
    if (typeof chunk !== 'string' && !(chunk instanceof Uint8Array)) throw new Error('it gave neither bytes nor text');
    yield Buffer.from(chunk);
  }
}

async function* blaming(name: string, chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  try {
    yield* chunks;
  } catch (cause) {
    throw unreadable(name, cause);
  }
}

function unreadable(name: string, cause: unknown): TransferError {
  return new TransferError('ERR_READ', `cannot read ${name}: ${describe(cause)}`, { cause });
}
