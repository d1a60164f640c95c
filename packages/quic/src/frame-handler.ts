import type { Recovery } from '../../recovery/src/index.js';
import type { EncryptionLevel } from '../../tls/src/index.js';
import { peerCloseError } from './close-reason.js';
import type { KeyRing } from './crypto/key-ring.js';
import type { Datagrams } from './datagrams.js';
import { TransportError } from './errors.js';
import type { Handshake } from './handshake/handshake.js';
import type { Lifetime } from './lifetime.js';
import { type PacketSpaces, spaceOf } from './packet-space.js';
import type { LocalIds } from './paths/local-ids.js';
import type { Path } from './paths/path.js';
import type { Paths } from './paths/paths.js';
import type { RemoteIds } from './paths/remote-ids.js';
import type { SentFrame } from './sent-frame.js';
import type { StreamSet } from './streams/stream-set.js';
import type { AckFrame, Frame } from './wire/frames.js';
import { DEFAULT_PARAMETERS } from './wire/transport-parameters.js';

/** RFC 9000 §12.4, table 3. */
const IN_HANDSHAKE = new Set<Frame['type']>(['padding', 'ping', 'ack', 'crypto', 'connection_close']);
const NOT_IN_EARLY = new Set<Frame['type']>([
  'ack',
  'crypto',
  'handshake_done',
  'new_token',
  'path_response',
  'ack_frequency',
  'immediate_ack',
]);

export interface FrameHandlerParts {
  readonly keys: KeyRing;
  readonly spaces: PacketSpaces;
  readonly recovery: Recovery<SentFrame[]>;
  readonly handshake: Handshake;
  readonly streams: StreamSet;
  readonly datagrams: Datagrams;
  readonly paths: Paths;
  readonly localIds: LocalIds;
  readonly remoteIds: RemoteIds;
  readonly lifetime: Lifetime;
}

/** Hands each received frame to the part of the connection that it is about. */
export class FrameHandler {
  readonly #parts: FrameHandlerParts;

  constructor(parts: FrameHandlerParts) {
    this.#parts = parts;
  }

  handle(frame: Frame, level: EncryptionLevel, path: Path, now: number): void {
    if (level !== 'application' && !isAllowed(frame, level)) {
      throw new TransportError('PROTOCOL_VIOLATION', `a ${frame.type} frame at the ${level} level`);
    }
    const parts = this.#parts;
    switch (frame.type) {
      case 'stream':
      case 'reset_stream':
      case 'stop_sending':
      case 'max_data':
      case 'max_stream_data':
      case 'max_streams':
      case 'data_blocked':
      case 'stream_data_blocked':
      case 'streams_blocked':
        parts.streams.handleFrame(frame, parts.recovery.congestion.rtt.smoothedRtt, now);
        return;
      case 'ack':
        this.#onAck(frame, level, now);
        return;
      case 'padding':
      case 'ping':
        return;
      case 'crypto':
        parts.handshake.onCrypto(spaceOf(level), frame.offset, frame.data, now);
        return;
      case 'handshake_done':
        parts.handshake.onHandshakeDone(now);
        return;
      case 'new_token':
        parts.handshake.onNewToken(frame.token);
        return;
      case 'new_connection_id':
        parts.remoteIds.add(frame);
        return;
      case 'retire_connection_id':
        parts.localIds.retire(frame.sequence, path.localId);
        return;
      case 'path_challenge':
        path.onChallenge(frame.data);
        if (path !== parts.paths.active) return;
        // RFC 9000 §9.3.3 asks for a packet that is not a probe. Unlike an ACK, a PING is repeated until it gets
        // through, and so brings back a peer that gave up on this path when our answers were lost.
        parts.lifetime.pingDue = true;
        parts.lifetime.onPathChange(now);
        return;
      case 'path_response':
        parts.paths.onResponse(frame.data, path, now);
        return;
      case 'connection_close':
        parts.lifetime.drain(peerCloseError(frame), now);
        return;
      case 'datagram':
        parts.datagrams.onFrame(frame.data);
        return;
      case 'ack_frequency':
        parts.spaces.application.acks.onAckFrequency(frame);
        return;
      case 'immediate_ack':
        parts.spaces.application.acks.onImmediateAck(now);
        return;
      default:
        frame satisfies never;
    }
  }

  #onAck(frame: AckFrame, level: EncryptionLevel, now: number): void {
    const { spaces, recovery, handshake, keys } = this.#parts;
    const space = spaceOf(level);
    spaces[space].checkAck(frame);
    const { ackDelayExponent } = handshake.peerParameters ?? DEFAULT_PARAMETERS;
    recovery.onAck(space, frame, (frame.ackDelay * (1 << ackDelayExponent)) / 1000, now);
    if (space === 'application') keys.phases?.onAck(recovery.largestAcked(space), recovery.probeTimeout, now);
  }
}

function isAllowed(frame: Frame, level: EncryptionLevel): boolean {
  if (level === 'early') return !NOT_IN_EARLY.has(frame.type);
  return IN_HANDSHAKE.has(frame.type) && !(frame.type === 'connection_close' && frame.application);
}
