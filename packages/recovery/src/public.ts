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
export { cubic } from './controllers/cubic.js';
export type { ControllerName } from './controllers/index.js';
export { newreno } from './controllers/newreno.js';
export { pacubic } from './controllers/pacubic.js';
