import type { Recovery } from '../../recovery/src/index.js';
import { type Sender, type SentRun, SidekickSender } from '../../sidekick/src/index.js';
import type { Random } from '../../tls/src/index.js';
import type { Route } from './address.js';
import type { SidekickOptions } from './options.js';
import { type RepairLink, SMALL_DATAGRAM } from './repair-link.js';
import type { SentFrame } from './sent-frame.js';
import { type Transmit, transmitMessage } from './transmit.js';

/**
 * Joins a sidekick session to loss recovery. A datagram is known by the number of its 1-RTT or 0-RTT packet.
 * A connection takes many turns between two quACKs, and in those the sender is asked nothing.
 */
export class SidekickLink {
  readonly #sender: Sender;
  readonly #recovery: Recovery<SentFrame[]>;
  readonly #repair: RepairLink;
  #falseReports = 0;
  #losses = 0;
  /** The sender's deadline, or -1 while it may have a new one, or a message to send. */
  #quietUntil = -1;
  /** Whether `#settle` may have something to pass on. */
  #unsettled = false;

  constructor(
    options: SidekickOptions,
    random: Random,
    recovery: Recovery<SentFrame[]>,
    repair: RepairLink,
    now: number,
  ) {
    const { ackReduction, sender, repair: repairs = true, ...settings } = options;
    // Where quACKs advance the window, each one is wanted at once.
    const base = {
      hurries: !ackReduction,
      deliveredThrough: () => recovery.deliveredThrough,
      onlyAcknowledges: () => repair.isDownloading && recovery.congestion.bytesInFlight < SMALL_DATAGRAM,
      losses: () => this.#losses + (repairs ? repair.gaps.losses : 0),
    };
    this.#sender = sender ?? new SidekickSender({ ...settings, random, base, repairs }, now);
    this.#recovery = recovery;
    this.#repair = repair;
  }

  get active(): boolean {
    return this.#sender.active;
  }

  get quacks(): number {
    return this.#sender.quacks;
  }

  onRunSent(run: SentRun, now: number): void {
    if (this.#sender.onRunSent(run, now)) this.#stir();
  }

  handleMessage(datagram: Uint8Array, now: number): void {
    this.#sender.wantedFrom = this.#recovery.oldestUnplaced;
    this.#stir().handleMessage(datagram, now);
    this.#settle(now);
  }

  /** The connection has processed a QUIC datagram. */
  onDatagramReceived(now: number): void {
    if (this.#unsettled) this.#settle(now);
  }

  handleTimeout(now: number): void {
    if (now >= this.nextTimeout()) this.#stir().handleTimeout(now);
    if (this.#unsettled) this.#settle(now);
  }

  onPause(ms: number, now: number): void {
    this.#stir().onPause(ms, now);
  }

  rediscover(now: number): void {
    this.#stir().rediscover(now);
  }

  close(now: number): void {
    this.#stir().close(now);
  }

  onLost(): void {
    this.#losses++;
  }

  onLossHeld(now: number): void {
    this.#stir().hurry(now);
  }

  /** Recovery is in the middle of an ACK or a report when it calls this, so the sender is told later. */
  onFalseReport(): void {
    this.#falseReports++;
    this.#unsettled = true;
  }

  nextTimeout(): number {
    return this.#quietUntil < 0 ? this.#sender.nextTimeout() : this.#quietUntil;
  }

  pollTransmit(buffer: Buffer, route: Route, now: number): Transmit | undefined {
    return this.#quietUntil < 0 ? this.#pollSender(buffer, route, now) : undefined;
  }

  /** Passes on to recovery what the sender has learned. */
  #settle(now: number): void {
    const sender = this.#sender;
    for (;;) {
      for (; this.#falseReports > 0; this.#falseReports--) this.#stir().onContradiction(now);
      const event = sender.pollEvent();
      if (!event) break;
      if (event.type === 'inactive') this.#recovery.onSidekickGone(now);
      if (event.type !== 'report') continue;
      const { received, lost, unnamed, settledTag: settledThrough, nearRtt, reorderingMs } = event;
      const { reportDelay } = sender;
      this.#recovery.onQuack({ received, lost, unnamed, settledThrough, nearRtt, reorderingMs, reportDelay }, now);
    }
    this.#repair.follow(sender.receiver, now);
    this.#unsettled = false;
  }

  #pollSender(buffer: Buffer, route: Route, now: number): Transmit | undefined {
    const message = this.#sender.pollTransmit(now);
    if (!message) {
      this.#quietUntil = this.#sender.nextTimeout();
      return undefined;
    }
    this.#unsettled = true;
    const { data, socket, to } = message;
    return transmitMessage(data, buffer, socket === 'base' ? 'base' : 'sidekick', to ?? route.remote);
  }

  /** The sender, for a call that may change what it has to say. */
  #stir(): Sender {
    this.#quietUntil = -1;
    this.#unsettled = true;
    return this.#sender;
  }
}
