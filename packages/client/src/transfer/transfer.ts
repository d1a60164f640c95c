import { setMaxListeners } from 'node:events';
import type { Field } from '../../../http3/src/index.js';
import { type Batch, lengthOf, type TransferError, toFields } from '../../../io/src/index.js';
import { aborted } from '../failures.js';
import { acceptEncoding } from '../layers/decoding.js';
import { decompress } from '../layers/decompress.js';
import { includeHeads } from '../layers/include-heads.js';
import type { Notify } from '../layers/notify.js';
import { progress } from '../layers/progress.js';
import { rateLimit } from '../layers/rate-limit.js';
import { confineCredentials, redirect } from '../layers/redirect.js';
import { type RetryOptions, retry } from '../layers/retry.js';
import {
  compose,
  type KeptBody,
  type Layer,
  type Request,
  type Response,
  type ResponseHead,
  type Send,
} from '../layers/send.js';
import { transport } from '../layers/transport.js';
import { type Intent, outcomeOf } from '../policy/outcome.js';
import type { Pool } from '../transport/pool.js';
import type { DownloadOptions, TransferResult } from '../types.js';
import { basicAuthorization, displayUrl, fieldsOf } from '../url.js';

/** The most of a response's body that a result holds. */
const MAX_BODY_BYTES = 2 ** 20;
const NO_BODY: KeptBody = { body: Buffer.alloc(0), bodyTruncated: false };

/** What the requests of one upload or download share: their headers, their signal, and the lower layers. */
export class Transfer {
  readonly pool: Pool;
  readonly url: URL;
  readonly headers: readonly Field[];
  /** One request, and those that it is redirected to. */
  readonly send: Send;
  readonly #options: DownloadOptions;
  readonly #signals: readonly AbortSignal[];
  readonly #controller = new AbortController();

  /** `closing` is aborted when the client is closed. */
  constructor(pool: Pool, closing: AbortSignal, url: URL, options: DownloadOptions) {
    const { formatHead, maxBytesPerSecond = Infinity, signal } = options;
    this.pool = pool;
    this.url = url;
    this.headers = headersOf(url, options);
    this.send = compose(
      [
        formatHead && includeHeads(formatHead),
        options.decompress && decompress,
        progress,
        maxBytesPerSecond < Infinity && rateLimit(maxBytesPerSecond, pool.clock),
        options.followRedirects && redirect,
        confineCredentials(url.origin),
      ],
      transport(pool),
    );
    this.#options = options;
    this.#signals = signal ? [signal, closing] : [closing];
    // One signal may stand for any number of transfers, and ours for any number of requests.
    setMaxListeners(0, this.signal, ...this.#signals);
    for (const each of this.#signals) each.addEventListener('abort', this.#onAbort);
    this.#onAbort();
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** A request for the transfer's URL, whose response's body goes into the result. */
  request(method: string): Request {
    return { url: this.url, method, headers: this.headers, signal: this.signal, history: {}, receive: keepBody };
  }

  retry(except?: RetryOptions['except']): Layer {
    const { retry: retries, retryDelayMs: delayMs, resume: awaitsNetwork } = this.#options;
    return retry({ clock: this.pool.clock, retries, delayMs, awaitsNetwork, except, notify: this.notify });
  }

  header(wanted: string): string | undefined {
    return this.headers.findLast(([name]) => name === wanted)?.[1];
  }

  /** Tells of what the user may like to know, but is no failure. */
  readonly notify: Notify = (message, details) => this.#options.onNotice?.({ ...details, message, warning: false });

  readonly warn: Notify = (message, details) => {
    const { onNotice } = this.#options;
    if (onNotice) onNotice({ ...details, message, warning: true });
    else process.emitWarning(message, { code: 'SIDEKICK_TRANSFER' });
  };

  abort(reason: TransferError): void {
    this.#controller.abort(reason);
  }

  release(): void {
    for (const signal of this.#signals) signal.removeEventListener('abort', this.#onAbort);
  }

  readonly #onAbort = (): void => {
    const signal = this.#signals.find((each) => each.aborted);
    if (signal) this.abort(aborted(signal));
  };
}

export function resultOf(intent: Intent, response: Response): TransferResult {
  const { head, summary, offset = 0, kept = NO_BODY } = response;
  const { status, headers } = head;
  const outcome = outcomeOf(intent, response);
  return {
    url: displayUrl(head.url),
    status,
    ok: outcome === 'success',
    outcome,
    ...summary,
    offset,
    headers,
    ...kept,
  };
}

function headersOf(url: URL, { headers, decompress, omitHeaders = [] }: DownloadOptions): Field[] {
  const given = fieldsOf(headers).map(([name, value]): Field => [name.toLowerCase(), value]);
  const defaults = toFields({
    accept: '*/*',
    'accept-encoding': decompress ? acceptEncoding() : undefined,
    authorization: basicAuthorization(url),
  });
  const taken = [...omitHeaders, ...given.map(([name]) => name)];
  return [...defaults.filter(([name]) => !taken.includes(name)), ...given];
}

async function keepBody(head: ResponseHead, body: AsyncIterable<Batch>): Promise<KeptBody> {
  const chunks: Uint8Array[] = [];
  let length = 0;
  for await (const batch of body) {
    if (length < MAX_BODY_BYTES) chunks.push(...batch);
    length += lengthOf(batch);
    // Leaving cancels the request, which must not cut off an upload that the server is still taking.
    if (length > MAX_BODY_BYTES && !head.uploading()) break;
  }
  return { body: Buffer.concat(chunks, Math.min(length, MAX_BODY_BYTES)), bodyTruncated: length > MAX_BODY_BYTES };
}
