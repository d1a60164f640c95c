/** Google QUIC's frames. */
import type { Builder, Cursor } from '../bytes.js';
import { Malformed } from '../errors.js';
import { ACK, type AckFrame, readAck, writeAck } from './ack.js';
import { type NackFrame, readNack, writeNack } from './nack.js';
import type { Traits } from './versions.js';

const STREAM = 0x80;
const STREAM_FIN = 0x40;
const STREAM_HAS_LENGTH = 0x20;
const CONGESTION_FEEDBACK = 0x20;
const TYPE = {
  padding: 0,
  rst_stream: 1,
  connection_close: 2,
  goaway: 3,
  window_update: 4,
  blocked: 5,
  stop_waiting: 6,
  ping: 7,
} as const;

export interface StreamFrame {
  readonly type: 'stream';
  readonly streamId: number;
  readonly offset: bigint;
  readonly fin: boolean;
  readonly data: Buffer;
}

export type Frame =
  | StreamFrame
  | AckFrame
  | NackFrame
  /** The layout gives it a type, and no fields. */
  | { readonly type: 'congestion_feedback' }
  /** The length counts the type. */
  | { readonly type: 'padding'; readonly length: number }
  | { readonly type: 'rst_stream'; readonly streamId: number; readonly offset: bigint; readonly errorCode: number }
  | { readonly type: 'connection_close'; readonly errorCode: number; readonly reason: string }
  | { readonly type: 'goaway'; readonly errorCode: number; readonly lastGoodStreamId: number; readonly reason: string }
  | { readonly type: 'window_update'; readonly streamId: number; readonly offset: bigint }
  | { readonly type: 'blocked'; readonly streamId: number }
  | { readonly type: 'stop_waiting'; readonly entropy?: number | undefined; readonly leastUnackedDelta: number }
  | { readonly type: 'ping' };

export interface FrameLayout extends Traits {
  /** That of the enclosing packet, which STOP_WAITING borrows. */
  readonly packetNumberLength: number;
}

/** @throws Malformed */
export function readFrame(cursor: Cursor, layout: FrameLayout): Frame {
  const type = cursor.uint(1);
  if (type & STREAM) return readStream(type, cursor);
  if (type & ACK) return layout.hasEntropy ? readNack(type, cursor, layout.hasFec) : readAck(type, cursor);
  if (type & CONGESTION_FEEDBACK) return { type: 'congestion_feedback' };
  const reason = (): string => cursor.bytes(cursor.uint(2)).toString();
  switch (type) {
    case TYPE.padding: {
      const rest = cursor.bytes();
      const end = layout.paddingFillsPacket ? -1 : rest.findIndex((byte) => byte !== 0);
      if (end >= 0) cursor.offset -= rest.length - end;
      return { type: 'padding', length: 1 + (end < 0 ? rest.length : end) };
    }
    case TYPE.rst_stream:
      return { type: 'rst_stream', streamId: cursor.uint(4), offset: cursor.bigUint(8), errorCode: cursor.uint(4) };
    case TYPE.connection_close:
      return { type: 'connection_close', errorCode: cursor.uint(4), reason: reason() };
    case TYPE.goaway:
      return { type: 'goaway', errorCode: cursor.uint(4), lastGoodStreamId: cursor.uint(4), reason: reason() };
    case TYPE.window_update:
      return { type: 'window_update', streamId: cursor.uint(4), offset: cursor.bigUint(8) };
    case TYPE.blocked:
      return { type: 'blocked', streamId: cursor.uint(4) };
    case TYPE.stop_waiting:
      return {
        type: 'stop_waiting',
        entropy: layout.hasEntropy ? cursor.uint(1) : undefined,
        leastUnackedDelta: cursor.uint(layout.packetNumberLength),
      };
    case TYPE.ping:
      return { type: 'ping' };
    default:
      throw new Malformed(`frame type 0x${type.toString(16)} is unknown`);
  }
}

/** Type 1fdoooss. An offset is never one byte long. */
function readStream(type: number, cursor: Cursor): StreamFrame {
  const offsetCode = (type >> 2) & 0b111;
  const streamId = cursor.uint((type & 0b11) + 1);
  const offset = cursor.bigUint(offsetCode && offsetCode + 1);
  const data = cursor.bytes(type & STREAM_HAS_LENGTH ? cursor.uint(2) : cursor.remaining);
  return { type: 'stream', streamId, offset, fin: (type & STREAM_FIN) !== 0, data };
}

/** Each field takes the shortest form that holds it. A STREAM frame that is `last` leaves out its length. */
export function writeFrame(frame: Frame, out: Builder, layout: FrameLayout, last: boolean): void {
  const reason = (text: string): Builder => out.uint(2, Buffer.byteLength(text)).bytes(Buffer.from(text));
  if (frame.type in TYPE) out.uint(1, TYPE[frame.type as keyof typeof TYPE]); // `in` does not narrow a key.
  switch (frame.type) {
    case 'stream':
      writeStream(frame, out, last);
      break;
    case 'ack':
      if (layout.hasEntropy) throw new RangeError('ACK blocks need Q034 or later');
      writeAck(frame, out);
      break;
    case 'nack':
      if (!layout.hasEntropy) throw new RangeError('NACK ranges ended with Q033');
      writeNack(frame, out, layout.hasFec);
      break;
    case 'congestion_feedback':
      out.uint(1, CONGESTION_FEEDBACK);
      break;
    case 'padding':
      if (layout.paddingFillsPacket && !last) throw new RangeError('PADDING must be the last frame in this version');
      out.bytes(Buffer.alloc(frame.length - 1));
      break;
    case 'rst_stream':
      out.uint(4, frame.streamId).uint(8, frame.offset).uint(4, frame.errorCode);
      break;
    case 'connection_close':
      out.uint(4, frame.errorCode);
      reason(frame.reason);
      break;
    case 'goaway':
      out.uint(4, frame.errorCode).uint(4, frame.lastGoodStreamId);
      reason(frame.reason);
      break;
    case 'window_update':
      out.uint(4, frame.streamId).uint(8, frame.offset);
      break;
    case 'blocked':
      out.uint(4, frame.streamId);
      break;
    case 'stop_waiting':
      if (layout.hasEntropy) out.uint(1, frame.entropy ?? 0);
      out.uint(layout.packetNumberLength, frame.leastUnackedDelta);
      break;
    case 'ping':
      break;
  }
}

function writeStream({ streamId, offset, fin, data }: StreamFrame, out: Builder, last: boolean): void {
  const lengthOf = (value: number | bigint, most: number): number =>
    Math.min(most, Math.ceil(value.toString(16).length / 2));
  const idLength = lengthOf(streamId, 4);
  const offsetLength = offset === 0n ? 0 : Math.max(2, lengthOf(offset, 8));
  const flags = (fin ? STREAM_FIN : 0) | (last ? 0 : STREAM_HAS_LENGTH);
  out.uint(1, STREAM | flags | ((offsetLength && offsetLength - 1) << 2) | (idLength - 1));
  out.uint(idLength, streamId).uint(offsetLength, offset);
  if (!last) out.uint(2, data.length);
  out.bytes(data);
}
