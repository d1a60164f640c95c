import { accessSync, constants, createReadStream, fstatSync, openSync, type Stats } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import { Socket } from 'node:net';
import { Readable } from 'node:stream';
import type { Chunks } from '../../../io/src/index.js';
import {
  checkUnchanged,
  describe,
  invalidArgument,
  READ_WITHOUT_WAITING,
  readFileAsSeen,
  readWholeAsSeen,
  TransferError,
} from '../../../io/src/index.js';
import { digestOf } from '../policy/version.js';
import { bytesLeftIn, firstBytes } from './file-stream.js';
import { REPLAY_BYTES, ReplayBuffer } from './replay-buffer.js';

const PEEK_MS = 250;

/** What a request sends. */
export interface Body {
  /** Undefined if only its end will tell. */
  readonly length: number | undefined;
  /** Whether `chunks` may be called again. Without this, it always may. */
  replayable?(): boolean;
  /** Reads ahead for up to `ms` to learn an unknown length. With `Infinity` it does not give up. Fails as `chunks` does. */
  measure?(ms: number): Promise<number | undefined>;
  /** Fails with `ERR_READ`. `released` counts the bytes whose memory may be used again. */
  chunks(released?: () => number): Chunks;
  /** No more will be read. */
  release?(): void;
}

export interface FileBody extends Body {
  /** Only for a regular file: how it was seen, a range of its bytes, and all of them in memory. */
  readonly regular?: { readonly stats: Stats; from(start: number, end?: number): Body; load(): Promise<Body> };
}

export function bodyOf(data: string | Uint8Array | AsyncIterable<Uint8Array | string>): Body {
  if (typeof data === 'string') return bodyOf(Buffer.from(data));
  if (data instanceof Uint8Array) return { length: data.length, chunks: () => [data] };
  if (typeof data?.[Symbol.asyncIterator] !== 'function') {
    throw invalidArgument('what is sent has to be a string, a Uint8Array, a stream or an async iterable');
  }
  const stream = data instanceof Readable ? data : undefined;
  const left = bytesLeftIn(stream);
  // A stream may fail while we connect. Reading it reports that, so it need not end the process.
  stream?.on('error', () => {});
  // With someone else listening, as for progress, it would otherwise flow away in the meantime.
  stream?.on('readable', () => {});
  let fileBytes: number | undefined;
  const buffer = new ReplayBuffer(() =>
    blaming('the source', fileBytes ? firstBytes(copies(data), fileBytes) : copies(data)),
  );
  const measure = async (ms: number): Promise<number | undefined> => {
    // A short file is read, as those under /proc and /sys are not of the size that they claim.
    if (buffer.untouched && left !== undefined && left > REPLAY_BYTES) fileBytes = left;
    return fileBytes ?? buffer.measure(ms);
  };
  return { ...buffered(buffer, () => stream?.destroy()), measure };
}

/** By its tag, as libraries have classes of their own. */
export function isBlob(data: unknown): data is Blob {
  return /^\[object (?:Blob|File)\]$/.test(Object.prototype.toString.call(data));
}

export function blobBody(blob: Blob): Body {
  return { length: blob.size, chunks: () => bodyOf(blob.stream()).chunks() };
}

/** With its length, if a moment's reading shows that. Some servers refuse a body that comes without one. */
export async function peeked(body: Body): Promise<Body> {
  try {
    return { ...body, length: body.length ?? (await body.measure?.(PEEK_MS)) };
  } catch (error) {
    body.release?.();
    throw error;
  }
}

function buffered(buffer: ReplayBuffer, close: () => void): Body {
  return {
    length: undefined,
    replayable: () => buffer.replayable,
    measure: (ms) => buffer.measure(ms),
    chunks: (released = () => Infinity) => buffer.chunks(released),
    release: () => {
      close();
      buffer.release();
    },
  };
}

/** The file is checked now and opened when its turn comes, so that a long queue holds no descriptors. */
export async function fileBody(path: string | Buffer, name = String(path), seen?: Stats): Promise<FileBody> {
  try {
    const stats = seen ?? (await stat(path));
    if (stats.isDirectory()) throw new Error('it is a folder; name the files in it');
    // `stat` has just brought all that this needs into memory.
    accessSync(path, constants.R_OK);
    if (stats.isFile() && (stats.size > 0 || (await isEmpty(path, stats)))) {
      const from = (start: number, end = stats.size): Body => ({
        length: end - start,
        chunks: (released) => blaming(name, readFileAsSeen(path as string, stats, released, { start, end })),
      });
      const load = () => readWholeAsSeen(path, stats).then(bodyOf, (cause) => Promise.reject(unreadable(name, cause)));
      return { ...from(0), regular: { stats, from, load } };
    }
    return streamedFile(path, name, stats);
  } catch (cause) {
    throw unreadable(name, cause);
  }
}

/** A pipe or a device, which can be read only once. */
function streamedFile(path: string | Buffer, name: string, stats: Stats): Body {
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
  return buffered(new ReplayBuffer(() => blaming(name, read())), () => stream?.destroy());
}

/** Files such as those under /proc have contents, and a size of 0. */
async function isEmpty(path: string | Buffer, seen: Stats): Promise<boolean> {
  const file = await open(path, READ_WITHOUT_WAITING);
  try {
    const empty = file.read(Buffer.alloc(1), 0, 1, 0).then(({ bytesRead }) => bytesRead === 0);
    return await empty.finally(() => checkUnchanged(seen, fstatSync(file.fd)));
  } finally {
    await file.close();
  }
}

/** Differs if the file has changed, even by a program that puts its modification time back. */
export function fingerprintOf({ ino, size, mtimeMs, ctimeMs }: Stats): string {
  return digestOf(ino, size, mtimeMs, ctimeMs);
}

/** A chunk is kept until it is acknowledged, and its producer may have reused the memory by then. */
async function* copies(chunks: AsyncIterable<Uint8Array | string>): AsyncGenerator<Uint8Array> {
  for await (const chunk of chunks) {
    if (typeof chunk !== 'string' && !(chunk instanceof Uint8Array)) throw new Error('it gave neither bytes nor text');
    if (chunk.length > 0) yield Buffer.from(chunk);
  }
}

async function* blaming(name: string, chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  try {
    yield* chunks;
  } catch (cause) {
    throw unreadable(name, cause);
  }
}

export function unreadable(name: string, cause: unknown): TransferError {
  return new TransferError('ERR_READ', `cannot read ${name}: ${describe(cause)}`, { cause });
}
