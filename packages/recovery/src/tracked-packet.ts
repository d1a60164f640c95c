import type { Congestion } from './congestion.js';
import type { LossLocation, SentPacket } from './controller.js';

export type Space = 'initial' | 'handshake' | 'application';

/**
 * - `data` elicits an ACK and counts as in flight.
 * - `mtu-probe` does too, but its loss is no sign of congestion (RFC 9000 §14.4).
 * - `padding` counts as in flight and elicits nothing.
 * - `untimed` does neither: a bare ACK, or a path probe, which has a timer of its own.
 */
export type PacketKind = 'data' | 'mtu-probe' | 'padding' | 'untimed';

/** What recovery keeps of a sent packet. `payload` is whatever the sender needs to repair its loss. */
export class TrackedPacket<Payload> implements SentPacket {
  readonly packetNumber: number;
  readonly kind: PacketKind;
  readonly size: number;
  readonly timeSent: number;
  readonly payload: Payload;
  /** The path that carried it, which may no longer be the current one. */
  readonly congestion: Congestion;
  /** Its place among the packets of its space. Unlike packet numbers, these have no gaps. */
  sequence = 0;
  ecnMarked = false;
  state: 'outstanding' | 'acked' | 'lost' = 'outstanding';
  /** Where it was lost, or would have to be: `far` once the proxy has seen it. */
  location: LossLocation = 'unknown';
  /** Whether a quACK named it as lost. */
  isReportedLost = false;
  #inFlight: boolean;

  constructor(packetNumber: number, kind: PacketKind, size: number, now: number, payload: Payload, path: Congestion) {
    this.packetNumber = packetNumber;
    this.kind = kind;
    this.size = size;
    this.timeSent = now;
    this.payload = payload;
    this.congestion = path;
    this.#inFlight = kind !== 'untimed';
  }

  get ackEliciting(): boolean {
    return this.kind === 'data' || this.kind === 'mtu-probe';
  }

  /** Whether losing it is a congestion event on `path`. */
  signalsCongestionOn(path: Congestion): boolean {
    return this.congestion === path && (this.kind === 'data' || this.kind === 'padding');
  }

  /** Takes it out of bytes in flight. Returns false if it was not counted there. */
  leaveFlight(): boolean {
    if (!this.#inFlight) return false;
    this.#inFlight = false;
    this.congestion.bytesInFlight -= this.size;
    return true;
  }
}
