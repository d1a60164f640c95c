/** Which options each function takes, and the checks of a transfer's. `Settings` checks a client's. */
import { inspect } from 'node:util';
import { invalidArgument, type OptionNames } from '../../io/src/index.js';
import type { ClientOptions, DownloadOptions, RequestOptions, TransferOptions, UploadOptions } from './types.js';

export const CLIENT_OPTIONS: OptionNames<ClientOptions> = {
  ...{ cc: true, sidekick: true, via: true, http3Only: true, quicVersion: true, earlyData: true, qlog: true },
  ...{ ca: true, insecure: true, cert: true, key: true, passphrase: true, trustPlaces: true },
  ...{ proxy: true, proxyRule: true, proxyInsecure: true, proxyCa: true, tcpOnly: true, onSidekickError: true },
  ...{ stallTimeoutMs: true, connectTimeoutMs: true, lookup: true, cacheFile: true },
};

const SHARED: OptionNames<TransferOptions> = { method: true, headers: true, signal: true, onProgress: true };

export const REQUEST_OPTIONS: OptionNames<RequestOptions> = {
  ...SHARED,
  ...{ body: true, trailers: true, onInformational: true, omitUserAgent: true },
};

export const DOWNLOAD_OPTIONS: OptionNames<DownloadOptions> = {
  ...SHARED,
  ...{ retry: true, retryDelayMs: true, followRedirects: true, resume: true, maxBytesPerSecond: true },
  ...{ decompress: true, onNotice: true, formatHead: true, omitHeaders: true },
};

export const UPLOAD_OPTIONS: OptionNames<UploadOptions> = {
  ...DOWNLOAD_OPTIONS,
  ...{ output: true, guessType: true, parallelMax: true, onFile: true, onFound: true, noFolders: true },
  ...{ update: true, dryRun: true, exclude: true, filter: true, base: true, chunkSize: true },
};

type Rule = [expected: string, holds: (value: unknown) => boolean];

const FLAG: Rule = ['true or false', (value) => typeof value === 'boolean'];
const CALLBACK: Rule = ['a function', (value) => typeof value === 'function'];
const wholeFrom = (min: number): Rule => [
  `a whole number from ${min}`,
  (value) => (Number.isInteger(value) || value === Infinity) && Number(value) >= min,
];

const RULES: { [Name in keyof UploadOptions]?: Rule } = {
  retry: wholeFrom(0),
  retryDelayMs: ['a number from 0', (value) => typeof value === 'number' && value >= 0],
  maxBytesPerSecond: ['a number above 0', (value) => typeof value === 'number' && value > 0],
  parallelMax: wholeFrom(1),
  chunkSize: wholeFrom(1),
  exclude: ['a list of patterns', (value) => Array.isArray(value) && value.every((each) => typeof each === 'string')],
  base: ["a folder's path", (value) => typeof value === 'string' || value instanceof URL],
  filter: CALLBACK,
  update: FLAG,
  dryRun: FLAG,
  followRedirects: FLAG,
  resume: FLAG,
  decompress: FLAG,
  guessType: FLAG,
  onNotice: CALLBACK,
  onFile: CALLBACK,
};

/** @throws TransferError */
export function checkTransfer(options: UploadOptions): void {
  for (const [name, [expected, holds]] of Object.entries(RULES)) {
    const value: unknown = Reflect.get(options, name);
    if (value === undefined || holds(value)) continue;
    throw invalidArgument(`${name} must be ${expected}, not ${inspect(value, { depth: -1, breakLength: Infinity })}`);
  }
}

/** Those of `options` that `names` lists. */
export function only<Options>(names: OptionNames<Options>, options: NoInfer<Options>): Options {
  // Every option is optional.
  return Object.fromEntries(Object.keys(names).map((name) => [name, options[name as keyof Options]])) as Options;
}
