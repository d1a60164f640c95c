export type { FormPart } from './body/form.js';
export { mediaTypeOf } from './body/media-type.js';
export { textOf } from './body/paths.js';
export { bodyOf, type FileBody, fileBody } from './body/source.js';
export { type Attempt, connectionFailure, unreachable } from './failures.js';
export { Fallback } from './policy/fallback.js';
export { Race, type Runner } from './policy/race.js';
export * from './public.js';
export { Settings } from './settings.js';
export { UploadSource } from './transfer/source.js';
export { type CurlProxyFlags, curlProxyRule } from './transport/http-proxy.js';
export { ClientSockets } from './transport/http3/sockets.js';
export { tcpFailure } from './transport/tcp/failures.js';
export { parseUrl } from './url.js';

/** Node's TLS and HTTP are slow to load, so only those who fall back to TCP pay for them. */
export const loadTcp = () => import('./transport/tcp/dial.js');
