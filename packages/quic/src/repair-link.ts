import type { Rtt } from '../../recovery/src/index.js';
import type { SidekickReceiver } from '../../sidekick/src/index.js';
import { AckHold } from './ack-hold.js';
import type { AckTracker } from './ack-tracker.js';
import { CE, type Route } from './address.js';
import { HoldPayoff } from './hold-payoff.js';
import { StreamGaps } from './stream-gaps.js';
import { type Transmit, transmitMessage } from './transmit.js';

/** A proxy makes three attempts at a repair. No hole is held for longer than those and one more, whatever it says. */
const MAX_ATTEMPTS = 4;
/** After holes have been given up in this many round trips, with none repaired between, they are no longer held. */
const MAX_FRUITLESS_ROUNDS = 4;
/** A peer whose last packets were this many ACKs and the like is receiving, and has no window to protect. */
const IDLE_PACKETS = 16;
/** An ACK fits in less, even with a PING. */
export const SMALL_DATAGRAM = 128;

/** Joins a proxy's repairs to the 1-RTT packets received: what to tell the proxy, and how long ACKs wait for it. */
export class RepairLink {
  /** Holes that filled while they were held. */
  repairs = 0;
  readonly hold: AckHold;
  readonly gaps = new StreamGaps();
  readonly #acks: AckTracker;
  readonly #rtt: () => Rtt;
  #receiver: SidekickReceiver | undefined;
  #payoff: HoldPayoff | undefined;
  #smallInARow = 0;
  #fruitlessRounds = 0;
  #fruitlessAt = -Infinity;

  constructor(acks: AckTracker, rtt: () => Rtt) {
    this.hold = new AckHold(acks);
    this.#acks = acks;
    this.#rtt = rtt;
  }

  /** Whether a proxy is to be told of datagrams. */
  get isOn(): boolean {
    return this.#receiver !== undefined;
  }

  get isDownloading(): boolean {
    return this.isOn && this.#smallInARow === 0;
  }

  /** Call it when the session or what it knows may have changed. */
  follow(receiver: SidekickReceiver | undefined, now: number): void {
    if (receiver !== this.#receiver) {
      this.hold.release(Infinity);
      this.#payoff = receiver && new HoldPayoff(receiver.nearRtt, this.#rtt);
    }
    this.#receiver = receiver;
    if (receiver) this.#giveUp(receiver.settledAt, now);
  }

  /** After the packets of a datagram, if any was authentic and new. */
  onDatagram(identifier: number, length: number, now: number): void {
    this.#smallInARow = length < SMALL_DATAGRAM ? this.#smallInARow + 1 : 0;
    this.#payoff?.onDatagram(length);
    this.#receiver?.onDatagram(identifier, now);
  }

  /** In place of the tracker's own. */
  onPacket(packetNumber: number, ackEliciting: boolean, ecn: number | undefined, now: number): void {
    const { hold } = this;
    const { largestReceived, since } = hold;
    const acknowledged = this.#acks.largestReceived;
    const isLoss = this.gaps.endPacket(packetNumber > largestReceived + 1);
    if (packetNumber > largestReceived) this.#payoff?.onNewest(packetNumber, now);
    else {
      this.#fruitlessRounds = 0;
      this.#receiver?.onFilled();
      if (packetNumber > acknowledged) this.repairs++;
      if (packetNumber === acknowledged + 1) this.#payoff?.onRepaired(acknowledged, since, now);
    }
    const mayWait = (isLoss || since < Infinity) && this.#mayHold(now);
    if (isLoss) this.#onLoss(now);
    hold.add(packetNumber, ackEliciting, ecn, now);
    // A mark of congestion must not wait.
    if (hold.since < Infinity && (ecn === CE || !mayWait)) hold.release(Infinity);
  }

  nextTimeout(): number {
    const receiver = this.#activeReceiver;
    if (!receiver) return this.hold.since;
    const { since } = this.hold;
    receiver.isWaiting = since < Infinity;
    if (since === Infinity) return receiver.nextTimeout();
    return Math.min(receiver.nextTimeout(), receiver.quietAt, since + this.#longestHold(receiver));
  }

  handleTimeout(now: number): void {
    if (this.hold.since === Infinity) return;
    const receiver = this.#activeReceiver;
    if (!receiver || now >= receiver.quietAt) this.#giveUp(Infinity, now);
    else while (now >= this.hold.since + this.#longestHold(receiver)) this.#giveUp(this.hold.since, now);
  }

  pollTransmit(buffer: Buffer, route: Route, now: number): Transmit | undefined {
    const receiver = this.#activeReceiver;
    if (!receiver) return undefined;
    receiver.isWaiting = this.hold.since < Infinity;
    const data = receiver.pollTransmit(this.#rtt().smoothedRtt, now);
    return data && transmitMessage(data, buffer, 'sidekick', receiver.address ?? route.remote);
  }

  get #activeReceiver(): SidekickReceiver | undefined {
    return this.#smallInARow < IDLE_PACKETS && this.#payoff?.holds ? this.#receiver : undefined;
  }

  #onLoss(now: number): void {
    this.#activeReceiver?.onHole();
    const wasAside = !this.#payoff?.holds;
    this.#payoff?.onLoss(now);
    // A late copy would be acknowledged, and the server might then undo its answer to the loss.
    if (wasAside && this.#payoff?.holds) this.#receiver?.forgoRepairs();
  }

  /**
   * The proxy's replies set the time of an attempt, but the way to it is no longer than the way to the server.
   * Where the attempts take less than any ACK may wait, the rest is left for a busy host.
   */
  #longestHold({ attemptMs }: SidekickReceiver): number {
    return Math.max(MAX_ATTEMPTS * Math.min(attemptMs, this.#rtt().smoothedRtt), this.#acks.longestWait);
  }

  #mayHold(now: number): boolean {
    const receiver = this.#activeReceiver;
    if (!receiver || receiver.standsAside || now >= receiver.quietAt) return false;
    // An IMMEDIATE_ACK in the first packet to come asks for an ACK that would have no range.
    const owesEmptyAck = this.#acks.largestReceived < 0 && this.#acks.deadline < Infinity;
    return this.#fruitlessRounds < MAX_FRUITLESS_ROUNDS && !owesEmptyAck;
  }

  #giveUp(time: number, now: number): void {
    const { since } = this.hold;
    if (since > time || since === Infinity) return;
    this.hold.release(time);
    if (now - this.#fruitlessAt < this.#rtt().smoothedRtt) return;
    this.#fruitlessAt = now;
    this.#fruitlessRounds++;
  }
}
