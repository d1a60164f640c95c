export { TransferError, type TransferErrorCode } from './errors.js';
export type { IncomingHeaders, OutgoingHeaders } from './headers.js';
export type { Credential } from './security.js';
