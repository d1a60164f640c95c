export { type Address, hostFromBytes, hostToBytes, isUnicast } from './address.js';
export { SidekickError } from './errors.js';
export { identify, NO_IDENTIFIER } from './identifier.js';
export type { Kernel } from './kernel/kernel.js';
export {
  decodeMessage,
  hasMagic,
  isAfter,
  isDiscovery,
  isSidekickMessage,
  type Message,
  type QuackMessage,
} from './messages.js';
export { type OptionNames, warnOfUnknown } from './options.js';
export type { Datapath } from './proxy/datapath.js';
export type { ProxyCounters, ProxyTransmit, SidekickProxyOptions } from './proxy/proxy.js';
export { SidekickProxy } from './proxy/proxy.js';
export { MAX_RATE, MIN_RATE } from './proxy/rate-limiter.js';
export { Shares } from './proxy/shares.js';
export { Quack } from './quack.js';
export { SidekickReceiver } from './receiver/receiver.js';
export { MAX_DOWNLOADS, type RepairCounters } from './repair/repairer.js';
export { LossDetector, MAX_RUN } from './sender/loss-detector.js';
export type {
  InactiveReason,
  Sender,
  SenderTransmit,
  SidekickEvent,
  SidekickReport,
  SidekickSenderOptions,
} from './sender/sender.js';
export { SidekickSender } from './sender/sender.js';
export type { SentRun } from './sender/session.js';
export type { IdentifierChoice, Interval, SidekickSettings } from './settings.js';
export { DEFAULT_REORDERING, resolveSettings } from './settings.js';
