/** An upload from end to end: where each file goes, with what type, and by PUT or by tus. */
import { invalidArgument } from '../../../io/src/index.js';
import { mediaTypeOf } from '../body/media-type.js';
import { type Body, type FileBody, peeked } from '../body/source.js';
import type { Progress, TransferResult, UploadOptions } from '../types.js';
import { parseUrl } from '../url.js';
import type { Cargo } from './cargo.js';
import type { Courier } from './courier.js';
import type { Parcel } from './files.js';
import { inLanes } from './lanes.js';
import { sendBody } from './send-body.js';
import { StateStore } from './state.js';
import { Tally } from './tally.js';
import { TusUpload } from './tus.js';

/** A file up to this size is read while it waits for a stream, so that it leaves with its request's head. */
const SMALL_BYTES = 64 * 1024;
/** How many of those are open at once. */
const READERS = 16;

export class Upload {
  readonly #courier: Courier;
  readonly #options: UploadOptions;
  readonly #state: StateStore | undefined;
  readonly #resumable: TusUpload[] = [];
  /** The latest reads of small files. Each new one waits for the oldest. */
  readonly #reads: Promise<Body>[] = [];

  constructor(courier: Courier, options: UploadOptions) {
    this.#courier = courier;
    this.#options = options;
    this.#state = options.resume ? new StateStore(courier.warn) : undefined;
  }

  async run({ parcels, many }: Cargo): Promise<TransferResult> {
    if (this.#state) checkResumable(parcels, this.#options);
    if (many) checkMany(parcels, this.#courier.home, this.#options);
    const single = many ? undefined : parcels[0];
    const result = await (single ? this.#send(single, this.#options.onProgress) : this.#sendMany(parcels));
    // Only now, so that another run of a folder passes over the files that this one finished.
    if (result.ok) for (const upload of this.#resumable) await upload.forget();
    return result;
  }

  async #sendMany(parcels: readonly Parcel[]): Promise<TransferResult> {
    const { onProgress, parallelMax } = this.#options;
    const total = parcels.reduce((sum, { body }) => sum + (body.length ?? Number.NaN), 0);
    const tally = new Tally(total >= 0 ? total : undefined, onProgress);
    await inLanes(parcels, {
      parallelMax,
      sizeOf: ({ body }) => body.length,
      needsDescriptor: ({ body }) => this.#state !== undefined || !isSmall(body),
      run: async (parcel) => {
        const share = tally.share();
        share.finish(await this.#send(parcel, share.onProgress));
      },
      halt: () => this.#courier.halt(),
    });
    return tally.sum();
  }

  async #send(parcel: Parcel, onProgress: ((progress: Progress) => void) | undefined): Promise<TransferResult> {
    const { file, name, body, boundary } = parcel;
    const { home } = this.#courier;
    const { method = boundary ? 'POST' : 'PUT', output, onFile } = this.#options;
    const type = this.#typeOf(parcel);
    let result: TransferResult;
    if (this.#state && body.regular && file !== undefined) {
      const source = { path: file, name, type, file: body.regular, onProgress };
      const upload = new TusUpload(this.#courier, this.#state, home, source);
      this.#resumable.push(upload);
      result = await upload.run();
    } else {
      const sending = { url: urlFor(name, home), method, body: await this.#readied(body), type, output, onProgress };
      result = await sendBody(this.#courier, sending);
    }
    if (file === undefined) return result;
    const named = { file, ...result };
    onFile?.(named);
    return named;
  }

  #readied(body: FileBody): Promise<Body> {
    if (!body.regular || !isSmall(body)) return peeked(body);
    const { load } = body.regular;
    const turn = this.#reads.length < READERS ? undefined : this.#reads.shift();
    const read = turn ? turn.then(load, load) : load();
    this.#reads.push(read);
    return read;
  }

  #typeOf({ name, type, boundary }: Parcel): string | undefined {
    const given = this.#courier.header('content-type');
    if (boundary) {
      const kind = given?.replace(/;\s*boundary=[^;]*/i, '').trim();
      return `${kind || 'multipart/form-data'}; boundary=${boundary}`;
    }
    if (given !== undefined || type) return given ?? type;
    // The older signatures of S3 and its like cover the type, so a guess would break them.
    return this.#options.guessType && !this.#courier.home.searchParams.has('Signature') ? mediaTypeOf(name) : undefined;
  }
}

function isSmall({ regular }: FileBody): boolean {
  return regular !== undefined && regular.stats.size <= SMALL_BYTES;
}

function checkResumable(parcels: readonly Parcel[], { method, output }: UploadOptions): void {
  const other = parcels.find(({ body }) => !body.regular);
  if (other) throw invalidArgument(`resuming needs a file that can be read again, not ${other.label}`);
  if (method !== undefined || output !== undefined) {
    throw invalidArgument('a resumable upload makes its own requests: give it no method and no output');
  }
}

function checkMany(parcels: readonly Parcel[], url: URL, { output, method = 'PUT' }: UploadOptions): void {
  if (output !== undefined) throw invalidArgument('an output takes the response to one file: upload one, or give none');
  if (!url.pathname.endsWith('/')) {
    if (/^PUT$/i.test(method)) throw invalidArgument('each file would replace the last: end the URL with /');
    return;
  }
  const names = new Set<string>();
  for (const { name } of parcels) {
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
