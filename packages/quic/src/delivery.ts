import type { LossLocation, RecoveryListener, Space, TrackedPacket } from '../../recovery/src/index.js';
import type { Outbox } from './outbox.js';
import type { MtuDiscovery } from './paths/mtu.js';
import type { Tracer } from './qlog/tracer.js';
import type { SentFrame } from './sent-frame.js';

type Packet = TrackedPacket<SentFrame[]>;

/** Acts on what recovery finds out about sent packets, and counts the losses. */
export class Delivery implements RecoveryListener<SentFrame[]> {
  readonly losses: Record<LossLocation, number> = { near: 0, far: 0, unknown: 0 };
  readonly onFalseReport: () => void;
  tracer: Tracer | undefined;
  readonly #outbox: Outbox;
  readonly #mtu: MtuDiscovery;

  constructor(outbox: Outbox, mtu: MtuDiscovery, onFalseReport: () => void) {
    this.#outbox = outbox;
    this.#mtu = mtu;
    this.onFalseReport = onFalseReport;
  }

  onAcked(space: Space, packet: Packet): void {
    this.#outbox.onAcked(space, packet);
    this.#mtu.onAcked(packet);
  }

  onLost(space: Space, packet: Packet, now: number): void {
    this.#outbox.resend(space, packet, packet.location);
    this.#mtu.onLost(packet, now);
    this.tracer?.onLost(space, packet, now);
  }

  onLossPlaced(_space: Space, packet: Packet): void {
    this.losses[packet.location]++;
  }
}
