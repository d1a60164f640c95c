/** The client's side of tus 1.0.0: the core protocol, with the creation and termination extensions. */
import { posix, resolve } from 'node:path';
import { invalidArgument, TransferError } from '../../../io/src/index.js';
import type { FileBody } from '../body/source.js';
import type { Progress, TransferResult } from '../types.js';
import { displayUrl, locationOf } from '../url.js';
import type { Answer, Courier, Errand } from './courier.js';
import { digestOf, type StateStore } from './state.js';

/** The file's type goes as metadata. */
const TUS = { 'tus-resumable': '1.0.0', 'content-type': undefined };
/** What a server answers for an upload that it no longer has. To a HEAD it may also answer 403. */
const GONE = [404, 410];
/** How often a run sends a file from its start again because the server lost the upload while it was being sent. */
const MAX_RESTARTS = 3;
const FORBIDDEN = 403;
const CONFLICT = 409;
const LOCKED = 423;

export interface TusFile {
  readonly path: string;
  /** For the server, with `/` between folders. */
  readonly name: string;
  readonly type?: string | undefined;
  readonly file: NonNullable<FileBody['regular']>;
  readonly onProgress?: ((progress: Progress) => void) | undefined;
}

/** One file's way to a tus server, over any number of requests and processes. */
export class TusUpload {
  readonly #courier: Courier;
  readonly #state: StateStore;
  readonly #endpoint: URL;
  readonly #source: TusFile;
  readonly #size: number;
  readonly #key: string;
  /** Differs if the file has changed, even by a program that puts its modification time back. */
  readonly #fingerprint: string;
  #location: URL | undefined;
  #offset = 0;
  #lastMethod = '';
  #answered = false;
  #restarts = 0;

  constructor(courier: Courier, state: StateStore, endpoint: URL, source: TusFile) {
    const { ino, size, mtimeMs, ctimeMs } = source.file.stats;
    this.#courier = courier;
    this.#state = state;
    this.#endpoint = endpoint;
    this.#source = source;
    this.#size = size;
    this.#key = digestOf('upload', resolve(source.path), source.name, displayUrl(endpoint));
    this.#fingerprint = digestOf(ino, size, mtimeMs, ctimeMs);
  }

  /** The result is `ok` only if the server has said that it has every byte. */
  async run(): Promise<TransferResult> {
    await this.#recall();
    return this.#courier.persist({
      attempt: () => this.#attempt(),
      // The next attempt asks how things stand.
      passing: (status) => status === LOCKED || (this.#lastMethod === 'PATCH' && status === CONFLICT),
      position: () => this.#offset,
      underway: () => this.#answered,
    });
  }

  /** Until this, another run finds the upload finished and sends nothing. */
  forget(): Promise<void> {
    return this.#state.remove(this.#key);
  }

  async #recall(): Promise<void> {
    const { location, sameQuery, fingerprint } = (await this.#state.load(this.#key)) ?? {};
    if (typeof location !== 'string' || !location.startsWith('https://')) return;
    let url: URL;
    try {
      url = locationOf(this.#endpoint, location + (sameQuery ? queryOf(this.#endpoint) : ''));
    } catch {
      return;
    }
    if (fingerprint === this.#fingerprint) {
      this.#location = url;
      return;
    }
    this.#courier.notify(`${this.#source.path} has changed since the last run, so it is sent from its start`);
    // That only saves the server some room, so it may fail.
    await this.#terminateIfUnfinished(url).catch(() => {});
  }

  /** On many servers a finished upload is the stored file. */
  async #terminateIfUnfinished(url: URL): Promise<void> {
    const status = await this.#request({ url, method: 'HEAD' });
    if (numberOf(status, 'upload-offset') < numberOf(status, 'upload-length'))
      await this.#request({ url, method: 'DELETE' });
  }

  async #attempt(): Promise<TransferResult> {
    let result = this.#location && (await this.#ask(this.#location));
    result ??= await this.#create();
    let offset = this.#offset;
    while (result.ok && this.#location && this.#offset < this.#size) {
      offset = this.#offset;
      result = await this.#patch(this.#location, offset);
    }
    const lost = this.#lastMethod === 'PATCH' && GONE.includes(result.status);
    if (!lost || this.#restarts++ >= MAX_RESTARTS) return { ...result, offset };
    this.#startAgain();
    return this.#attempt();
  }

  /** Undefined if the upload has to be made anew. */
  async #ask(url: URL): Promise<TransferResult | undefined> {
    const result = await this.#request({ url, method: 'HEAD' });
    if (!result.ok && ![FORBIDDEN, ...GONE].includes(result.status)) return result;
    const offset = numberOf(result, 'upload-offset');
    if (result.ok && offset <= this.#size && numberOf(result, 'upload-length') === this.#size) {
      this.#offset = offset;
      return result;
    }
    this.#startAgain();
    return undefined;
  }

  #startAgain(): void {
    this.#courier.notify(`the server has no part of ${this.#source.path}, so it is sent from its start`);
    this.#location = undefined;
  }

  async #create(): Promise<TransferResult> {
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
    const answer = await this.#send({ url: this.#endpoint, method: 'POST', headers });
    const result = await answer.finish();
    this.#offset = 0;
    if (result.status >= 300 && result.status !== 303) return result;
    const { location, 'tus-resumable': version } = result.headers;
    if (!result.ok || typeof location !== 'string' || version === undefined) {
      const endpoint = result.url.split('?', 1)[0];
      throw invalidArgument(
        `${endpoint} answered ${result.status}, but not as a tus server does; the file was not sent`,
      );
    }
    this.#location = locationOf(answer.url, location);
    // A server may hand back the query, and with it the user's credentials.
    const sameQuery = queryOf(this.#location) === queryOf(this.#endpoint);
    const stored = displayUrl(this.#location).slice(0, (sameQuery && -queryOf(this.#location).length) || undefined);
    await this.#state.save(this.#key, { location: stored, sameQuery, fingerprint: this.#fingerprint });
    return result;
  }

  async #patch(url: URL, offset: number): Promise<TransferResult> {
    const { file, onProgress, path } = this.#source;
    const result = await this.#request({
      url,
      method: 'PATCH',
      headers: { 'content-type': 'application/offset+octet-stream', 'upload-offset': offset },
      body: file.from(offset),
      onProgress:
        onProgress &&
        ((progress) => onProgress({ ...progress, bytes: offset + progress.bytes, offset, total: this.#size })),
    });
    if (result.status >= 300 && result.status !== 303) return result;
    const reached = numberOf(result, 'upload-offset');
    if (!result.ok || !(reached > offset && reached <= this.#size)) {
      throw new TransferError('ERR_INTERRUPTED', `the server did not confirm any of ${path} past byte ${offset}`);
    }
    this.#offset = reached;
    return result;
  }

  async #request(errand: Errand): Promise<TransferResult> {
    return (await this.#send(errand)).finish();
  }

  async #send(errand: Errand): Promise<Answer> {
    this.#lastMethod = errand.method;
    const answer = await this.#courier.send({ ...errand, headers: { ...TUS, ...errand.headers } });
    this.#answered ||= answer.status < 300;
    return answer;
  }
}

/** NaN unless it is a non-negative integer. */
function numberOf({ headers }: TransferResult, name: string): number {
  return /^\d+$/.test(String(headers[name])) ? Number(headers[name]) : Number.NaN;
}

function queryOf(url: URL): string {
  return /\?.*/.exec(displayUrl(url))?.[0] ?? '';
}
