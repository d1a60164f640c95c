export type { Address } from './address.js';
export type { SidekickErrorCode } from './errors.js';
export { SidekickError } from './errors.js';
export { isSidekickMessage } from './messages.js';
export type { Identifiers } from './quack.js';
export { Quack } from './quack.js';
export type {
  InactiveReason,
  SenderTransmit,
  SidekickEvent,
  SidekickReport,
  SidekickSenderOptions,
} from './sender/sender.js';
export { SidekickSender } from './sender/sender.js';
export type { IdentifierChoice, Interval, SidekickSettings } from './settings.js';
export type { Random } from './wire.js';
