import type { AckRange } from '../../../recovery/src/index.js';
import { TransportError } from '../errors.js';
import type { Reader } from './bytes.js';
import {
  type AckFrame,
  FRAME_TYPE,
  type Frame,
  MAX_STREAM_COUNT,
  type NewConnectionIdFrame,
  PATH_DATA_LENGTH,
  RESET_TOKEN_LENGTH,
  STREAM_FIN,
  STREAM_LEN,
  STREAM_OFF,
} from './frames.js';
import { MAX_CONNECTION_ID_LENGTH } from './header.js';

/**
 * Reads the next frame of a packet.
 * @throws TransportError FRAME_ENCODING_ERROR
 */
export function parseFrame(reader: Reader): Frame {
  const type = reader.varint();
  if (type >= FRAME_TYPE.stream && type < FRAME_TYPE.max_data) {
    const streamId = reader.varint();
    const offset = type & STREAM_OFF ? reader.varint() : 0;
    const data = reader.view(type & STREAM_LEN ? reader.varint() : reader.remaining);
    return { type: 'stream', streamId, offset, data, fin: (type & STREAM_FIN) !== 0 };
  }
  switch (type) {
    case FRAME_TYPE.padding: {
      const start = reader.offset - 1;
      while (reader.remaining > 0 && reader.buffer[reader.offset] === 0) reader.offset++;
      return { type: 'padding', length: reader.offset - start };
    }
    case FRAME_TYPE.ping:
      return { type: 'ping' };
    case FRAME_TYPE.ack:
    case FRAME_TYPE.ack + 1:
      return parseAck(reader, type !== FRAME_TYPE.ack);
    case FRAME_TYPE.reset_stream:
      return {
        type: 'reset_stream',
        streamId: reader.varint(),
        errorCode: reader.varint(),
        finalSize: reader.varint(),
      };
    case FRAME_TYPE.stop_sending:
      return { type: 'stop_sending', streamId: reader.varint(), errorCode: reader.varint() };
    case FRAME_TYPE.crypto:
      return { type: 'crypto', offset: reader.varint(), data: reader.view(reader.varint()) };
    case FRAME_TYPE.new_token: {
      const token = reader.copy(reader.varint());
      if (token.length === 0) throw malformed('NEW_TOKEN is empty');
      return { type: 'new_token', token };
    }
    case FRAME_TYPE.max_data:
      return { type: 'max_data', limit: reader.varint() };
    case FRAME_TYPE.data_blocked:
      return { type: 'data_blocked', limit: reader.varint() };
    case FRAME_TYPE.max_stream_data:
      return { type: 'max_stream_data', streamId: reader.varint(), limit: reader.varint() };
    case FRAME_TYPE.stream_data_blocked:
      return { type: 'stream_data_blocked', streamId: reader.varint(), limit: reader.varint() };
    case FRAME_TYPE.max_streams:
    case FRAME_TYPE.max_streams + 1:
      return { type: 'max_streams', bidirectional: type === FRAME_TYPE.max_streams, limit: streamCount(reader) };
    case FRAME_TYPE.streams_blocked:
    case FRAME_TYPE.streams_blocked + 1:
      return {
        type: 'streams_blocked',
        bidirectional: type === FRAME_TYPE.streams_blocked,
        limit: streamCount(reader),
      };
    case FRAME_TYPE.new_connection_id:
      return parseNewConnectionId(reader);
    case FRAME_TYPE.retire_connection_id:
      return { type: 'retire_connection_id', sequence: reader.varint() };
    case FRAME_TYPE.path_challenge:
      return { type: 'path_challenge', data: reader.copy(PATH_DATA_LENGTH) };
    case FRAME_TYPE.path_response:
      return { type: 'path_response', data: reader.copy(PATH_DATA_LENGTH) };
    case FRAME_TYPE.connection_close:
    case FRAME_TYPE.connection_close + 1: {
      const application = type !== FRAME_TYPE.connection_close;
      const errorCode = reader.varint();
      if (!application) reader.varint();
      return { type: 'connection_close', application, errorCode, reason: reader.copy(reader.varint()) };
    }
    case FRAME_TYPE.handshake_done:
      return { type: 'handshake_done' };
    case FRAME_TYPE.immediate_ack:
      return { type: 'immediate_ack' };
    case FRAME_TYPE.datagram:
    case FRAME_TYPE.datagram + 1:
      return { type: 'datagram', data: reader.view(type === FRAME_TYPE.datagram ? reader.remaining : reader.varint()) };
    case FRAME_TYPE.ack_frequency:
      return {
        type: 'ack_frequency',
        sequence: reader.varint(),
        ackElicitingThreshold: reader.varint(),
        maxAckDelayUs: reader.varint(),
        reorderingThreshold: reader.varint(),
      };
    default:
      throw malformed(`unknown frame type 0x${type.toString(16)}`);
  }
}

function parseAck(reader: Reader, withEcn: boolean): AckFrame {
  let largest = reader.varint();
  const ackDelay = reader.varint();
  const ranges: AckRange[] = [];
  for (let more = reader.varint(); ; more--) {
    const smallest = largest - reader.varint();
    if (smallest < 0) throw malformed('an ACK range goes below zero');
    ranges.push({ smallest, largest });
    if (more === 0) break;
    largest = smallest - reader.varint() - 2;
  }
  const ecn = withEcn ? { ect0: reader.varint(), ect1: reader.varint(), ce: reader.varint() } : undefined;
  return { type: 'ack', ranges, ackDelay, ecn };
}

function parseNewConnectionId(reader: Reader): NewConnectionIdFrame {
  const sequence = reader.varint();
  const retirePriorTo = reader.varint();
  const id = reader.copy(reader.uint8());
  if (id.length === 0 || id.length > MAX_CONNECTION_ID_LENGTH) throw malformed(`a connection id of ${id.length} bytes`);
  if (retirePriorTo > sequence) throw malformed('NEW_CONNECTION_ID retires itself');
  return { type: 'new_connection_id', sequence, retirePriorTo, id, resetToken: reader.copy(RESET_TOKEN_LENGTH) };
}

function streamCount(reader: Reader): number {
  const count = reader.varint();
  if (count > MAX_STREAM_COUNT) throw malformed('a stream limit above 2^60');
  return count;
}

function malformed(message: string): TransportError {
  return new TransportError('FRAME_ENCODING_ERROR', message);
}
