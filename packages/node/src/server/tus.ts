/** tus 1.0.0 for `serve`: `@tus/server` speaks the protocol, and a `PartStore` keeps the bytes. */
import { randomBytes } from 'node:crypto';
import type { Readable } from 'node:stream';
import { DataStore, Server, Upload } from '@tus/server';
import { type Batch, batchesOf, lengthOf } from '../batches.js';
import { checkNames, namesOf, UPLOADS_FOLDER } from './file-store.js';
import { LIFETIME_MS, noSuchUpload, type PartStore } from './part-store.js';
import { Refusal, refusalFor, tooLarge } from './refusal.js';
import type { Handler, IncomingRequest, Reply } from './types.js';

const PREFIX = `/${UPLOADS_FOLDER}`;
const METHODS = ['DELETE', 'HEAD', 'OPTIONS', 'PATCH', 'POST'];
const TUS_HEADER = /^(?:tus-|upload-|content-(?:type|length)$)/;
/** The library's CORS headers are left out, or any web page could upload to a server on loopback. */
const REPLY_HEADER = /^(?:tus-|upload-|location$|cache-control$)/;
const MAX_METADATA_BYTES = 16 * 1024;

/** It throws a `Refusal`, as the rest of the server does. */
export function tusHandler(parts: PartStore, maxSize: number): Handler {
  const turns = new Turns();
  return async (request) => {
    const { headers, path } = request;
    const method = String(headers['x-http-method-override'] ?? request.method).toUpperCase();
    if (!METHODS.includes(method)) throw new Refusal(405, 'tus has no such method', { allow: METHODS.join(', ') });
    if (method !== 'OPTIONS' && headers['tus-resumable'] !== '1.0.0') {
      throw new Refusal(412, 'this server speaks tus 1.0.0', { 'tus-version': '1.0.0' });
    }
    if (method === 'PATCH' && headers['content-type'] !== 'application/offset+octet-stream') {
      throw new Refusal(415, 'send the header "Content-Type: application/offset+octet-stream"');
    }
    if (String(headers['upload-metadata']).length > MAX_METADATA_BYTES) throw new Refusal(431, 'too much metadata');
    const named = path.startsWith(`${PREFIX}/`) ? /^[^?]*/.exec(path.slice(PREFIX.length + 1))?.[0] : undefined;
    const id = method === 'POST' || method === 'OPTIONS' ? randomBytes(16).toString('hex') : named;
    if (!id || !/^[\da-f]{32}$/.test(id)) throw noSuchUpload();
    return turns.take(id, request, () => answer(request, method, id, new Store(parts, path, maxSize), maxSize));
  };
}

async function answer(
  request: IncomingRequest,
  method: string,
  id: string,
  store: Store,
  maxSize: number,
): Promise<Reply> {
  let failure: unknown;
  const server = new Server({
    path: PREFIX,
    datastore: store,
    relativeLocation: true,
    maxSize: maxSize === Infinity ? undefined : maxSize,
    namingFunction: () => id,
    onResponseError: (_request, error) => {
      // Its own refusals are plain objects. The text of any other error may name a local path.
      if (!('status_code' in error)) failure = error;
      return undefined;
    },
  });
  const body = method === 'PATCH' || method === 'POST' ? webBody(request) : undefined;
  const headers = Object.entries(request.headers).filter(([name]) => TUS_HEADER.test(name));
  const response = await server.handleWeb(
    new Request(`https://localhost${PREFIX}/${id}`, {
      method,
      headers: headers.map(([name, value]) => [name, String(value)]),
      body,
      duplex: 'half',
    }),
  );
  if (failure) throw refusalFor(failure);
  const text = await response.text();
  const fields = [...response.headers].filter(([name]) => REPLY_HEADER.test(name));
  if (response.status >= 400) throw new Refusal(response.status, text.trim(), Object.fromEntries(fields));
  return { status: response.status, headers: fields };
}

/** A body that is cut short just ends, because the library would drop what it had buffered at an error. */
function webBody(request: IncomingRequest): ReadableStream<Uint8Array> {
  const batches = batchesOf(request.body);
  let expectsContinue = String(request.headers.expect).toLowerCase() === '100-continue';
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    if (expectsContinue) request.inform(100);
    expectsContinue = false;
    const { value } = await batches.next().catch(() => ({ value: undefined }));
    if (value) controller.enqueue(Buffer.concat(value));
    else controller.close();
  };
  return new ReadableStream({ pull }, { highWaterMark: 0 });
}

/**
 * One request at a time for each upload, and the newest wins. The client of an older one has
 * most likely gone, and its connection would hold the upload until it timed out.
 */
class Turns {
  readonly #last = new Map<string, { request: IncomingRequest; over: Promise<unknown> }>();

  async take(id: string, request: IncomingRequest, work: () => Promise<Reply>): Promise<Reply> {
    const before = this.#last.get(id);
    before?.request.body.destroy();
    const reply = Promise.resolve(before?.over).then(work);
    const turn = { request, over: reply.catch(() => {}) };
    this.#last.set(id, turn);
    try {
      return await reply;
    } finally {
      if (this.#last.get(id) === turn) this.#last.delete(id);
    }
  }
}

/** The uploads, as the library sees them during one request. */
class Store extends DataStore {
  override extensions = ['creation', 'creation-with-upload', 'creation-defer-length', 'termination', 'expiration'];
  readonly #parts: PartStore;
  readonly #path: string;
  readonly #maxSize: number;

  constructor(parts: PartStore, path: string, maxSize: number) {
    super();
    this.#parts = parts;
    this.#path = path;
    this.#maxSize = maxSize;
  }

  /** The path that was posted to names the file, as it does for PUT. One that ends in `/` gets the metadata's name. */
  override async create(upload: Upload): Promise<Upload> {
    const { id, size, metadata } = upload;
    if ((size ?? 0) > this.#maxSize) throw tooLarge(this.#maxSize);
    const names = namesOf(this.#path);
    // Uppy sends the text "null" for a file that is in no folder.
    const given = (metadata?.relativePath !== 'null' && metadata?.relativePath) || metadata?.filename || '';
    if (names.at(-1) === '') names.splice(-1, 1, ...given.split('/'));
    await this.#parts.create(id, { names: checkNames(names), size, metadata });
    return upload;
  }

  override async getUpload(id: string): Promise<Upload> {
    const { size, offset, metadata, touchedAt } = await this.#parts.status(id);
    // The library counts an upload's lifetime from this date.
    return new Upload({ id, size, offset, metadata, creation_date: new Date(touchedAt).toISOString() });
  }

  override write(stream: Readable, id: string, offset: number): Promise<number> {
    return this.#parts.append(id, offset, this.#withinLimit(stream, offset));
  }

  override declareUploadLength(id: string, size: number): Promise<void> {
    return this.#parts.declareSize(id, size);
  }

  override async remove(id: string): Promise<void> {
    if (!(await this.#parts.remove(id))) throw noSuchUpload();
  }

  override getExpiration(): number {
    return LIFETIME_MS;
  }

  /** The library takes a limit of 0 for none, and does not apply one that was lowered since an upload began. */
  async *#withinLimit(stream: Readable, offset: number): AsyncGenerator<Batch> {
    let size = offset;
    for await (const batch of batchesOf(stream)) {
      size += lengthOf(batch);
      if (size > this.#maxSize) throw tooLarge(this.#maxSize);
      yield batch;
    }
  }
}
