export { type ClientEvent, Http3Client } from './client.js';
export { Http3Error, Http3ErrorCode, Http3UsageError } from './errors.js';
export type { Exchange, ServerExchange } from './exchange.js';
export { prepareRequest, type RequestHead, validateHeaders } from './fields.js';
export type { Field } from './qpack/field.js';
export { Http3Server, type ServerEvent } from './server.js';
export { Setting, type Settings } from './settings.js';
export type {
  CloseInfo,
  DataStream,
  IncomingSession,
  SessionEvent,
  SessionTransport,
  StreamKind,
  WebTransportClient,
  WebTransportServer,
} from './webtransport/index.js';

/** WebTransport is loaded when first used, so that a plain client starts without it. */
export function loadWebTransport(): Promise<typeof import('./webtransport/index.js')> {
  return import('./webtransport/index.js');
}
