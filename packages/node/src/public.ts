export { Client, download, upload } from './client/client.js';
export type {
  ClientOptions,
  Destination,
  Progress,
  RequestOptions,
  Source,
  StreamedResponse,
  TransferOptions,
  TransferResult,
  UploadOptions,
} from './client/types.js';
export { TransferError, type TransferErrorCode } from './errors.js';
export type { IncomingHeaders, OutgoingHeaders } from './headers.js';
export {
  type CompareOptions,
  type CompareProgress,
  compare,
  type LinkServer,
  type LiveLinkOptions,
  link,
} from './lab.js';
export { type ProxyOptions, type ProxyServer, proxy } from './relay.js';
export { type FileServer, type ServeOptions, serve } from './server/serve.js';
export * from './webtransport/public.js';
