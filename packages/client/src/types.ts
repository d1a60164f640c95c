import type { Stats } from 'node:fs';
import type { Readable, Writable } from 'node:stream';
import type { IncomingHeaders, Lookup, OutgoingHeaders, TransferError } from '../../io/src/index.js';
import type { Address, ConnectionStats, QuicVersion, SidekickOptions } from '../../quic/src/index.js';
import type { ControllerFactory, ControllerName } from '../../recovery/src/index.js';
import type { Outcome } from './policy/outcome.js';
import type { CertificateOptions } from './transport/certificates.js';
import type { ProxyRule } from './transport/http-proxy.js';

/**
 * The path or `file:` URL of a file or folder, or a list of those; bytes that must not change until the upload ends;
 * a Blob; a form; or a stream.
 */
export type Source =
  string | Uint8Array | AsyncIterable<Uint8Array | string> | URL | readonly (string | URL)[] | Blob | FormData;

/**
 * A file's path or `file:` URL, or a stream. A stream is ended once the body is whole, unless it is standard output
 * or error.
 */
export type Destination = string | Writable | URL;

/** By its ALPN name. */
export type Protocol = 'h3' | 'h2' | 'http/1.1';

/** The server's flow-control window, the congestion controller, or a source that gave its bytes no faster. */
export type Limit = 'server-window' | 'congestion' | 'source';

/** The system would not send to `proxy`. To the sender that is a silent proxy, which it can do without. */
export type OnSidekickError = (error: Error, proxy: Address) => void;

/** How connections are made. */
export interface ClientOptions extends CertificateOptions {
  /** The congestion controller. The default is `siftcubic`, which is CUBIC that ignores random loss. */
  cc?: ControllerName | ControllerFactory | undefined;
  /** `auto`, the default, looks for a sidekick proxy on the path. So do settings. */
  sidekick?: 'auto' | 'off' | SidekickOptions | undefined;
  /** The `HOST:PORT` of a relay to send through. The certificate is still checked against the URL. */
  via?: string | undefined;
  /** Fails where HTTP/3 cannot be had, instead of falling back to HTTP/2 or HTTP/1.1. `via` implies it. */
  http3Only?: boolean | undefined;
  /** @internal Never tries HTTP/3. */
  tcpOnly?: boolean | undefined;
  /**
   * The URL of an HTTP proxy, through which requests go by CONNECT, and so by TCP. `true` follows HTTPS_PROXY and
   * NO_PROXY, which by default is done when Node's own `fetch` does. `via` goes to its relay whatever those say.
   */
  proxy?: string | URL | boolean | undefined;
  /** Accepts any certificate from an `https://` proxy, which `insecure` does not. */
  proxyInsecure?: boolean | undefined;
  /** @internal In place of `ca`, for that proxy. */
  proxyCa?: CertificateOptions['ca'];
  /** @internal In place of `proxy`. */
  proxyRule?: ProxyRule | undefined;
  /**
   * How long a request may wait on its server with no byte moving; 0 is no limit. By default only HTTP/1.1 has one, as
   * it cannot tell a dead server from a slow one: 30 s within a body of a stated length, and otherwise 300 s.
   */
  stallTimeoutMs?: number | undefined;
  /** @internal For the name's look-up and the handshakes together, in place of the limit that each has. */
  connectTimeoutMs?: number | undefined;
  /** @internal In place of the system's resolver. */
  lookup?: Lookup | undefined;
  /** @internal Hears that the system would not send to a sidekick proxy. */
  onSidekickError?: OnSidekickError | undefined;
  /** 1 keeps to version 1. 2 starts in version 2 and falls back. By default the server may upgrade from 1. */
  quicVersion?: QuicVersion | undefined;
  /** Sends GET, HEAD and OPTIONS in the first flight of a resumed connection, where an attacker could replay them. */
  earlyData?: boolean | undefined;
  /** @internal Keeps what is learned of paths in this file, and not in memory. */
  cacheFile?: string | undefined;
  /** A folder that gets a qlog trace of each connection. */
  qlog?: string | undefined;
}

export interface TransferOptions {
  method?: string | undefined;
  headers?: OutgoingHeaders | undefined;
  signal?: AbortSignal | undefined;
  /** Called ten times a second, and at the end. */
  onProgress?: ((progress: Progress) => void) | undefined;
}

export interface DownloadOptions extends TransferOptions {
  /** How many more times to try after a failure that may pass, where that is safe. By default 0, or 10 with `resume`. */
  retry?: number | undefined;
  /** In place of a wait that starts at a second and doubles. */
  retryDelayMs?: number | undefined;
  /** Up to 20. Credentials stay with the origin of the URL. */
  followRedirects?: boolean | undefined;
  /** Carries on where an earlier run stopped. An upload then needs a tus server. */
  resume?: boolean | undefined;
  /** For all of the transfer's files together. */
  maxBytesPerSecond?: number | undefined;
  /** Asks for a compressed response, and decompresses it. */
  decompress?: boolean | undefined;
  /** Told of retries, and of warnings such as a file that is left out. Without it, those are the process's warnings. */
  onNotice?: ((notice: Notice) => void) | undefined;
  /** @internal What it makes of each redirect's head, and of the response's own, goes before the body. */
  formatHead?: ((head: Pick<StreamedResponse, 'protocol' | 'status' | 'headers'>) => string) | undefined;
  /** @internal Headers, named in lower case, that are not to be sent by default. */
  omitHeaders?: readonly string[] | undefined;
}

export interface UploadOptions extends DownloadOptions {
  /** Takes the body of a 2xx response, in place of the result's `body`. */
  output?: Destination | undefined;
  /** Gives a file that has no Content-Type the one that its extension stands for. */
  guessType?: boolean | undefined;
  /** The most files under way at once. By default from 256 small ones down to 8 large ones. */
  parallelMax?: number | undefined;
  /** Called as each file is answered. */
  onFile?: ((result: TransferResult & { readonly file: string }) => void) | undefined;
  /** Skips the files that an earlier run with `update` sent, if neither they nor the server's copies have changed. */
  update?: boolean | undefined;
  /** Changes nothing, and gives a `would-send` notice for each file that would be sent. */
  dryRun?: boolean | undefined;
  /** Leaves out what these match, as the lines of a `.gitignore` in each folder that is named would. */
  exclude?: readonly string[] | undefined;
  /** Whether to send a file, or enter a folder, by the path that it gets under the URL. It may be asked more than once. */
  filter?: ((path: string, stats: Stats) => boolean | Promise<boolean>) | undefined;
  /** The folder that the source's paths start from. Each keeps its path from there, and not only its last name. */
  base?: string | URL | undefined;
  /** With `resume`, the most bytes in one request. By default there is no limit until the server answers 413. */
  chunkSize?: number | undefined;
  /** @internal Makes no folder on the server, though the upload may then be refused. */
  noFolders?: boolean | undefined;
  /** @internal Called with the count so far, as each file is found. */
  onFound?: ((files: number) => void) | undefined;
}

/** Something that the user may like to know, and that does not end the transfer. */
export interface Notice {
  /**
   * `no-retry`: another try would not be safe. `restart`: a file starts again from its first byte. `smaller-chunks`: a
   * tus request was too large. `left-out`: a link, a pipe, a device, or an empty folder that the server did not make.
   * `renamed`: a name is not UTF-8. `no-record`: the next run has to repeat some of this one. More may be added.
   */
  readonly code:
    | 'retry'
    | 'no-retry'
    | 'restart'
    | 'smaller-chunks'
    | 'would-send'
    | 'file-failed'
    | 'left-out'
    | 'renamed'
    | 'no-record';
  readonly message: string;
  readonly warning: boolean;
  /** The path of the file or folder that it is about. */
  readonly file?: string;
  /** With `retry`, when the next try comes at the latest. */
  readonly retryAt?: Date;
  /** With `file-failed`, the cause. */
  readonly error?: TransferError;
}

export interface RequestOptions extends TransferOptions {
  /** Unlike the source of an upload, a string here is the text to send. */
  body?: string | Uint8Array | AsyncIterable<Uint8Array | string> | undefined;
  /** Sent after the body. A function is called once the body has been read. */
  trailers?: OutgoingHeaders | (() => OutgoingHeaders) | undefined;
  /** Called for each 1xx response. */
  onInformational?: ((response: { status: number; headers: IncomingHeaders }) => void) | undefined;
  /** @internal Sends no User-Agent, for a request that is forwarded and came with none. */
  omitUserAgent?: boolean | undefined;
}

export interface Progress {
  /**
   * Of a request's body, those that the server has acknowledged. With no such body, those of the response received.
   * A resumed transfer counts from the start of its file, and a folder counts all its files.
   */
  readonly bytes: number;
  /** Undefined while the length is unknown. */
  readonly total: number | undefined;
  /** For a folder or a list. `done` includes files that were skipped or failed. */
  readonly files?: { readonly done: number; readonly total: number | undefined };
  /** @internal How many of `bytes` an earlier request or run had moved. */
  readonly offset?: number;
  readonly seconds: number;
  readonly protocol: Protocol;
  /** Of the whole connection. Over TCP the path's figures are NaN, and no sidekick is active. */
  readonly stats: ConnectionStats;
}

export interface StreamedResponse {
  readonly protocol: Protocol;
  readonly status: number;
  readonly headers: IncomingHeaders;
  /** Read it to its end, or destroy it to cancel the request. It fails with a `TransferError` if it is cut short. */
  readonly body: Readable;
  /** Empty until `body` has ended. */
  readonly trailers: IncomingHeaders;
}

/** The measurements of a transfer. */
export interface TransferSummary {
  /** Uploaded and acknowledged, or downloaded. Over TCP, what the system has taken counts as acknowledged. */
  readonly bytes: number;
  /** False if the server answered without taking the whole of the request's body. */
  readonly complete: boolean;
  /** From the first handshake packet, or the request if a connection was open, to the response. */
  readonly seconds: number;
  readonly goodputMbps: number;
  readonly protocol: Protocol;
  /** Null over TCP. */
  readonly quicVersion: QuicVersion | null;
  /** Whether the connection resumed an earlier TLS session. */
  readonly resumed: boolean;
  /** Whether the server took the request as 0-RTT data. */
  readonly earlyData: boolean;
  /** The controller's name. Null over TCP, where the system's runs. */
  readonly cc: string | null;
  /** What held an upload back for longest. Null if nothing did, for a download, and over TCP. */
  readonly limitedBy: Limit | null;
  /** Where the server's window was the limit, about how many bytes it allowed in a round trip. */
  readonly serverWindow: number | null;
  /** The counts are the connection's, over the time of this transfer. */
  readonly sidekick: {
    /** Whether a proxy was helping at the end. */
    readonly active: boolean;
    readonly quacks: number;
    readonly nearLosses: number;
    /** Packets from the server that were missing, and came in time to keep the loss from it. */
    readonly repairs: number;
  };
}

/** For several files it is that of the first that failed, or else of the last, with the bytes and time of them all. */
export interface TransferResult extends TransferSummary {
  /** The path of the file that was uploaded. */
  readonly file?: string;
  /** For a folder or a list, and with `update` or `dryRun`: how many were sent, skipped as unchanged, and refused. */
  readonly files?: { readonly sent: number; readonly skipped: number; readonly failed: number };
  /** How many bytes the server, or an earlier download, had already: 0 unless it was resumed or skipped. */
  readonly offset: number;
  readonly url: string;
  readonly status: number;
  /** Whether the status is 2xx, and the server took the whole upload or sent just what was asked for. */
  readonly ok: boolean;
  /** @internal */
  readonly outcome: Outcome;
  readonly headers: IncomingHeaders;
  /** Up to 1 MiB of the response's body. It is empty if the body went to a destination. */
  readonly body: Buffer;
  readonly bodyTruncated: boolean;
}
