/** The client's side of tus 1.0.0: the core protocol, with the creation and termination extensions. */
import { posix, resolve } from 'node:path';
import { type Chunks, invalidArgument, TransferError } from '../../../io/src/index.js';
import { type Body, type FileBody, fingerprintOf } from '../body/source.js';
import { resendObstacle } from '../policy/resend.js';
import { digestOf } from '../policy/version.js';
import type { StateStore } from '../transfer/state.js';
import type { Progress } from '../types.js';
import { displayUrl, locationOf, parseUrl } from '../url.js';
import type { Notify } from './notify.js';
import { type Request, type Response, resendable, type Send, withHeaders } from './send.js';

/** The file's type goes as metadata. */
const TUS = { 'tus-resumable': '1.0.0', 'content-type': undefined };
/** What a server answers for an upload that it no longer has. To a HEAD it may also answer 403. */
const GONE = [404, 410];
/** How often a run sends a file from its start again because the server lost the upload while it was being sent. */
const MAX_RESTARTS = 3;
const NO_ENDPOINT = [301, 307, 308, 404, 405];
const FORBIDDEN = 403;
const CONFLICT = 409;
const TOO_LARGE = 413;
export const LOCKED = 423;
/** After a 413, a chunk is a power of two within these. A server that refuses the smallest is refusing the file. */
const MIN_CHUNK_BYTES = 2 ** 14;
const MAX_CHUNK_BYTES = 2 ** 26;

/** What the files of one upload share, and learn of their server. */
export interface TusSession {
  readonly send: Send;
  readonly state: StateStore;
  readonly notify: Notify;
  /** The most that one PATCH carries. */
  chunkSize: number;
  /**
   * Whether to add a slash to the endpoint. To `serve`, one without names a single file, which each of several would
   * replace. Other servers take either, or say that there is no such endpoint.
   */
  addsSlash: boolean;
}

export interface TusFile {
  readonly path: string;
  /** For the server, with `/` between folders. */
  readonly name: string;
  readonly type?: string | undefined;
  readonly file: NonNullable<FileBody['regular']>;
}

/** A layer that turns the PUT of one file into tus requests to the same URL, over any number of attempts and processes. */
export class TusUpload {
  /** Of its record. While that lasts, another run finds a finished upload and sends nothing. */
  readonly key: string;
  readonly #session: TusSession;
  readonly #source: TusFile;
  readonly #size: number;
  readonly #fingerprint: string;
  #recalled = false;
  #location: URL | undefined;
  #offset = 0;
  /** The server cannot have more than this, whatever it says. */
  #sent: number;
  #restarts = 0;

  constructor(session: TusSession, endpoint: URL, source: TusFile) {
    this.#session = session;
    this.#source = source;
    this.#size = source.file.stats.size;
    this.#sent = this.#size;
    this.key = digestOf('upload', resolve(source.path), source.name, displayUrl(endpoint));
    this.#fingerprint = fingerprintOf(source.file.stats);
  }

  /** The response is a complete 2xx only if the server has said that it has every byte. */
  readonly send: Send = async (put) => {
    if (!this.#recalled) await this.#recall(put);
    let response = this.#location && (await this.#ask(put, this.#location));
    response ??= await this.#create(put);
    const offset = this.#offset;
    // What the chunks before the last one moved, and how long they took.
    let [bytes, seconds] = [0, 0];
    for (let chunks = 0; response.head.status < 300 && this.#location && this.#offset < this.#size; chunks++) {
      if (chunks > 0) [bytes, seconds] = [this.#offset - offset, seconds + response.summary.seconds];
      const length = Math.min(this.#size - this.#offset, this.#session.chunkSize);
      const { onProgress } = put;
      const counted = { ...put, onProgress: onProgress && ((now: Progress) => onProgress({ ...now, offset })) };
      response = await this.#patch(counted, this.#location, length);
      if (response.head.status !== TOO_LARGE || length <= MIN_CHUNK_BYTES) continue;
      if (resendObstacle(resendable(put), 'unknown')) break;
      this.#shrinkBelow(length);
      // A front end may have passed some of it on, so the server is asked again.
      return this.send(put);
    }
    [bytes, seconds] = [bytes + response.summary.bytes, seconds + response.summary.seconds];
    const { method, status } = response.head;
    const lost = method === 'PATCH' && GONE.includes(status);
    if (lost && this.#restarts++ < MAX_RESTARTS && !resendObstacle(resendable(put), 'unprocessed')) {
      this.#startAgain();
      return this.send(put);
    }
    const summary = {
      ...response.summary,
      bytes,
      seconds,
      goodputMbps: (bytes * 8) / seconds / 1e6,
      complete: status < 300 ? this.#offset === this.#size : response.summary.complete,
    };
    // The next attempt asks how things stand.
    return {
      ...response,
      summary,
      offset,
      transient: status === LOCKED || (method === 'PATCH' && status === CONFLICT),
    };
  };

  #shrinkBelow(refused: number): void {
    const size = Math.min(2 ** Math.ceil(Math.log2(refused) - 1), MAX_CHUNK_BYTES);
    if (size >= this.#session.chunkSize) return;
    this.#session.chunkSize = size;
    const message = `the server refused ${refused} bytes in one request, so chunks of ${size} are tried`;
    this.#session.notify(message, { code: 'smaller-chunks' });
  }

  #notifyRestart(reason: string): void {
    this.#session.notify(`${reason}, so it is sent from its start`, { code: 'restart', file: this.#source.path });
  }

  async #recall(put: Request): Promise<void> {
    this.#recalled = true;
    const { location, sameQuery, fingerprint } = (await this.#session.state.load(this.key)) ?? {};
    if (typeof location !== 'string' || !location.startsWith('https://')) return;
    let url: URL;
    try {
      url = locationOf(put.url, location + (sameQuery ? queryOf(put.url) : ''));
    } catch {
      return;
    }
    if (fingerprint === this.#fingerprint) {
      this.#location = url;
      return;
    }
    this.#notifyRestart(`${this.#source.path} has changed since the last run`);
    // That only saves the server some room, so it may fail.
    await this.#terminateIfUnfinished(put, url).catch(() => {});
  }

  /** On many servers a finished upload is the stored file. */
  async #terminateIfUnfinished(put: Request, url: URL): Promise<void> {
    const status = await this.#request(put, { url, method: 'HEAD' });
    if (numberOf(status, 'upload-offset') < numberOf(status, 'upload-length'))
      await this.#request(put, { url, method: 'DELETE' });
  }

  /** Undefined if the upload has to be made anew. */
  async #ask(put: Request, url: URL): Promise<Response | undefined> {
    const response = await this.#request(put, { url, method: 'HEAD' });
    const { status } = response.head;
    if (status >= 300 && ![FORBIDDEN, ...GONE].includes(status)) return response;
    const offset = numberOf(response, 'upload-offset');
    if (status < 300 && offset <= this.#sent && numberOf(response, 'upload-length') === this.#size) {
      this.#offset = put.history.position = offset;
      return response;
    }
    this.#startAgain();
    return undefined;
  }

  #startAgain(): void {
    this.#notifyRestart(`the server has no part of ${this.#source.path}`);
    this.#location = undefined;
  }

  async #create(put: Request): Promise<Response> {
    const { name, type } = this.#source;
    // The keys are those that tus-js-client's users and Uppy have made common.
    const metadata = {
      filename: posix.basename(name),
      filetype: type,
      relativePath: name.includes('/') ? name : undefined,
    };
    const pairs = Object.entries(metadata).flatMap(([key, text]) =>
      text ? `${key} ${Buffer.from(text).toString('base64')}` : [],
    );
    const headers = { 'content-length': 0, 'upload-length': this.#size, 'upload-metadata': pairs.join(',') };
    // No byte of an empty file is sent, so nothing else would notice that it has changed.
    if (this.#size === 0) await this.#source.file.load();
    const { addsSlash } = this.#session;
    const endpoint = addsSlash ? Object.assign(parseUrl(put.url), { pathname: `${put.url.pathname}/` }) : put.url;
    const response = await this.#request(put, { url: endpoint, method: 'POST' }, headers);
    const { url, method, status } = response.head;
    if (addsSlash && NO_ENDPOINT.includes(status) && !resendObstacle(resendable(put), 'unprocessed')) {
      this.#session.addsSlash = false;
      return this.#create(put);
    }
    [this.#offset, this.#sent] = [0, 0];
    if (status >= 300 && status !== 303) return response;
    const { location, 'tus-resumable': version } = response.head.headers;
    if (status >= 300 || method !== 'POST' || typeof location !== 'string' || version === undefined) {
      const shown = displayUrl(url).split('?', 1)[0];
      throw invalidArgument(`${shown} answered ${status}, but not as a tus server does; the file was not sent`);
    }
    this.#location = locationOf(url, location);
    // A server may hand back the query, and with it the user's credentials.
    const sameQuery = queryOf(this.#location) === queryOf(put.url);
    const stored = displayUrl(this.#location).slice(0, (sameQuery && -queryOf(this.#location).length) || undefined);
    await this.#session.state.save(this.key, { location: stored, sameQuery, fingerprint: this.#fingerprint });
    return response;
  }

  async #patch(put: Request, url: URL, length: number): Promise<Response> {
    const [offset, end] = [this.#offset, this.#offset + length];
    const rest = { offset, total: this.#size };
    const patch = { url, method: 'PATCH', body: this.#bodyOf(offset, end), rest, onProgress: put.onProgress };
    const headers = { 'content-type': 'application/offset+octet-stream', 'upload-offset': offset };
    const response = await this.#request(put, patch, headers);
    const { status } = response.head;
    if (status >= 300 && status !== 303) return response;
    const reached = numberOf(response, 'upload-offset');
    if (status >= 300 || !(reached > offset)) {
      const problem = `the server did not confirm any of ${this.#source.path} past byte ${offset}`;
      throw new TransferError('ERR_INTERRUPTED', problem);
    }
    if (reached > Math.min(this.#sent, end) || (reached === end && !response.summary.complete)) {
      // It claims bytes that it has not had, and would claim them again to the next run.
      this.#location = undefined;
      await this.#session.state.remove(this.key);
    } else {
      this.#offset = put.history.position = reached;
    }
    return response;
  }

  #bodyOf(offset: number, end: number): Body {
    const body = this.#source.file.from(offset, end);
    return { length: body.length, chunks: (released) => this.#counted(body.chunks(released), offset) };
  }

  async *#counted(chunks: Chunks, offset: number): AsyncGenerator<Uint8Array> {
    let position = offset;
    for await (const chunk of chunks) {
      position += chunk.length;
      this.#sent = Math.max(this.#sent, position);
      yield chunk;
    }
  }

  async #request(
    put: Request,
    changes: Partial<Request>,
    own: Record<string, string | number> = {},
  ): Promise<Response> {
    const headers = withHeaders(put.headers, { ...TUS, ...own });
    const response = await this.#session.send({
      ...put,
      headers,
      body: undefined,
      onProgress: undefined,
      history: {},
      ...changes,
    });
    put.history.resumable ||= response.head.status < 300;
    return response;
  }
}

/** NaN unless it is a non-negative integer. */
function numberOf({ head: { headers } }: Response, name: string): number {
  return /^\d+$/.test(String(headers[name])) ? Number(headers[name]) : Number.NaN;
}

function queryOf(url: URL): string {
  return /\?.*/.exec(displayUrl(url))?.[0] ?? '';
}
