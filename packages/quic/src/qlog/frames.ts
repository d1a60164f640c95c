/** Frames as qlog 0.3 describes them. Tokens and data are left out, so that a trace is safe to share. */
import { Reader } from '../wire/bytes.js';
import type { Frame } from '../wire/frames.js';
import { parseFrame } from '../wire/parse-frame.js';

/** Reads a decrypted payload. One that is malformed gives the frames before the fault. */
export function describeFrames(buffer: Buffer, start: number, end: number, ackDelayExponent: number): object[] {
  const reader = new Reader(buffer, 'FRAME_ENCODING_ERROR', start, end);
  const frames: object[] = [];
  try {
    while (reader.remaining > 0) {
      const frame = parseFrame(reader);
      frames.push({ frame_type: frame.type, ...fieldsOf(frame, ackDelayExponent) });
    }
  } catch {
    frames.push({ frame_type: 'unknown' });
  }
  return frames;
}

function fieldsOf(frame: Frame, ackDelayExponent: number): object {
  switch (frame.type) {
    case 'ping':
    case 'handshake_done':
    case 'immediate_ack':
      return {};
    case 'padding':
      return { length: frame.length };
    case 'ack':
      return {
        ack_delay: (frame.ackDelay * 2 ** ackDelayExponent) / 1000,
        acked_ranges: frame.ranges.map(({ smallest, largest }) => [smallest, largest]).reverse(),
        ...frame.ecn,
      };
    case 'crypto':
      return { offset: frame.offset, length: frame.data.length };
    case 'new_token':
      return { token: { length: frame.token.length } };
    case 'stream':
      return { stream_id: frame.streamId, offset: frame.offset, length: frame.data.length, fin: frame.fin };
    case 'reset_stream':
      return { stream_id: frame.streamId, error_code: frame.errorCode, final_size: frame.finalSize };
    case 'stop_sending':
      return { stream_id: frame.streamId, error_code: frame.errorCode };
    case 'max_data':
      return { maximum: frame.limit };
    case 'data_blocked':
      return { limit: frame.limit };
    case 'max_stream_data':
      return { stream_id: frame.streamId, maximum: frame.limit };
    case 'stream_data_blocked':
      return { stream_id: frame.streamId, limit: frame.limit };
    case 'max_streams':
    case 'streams_blocked':
      return {
        stream_type: frame.bidirectional ? 'bidirectional' : 'unidirectional',
        [frame.type === 'max_streams' ? 'maximum' : 'limit']: frame.limit,
      };
    case 'new_connection_id':
      return {
        sequence_number: frame.sequence,
        retire_prior_to: frame.retirePriorTo,
        connection_id: frame.id.toString('hex'),
      };
    case 'retire_connection_id':
      return { sequence_number: frame.sequence };
    case 'path_challenge':
    case 'path_response':
      return { data: frame.data.toString('hex') };
    case 'connection_close':
      return {
        error_space: frame.application ? 'application' : 'transport',
        error_code: frame.errorCode,
        reason: frame.reason.toString(),
      };
    case 'datagram':
      return { length: frame.data.length };
    case 'ack_frequency':
      return {
        sequence_number: frame.sequence,
        ack_eliciting_threshold: frame.ackElicitingThreshold,
        request_max_ack_delay: frame.maxAckDelayUs / 1000,
        reordering_threshold: frame.reorderingThreshold,
      };
  }
}
