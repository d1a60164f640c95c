import type { LossLocation, RecoveryListener, Space, TrackedPacket } from '../../recovery/src/index.js';
import type { Outbox } from './outbox.js';
import type { MtuDiscovery } from './paths/mtu.js';
import type { Tracer } from './qlog/tracer.js';
import type { SentFrame } from './sent-frame.js';
import type { SidekickLink } from './sidekick-link.js';

type Packet = TrackedPacket<SentFrame[]>;

/** Acts on what recovery finds out about sent packets, and counts the losses. */
export class Delivery implements RecoveryListener<SentFrame[]> {
  readonly losses: Record<LossLocation, number> = { near: 0, far: 0, unknown: 0 };
  tracer: Tracer | undefined;
  sidekick: SidekickLink | undefined;
  readonly #outbox: Outbox;
  readonly #mtu: MtuDiscovery;

  constructor(outbox: Outbox, mtu: MtuDiscovery) {
    this.#outbox = outbox;
    this.#mtu = mtu;
  }

  onAcked(space: Space, packet: Packet): void {
    this.#outbox.onAcked(space, packet);
    this.#mtu.onAcked(packet);
  }

  onLost(space: Space, packet: Packet, now: number): void {
    this.#outbox.resend(space, packet, packet.location);
    this.#mtu.onLost(packet, now);
    if (packet.kind === 'data') this.sidekick?.onLost();
    this.tracer?.onLost(space, packet, now);
  }

  onLossHeld(now: number): void {
    this.sidekick?.onLossHeld(now);
  }

  onFalseReport(): void {
    this.sidekick?.onFalseReport();
  }

  onLossPlaced(_space: Space, packet: Packet): void {
    this.losses[packet.location]++;
  }
}
