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
import { Admissions } from './admissions.js';
import { handleFileRequest } from './file-handler.js';
import { FileStore } from './file-store.js';
import { Http3Listener } from './http3-listener.js';
import { PartStore } from './part-store.js';
import type { Handler } from './types.js';

export const DEFAULT_LISTEN = '127.0.0.1:4433';
const SWEEP_INTERVAL_MS = 3_600_000;

export interface ServeOptions {
  /** Made if it is missing. */
  dir: string;
  /** `HOST:PORT`, by default 127.0.0.1:4433. Port 0 takes a free one. */
  listen?: string | undefined;
  /** By default the server makes itself a certificate. */
  cert?: Credential | undefined;
  key?: Credential | undefined;
  /** Opens an encrypted key, or a PKCS #12 file. */
  passphrase?: string | undefined;
  /** The largest upload, in bytes. */
  maxSize?: number | undefined;
  /** Every request then needs `Authorization: Bearer TOKEN`. */
  token?: string | undefined;
  /** Takes uploads with no token even on an address that is not loopback. */
  allowAnonymous?: boolean | undefined;
  /** 1 speaks only version 1. 2 chooses version 2 whenever the client offers it. By default the client chooses. */
  quicVersion?: QuicVersion | undefined;
  /** Accepts 0-RTT data. Only GET and HEAD are answered before the handshake completes. */
  earlyData?: boolean | undefined;
  /** Called as each request is answered. `path` and `method` are the client's own text. */
  onResponse?: ((entry: { remote: Address; method: string; path: string; status: number }) => void) | undefined;
}

const OPTIONS: OptionNames<ServeOptions> = {
  ...{ dir: true, listen: true, cert: true, key: true, passphrase: true, maxSize: true, token: true },
  ...{ allowAnonymous: true, quicVersion: true, earlyData: true, onResponse: true },
};

export interface FileServer {
  readonly address: Address;
  /** Where to reach it from this machine, ending in `/`. */
  readonly url: string;
  /** As PEM, for a client's `ca`. */
  readonly certificate: string;
  /** False on an address that is not loopback, with neither `token` nor `allowAnonymous`. */
  readonly writable: boolean;
  /** Gives open requests two seconds to finish, and removes what is left of uploads that cannot be resumed. */
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}

/** Serves a folder over HTTP/3: PUT, POST and tus store a file, GET and HEAD read one. */
export async function serve(options: ServeOptions): Promise<FileServer> {
  const { dir, listen = DEFAULT_LISTEN, maxSize = Infinity, token, quicVersion, onResponse } = options;
  warnOfUnknown('serve', options, OPTIONS);
  checkOptions(options);
  const wanted = parseHostPort(listen);
  const bind = await resolveOne(wanted);
  const identity = identityOf(options) ?? selfSignedIdentity([wanted.host, bind.host]);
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
  const listener = await Http3Listener.listen({
    listen: formatAddress(bind),
    identity,
    versions: quicVersion === 1 ? [1] : [1, 2],
    preferredVersion: quicVersion,
    earlyData: options.earlyData === true,
    admissions: new Admissions(),
    handler: async (request) => {
      const reply = await handleFileRequest(request, store, { maxSize, token, writable }, tus);
      onResponse?.({ remote: request.remote, method: request.method, path: request.path, status: reply.status });
      return reply;
    },
  });
  const { address } = listener;
  const url = `https://${formatAddress(isUnicast(address.host) ? address : { ...address, host: 'localhost' })}/`;
  const sweeper = setInterval(() => void parts.sweep(), SWEEP_INTERVAL_MS).unref();
  const close = (): Promise<void> => {
    clearInterval(sweeper);
    return listener.close();
  };
  return { address, url, certificate: chainToPem(identity), writable, close, [Symbol.asyncDispose]: close };
}

function checkOptions({ dir, maxSize = 0, token, quicVersion = 1 }: ServeOptions): void {
  if (typeof dir !== 'string' || dir === '') throw invalidArgument('name the folder to serve');
  if (typeof maxSize !== 'number' || !(maxSize >= 0))
    throw invalidArgument(`maxSize is a number of bytes, not ${maxSize}`);
  if (token !== undefined && !/^[!-~]+$/.test(token))
    throw invalidArgument('a token is one or more ASCII characters, with no spaces');
  if (quicVersion !== 1 && quicVersion !== 2)
    throw invalidArgument(`the QUIC versions are 1 and 2, not ${quicVersion}`);
}
