/** An upload from end to end: where each file goes, with what type, and by PUT or by tus. */
import { invalidArgument, sleep, TransferError } from '../../../io/src/index.js';
import { abortable } from '../body/abortable.js';
import { mediaTypeOf } from '../body/media-type.js';
import { type Output, SinkOutput } from '../body/output.js';
import { type Body, type FileBody, peeked } from '../body/source.js';
import { lacksDescriptors } from '../failures.js';
import {
  compose,
  type Layer,
  type Request,
  type Response,
  resendable,
  type Send,
  withHeaders,
} from '../layers/send.js';
import { LOCKED, type TusSession, TusUpload } from '../layers/tus.js';
import { Folders } from '../layers/webdav.js';
import { resendObstacle, transient } from '../policy/resend.js';
import { unsignedUrl } from '../policy/version.js';
import { callerError } from '../transport/call.js';
import type { TransferResult, UploadOptions } from '../types.js';
import { displayUrl, namesIn } from '../url.js';
import type { Entry, UploadItem } from './files.js';
import { Journal } from './journal.js';
import { runQueue } from './queue.js';
import { Scanner } from './scanner.js';
import type { UploadSource } from './source.js';
import { StateStore } from './state.js';
import { Totals } from './totals.js';
import { resultOf, type Transfer } from './transfer.js';
import { Update } from './update.js';

/** A file up to this size is read while it waits for a stream, so that it leaves with its request's head. */
const SMALL_BYTES = 64 * 1024;
/** How many of those are open at once. */
const READERS = 16;
const DESCRIPTOR_WAIT_MS = 20;

export class Upload {
  readonly #transfer: Transfer;
  readonly #options: UploadOptions;
  readonly #source: UploadSource;
  readonly #scanner: Scanner;
  readonly #totals: Totals;
  readonly #folders: Folders;
  readonly #tus: TusSession | undefined;
  readonly #urlOf: (name: string) => URL;
  /** The resume records to remove if all goes well. Until then, another run passes over their files. */
  readonly #finished: string[] = [];
  /** The latest reads of small files. Each new one waits for the oldest. */
  readonly #reads: Promise<Body>[] = [];
  #update: Update | undefined;
  #output: Output | undefined;
  #firstFailure: TransferError | undefined;
  #underWay = 0;

  constructor(transfer: Transfer, source: UploadSource, options: UploadOptions) {
    const { send, notify, warn, url, pool, signal } = transfer;
    const { resume, exclude, filter, chunkSize = Infinity } = options;
    const addsSlash = source.many && !url.pathname.endsWith('/');
    this.#transfer = transfer;
    this.#source = source;
    this.#options = options;
    const [fail, awaitDescriptor] = [this.#fail.bind(this), this.#awaitDescriptor.bind(this)];
    this.#scanner = new Scanner(source, { signal, warn, exclude, filter, fail, awaitDescriptor });
    this.#totals = new Totals(source.many, this.#scanner, pool.clock, options.onProgress);
    this.#folders = new Folders(send);
    this.#tus = resume ? { send, notify, state: new StateStore(warn), chunkSize, addsSlash } : undefined;
    const inFolder = url.pathname.endsWith('/') || (resume && addsSlash) ? namesIn(url) : undefined;
    this.#urlOf = (name) => (inFolder && name ? inFolder(name) : url);
  }

  async run(): Promise<TransferResult> {
    const { output, parallelMax, update, dryRun } = this.#options;
    const [transfer, source] = [this.#transfer, this.#source];
    const { url, signal } = transfer;
    checkOptions(source.many, url, this.#options);
    if (this.#tus || url.pathname.endsWith('/')) await this.#scanner.checkNames();
    if (update) {
      const journal = await Journal.open(unsignedUrl(url), dryRun ? undefined : transfer.warn);
      this.#update = new Update(transfer, journal, transfer.retry(lacksDescriptors)(transfer.send));
    }
    try {
      if (output !== undefined && !dryRun) this.#output = await SinkOutput.open(output, signal);
      if (source.many && this.#options.onProgress) this.#scanner.count().catch(() => {});
      await runQueue(this.#scanner.entries(this.#options.onFound), {
        parallelMax,
        signal,
        sizeOf: ({ body }) => (body ? body.length : 0),
        needsDescriptor: ({ body }) => body !== undefined && (this.#tus !== undefined || !isSmall(body)),
        run: (entry) => this.#attempt(entry),
        makeRoom: () => transfer.pool.closeIdle(),
        abort: (error) => transfer.abort(callerError(error)),
      });
    } finally {
      this.#scanner.stopCounting();
      source.item?.body.release?.();
      await this.#output?.discard();
    }
    await this.#update?.settle();
    const result = this.#totals.result(displayUrl(url));
    if (this.#firstFailure) throw this.#firstFailure;
    if (result.ok) for (const key of this.#finished) await this.#tus?.state.remove(key);
    return source.many || update || dryRun ? { ...result, files: this.#totals.files } : result;
  }

  #awaitDescriptor(): Promise<boolean> {
    const { pool, signal } = this.#transfer;
    return this.#underWay > 0 ? sleep(pool.clock, DESCRIPTOR_WAIT_MS, signal).then(() => true) : pool.closeIdle();
  }

  /** One file of several fails alone, and the upload rejects once the rest are stored. */
  #fail(error: TransferError, file: string): void {
    if (!this.#source.many) throw error;
    this.#firstFailure ??= error;
    this.#transfer.warn(error.message, { code: 'file-failed', file, error });
  }

  /** Resolves to the error, if it lacked a descriptor and may be sent again. */
  async #attempt(entry: Entry): Promise<TransferError | undefined> {
    const request = this.#requestFor(entry);
    this.#underWay++;
    try {
      await (entry.body ? this.#sendFile(entry, request) : this.#keepFolder(entry, request));
    } catch (error) {
      if (!(error instanceof TransferError)) throw error;
      if (lacksDescriptors(error)) {
        const evidence = request.history.begun ? (transient(error.code) ?? 'unknown') : 'unprocessed';
        if (resendObstacle(resendable(request), evidence)) throw error;
        return error;
      }
      // A server may drop one request for what is in it. If it has gone, the next finds no connection.
      const dropped = error.code === 'ERR_INTERRUPTED' && this.#source.many && !request.signal.aborted;
      if (!dropped && error.code !== 'ERR_READ') throw error;
      const problem = `cannot send ${entry.label}: ${error.message}`;
      this.#fail(dropped ? new TransferError(error.code, problem, { cause: error.cause }) : error, entry.label);
      if (entry.body) this.#totals.add(entry, 'failed');
    } finally {
      this.#underWay--;
    }
    entry.body?.release?.();
    return undefined;
  }

  async #keepFolder({ label: file, name }: Entry, request: Request): Promise<void> {
    if (this.#options.dryRun) return;
    let kept = false;
    const make: Send = async () => {
      const folder = await this.#folders.make(request, this.#urlOf(name));
      kept = folder.state !== 'missing';
      return folder;
    };
    if (/^PUT$/i.test(request.method)) await this.#transfer.retry(lacksDescriptors)(make)(request);
    if (kept) return;
    const message = `the empty folder ${file} is left out, as the server did not make it`;
    this.#transfer.warn(message, { code: 'left-out', file });
  }

  async #sendFile(item: UploadItem, request: Request): Promise<void> {
    const { label: file, name, body } = item;
    const resultFor = (response: Response): TransferResult => {
      const result = resultOf({ direction: 'upload', headers: request.headers }, response);
      return item.file === undefined ? result : { file: item.file, ...result };
    };
    if (!body.regular && (this.#tus || (this.#update && item.file === undefined))) {
      const problem = `${this.#tus ? 'resuming' : 'updating'} needs a file that can be read again, not ${file}`;
      this.#fail(invalidArgument(problem), file);
      return this.#totals.add(item, 'failed');
    }
    const copy = this.#update &&
      body.regular && { name, stats: body.regular.stats, url: this.#tus ? this.#urlOf(name) : request.url };
    const found = copy && (await this.#update?.find(request, copy));
    if (found) return this.#totals.add(item, 'skipped', resultFor(found));
    if (this.#options.dryRun) {
      this.#transfer.notify(`would send ${file}`, { code: 'would-send', file });
      return this.#totals.add(item, 'sent');
    }
    const tus = this.#tusUpload(item);
    const ready = tus ? body : await this.#readied(body);
    const layers = [
      this.#transfer.retry(lacksDescriptors),
      copy && outlastLock,
      !tus && !this.#options.noFolders && this.#folders.layer(this.#source.many),
    ];
    request.history.begun = true;
    const response = await compose(layers, tus?.send ?? this.#transfer.send)({ ...request, body: ready });
    const result = resultFor(response);
    if (result.status < 300) await this.#output?.commit();
    if (result.ok && copy) {
      const remembered = await this.#update?.remember(request, copy, response);
      // Where the file cannot be asked for by its name, its tus record stays to show that the server has it.
      if (tus && remembered) await this.#tus?.state.remove(tus.key);
      else if (!tus && !remembered) this.#update?.warnOfUnconfirmed(file);
    } else if (tus) this.#finished.push(tus.key);
    if (item.file !== undefined) this.#options.onFile?.({ file: item.file, ...result });
    this.#totals.add(item, result.ok ? 'sent' : 'failed', result);
  }

  #requestFor(entry: Entry): Request {
    const base = this.#transfer.request(this.#options.method ?? (entry.body && entry.boundary ? 'POST' : 'PUT'));
    // A server that has taken one file is worth waiting for, even by a file that it has not heard of.
    base.history.resumable = this.#tus !== undefined && this.#totals.files.sent + this.#totals.files.skipped > 0;
    if (!entry.body) return base;
    const onProgress = this.#totals.listenerFor(entry);
    if (this.#tus) return { ...base, onProgress };
    const headers = withHeaders(base.headers, { 'content-type': this.#typeOf(entry) });
    const request = { ...base, url: this.#urlOf(entry.name), headers, body: entry.body, onProgress };
    return this.#output ? writingTo(this.#output, request) : request;
  }

  #tusUpload(item: UploadItem): TusUpload | undefined {
    const { file: path, name, body } = item;
    if (!this.#tus || !body.regular || path === undefined) return undefined;
    return new TusUpload(this.#tus, this.#transfer.url, { path, name, type: this.#typeOf(item), file: body.regular });
  }

  #readied(body: FileBody): Promise<Body> {
    if (!body.regular || !isSmall(body)) return abortable(peeked(body), this.#transfer.signal);
    const { load } = body.regular;
    const turn = this.#reads.length < READERS ? undefined : this.#reads.shift();
    const read = turn ? turn.then(load, load) : load();
    this.#reads.push(read);
    return read;
  }

  #typeOf({ name, type, boundary }: UploadItem): string | undefined {
    const given = this.#transfer.header('content-type');
    if (boundary) {
      const kind = given?.replace(/;\s*boundary=[^;]*/i, '').trim();
      return `${kind || 'multipart/form-data'}; boundary=${boundary}`;
    }
    if (given !== undefined || type) return given ?? type;
    // The older signatures of S3 and its like cover the type, so a guess would break them.
    return this.#options.guessType && !this.#transfer.url.searchParams.has('Signature') ? mediaTypeOf(name) : undefined;
  }
}

/** The same request, but that the body of a 2xx response goes to `output`. */
function writingTo(output: Output, request: Request): Request {
  return {
    ...request,
    async receive(head, body) {
      if (head.status >= 300 || /^(?:HEAD|MKCOL|PROPFIND)$/.test(head.method)) return request.receive(head, body);
      request.history.delivered = !output.undoable;
      await output.restart(undefined);
      for await (const batch of body) await output.write(batch);
      return undefined;
    },
  };
}

function isSmall({ regular }: FileBody): boolean {
  return regular !== undefined && regular.stats.size <= SMALL_BYTES;
}

/** RFC 4918 §11.3. The PUT of a run that was killed holds its file until the server notices, so a backup waits. */
const outlastLock: Layer = (next) => async (request) => {
  const response = await next(request);
  if (response.head.status !== LOCKED) return response;
  request.history.resumable = true;
  return { ...response, transient: true };
};

function checkOptions(many: boolean, url: URL, { output, method, resume, update, chunkSize }: UploadOptions): void {
  const isPut = /^PUT$/i.test(method ?? 'PUT');
  if (resume && (method !== undefined || output !== undefined)) {
    throw invalidArgument('a resumable upload makes its own requests: give it no method and no output');
  }
  if (chunkSize !== undefined && !resume) throw invalidArgument('only a resumable upload is sent in chunks');
  if (update && (!isPut || output !== undefined)) {
    throw invalidArgument('an update stores files by PUT, and may get no response: give it no method and no output');
  }
  if (!many) return;
  if (output !== undefined) throw invalidArgument('an output takes the response to one file: upload one, or give none');
  if (isPut && !resume && !url.pathname.endsWith('/')) {
    throw invalidArgument('each file would replace the last: end the URL with /');
  }
}
