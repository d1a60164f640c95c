import type { Recovery, Space, TrackedPacket } from '../../../recovery/src/index.js';
import type { EncryptionLevel } from '../../../tls/src/index.js';
import type { QuicError } from '../errors.js';
import { TAG_LENGTH } from '../wire/header.js';
import { DEFAULT_PARAMETERS, type TransportParameters } from '../wire/transport-parameters.js';
import { describeFrames } from './frames.js';

/** Takes the records of one connection's trace: the header, then events. */
export type QlogSink = (record: { readonly name?: string; readonly [field: string]: unknown }) => void;

/** Where a packet lies, in the clear. `end` is past its tag. */
export interface TracedPacket {
  readonly level: EncryptionLevel;
  readonly packetNumber: number;
  readonly buffer: Buffer;
  readonly start: number;
  readonly payloadStart: number;
  readonly end: number;
}

const PACKET_TYPES = { initial: 'initial', early: '0RTT', handshake: 'handshake', application: '1RTT' };

/** Writes qlog 0.3, the version that qvis reads. A lost packet's `location`, and `near_rtt`, are our additions. */
export class Tracer {
  readonly #sink: QlogSink;
  readonly #start: number;
  #now: number;
  #peerAckDelayExponent = DEFAULT_PARAMETERS.ackDelayExponent;
  #metrics: Record<string, number | undefined> = {};

  constructor(sink: QlogSink, role: 'client' | 'server', now: number) {
    this.#sink = sink;
    this.#start = now;
    this.#now = now;
    const trace = {
      vantage_point: { name: 'sidekick-quic', type: role },
      common_fields: { protocol_type: ['QUIC'], time_format: 'relative', reference_time: 0 },
    };
    sink({ qlog_version: '0.3', qlog_format: 'JSON-SEQ', trace });
  }

  onParameters(owner: 'local' | 'remote', parameters: TransportParameters): void {
    if (owner === 'remote') this.#peerAckDelayExponent = parameters.ackDelayExponent;
    const numbers = Object.entries(parameters)
      .filter(([, value]) => typeof value === 'number' && value >= 0)
      .map(([name, value]) => [name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`), value]);
    this.#event('transport:parameters_set', { owner, ...Object.fromEntries(numbers) });
  }

  onPacket(direction: 'sent' | 'received', packet: TracedPacket, now: number): void {
    const { level, packetNumber, buffer, start, payloadStart, end } = packet;
    const exponent = direction === 'sent' ? DEFAULT_PARAMETERS.ackDelayExponent : this.#peerAckDelayExponent;
    const data = {
      header: { packet_type: PACKET_TYPES[level], packet_number: packetNumber },
      raw: { length: end - start },
      frames: describeFrames(buffer, payloadStart, end - TAG_LENGTH, exponent),
    };
    this.#event(`transport:packet_${direction}`, data, now);
  }

  onLost(space: Space, { packetNumber, location }: TrackedPacket<unknown>, now: number): void {
    const header = { packet_type: PACKET_TYPES[space], packet_number: packetNumber };
    this.#event('recovery:packet_lost', { header, location }, now);
  }

  /** Logs what has changed. */
  onMetrics({ rtt, nearRtt, reportedWindow, bytesInFlight }: Recovery<unknown>['congestion'], now: number): void {
    const metrics = {
      min_rtt: toMicroseconds(rtt.minRtt),
      smoothed_rtt: toMicroseconds(rtt.smoothedRtt),
      latest_rtt: toMicroseconds(rtt.latestRtt),
      near_rtt: nearRtt && toMicroseconds(nearRtt.smoothedRtt),
      congestion_window: reportedWindow,
      bytes_in_flight: bytesInFlight,
    };
    const changed = Object.entries(metrics).filter(
      ([name, value]) => Number.isFinite(value) && value !== this.#metrics[name],
    );
    this.#metrics = metrics;
    if (changed.length > 0) this.#event('recovery:metrics_updated', Object.fromEntries(changed), now);
  }

  onClosed({ byPeer, message }: QuicError): void {
    this.#event('connectivity:connection_closed', { owner: byPeer ? 'remote' : 'local', reason: message });
  }

  #event(name: string, data: object, now = this.#now): void {
    this.#now = Math.max(now, this.#now);
    this.#sink({ time: toMicroseconds(this.#now - this.#start), name, data });
  }
}

/** Still milliseconds, rounded. */
function toMicroseconds(ms: number): number {
  return Math.round(1000 * ms) / 1000;
}
