import { createHash, timingSafeEqual } from 'node:crypto';
import { extname } from 'node:path';
import { type Batch, batchesOf, lengthOf } from '../batches.js';
import { codeOf, TransferError } from '../errors.js';
import { contentLengthOf } from '../headers.js';
import { type FileStore, namesOf } from './file-store.js';
import { Refusal } from './refusal.js';
import type { IncomingRequest, Reply } from './types.js';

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
const SYSTEM_REFUSALS: [codes: string[], status: number, message: string][] = [
  [['ENOSPC', 'EDQUOT', 'EFBIG'], 507, 'there is no room to store the file'],
  [['EACCES', 'EPERM', 'EROFS'], 403, 'the server has no permission for that file'],
  [['ENOTDIR', 'EISDIR', 'EEXIST', 'ENOENT'], 409, 'the path clashes with a file or folder that is there'],
  [['ENAMETOOLONG'], 414, 'the path is too long'],
  [['EMFILE', 'ENFILE'], 503, 'the server is busy'],
];

export interface FilePolicy {
  /** Bytes. */
  readonly maxSize: number;
  /** If there is one, every request has to bear it. */
  readonly token: string | undefined;
  readonly writable: boolean;
}

/** Answers a request from a file store. It never rejects. */
export async function handleFileRequest(
  request: IncomingRequest,
  store: FileStore,
  policy: FilePolicy,
): Promise<Reply> {
  try {
    authorize(request, policy);
    if (request.method === 'GET' || request.method === 'HEAD') return await read(request, store);
    if (request.method === 'PUT' || request.method === 'POST') return await write(request, store, policy);
    throw new Refusal(405, 'use PUT, POST, GET or HEAD', { allow: 'GET, HEAD, POST, PUT' });
  } catch (error) {
    const { status, message, headers } = refusalFor(error);
    return { status, headers: { 'content-type': TEXT, ...headers }, body: `${message}\n` };
  }
}

function authorize({ headers }: IncomingRequest, { token }: FilePolicy): void {
  if (token === undefined) return;
  const offered = /^bearer +(.+)$/i.exec(String(headers.authorization))?.[1] ?? '';
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  if (timingSafeEqual(digest(offered), digest(token))) return;
  throw new Refusal(401, 'send the header "Authorization: Bearer TOKEN"', { 'www-authenticate': 'Bearer' });
}

async function read({ method, path }: IncomingRequest, store: FileStore): Promise<Reply> {
  const names = namesOf(path);
  const file = await store.find(names);
  const headers = {
    'content-length': file.size,
    'content-type': CONTENT_TYPES.get(extname(names.at(-1) ?? '').toLowerCase()) ?? 'application/octet-stream',
    'last-modified': file.modified.toUTCString(),
    'x-content-type-options': 'nosniff',
  };
  return { status: 200, headers, body: method === 'HEAD' ? undefined : file.chunks };
}

async function write(request: IncomingRequest, store: FileStore, { maxSize, writable }: FilePolicy): Promise<Reply> {
  const { path, headers } = request;
  if (!writable) throw new Refusal(403, 'this server takes no uploads until it is started with a token');
  // A page on any site can make a browser POST here, but not without saying where it is from.
  if (request.method === 'POST' && headers.origin !== undefined) throw new Refusal(403, 'a web page has to use PUT');
  // RFC 9110 §14.5: or a part would be stored as the whole.
  if (headers['content-range'] !== undefined) throw new Refusal(400, 'a part of a file cannot be stored');
  if ((contentLengthOf(headers) ?? 0) > maxSize) throw tooLarge(maxSize);
  const { size, sha256, replaced } = await store.store(namesOf(path), bodyWithin(request, maxSize));
  const body = `${JSON.stringify({ size, sha256 })}\n`;
  return { status: replaced ? 200 : 201, headers: { 'content-type': 'application/json' }, body };
}

async function* bodyWithin(request: IncomingRequest, maxSize: number): AsyncGenerator<Batch> {
  if (String(request.headers.expect).toLowerCase() === '100-continue') request.inform(100);
  let size = 0;
  for await (const batch of batchesOf(request.body)) {
    size += lengthOf(batch);
    if (size > maxSize) throw tooLarge(maxSize);
    yield batch;
  }
}

function tooLarge(maxSize: number): Refusal {
  return new Refusal(413, `the limit is ${maxSize} bytes`);
}

function refusalFor(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  if (error instanceof TransferError) return new Refusal(400, 'the request was cut short');
  const code = codeOf(error) ?? 'an unexpected error';
  const [, status = 500, message = `the server failed with ${code}`] =
    SYSTEM_REFUSALS.find(([codes]) => codes.includes(code)) ?? [];
  return new Refusal(status, message);
}
