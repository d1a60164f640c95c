export type {
  AckEvent,
  CongestionController,
  CongestionEvent,
  ControllerFactory,
  LossLocation,
  Path,
  Rtt,
  SentPacket,
} from './controller.js';
export { bbr } from './controllers/bbr/bbr.js';
export { cubic } from './controllers/cubic.js';
export type { ControllerName } from './controllers/index.js';
export { newreno } from './controllers/newreno.js';
export { pacubic } from './controllers/pacubic.js';
export { twincubic } from './controllers/twincubic.js';
