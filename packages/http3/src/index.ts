export { type ClientEvent, Http3Client } from './client.js';
export { Http3Error, Http3ErrorCode, type Http3ErrorName, Http3UsageError, http3ErrorName } from './errors.js';
export type { Exchange, ServerExchange } from './exchange.js';
export { prepareRequest, type RequestHead, type ResponseHead, validateHeaders } from './fields.js';
export type { Field } from './qpack/field.js';
export { Http3Server, type ServerEvent } from './server.js';
