import { setMaxListeners } from 'node:events';
import { Readable } from 'node:stream';
import type { Field } from '../../../http3/src/index.js';
import { type IncomingHeaders, isIdempotent, toFields } from '../../../io/src/index.js';
import type { Sink } from '../body/sink.js';
import type { Body } from '../body/source.js';
import { aborted, clientClosed } from '../failures.js';
import { acceptEncoding, codingsOf, decoded } from '../layers/decoding.js';
import { Throttle } from '../layers/rate-limit.js';
import { type Task, withRetries } from '../layers/retry.js';
import { Call } from '../transport/call.js';
import type { Pool } from '../transport/pool.js';
import type { DownloadOptions, Progress, StreamedResponse, TransferResult } from '../types.js';
import { basicAuthorization, displayUrl, fieldsOf, locationOf, requestHead } from '../url.js';
import { resultOf } from './result.js';

/** As in the Fetch standard. */
const MAX_REDIRECTS = 20;
/** Of the user's headers, those that go to an origin that they did not name. Any other may be a secret. */
const HARMLESS_HEADER = /^(?:accept(?:-encoding|-language)?|content-(?:encoding|type)|range|user-agent)$/i;

export interface Errand {
  readonly url: URL;
  readonly method: string;
  /** They replace the user's of the same name, which is in lower case. */
  readonly headers?: Record<string, string | number | undefined>;
  readonly body?: Body | undefined;
  readonly onProgress?: ((progress: Progress) => void) | undefined;
}

/** A request whose response has begun. */
export interface Answer {
  /** After any redirects. */
  readonly url: URL;
  readonly status: number;
  readonly headers: IncomingHeaders;
  /** Whether what `finish` reads differs from the bytes that the server sends. */
  readonly altered: boolean;
  /** Reads the rest. The body of a 2xx response goes to `sink`, if there is one. */
  finish(sink?: Sink): Promise<TransferResult>;
  cancel(): void;
}

/** Makes the requests of one transfer, with its headers, redirects, retries and rate limit. */
export class Courier {
  /** The URL that the user gave. Its origin alone gets its credentials, and the user's headers. */
  readonly home: URL;
  readonly #pool: Pool;
  readonly #closing: AbortSignal;
  readonly #options: DownloadOptions;
  readonly #headers: readonly Field[];
  readonly #throttle: Throttle | undefined;
  readonly #stop = new AbortController();

  /** `closing` is aborted when the client is closed. */
  constructor(origins: Pool, closing: AbortSignal, home: URL, options: DownloadOptions) {
    const { signal, decompress, maxBytesPerSecond = Infinity } = options;
    this.home = home;
    this.#pool = origins;
    this.#closing = closing;
    this.#options = options;
    this.#headers = fieldsOf(options.headers);
    if (decompress && this.header('accept-encoding') === undefined) {
      this.#headers = [...this.#headers, ['accept-encoding', acceptEncoding()]];
    }
    this.#throttle = maxBytesPerSecond < Infinity ? new Throttle(maxBytesPerSecond) : undefined;
    // One signal may stand for any number of transfers.
    if (signal) setMaxListeners(0, signal);
    signal?.addEventListener('abort', this.halt);
    if (signal?.aborted) this.halt();
  }

  async send(errand: Errand): Promise<Answer> {
    const { followRedirects, formatHead } = this.#options;
    const body = errand.body && (this.#throttle?.body(errand.body) ?? errand.body);
    let { url, method } = errand;
    let heads = '';
    for (let redirects = 0; ; redirects++) {
      const call = this.#call({ ...errand, url, method, body });
      const response = await call.response;
      const { status, headers } = response;
      heads += formatHead?.(response) ?? '';
      const follow = followRedirects && redirects < MAX_REDIRECTS && mayFollow(status, method, body);
      if (!follow || typeof headers.location !== 'string') return this.#answer(url, call, response, heads);
      call.fail(clientClosed());
      url = locationOf(url, headers.location);
      if (status === 303 && !/^HEAD$/i.test(method)) method = 'GET';
    }
  }

  /** Makes attempts at `task`, as the options allow. */
  persist(task: Task<TransferResult>): Promise<TransferResult> {
    const { retry: retries, retryDelayMs: delayMs } = this.#options;
    const signal = this.#stop.signal;
    return withRetries(task, { retry: { retries, delayMs }, signal, closing: this.#closing, notify: this.notify });
  }

  /** `sink`, slowed to the rate limit. */
  paced(sink: Sink): Sink {
    return this.#throttle?.sink(sink) ?? sink;
  }

  /** The value that the user gave to a header, which is named in lower case. */
  header(wanted: string): string | undefined {
    return this.#headers.findLast(([name]) => name.toLowerCase() === wanted)?.[1];
  }

  /** Tells of what the user may like to know, but is no failure. */
  readonly notify = (message: string): void => this.#options.onNotice?.({ message, warning: false });

  readonly warn = (message: string): void => {
    const { onNotice } = this.#options;
    if (onNotice) onNotice({ message, warning: true });
    else process.emitWarning(message, { code: 'SIDEKICK_TRANSFER' });
  };

  /** Ends the requests that are open, and those that wait to be tried again. */
  readonly halt = (): void => {
    const { signal } = this.#options;
    this.#stop.abort(signal?.aborted ? aborted(signal) : undefined);
  };

  /** For work that is no request, and so is not ended by `halt` or by the client's closing. */
  throwIfHalted(): void {
    if (this.#closing.aborted) throw clientClosed();
    if (this.#stop.signal.aborted) throw aborted(this.#stop.signal);
  }

  /** The transfer is over. */
  release(): void {
    this.#options.signal?.removeEventListener('abort', this.halt);
  }

  #call({ url, method, headers: own = {}, body, onProgress }: Errand): Call {
    if (this.#closing.aborted) throw clientClosed();
    const fields = [
      ...this.#userHeaders(url).filter(([name]) => !Object.hasOwn(own, name.toLowerCase())),
      ...toFields(own),
    ];
    const head = requestHead(url, method, fields, body?.length);
    const call = new Call(head, body, { signal: this.#stop.signal, onProgress });
    this.#pool.submit(url, call);
    return call;
  }

  #answer(url: URL, call: Call, { status, headers, body }: StreamedResponse, heads: string): Answer {
    const codings = this.#options.decompress ? codingsOf(headers) : [];
    const altered = heads !== '' || codings.length > 0;
    async function* content(): AsyncGenerator<Buffer> {
      if (heads) yield Buffer.from(heads);
      yield* decoded(body, codings);
    }
    const read = (): Readable => (altered ? Readable.from(content(), { objectMode: false }) : body);
    const finish = (sink?: Sink) => resultOf(call, displayUrl(url), sink, this.#stop.signal, read());
    return { url, status, headers, altered, finish, cancel: () => call.fail(clientClosed()) };
  }

  #userHeaders(url: URL): readonly Field[] {
    if (url.origin !== this.home.origin) return this.#headers.filter(([name]) => HARMLESS_HEADER.test(name));
    return this.header('authorization') === undefined
      ? [...this.#headers, ...toFields({ authorization: basicAuthorization(this.home) })]
      : this.#headers;
  }
}

/** RFC 9110 §15.4. A 303 to an upload says that it was taken, and a 301 or 302 to a POST often means the same. */
function mayFollow(status: number, method: string, body: Body | undefined): boolean {
  if (body?.replayable?.() === false) return false;
  if (status === 303) return body === undefined;
  return status === 307 || status === 308 || ((status === 301 || status === 302) && isIdempotent(method));
}
