/** An upload from end to end: where each file goes, with what type, and by PUT or by tus. */
import { invalidArgument, TransferError } from '../../../io/src/index.js';
import { abortable } from '../body/abortable.js';
import { mediaTypeOf } from '../body/media-type.js';
import { type Output, SinkOutput } from '../body/output.js';
import { type Body, type FileBody, peeked } from '../body/source.js';
import { lacksDescriptors } from '../failures.js';
import { type Request, resendable, type Send, withHeaders } from '../layers/send.js';
import { TusUpload } from '../layers/tus.js';
import { resendObstacle, transient } from '../policy/resend.js';
import { callerError } from '../transport/call.js';
import type { TransferResult, UploadOptions } from '../types.js';
import { parseUrl } from '../url.js';
import type { UploadItem } from './files.js';
import { runQueue } from './queue.js';
import type { UploadSource } from './source.js';
import { StateStore } from './state.js';
import { Totals } from './totals.js';
import { resultOf, type Transfer } from './transfer.js';

/** A file up to this size is read while it waits for a stream, so that it leaves with its request's head. */
const SMALL_BYTES = 64 * 1024;
/** How many of those are open at once. */
const READERS = 16;

export class Upload {
  readonly #transfer: Transfer;
  readonly #options: UploadOptions;
  readonly #state: StateStore | undefined;
  readonly #resumable = new Map<UploadItem, TusUpload>();
  /** The latest reads of small files. Each new one waits for the oldest. */
  readonly #reads: Promise<Body>[] = [];
  #output: Output | undefined;

  constructor(transfer: Transfer, options: UploadOptions) {
    this.#transfer = transfer;
    this.#options = options;
    this.#state = options.resume ? new StateStore(transfer.warn) : undefined;
  }

  async run(source: UploadSource): Promise<TransferResult> {
    const { items, many } = source;
    const { output, parallelMax, onProgress } = this.#options;
    const transfer = this.#transfer;
    if (this.#state) checkResumable(items, this.#options);
    if (many) checkMany(items, transfer.url, this.#options);
    const totals = new Totals(source, transfer.pool.clock, onProgress);
    try {
      if (output !== undefined) this.#output = await SinkOutput.open(output, transfer.signal);
      await runQueue(items, {
        parallelMax,
        sizeOf: ({ body }) => body.length,
        needsDescriptor: ({ body }) => this.#state !== undefined || !isSmall(body),
        run: (item) => this.#send(item, totals),
        makeRoom: () => transfer.pool.closeIdle(),
        abort: (error) => transfer.abort(callerError(error)),
      });
    } finally {
      for (const { body } of items) body.release?.();
      await this.#output?.discard();
    }
    const result = totals.result();
    // Only now, so that another run of a folder passes over the files that this one finished.
    if (result.ok) for (const upload of this.#resumable.values()) await upload.forget();
    return result;
  }

  /** Resolves to the error, if it lacked a descriptor and may be sent again. */
  async #send(item: UploadItem, totals: Totals): Promise<TransferError | undefined> {
    const request = { ...this.#requestFor(item), onProgress: totals.listenerFor(item) };
    let body: Body | undefined;
    let result: TransferResult;
    try {
      body = this.#state ? item.body : await this.#readied(item.body);
      const send = this.#transfer.retry(lacksDescriptors)(this.#tus(item) ?? this.#transfer.send);
      result = resultOf({ direction: 'upload', headers: request.headers }, await send({ ...request, body }));
    } catch (error) {
      if (!(error instanceof TransferError && lacksDescriptors(error))) throw error;
      const evidence = body ? (transient(error.code) ?? 'unknown') : 'unprocessed';
      if (resendObstacle(resendable(request), evidence)) throw error;
      return error;
    }
    if (result.status < 300) await this.#output?.commit();
    const named = item.file === undefined ? undefined : { file: item.file, ...result };
    if (named) this.#options.onFile?.(named);
    totals.add(item, named ?? result);
    return undefined;
  }

  #requestFor(item: UploadItem): Request {
    const base = this.#transfer.request(this.#options.method ?? (item.boundary ? 'POST' : 'PUT'));
    if (this.#state) return base;
    const headers = withHeaders(base.headers, { 'content-type': this.#typeOf(item) });
    const request = { ...base, url: urlFor(item.name, base.url), headers, body: item.body };
    return this.#output ? writingTo(this.#output, request) : request;
  }

  #tus(item: UploadItem): Send | undefined {
    const { file: path, name, body } = item;
    if (!this.#state || !body.regular || path === undefined) return undefined;
    const { send, url, notify } = this.#transfer;
    const source = { path, name, type: this.#typeOf(item), file: body.regular };
    const upload = this.#resumable.get(item) ?? new TusUpload(send, this.#state, url, source, notify);
    this.#resumable.set(item, upload);
    return upload.send;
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
      if (head.status >= 300) return request.receive(head, body);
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

function checkResumable(items: readonly UploadItem[], { method, output }: UploadOptions): void {
  const other = items.find(({ body }) => !body.regular);
  if (other) throw invalidArgument(`resuming needs a file that can be read again, not ${other.label}`);
  if (method !== undefined || output !== undefined) {
    throw invalidArgument('a resumable upload makes its own requests: give it no method and no output');
  }
}

function checkMany(items: readonly UploadItem[], url: URL, { output, method = 'PUT' }: UploadOptions): void {
  if (output !== undefined) throw invalidArgument('an output takes the response to one file: upload one, or give none');
  if (!url.pathname.endsWith('/')) {
    if (/^PUT$/i.test(method)) throw invalidArgument('each file would replace the last: end the URL with /');
    return;
  }
  const names = new Set<string>();
  for (const { name } of items) {
    if (names.has(name)) {
      throw invalidArgument(
        `two files are named ${name}, and one would replace the other: upload them to different URLs`,
      );
    }
    names.add(name);
  }
}

function urlFor(name: string, base: URL): URL {
  if (name === '' || !base.pathname.endsWith('/')) return base;
  const url = parseUrl(base);
  url.pathname += Buffer.from(name).toString().split('/').map(encodeURIComponent).join('/');
  return url;
}
