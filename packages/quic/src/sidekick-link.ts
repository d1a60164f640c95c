import type { Recovery } from '../../recovery/src/index.js';
import { type Sender, SidekickSender } from '../../sidekick/src/index.js';
import type { Random } from '../../tls/src/index.js';
import type { Route } from './address.js';
import type { SidekickOptions } from './options.js';
import type { SentFrame } from './sent-frame.js';
import type { Transmit } from './transmit.js';

/** Joins a sidekick session to loss recovery. A datagram is known by the number of its 1-RTT or 0-RTT packet. */
export class SidekickLink {
  readonly sender: Sender;
  readonly #recovery: Recovery<SentFrame[]>;
  #falseReports = 0;

  constructor(options: SidekickOptions, random: Random, recovery: Recovery<SentFrame[]>, now: number) {
    this.sender = options.sender ?? new SidekickSender({ ...options, random }, now);
    this.#recovery = recovery;
  }

  /** Recovery is in the middle of an ACK or a report when it calls this, so the sender is told later. */
  onFalseReport(): void {
    this.#falseReports++;
  }

  /** Passes on to recovery what the sender has learned. Call it after feeding either of them. */
  settle(now: number): void {
    const { sender } = this;
    for (;;) {
      for (; this.#falseReports > 0; this.#falseReports--) sender.onContradiction(now);
      const event = sender.pollEvent();
      if (!event) return;
      if (event.type === 'inactive') this.#recovery.onSidekickGone(now);
      if (event.type !== 'report') continue;
      const { received, lost, settledTag: settledThrough, nearRtt } = event;
      this.#recovery.onQuack({ received, lost, settledThrough, nearRtt, reportDelay: sender.reportDelay }, now);
    }
  }

  pollTransmit(buffer: Buffer, route: Route, now: number): Transmit | undefined {
    const message = this.sender.pollTransmit(now);
    if (!message) return undefined;
    const { data, socket, to } = message;
    buffer.set(data);
    return {
      socket: socket === 'base' ? 'base' : 'sidekick',
      remote: to ?? route.remote,
      length: data.length,
      segmentSize: data.length,
      ecn: false,
    };
  }
}
