export { Client, download, upload } from './client.js';
export { createDispatcher } from './fetch/dispatcher.js';
export { fetch } from './fetch/fetch.js';
export type {
  AnyFetchInit,
  DispatcherOptions,
  FetchInit,
  Http3Dispatcher,
  RequestLine,
  RequestObservers,
} from './fetch/types.js';
export type { CertificateOptions } from './transport/certificates.js';
export type {
  ClientOptions,
  Destination,
  DownloadOptions,
  Limit,
  Notice,
  Progress,
  Protocol,
  RequestOptions,
  Source,
  StreamedResponse,
  TransferOptions,
  TransferResult,
  TransferSummary,
  UploadOptions,
} from './types.js';
