export { WebTransportError } from './error.js';
export { serveWebTransport } from './serve.js';
export { WebTransport } from './session.js';
export type {
  WebTransportBidirectionalStream,
  WebTransportCloseInfo,
  WebTransportConnectionStats,
  WebTransportDatagramDuplexStream,
  WebTransportHash,
  WebTransportOptions,
  WebTransportRequest,
  WebTransportSendStreamOptions,
  WebTransportServer,
  WebTransportServerOptions,
  WebTransportServerSession,
  WebTransportSession,
} from './types.js';
