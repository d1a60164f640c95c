export { CaptureError } from './errors.js';
export type { Frame as GoogleQuicFrame } from './gquic/frames.js';
export {
  type Packet as GoogleQuicPacket,
  readPacket as readGoogleQuic,
  writePacket as writeGoogleQuic,
} from './gquic/packet.js';
export { type Entry, Inspector } from './inspector.js';
export { JsonLines } from './output/json.js';
export type { Output } from './output/summary.js';
export { Timeline } from './output/timeline.js';
