import type { Writer } from './bytes.js';
import { type AckFrame, FRAME_TYPE, type Frame, STREAM_FIN, STREAM_LEN, STREAM_OFF } from './frames.js';

/** Writes any frame, with explicit lengths. Stream data on the hot path goes through `SendHalf` instead. */
export function writeFrame(writer: Writer, frame: Frame): void {
  const type = FRAME_TYPE[frame.type];
  switch (frame.type) {
    case 'padding':
      writer.buffer.fill(type, writer.offset, writer.offset + frame.length);
      writer.offset += frame.length;
      return;
    case 'ping':
    case 'handshake_done':
    case 'immediate_ack':
      writer.varint(type);
      return;
    case 'ack':
      writeAck(writer, frame);
      return;
    case 'reset_stream':
      writer.varint(type).varint(frame.streamId).varint(frame.errorCode).varint(frame.finalSize);
      return;
    case 'stop_sending':
      writer.varint(type).varint(frame.streamId).varint(frame.errorCode);
      return;
    case 'crypto':
      writer.varint(type).varint(frame.offset).varint(frame.data.length).bytes(frame.data);
      return;
    case 'new_token':
      writer.varint(type).varint(frame.token.length).bytes(frame.token);
      return;
    case 'stream':
      writer.varint(type | STREAM_OFF | STREAM_LEN | (frame.fin ? STREAM_FIN : 0)).varint(frame.streamId);
      writer.varint(frame.offset).varint(frame.data.length).bytes(frame.data);
      return;
    case 'max_data':
    case 'data_blocked':
      writer.varint(type).varint(frame.limit);
      return;
    case 'max_stream_data':
    case 'stream_data_blocked':
      writer.varint(type).varint(frame.streamId).varint(frame.limit);
      return;
    case 'max_streams':
    case 'streams_blocked':
      writer.varint(frame.bidirectional ? type : type + 1).varint(frame.limit);
      return;
    case 'new_connection_id':
      writer.varint(type).varint(frame.sequence).varint(frame.retirePriorTo);
      writer.uint8(frame.id.length).bytes(frame.id).bytes(frame.resetToken);
      return;
    case 'retire_connection_id':
      writer.varint(type).varint(frame.sequence);
      return;
    case 'path_challenge':
    case 'path_response':
      writer.varint(type).bytes(frame.data);
      return;
    case 'connection_close':
      writer.varint(frame.application ? type + 1 : type).varint(frame.errorCode);
      // The type of the offending frame: 0 stands for unknown.
      if (!frame.application) writer.varint(0);
      writer.varint(frame.reason.length).bytes(frame.reason);
      return;
    case 'datagram':
      writer.varint(type + 1);
      writer.varint(frame.data.length).bytes(frame.data);
      return;
    case 'ack_frequency':
      writer.varint(type).varint(frame.sequence).varint(frame.ackElicitingThreshold);
      writer.varint(frame.maxAckDelayUs).varint(frame.reorderingThreshold);
      return;
    default:
      frame satisfies never;
  }
}

function writeAck(writer: Writer, { ranges, ackDelay, ecn }: AckFrame): void {
  writer.varint(ecn ? FRAME_TYPE.ack + 1 : FRAME_TYPE.ack);
  let previous: number | undefined;
  for (const { smallest, largest } of ranges) {
    if (previous === undefined) {
      writer.varint(largest).varint(ackDelay);
      writer.varint(ranges.length - 1);
    } else {
      writer.varint(previous - largest - 2);
    }
    writer.varint(largest - smallest);
    previous = smallest;
  }
  if (ecn) writer.varint(ecn.ect0).varint(ecn.ect1).varint(ecn.ce);
}
