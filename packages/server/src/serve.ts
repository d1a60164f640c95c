import {
  type Credential,
  chainToPem,
  clearInterval,
  codeOf,
  describe,
  formatAddress,
  identityOf,
  invalidArgument,
  isUnicast,
  type OptionNames,
  parseHostPort,
  resolveOne,
  selfSignedIdentity,
  setInterval,
  TransferError,
  warnOfUnknown,
} from '../../io/src/index.js';
import { type Address, isLoopback, type QuicVersion } from '../../quic/src/index.js';
import type { Identity } from '../../tls/src/index.js';
import { Admissions } from './admissions.js';
import { type FetchHandler, fetchHandler } from './fetch-handler.js';
import { handleFileRequest } from './file-handler.js';
import { FileStore } from './file-store.js';
import { Http3Listener } from './http3-listener.js';
import { PartStore } from './part-store.js';
import { TcpListener } from './tcp-listener.js';
import type { Handler } from './types.js';

export const DEFAULT_LISTEN = '127.0.0.1:4433';
const SWEEP_INTERVAL_MS = 3_600_000;
/** How many free UDP ports are tried for one whose TCP side is free too. */
const MAX_PORTS = 10;

export interface ServerOptions {
  /** `HOST:PORT`, by default 127.0.0.1:4433. Port 0 takes a free one. */
  listen?: string | undefined;
  /** By default the server makes itself a certificate. */
  cert?: Credential | undefined;
  key?: Credential | undefined;
  /** Opens an encrypted key, or a PKCS #12 file. */
  passphrase?: string | undefined;
  /** The largest upload, in bytes. */
  maxSize?: number | undefined;
  /** Also answers HTTP/2 and HTTP/1.1 on the same port, with `Alt-Svc`. By default a handler does, and a folder does not. */
  tcp?: boolean | undefined;
  /** 1 speaks only version 1. 2 chooses version 2 whenever the client offers it. By default the client chooses. */
  quicVersion?: QuicVersion | undefined;
  /** Accepts 0-RTT data. Only GET and HEAD are answered before the handshake completes. */
  earlyData?: boolean | undefined;
  /** Called as each request is answered. `path` and `method` are the client's own text. */
  onResponse?: ((entry: { remote: Address; method: string; path: string; status: number }) => void) | undefined;
}

export interface ServeOptions extends ServerOptions {
  /** Made if it is missing. */
  dir: string;
  /** Every request then needs `Authorization: Bearer TOKEN`. */
  token?: string | undefined;
  /** Takes uploads with no token even on an address that is not loopback. */
  allowAnonymous?: boolean | undefined;
}

export interface HandlerOptions extends ServerOptions {
  /** Answers each request. If it throws, the client gets 500 and nothing more. */
  fetch: FetchHandler;
  /** Gets what the handler or `onResponse` throws, and why a response could not be sent. By default that goes to `console.error`. */
  onError?: ((error: unknown) => void) | undefined;
}

const OPTIONS: OptionNames<ServeOptions & HandlerOptions> = {
  ...{ listen: true, cert: true, key: true, passphrase: true, maxSize: true, tcp: true },
  ...{ quicVersion: true, earlyData: true, onResponse: true },
  ...{ dir: true, token: true, allowAnonymous: true, fetch: true, onError: true },
};

export interface Server {
  readonly address: Address;
  /** Where to reach it from this machine, ending in `/`. */
  readonly url: string;
  /** As PEM, for a client's `ca`. */
  readonly certificate: string;
  /** Gives open requests two seconds to finish, and removes what is left of uploads that cannot be resumed. */
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}

export interface FileServer extends Server {
  /** False on an address that is not loopback, with neither `token` nor `allowAnonymous`. */
  readonly writable: boolean;
}

/**
 * Serves a handler from `Request` to `Response`, over HTTP/3 and TCP.
 *
 * @example
 * await using server = await serve({ fetch: (request) => new Response(request.url) });
 */
export function serve(options: HandlerOptions): Promise<Server>;
/** Serves a folder over HTTP/3: PUT, POST and tus store a file, GET and HEAD read one. */
export function serve(options: ServeOptions): Promise<FileServer>;
export async function serve(options: Partial<ServeOptions & HandlerOptions>): Promise<Server | FileServer> {
  const { dir = '', fetch, maxSize = Infinity, token } = options;
  warnOfUnknown('serve', options, OPTIONS);
  checkOptions(options);
  const wanted = parseHostPort(options.listen ?? DEFAULT_LISTEN);
  const bind = await resolveOne(wanted);
  const identity = identityOf(options) ?? selfSignedIdentity([wanted.host, bind.host]);
  if (fetch) {
    const handler = fetchHandler(fetch.bind(options), maxSize, (error) => report(options, error));
    return listen(bind, identity, handler, { ...options, tcp: options.tcp ?? true });
  }
  const store = await FileStore.open(dir).catch((cause) => {
    const problem = codeOf(cause) === 'EEXIST' ? 'it is not a folder' : describe(cause);
    throw new TransferError('ERR_WRITE', `cannot serve ${dir}: ${problem}`, { cause });
  });
  const writable = token !== undefined || options.allowAnonymous === true || isLoopback(bind.host);
  const parts = await PartStore.open(store);
  let loading: Promise<Handler> | undefined;
  // The library takes longer to load than the rest of the server, so that waits for the first request.
  const tus: Handler = async (request) => {
    loading ??= import('./tus.js').then(({ tusHandler }) => tusHandler(parts, maxSize));
    return (await loading)(request);
  };
  const handler: Handler = (request) => handleFileRequest(request, store, { maxSize, token, writable }, tus);
  const server = await listen(bind, identity, handler, options);
  const sweeper = setInterval(() => void parts.sweep(), SWEEP_INTERVAL_MS).unref();
  const close = (): Promise<void> => {
    clearInterval(sweeper);
    return server.close();
  };
  return { ...server, writable, close, [Symbol.asyncDispose]: close };
}

async function listen(
  bind: Address,
  identity: Identity,
  handler: Handler,
  options: ServerOptions,
  tries = 1,
): Promise<Server> {
  const { quicVersion, onResponse } = options;
  const listener = await Http3Listener.listen({
    listen: formatAddress(bind),
    identity,
    versions: quicVersion === 1 ? [1] : [1, 2],
    preferredVersion: quicVersion,
    earlyData: options.earlyData === true,
    admissions: new Admissions(),
    handler: async (request) => {
      const reply = await handler(request);
      try {
        onResponse?.({ remote: request.remote, method: request.method, path: request.path, status: reply.status });
      } catch (error) {
        report(options, error);
      }
      return reply;
    },
  });
  const { address } = listener;
  const url = `https://${formatAddress(isUnicast(address.host) ? address : { ...address, host: 'localhost' })}/`;
  let tcp: TcpListener | undefined;
  try {
    tcp = options.tcp ? await TcpListener.listen(address, identity, listener.requests) : undefined;
  } catch (error) {
    await listener.close(0);
    if (bind.port !== 0 || tries === MAX_PORTS) throw error;
    return listen(bind, identity, handler, options, tries + 1);
  }
  const close = async (): Promise<void> => void (await Promise.all([tcp?.close(), listener.close()]));
  return { address, url, certificate: chainToPem(identity), close, [Symbol.asyncDispose]: close };
}

function report({ onError = console.error }: Partial<HandlerOptions>, error: unknown): void {
  try {
    onError(error);
  } catch (thrown) {
    console.error(thrown);
  }
}

function checkOptions({
  dir,
  fetch,
  maxSize = 0,
  token,
  quicVersion = 1,
}: Partial<ServeOptions & HandlerOptions>): void {
  if (fetch === undefined ? typeof dir !== 'string' || dir === '' : typeof fetch !== 'function')
    throw invalidArgument('name the folder to serve, or give a function as fetch');
  if (fetch && (dir !== undefined || token !== undefined))
    throw invalidArgument('dir and token are for a folder: a handler does its own work, and its own checks');
  if (typeof maxSize !== 'number' || !(maxSize >= 0))
    throw invalidArgument(`maxSize is a number of bytes, not ${maxSize}`);
  if (token !== undefined && !/^[!-~]+$/.test(token))
    throw invalidArgument('a token is one or more ASCII characters, with no spaces');
  if (quicVersion !== 1 && quicVersion !== 2)
    throw invalidArgument(`the QUIC versions are 1 and 2, not ${quicVersion}`);
}
