export type { Address } from './address.js';
export { SidekickError } from './errors.js';
export { hasMagic, isSidekickMessage } from './messages.js';
export type { ProxyCounters, ProxyTransmit, SidekickProxyOptions } from './proxy/proxy.js';
export { SidekickProxy } from './proxy/proxy.js';
export { MAX_RATE, MIN_RATE } from './proxy/rate-limiter.js';
export { Shares } from './proxy/shares.js';
export { Quack } from './quack.js';
export type {
  InactiveReason,
  Sender,
  SenderTransmit,
  SidekickEvent,
  SidekickReport,
  SidekickSenderOptions,
} from './sender/sender.js';
export { SidekickSender } from './sender/sender.js';
export type { SidekickSettings } from './settings.js';
export { resolveSettings } from './settings.js';
