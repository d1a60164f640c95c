import { warnOfUnknown } from '../../io/src/index.js';
import { bodyOf } from './body/source.js';
import { clientClosed } from './failures.js';
import { CLIENT_OPTIONS, checkTransfer, DOWNLOAD_OPTIONS, only, REQUEST_OPTIONS, UPLOAD_OPTIONS } from './options.js';
import { Settings } from './settings.js';
import { runDownload } from './transfer/download.js';
import { UploadSource } from './transfer/source.js';
import { Transfer } from './transfer/transfer.js';
import { Upload } from './transfer/upload.js';
import { Call, callerError } from './transport/call.js';
import type { Network } from './transport/connection.js';
import { Pool } from './transport/pool.js';
import type {
  ClientOptions,
  Destination,
  DownloadOptions,
  RequestOptions,
  Source,
  StreamedResponse,
  TransferResult,
  UploadOptions,
} from './types.js';
import { parseUrl, requestHead } from './url.js';

/**
 * An HTTP/3 client. It keeps one connection for each origin, on which requests run side by side, and queues
 * those that the server has no stream for yet. Idle connections do not keep the process alive.
 * Where HTTP/3 cannot be had it uses HTTP/2 or HTTP/1.1, and decides that before it reads any of a body.
 *
 * Every failure is a `TransferError`. A response is not a failure, whatever its status.
 */
export class Client {
  readonly #pool: Pool;
  readonly #closing = new AbortController();

  constructor(options?: ClientOptions);
  /** @internal */
  constructor(options: ClientOptions, network: Network);
  constructor(options: ClientOptions = {}, network?: Network) {
    warnOfUnknown('Client', options, CLIENT_OPTIONS);
    this.#pool = new Pool(new Settings(options), network);
  }

  /** Sends `source` with PUT, or a form with POST. A URL that ends in `/` gets each file's name. */
  upload(source: Source, url: string | URL, options?: UploadOptions): Promise<TransferResult>;
  /** @internal */
  upload(source: Source | UploadSource, url: string | URL, options?: UploadOptions): Promise<TransferResult>;
  upload(source: Source | UploadSource, url: string | URL, options: UploadOptions = {}): Promise<TransferResult> {
    warnOfUnknown('client.upload', options, UPLOAD_OPTIONS);
    return this.#transfer(url, options, async (transfer) =>
      new Upload(transfer, await UploadSource.of(source, options.base), options).run(),
    );
  }

  /** Fetches `url` with GET. `destination` gets only a 2xx response, and a file appears only once it is whole. */
  download(url: string | URL, destination: Destination, options: DownloadOptions = {}): Promise<TransferResult> {
    warnOfUnknown('client.download', options, DOWNLOAD_OPTIONS);
    return this.#transfer(url, options, (transfer) => runDownload(transfer, destination, options));
  }

  /** Any request; by default GET, or POST if there is a body. It resolves as soon as the response's head has come. */
  async request(url: string | URL, options: RequestOptions = {}): Promise<StreamedResponse> {
    warnOfUnknown('client.request', options, REQUEST_OPTIONS);
    const body = options.body === undefined ? undefined : bodyOf(options.body);
    const target = parseUrl(url);
    if (this.#closing.signal.aborted) throw clientClosed();
    const head = requestHead(target, options.method ?? (body ? 'POST' : 'GET'), options.headers, body?.length);
    const call = new Call(head, body, options);
    this.#pool.submit(target, call);
    return call.response;
  }

  /**
   * Moves every connection to a new socket, without disturbing its requests. That happens by itself when the
   * local address changes. It resolves to false if there was none, or a server did not allow it.
   */
  migrate(): Promise<boolean> {
    return this.#pool.migrate();
  }

  /** Closes every connection at once. Requests that are still open fail with `ERR_ABORTED`. */
  async close(): Promise<void> {
    const error = clientClosed();
    this.#closing.abort(error);
    await this.#pool.close(error);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #transfer(
    url: string | URL,
    options: UploadOptions,
    run: (transfer: Transfer) => Promise<TransferResult>,
  ): Promise<TransferResult> {
    checkTransfer(options);
    const transfer = new Transfer(this.#pool, this.#closing.signal, parseUrl(url), options);
    try {
      return await run(transfer);
    } catch (error) {
      throw callerError(error);
    } finally {
      transfer.release();
    }
  }
}

/**
 * Uploads `source` on a connection of its own.
 *
 * @example
 * const { status, goodputMbps } = await upload('talk.mp4', 'https://example.com/videos/');
 */
export function upload(
  source: Source,
  url: string | URL,
  options: ClientOptions & UploadOptions = {},
): Promise<TransferResult> {
  warnOfUnknown('upload', options, { ...CLIENT_OPTIONS, ...UPLOAD_OPTIONS });
  return withClient(options, (client) => client.upload(source, url, only<UploadOptions>(UPLOAD_OPTIONS, options)));
}

/** Downloads `url` on a connection of its own. */
export function download(
  url: string | URL,
  destination: Destination,
  options: ClientOptions & DownloadOptions = {},
): Promise<TransferResult> {
  warnOfUnknown('download', options, { ...CLIENT_OPTIONS, ...DOWNLOAD_OPTIONS });
  return withClient(options, (client) =>
    client.download(url, destination, only<DownloadOptions>(DOWNLOAD_OPTIONS, options)),
  );
}

async function withClient<T>(options: ClientOptions, use: (client: Client) => Promise<T>): Promise<T> {
  const client = new Client(only<ClientOptions>(CLIENT_OPTIONS, options));
  try {
    return await use(client);
  } finally {
    await client.close();
  }
}
