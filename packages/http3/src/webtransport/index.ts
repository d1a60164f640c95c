export { WebTransportClient } from './client.js';
export { type IncomingSession, WebTransportServer } from './server.js';
export type { CloseInfo, DataStream, SessionEvent, SessionTransport, StreamKind } from './types.js';
