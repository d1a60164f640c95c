import { createHash, timingSafeEqual } from 'node:crypto';
import { extname } from 'node:path';
import { type Batch, contentLengthOf, lengthOf } from '../../io/src/index.js';
import { conditionsOf, isNotModified } from './conditions.js';
import { type FileStore, namesOf } from './file-store.js';
import { rangeOf } from './range.js';
import { Refusal, refusalFor, tooLarge } from './refusal.js';
import type { Handler, IncomingRequest, Reply } from './types.js';

const TEXT = 'text/plain; charset=utf-8';
/** Enough to look at an upload in a browser. No type here can run a script. */
const CONTENT_TYPES = new Map([
  ['.txt', TEXT],
  ['.json', 'application/json'],
  ['.png', 'image/png'],
  ['.jpg', 'image/jpeg'],
  ['.jpeg', 'image/jpeg'],
  ['.mp4', 'video/mp4'],
]);

export interface FilePolicy {
  /** Bytes. */
  readonly maxSize: number;
  /** If there is one, every request has to bear it. */
  readonly token: string | undefined;
  readonly writable: boolean;
}

/** Answers a request from a file store, or has `tus` answer it. It never rejects. */
export async function handleFileRequest(
  request: IncomingRequest,
  store: FileStore,
  policy: FilePolicy,
  tus: Handler,
): Promise<Reply> {
  try {
    authorize(request, policy);
    if (isTus(request)) {
      checkWritable(policy);
      return await tus(request);
    }
    if (request.method === 'GET' || request.method === 'HEAD') return await read(request, store);
    if (request.method === 'PUT' || request.method === 'POST') return await write(request, store, policy);
    if (request.method !== 'MKCOL') throw noSuchMethod();
    checkWritable(policy);
    return { status: (await store.makeFolder(namesOf(request.path))) ? 201 : 200 };
  } catch (error) {
    const { status, message, headers } = refusalFor(error);
    const version = isTus(request) ? '1.0.0' : undefined;
    return { status, headers: { 'content-type': TEXT, 'tus-resumable': version, ...headers }, body: `${message}\n` };
  }
}

function isTus({ method, headers }: IncomingRequest): boolean {
  return method === 'OPTIONS' || (headers['tus-resumable'] !== undefined && method !== 'GET' && method !== 'PUT');
}

function checkWritable({ writable }: FilePolicy): void {
  if (!writable) throw new Refusal(403, 'this server takes no uploads until it is started with a token');
}

function authorize({ headers }: IncomingRequest, { token }: FilePolicy): void {
  if (token === undefined) return;
  const offered = /^bearer +(.+)$/i.exec(String(headers.authorization))?.[1] ?? '';
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  if (timingSafeEqual(digest(offered), digest(token))) return;
  throw new Refusal(401, 'send the header "Authorization: Bearer TOKEN"', { 'www-authenticate': 'Bearer' });
}

async function read(request: IncomingRequest, store: FileStore): Promise<Reply> {
  const { method, path } = request;
  const names = namesOf(path);
  const file = await store.find(names);
  if (!file) throw new Refusal(404, 'there is no such file');
  if (isNotModified(conditionsOf(request.headers) ?? {}, file)) return { status: 304, headers: { etag: file.etag } };
  const range = rangeOf(request, file);
  const headers = {
    'accept-ranges': 'bytes',
    'content-length': range ? range.end - range.start : file.size,
    'content-range': range && `bytes ${range.start}-${range.end - 1}/${file.size}`,
    etag: file.etag,
    'content-type': CONTENT_TYPES.get(extname(names.at(-1) ?? '').toLowerCase()) ?? 'application/octet-stream',
    'last-modified': file.modified.toUTCString(),
    'x-content-type-options': 'nosniff',
  };
  return {
    status: range ? 206 : 200,
    headers,
    body: method === 'HEAD' ? undefined : (released, room) => file.chunks(released, range, room),
  };
}

async function write(request: IncomingRequest, store: FileStore, policy: FilePolicy): Promise<Reply> {
  const { path, headers } = request;
  const { maxSize } = policy;
  checkWritable(policy);
  // A page on any site can make a browser POST here, but not without saying where it is from.
  if (request.method === 'POST' && headers.origin !== undefined) throw new Refusal(403, 'a web page has to use PUT');
  // RFC 9110 §14.5: or a part would be stored as the whole.
  if ((headers['content-range'] ?? headers['upload-offset']) !== undefined)
    throw new Refusal(400, 'a part of a file cannot be stored');
  // Or a POST that stands for a DELETE would empty the file.
  if (!/^(?:PUT|POST)$/i.test(String(headers['x-http-method-override'] ?? request.method))) throw noSuchMethod();
  if ((contentLengthOf(headers) ?? 0) > maxSize) throw tooLarge(maxSize);
  const stored = await store.store(namesOf(path), bodyWithin(request, maxSize), conditionsOf(headers));
  const { size, sha256, replaced, etag } = stored;
  const body = `${JSON.stringify({ size, sha256 })}\n`;
  return { status: replaced ? 200 : 201, headers: { 'content-type': 'application/json', etag }, body };
}

async function* bodyWithin(request: IncomingRequest, maxSize: number): AsyncGenerator<Batch> {
  let size = 0;
  for await (const batch of request.batches()) {
    size += lengthOf(batch);
    if (size > maxSize) throw tooLarge(maxSize);
    yield batch;
  }
  // Or a tus creation that lacks `Tus-Resumable` would empty the file.
  const { 'upload-length': length = size, 'upload-defer-length': deferred } = request.headers;
  if (Number(length) !== size || deferred !== undefined)
    throw new Refusal(400, 'a tus request needs the header "Tus-Resumable: 1.0.0"');
}

function noSuchMethod(): Refusal {
  return new Refusal(405, 'use PUT, POST, MKCOL, GET or HEAD', { allow: 'GET, HEAD, MKCOL, OPTIONS, POST, PUT' });
}
