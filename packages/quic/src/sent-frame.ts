import type { ControlFrame } from './control-queue.js';
import type { SendHalf } from './streams/send-half.js';

/** What is kept of a frame in flight, for when its packet is acknowledged or lost (RFC 9000 §13.3). */
export type SentFrame =
  | {
      readonly type: 'stream';
      readonly half: SendHalf;
      readonly offset: number;
      readonly length: number;
      readonly fin: boolean;
    }
  /** Shared by consecutive packets, each of which carries the next `length` bytes. */
  | {
      readonly type: 'stream-run';
      readonly half: SendHalf;
      readonly firstPacketNumber: number;
      readonly offset: number;
      readonly length: number;
    }
  | { readonly type: 'crypto'; readonly offset: number; readonly length: number }
  | { readonly type: 'ack'; readonly largest: number }
  | { readonly type: 'datagram'; readonly data: Uint8Array }
  | ControlFrame;
