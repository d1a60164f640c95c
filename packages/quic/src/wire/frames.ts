/** Frames (RFC 9000 §19, RFC 9221, and the ACK frequency draft), under their qlog names. */
import type { AckRange, EcnCounts } from '../../../recovery/src/index.js';

export interface AckFrame {
  readonly type: 'ack';
  /** Largest first. */
  readonly ranges: readonly AckRange[];
  /** As encoded: microseconds, shifted right by the sender's ack_delay_exponent. */
  readonly ackDelay: number;
  readonly ecn: EcnCounts | undefined;
}

/** In a frame that was parsed, `data` is a view of the datagram. */
export interface StreamFrame {
  readonly type: 'stream';
  readonly streamId: number;
  readonly offset: number;
  readonly data: Buffer;
  readonly fin: boolean;
}

export interface NewConnectionIdFrame {
  readonly type: 'new_connection_id';
  readonly sequence: number;
  readonly retirePriorTo: number;
  readonly id: Buffer;
  readonly resetToken: Buffer;
}

export interface AckFrequencyFrame {
  readonly type: 'ack_frequency';
  readonly sequence: number;
  readonly ackElicitingThreshold: number;
  readonly maxAckDelayUs: number;
  readonly reorderingThreshold: number;
}

export interface CloseFrame {
  readonly type: 'connection_close';
  readonly application: boolean;
  readonly errorCode: number;
  readonly reason: Buffer;
}

/** The frames about one stream, or about streams as a whole. */
export type StreamsFrame =
  | StreamFrame
  | { readonly type: 'reset_stream'; readonly streamId: number; readonly errorCode: number; readonly finalSize: number }
  | { readonly type: 'stop_sending'; readonly streamId: number; readonly errorCode: number }
  | { readonly type: 'max_data' | 'data_blocked'; readonly limit: number }
  | { readonly type: 'max_stream_data' | 'stream_data_blocked'; readonly streamId: number; readonly limit: number }
  | { readonly type: 'max_streams' | 'streams_blocked'; readonly bidirectional: boolean; readonly limit: number };

export type Frame =
  | { readonly type: 'padding'; readonly length: number }
  | { readonly type: 'ping' | 'handshake_done' | 'immediate_ack' }
  | AckFrame
  | { readonly type: 'crypto'; readonly offset: number; readonly data: Buffer }
  | { readonly type: 'new_token'; readonly token: Buffer }
  | StreamsFrame
  | NewConnectionIdFrame
  | { readonly type: 'retire_connection_id'; readonly sequence: number }
  | { readonly type: 'path_challenge' | 'path_response'; readonly data: Buffer }
  | CloseFrame
  | { readonly type: 'datagram'; readonly data: Uint8Array }
  | AckFrequencyFrame;

/** Where one type has variants, the low bits choose among them. */
export const FRAME_TYPE = {
  padding: 0x00,
  ping: 0x01,
  ack: 0x02,
  reset_stream: 0x04,
  stop_sending: 0x05,
  crypto: 0x06,
  new_token: 0x07,
  stream: 0x08,
  max_data: 0x10,
  max_stream_data: 0x11,
  max_streams: 0x12,
  data_blocked: 0x14,
  stream_data_blocked: 0x15,
  streams_blocked: 0x16,
  new_connection_id: 0x18,
  retire_connection_id: 0x19,
  path_challenge: 0x1a,
  path_response: 0x1b,
  connection_close: 0x1c,
  handshake_done: 0x1e,
  immediate_ack: 0x1f,
  datagram: 0x30,
  ack_frequency: 0xaf,
} as const satisfies Record<Frame['type'], number>;

export const STREAM_FIN = 0x01;
export const STREAM_LEN = 0x02;
export const STREAM_OFF = 0x04;
export const RESET_TOKEN_LENGTH = 16;
export const PATH_DATA_LENGTH = 8;
/** RFC 9000 §4.6. */
export const MAX_STREAM_COUNT = 2 ** 60;
