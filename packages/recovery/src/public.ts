export type {
  AckEvent,
  CongestionController,
  CongestionEvent,
  ControllerFactory,
  DeliverySample,
  LossLocation,
  NearSegment,
  Path,
  Rtt,
  Segment,
  SentPacket,
  Verdict,
} from './controller.js';
export { initialWindow } from './controller.js';
export { bbr } from './controllers/bbr/bbr.js';
export { bbr1 } from './controllers/bbr1/bbr1.js';
export { Cubic, cubic } from './controllers/cubic.js';
export { type CubicConstants, CubicWindow } from './controllers/cubic-window.js';
export { DelayWindow } from './controllers/delay-window.js';
export { HyStart } from './controllers/hystart.js';
export type { ControllerName } from './controllers/index.js';
export { MeasuredStart } from './controllers/measured-start.js';
export { newreno } from './controllers/newreno.js';
export { pacubic } from './controllers/pacubic.js';
export { QueueTrim } from './controllers/queue-trim.js';
export { RecoveryPeriod } from './controllers/recovery-period.js';
export { siftcubic, twincubic } from './controllers/siftcubic.js';
export { SegmentModel } from './segment/model.js';
export { SIFT_THRESHOLDS, type SiftThresholds } from './segment/thresholds.js';
