export { Client, download, upload } from './client.js';
export { createDispatcher } from './fetch/dispatcher.js';
export { fetch } from './fetch/fetch.js';
export type { DispatcherOptions, FetchInit, Http3Dispatcher, RequestObservers } from './fetch/types.js';
export type {
  ClientOptions,
  Destination,
  DownloadOptions,
  Notice,
  Progress,
  Protocol,
  RequestOptions,
  Source,
  StreamedResponse,
  TransferOptions,
  TransferResult,
  UploadOptions,
} from './types.js';
