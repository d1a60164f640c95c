import type { PathHints } from './careful-resume.js';
import { Congestion } from './congestion.js';
import type { ControllerFactory, LossLocation } from './controller.js';
import { type EcnCounts, EcnValidator } from './ecn.js';
import { LossPlacement } from './loss-placement.js';
import { Reordering } from './reordering.js';
import { type AckRange, SentPackets } from './sent-packets.js';
import { type PacketKind, type Space, TrackedPacket } from './tracked-packet.js';
import { UnnamedLosses } from './unnamed-losses.js';

const SPACES: readonly Space[] = ['initial', 'handshake', 'application'];
const LOCATIONS: readonly LossLocation[] = ['far', 'unknown', 'near'];
/** RFC 9002 §7.6.1. */
const PERSISTENT_CONGESTION_THRESHOLD = 3;

export interface Ack {
  /** Largest first. */
  readonly ranges: readonly AckRange[];
  readonly ecn: EcnCounts | undefined;
}

/** What a quACK showed, by packet number in the application space. */
export interface QuackReport {
  readonly received: readonly number[];
  readonly lost: readonly number[];
  /** How many more of the packets that this report settles missed the proxy. */
  readonly unnamed?: number | undefined;
  /** No later report will speak of packets up to this one. */
  readonly settledThrough: number;
  readonly nearRtt: number | undefined;
  /** How late the near segment has lately delivered packets. */
  readonly reorderingMs?: number | undefined;
  /** How long it may take until the next report. */
  readonly reportDelay: number;
}

export interface RecoveryListener<Payload> {
  /** The peer has the packet. It may have been reported lost before. */
  onAcked(space: Space, packet: TrackedPacket<Payload>): void;
  /** Repair the packet. Called once, whether a quACK, an ACK or both show the loss. */
  onLost(space: Space, packet: TrackedPacket<Payload>, now: number): void;
  /** The controller will not hear of a loss until a quACK has placed it. */
  onLossHeld(now: number): void;
  /** The loss has been placed as well as it will be, and counted against the window. */
  onLossPlaced(space: Space, packet: TrackedPacket<Payload>): void;
  /** The peer acknowledged a packet that a quACK had reported lost. */
  onFalseReport(): void;
}

export interface RecoveryOptions {
  readonly role: 'client' | 'server';
  readonly controller: ControllerFactory;
  readonly random: () => number;
  /** Whether the socket can mark packets ECT(0). */
  readonly ecn: boolean;
  /** Whether a packet that reached the proxy counts as delivered for the congestion window. */
  readonly quacksAdvanceWindow: boolean;
  /** For the first path only. */
  readonly hints?: PathHints | undefined;
}

/** Loss detection (RFC 9002 §6), fed by ACKs and by quACKs. It tells the path's controller what it finds. */
export class Recovery<Payload> {
  congestion: Congestion;
  readonly ecn: EcnValidator;
  /** The peer's max_ack_delay. */
  maxAckDelay = 25;
  /** Probe packets owed in each space. They are sent whatever the window says. */
  readonly probes: Record<Space, number> = { initial: 0, handshake: 0, application: 0 };
  /** When the newest packet that the peer has acknowledged was sent. */
  deliveredThrough = -Infinity;
  readonly #options: RecoveryOptions;
  readonly #listener: RecoveryListener<Payload>;
  readonly #sent: Record<Space, SentPackets<Payload>> = {
    initial: new SentPackets(),
    handshake: new SentPackets(),
    application: new SentPackets(),
  };
  readonly #placement = new LossPlacement<Payload>();
  readonly #unnamed = new UnnamedLosses();
  #reordering = new Reordering();
  /** 2 to the power of pto_count. */
  #backoff = 1;
  #confirmed = false;
  #peerValidatedUs: boolean;
  #hasHandshakeKeys = false;
  /** Where the timer that keeps a client's handshake alive counts from (§6.2.2.1). */
  #lastActivity = Infinity;
  /** When the program's last pause ended. The age of a packet sent before then includes the pause. */
  #resumedAt = -Infinity;
  /** Until then, an ACK may be one that waited out the pause in the socket. */
  #backlogUntil = -Infinity;

  constructor(options: RecoveryOptions, listener: RecoveryListener<Payload>) {
    this.#options = options;
    this.#listener = listener;
    this.#peerValidatedUs = options.role === 'server';
    this.congestion = new Congestion(options.controller, options.random, options.hints);
    this.ecn = new EcnValidator(options.ecn);
  }

  /** One probe timeout of the application space, without backoff. */
  get probeTimeout(): number {
    return this.congestion.rtt.probeTimeout + this.maxAckDelay;
  }

  /** RFC 9002's pto_count. */
  get unansweredProbes(): number {
    return Math.log2(this.#backoff);
  }

  /** A quACK has nothing to add about the arrival of packets before this one. */
  get oldestUnplaced(): number {
    return this.#placement.deadline < Infinity ? 0 : this.#sent.application.oldest;
  }

  largestAcked(space: Space): number {
    return this.#sent[space].largestAcked;
  }

  awaitsAck(space: Space): boolean {
    return this.#sent[space].ackElicitingOutstanding > 0;
  }

  outstanding(space: Space): Iterable<TrackedPacket<Payload>> {
    return this.#sent[space].outstanding();
  }

  onHandshakeKeys(): void {
    this.#hasHandshakeKeys = true;
  }

  onHandshakeConfirmed(): void {
    this.#confirmed = true;
    this.#peerValidatedUs = true;
  }

  /** RFC 9000 §9.4: what is known of the old path says nothing of the new one. */
  onNewPath(): void {
    this.congestion = new Congestion(this.#options.controller, this.#options.random);
    this.#reordering = new Reordering();
    this.#placement.resumeWaiting();
    this.#backoff = 1;
    this.ecn.onNewPath();
  }

  /** The program was not running for the last `ms`. */
  onPause(ms: number, now: number): void {
    this.#resumedAt = now;
    this.#backlogUntil = Math.max(this.#backlogUntil, now + ms);
    this.#placement.postpone(ms);
    for (const space of SPACES) this.#sent[space].endLossRun();
    this.congestion.onPause(now);
  }

  onPacketSent(
    space: Space,
    packetNumber: number,
    kind: PacketKind,
    size: number,
    ecnMarked: boolean,
    payload: Payload,
    now: number,
  ): void {
    const packet = new TrackedPacket(packetNumber, kind, size, now, payload, this.congestion);
    packet.ecnMarked = ecnMarked;
    if (ecnMarked) this.ecn.onMarkedPacketSent(space);
    this.#sent[space].add(packet);
    if (kind !== 'untimed') this.congestion.onSent(packet);
    if (!packet.ackEliciting) return;
    if (space !== 'application') this.#lastActivity = now;
    if (this.probes[space] > 0) this.probes[space]--;
  }

  /** The caller has checked that every packet in `ack` was sent. */
  onAck(space: Space, ack: Ack, ackDelay: number, now: number): void {
    const sent = this.#sent[space];
    const { congestion } = this;
    const largestBefore = sent.largestAcked;
    const acked = sent.acknowledge(ack.ranges);
    for (const packet of sent.acknowledgeLost(ack.ranges)) this.#onSpuriousLoss(space, packet, now);
    const newest = acked.at(-1);
    if (!newest) return;
    this.deliveredThrough = Math.max(this.deliveredThrough, newest.timeSent);

    const delivered: TrackedPacket<Payload>[] = [];
    let ackEliciting = false;
    for (const packet of acked) {
      ackEliciting ||= packet.ackEliciting;
      if (packet.leaveFlight() && packet.congestion === congestion) delivered.push(packet);
      this.#listener.onAcked(space, packet);
    }
    let rtt: number | undefined;
    if (ackEliciting && newest.packetNumber === ack.ranges[0]?.largest && newest.congestion === congestion) {
      // §5.3: max_ack_delay binds the peer only once the handshake is confirmed.
      const delay = space === 'initial' ? 0 : Math.min(ackDelay, this.#confirmed ? this.maxAckDelay : Infinity);
      const sample = now - newest.timeSent;
      // Across a pause, a sample is only an upper bound.
      const waited = newest.timeSent < this.#resumedAt && now < this.#backlogUntil;
      if (!waited || sample < congestion.rtt.smoothedRtt) rtt = congestion.rtt.update(sample, delay, now);
    }
    const marks = sent.largestAcked > largestBefore ? this.ecn.onAck(space, ack.ecn, acked) : 0;
    if (marks > 0) congestion.onMarked(marks, newest.timeSent, now);
    if (space === 'application') {
      // Where quACKs advance the window, they have taken most of these out of the flight already.
      const arrived = this.#options.quacksAdvanceWindow ? this.#onThisPath(acked) : delivered;
      congestion.onArrived(arrived, rtt, now);
      const news = congestion.nearRtt ? delivered.filter(passedProxy) : [];
      if (news.length > 0) congestion.near?.onArrived(news, now);
      congestion.onQuacked(news, now);
    }
    this.#detectLost(space, now);
    congestion.onAcked(delivered, now);

    if (space === 'handshake') this.#peerValidatedUs = true;
    if (this.#peerValidatedUs) this.#backoff = 1;
    this.#lastActivity = now;
  }

  onQuack(report: QuackReport, now: number): void {
    const sent = this.#sent.application;
    if (report.nearRtt !== undefined) this.congestion.onNearRttSample(report.nearRtt, now);
    const { near } = this.congestion;
    if (near) near.reorderingMs = report.reorderingMs ?? 0;
    // The controller hears of arrivals and losses in the order of sending.
    const numbers = report.lost.length === 0 ? report.received : report.received.toSorted(ascending);
    let next = 0;
    let run: TrackedPacket<Payload>[] = [];
    for (const packetNumber of [...report.lost.toSorted(ascending), Infinity]) {
      const received: TrackedPacket<Payload>[] = [];
      next = this.#notePassed(numbers, next, packetNumber, received);
      if (received.length > 0 || packetNumber === Infinity) {
        near?.onArrived(received, now);
        this.#onLost('application', run, now);
        this.#onReceivedByProxy(received, now);
        run = [];
      }
      const packet = sent.get(packetNumber);
      if (packet?.state === 'acked') {
        this.#listener.onFalseReport();
      } else if (packet) {
        packet.location = 'near';
        packet.isReportedLost = true;
        if (packet.state === 'lost') continue;
        sent.markLost(packet);
        run.push(packet);
      }
    }
    if (report.lost.length > 0 || report.unnamed) this.#placement.resumeWaiting();
    this.#unnamed.onReport(report.settledThrough, report.unnamed ?? 0);
    this.#placement.update(report.settledThrough, report.reportDelay);
    this.#countLosses('application', this.#placement.release(now), now);
  }

  onSidekickGone(now: number): void {
    this.congestion.onSidekickGone(now);
    this.#placement.resumeWaiting();
    this.#placement.update(-1, 0);
    this.#countLosses('application', this.#placement.release(now), now);
  }

  /** §6.4: forgets a space's packets, and returns those that were outstanding. */
  discard(space: Space): TrackedPacket<Payload>[] {
    const packets = [...this.#sent[space].outstanding()];
    for (const packet of packets) if (packet.leaveFlight()) packet.congestion.onDiscarded(packet);
    this.#sent[space] = new SentPackets();
    this.probes[space] = 0;
    this.#backoff = 1;
    return packets;
  }

  /** `canSend` is false at the anti-amplification limit, where a probe would be of no use. */
  nextTimeout(canSend: boolean): number {
    const { initial, handshake, application } = this.#sent;
    let time = Math.min(initial.lossTime, handshake.lossTime, application.lossTime);
    if (time === Infinity && canSend) {
      time = Math.min(this.#probeTime('initial'), this.#probeTime('handshake'), this.#probeTime('application'));
    }
    return Math.min(time, this.#placement.deadline);
  }

  handleTimeout(canSend: boolean, now: number): void {
    if (this.#placement.deadline <= now) this.#countLosses('application', this.#placement.release(now), now);
    for (const space of SPACES) if (this.#sent[space].lossTime <= now) this.#detectLost(space, now);
    if (this.nextTimeout(canSend) > now) return;
    const expired = SPACES.filter((space) => this.#probeTime(space) <= now);
    for (const space of SPACES) {
      // §6.2.4: probe the other spaces too, since the peer may have the keys of only one.
      if (expired.includes(space)) this.probes[space] = this.awaitsAck(space) ? 2 : 1;
      else if (this.awaitsAck(space) && this.#probeTime(space) < Infinity) this.probes[space] = 1;
    }
    this.#backoff *= 2;
    this.#lastActivity = now;
    this.congestion.onProbeTimeout(this.unansweredProbes, now);
  }

  #onThisPath(packets: readonly TrackedPacket<Payload>[]): TrackedPacket<Payload>[] {
    return packets.filter((packet) => packet.kind !== 'untimed' && packet.congestion === this.congestion);
  }

  #probeTime(space: Space): number {
    const sent = this.#sent[space];
    let from = sent.timeOfLastAckEliciting;
    if (space === 'application') {
      if (!this.#confirmed || sent.ackElicitingOutstanding === 0) return Infinity;
      return from + this.probeTimeout * this.#backoff;
    }
    if (sent.ackElicitingOutstanding === 0) {
      // §6.2.2.1: the server may be stuck at its anti-amplification limit.
      // Departure: a client whose data awaits confirmation probes too, or no timer would show that its path has died.
      const isWaiting = this.#options.role === 'client' && !this.#confirmed && this.awaitsAck('application');
      if (this.#peerValidatedUs && !isWaiting) return Infinity;
      if (this.awaitsAck('initial') || this.awaitsAck('handshake')) return Infinity;
      if (space !== (this.#hasHandshakeKeys ? 'handshake' : 'initial')) return Infinity;
      from = this.#lastActivity;
    }
    return from + this.congestion.rtt.probeTimeout * this.#backoff;
  }

  #detectLost(space: Space, now: number): void {
    const sent = this.#sent[space];
    const { rtt, near } = this.congestion;
    const { packetThreshold, lossDelay } = this.#reordering.thresholds(rtt, near?.reorderingMs ?? 0);
    const lost = sent.detectLost(packetThreshold, lossDelay, now);
    const newest = lost.at(-1);
    if (newest) {
      this.#reordering.onLoss(newest.timeSent, now);
      this.#onLost(space, lost, now);
    }
    const duration = PERSISTENT_CONGESTION_THRESHOLD * this.probeTimeout;
    if (sent.trim(Math.max(rtt.firstSampleTime, this.#resumedAt), now - duration) > duration) {
      sent.endLossRun();
      // Losses that still wait for a quACK belong before the collapse, not after it.
      this.#countLosses('application', this.#placement.release(Infinity), now);
      rtt.minRtt = rtt.latestRtt;
      this.congestion.onPersistentCongestion(now);
    }
  }

  #onLost(space: Space, packets: readonly TrackedPacket<Payload>[], now: number): void {
    const placed: TrackedPacket<Payload>[] = [];
    for (const packet of packets) {
      const wasInFlight = packet.leaveFlight();
      if (packet.ecnMarked) this.ecn.onMarkedPacketLost();
      this.#listener.onLost(space, packet, now);
      if (!packet.signalsCongestionOn(this.congestion)) {
        if (wasInFlight) packet.congestion.onDiscarded(packet);
      } else if (space === 'application' && this.#placement.hold(packet, now)) this.#listener.onLossHeld(now);
      else placed.push(packet);
    }
    this.#countLosses(space, placed, now);
  }

  #countLosses(space: Space, packets: readonly TrackedPacket<Payload>[], now: number): void {
    if (packets.length === 0) return;
    for (const packet of space === 'application' ? packets : []) {
      if (packet.location === 'unknown' && this.#unnamed.claim(packet.packetNumber)) packet.location = 'near';
    }
    for (const location of LOCATIONS) {
      const here = packets.filter((packet) => packet.location === location && packet.congestion === this.congestion);
      this.congestion.onLost(here, location, now);
      for (const packet of here) this.#listener.onLossPlaced(space, packet);
    }
  }

  #onSpuriousLoss(space: Space, packet: TrackedPacket<Payload>, now: number): void {
    this.#listener.onAcked(space, packet);
    if (packet.isReportedLost) this.#listener.onFalseReport();
    if (!packet.signalsCongestionOn(this.congestion)) return;
    if (!packet.isReportedLost) {
      const age = packet.timeSent < this.#resumedAt ? 0 : now - packet.timeSent;
      this.#reordering.onSpuriousLoss(age, this.congestion.rtt);
    }
    if (this.#placement.withdraw(packet)) this.congestion.onDiscarded(packet);
    else this.congestion.onSpuriousLoss(packet);
  }

  /** Takes `numbers` from `index` while they are below `limit`, adds those that are news to `news`, and returns the next index. */
  #notePassed(numbers: readonly number[], index: number, limit: number, news: TrackedPacket<Payload>[]): number {
    const sent = this.#sent.application;
    let next = index;
    for (; next < numbers.length && (numbers[next] ?? limit) < limit; next++) {
      const packet = sent.get(numbers[next] ?? -1);
      if (!packet || !passedProxy(packet)) continue;
      if (packet.kind !== 'untimed' && packet.congestion === this.congestion) news.push(packet);
    }
    return next;
  }

  #onReceivedByProxy(packets: readonly TrackedPacket<Payload>[], now: number): void {
    this.congestion.onQuacked(packets, now);
    if (!this.#options.quacksAdvanceWindow) return;
    this.congestion.onAcked(
      packets.filter((packet) => packet.leaveFlight()),
      now,
    );
  }
}

function ascending(a: number, b: number): number {
  return a - b;
}

/** Notes that a packet got past the proxy. Returns false if that was known: an ACK can outrun the quACK. */
function passedProxy(packet: TrackedPacket<unknown>): boolean {
  const news = packet.location === 'unknown';
  packet.location = 'far';
  return news;
}
