import type { Recovery, Space } from '../../recovery/src/index.js';
import { TransportError } from './errors.js';
import type { Lifetime } from './lifetime.js';
import type { Outbox } from './outbox.js';
import type { PacketBuilder } from './packet-builder.js';
import type { PacketSpaces } from './packet-space.js';
import type { SentFrame } from './sent-frame.js';

/** RFC 9000 §13.2.4: after this many bare ACKs one carries a PING, so that they can be forgotten. */
const ACKS_BEFORE_PING = 32;
/** Packets sent since the newest that the peer acknowledged. Data waits at half of this; bare ACKs cannot. */
const MAX_UNACKNOWLEDGED = 2 ** 17;
/**
 * An ACK that could wait rides with a run of data (RFC 9000 §13.2.1), but on a path shorter than this, no more often.
 * Some peers answer each with another PING, and every run would then begin with a packet built the slow way.
 */
const MIN_RIDE_INTERVAL_MS = 10;
/** Packets whose frames a probe repeats when there is nothing new to send. */
const PROBE_REPEATS: Record<Space, number> = { initial: 4, handshake: 4, application: 2 };

/** Decides whether a packet is due in a space, and what goes in it. */
export class PacketFiller {
  /** When the pacer lets data go that is waiting for it. */
  pacingDeadline = Infinity;
  /** Whether the peer acts on IMMEDIATE_ACK, and has been asked to hold its ACKs back. */
  hurriesAcks = false;
  readonly #spaces: PacketSpaces;
  readonly #outbox: Outbox;
  readonly #recovery: Recovery<SentFrame[]>;
  readonly #lifetime: Lifetime;
  #bareAcks = 0;

  constructor(spaces: PacketSpaces, outbox: Outbox, recovery: Recovery<SentFrame[]>, lifetime: Lifetime) {
    this.#spaces = spaces;
    this.#outbox = outbox;
    this.#recovery = recovery;
    this.#lifetime = lifetime;
  }

  /** What a datagram of `size` may carry in `space` now: anything, only an ACK, or nothing. */
  due(space: Space, size: number, now: number): 'data' | 'ack' | undefined {
    if (this.#recovery.probes[space] > 0) return 'data';
    const wanted = this.#outbox.pending(space) || (space === 'application' && this.#lifetime.pingDue);
    if (wanted && this.#unacknowledged(space) < MAX_UNACKNOWLEDGED / 2 && this.windowAllows(size, now)) return 'data';
    if (!wanted && space === 'application') this.#recovery.congestion.onAppLimited();
    return this.#spaces[space].acks.deadline <= now ? 'ack' : undefined;
  }

  /** Whether no ACK, probe or PING is owed, so that 1-RTT packets may hold stream data alone. */
  owesOnlyData(now: number): boolean {
    const { deadline, reportedAt } = this.#spaces.application.acks;
    const mayRide = Math.max(now - reportedAt, this.#recovery.congestion.rtt.minRtt) >= MIN_RIDE_INTERVAL_MS;
    const ackDue = deadline <= now || (deadline < Infinity && mayRide);
    const owed = ackDue || this.#recovery.probes.application > 0;
    return !owed && this.#unacknowledged('application') < MAX_UNACKNOWLEDGED / 2;
  }

  /** Whether the congestion window and the pacer let `count` datagrams of `size` go now. */
  windowAllows(size: number, now: number, count = 1): boolean {
    const time = this.#recovery.congestion.sendTime(size, now, count);
    if (time > now) this.pacingDeadline = Math.min(this.pacingDeadline, time);
    return time <= now;
  }

  /** How many of `wanted` datagrams go now. With `mayGather`, none do until they are worth a system call. */
  burstAllowed(size: number, wanted: number, mayGather: boolean, now: number): number {
    const { congestion } = this.#recovery;
    const least = mayGather ? Math.min(wanted, congestion.quantum(size)) : 1;
    return this.windowAllows(size, now, least) ? Math.min(wanted, congestion.allowance(size)) : 0;
  }

  fill(space: Space, packet: PacketBuilder, due: 'data' | 'ack', now: number): void {
    if (packet.level !== 'early') this.#addAck(space, packet, now);
    const probing = this.#recovery.probes[space] > 0;
    if (due === 'data') {
      if (probing && !this.#outbox.pending(space)) this.#repeatOldest(space);
      if (probing && this.hurriesAcks && packet.level === 'application') packet.add({ type: 'immediate_ack' });
      this.#outbox.fill(space, packet);
    }
    if (packet.kind === 'data') return;
    if (this.#unacknowledged(space) > MAX_UNACKNOWLEDGED) {
      throw new TransportError('PROTOCOL_VIOLATION', 'the peer acknowledges nothing');
    }
    const keepAlive = space === 'application' && due === 'data' && this.#lifetime.pingDue;
    if (probing || keepAlive || (space === 'application' && this.#tooManyBareAcks())) packet.add({ type: 'ping' });
  }

  #addAck(space: Space, packet: PacketBuilder, now: number): void {
    const { acks } = this.#spaces[space];
    if (acks.deadline === Infinity) return;
    const frame = acks.buildFrame(now);
    const record = { type: 'ack', largest: acks.largestReceived } as const;
    for (let { ranges } = frame; ranges.length > 0; ranges = ranges.slice(0, ranges.length >> 1)) {
      if (!packet.add({ ...frame, ranges }, record)) continue;
      acks.onFrameSent(now);
      return;
    }
  }

  /** RFC 9002 §6.2.4: the packets stay in flight, since a timeout does not show that they are lost. */
  #repeatOldest(space: Space): void {
    let count = 0;
    for (const packet of this.#recovery.outstanding(space)) {
      if (packet.kind !== 'data') continue;
      this.#outbox.resend(space, packet);
      if (++count === PROBE_REPEATS[space]) return;
    }
  }

  #tooManyBareAcks(): boolean {
    this.#bareAcks = this.#recovery.awaitsAck('application') ? 0 : this.#bareAcks + 1;
    return this.#bareAcks > ACKS_BEFORE_PING;
  }

  #unacknowledged(space: Space): number {
    return this.#spaces[space].nextPacketNumber - this.#recovery.largestAcked(space);
  }
}
