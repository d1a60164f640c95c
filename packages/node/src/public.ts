export { TransferError, type TransferErrorCode } from './errors.js';
