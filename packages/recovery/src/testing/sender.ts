import { Recovery } from '../recovery.js';
import { MSS } from './events.js';

/** Loss recovery with a fixed window. It records, by packet number, what its listener and controller hear. */
export class Sender {
  acked = [];
  repaired = [];
  falseReports = 0;
  held = 0;
  /** `[cause, location, ...packet numbers]`. */
  congestion = [];
  ackEvents = [];
  quacked = [];
  spurious = [];
  discarded = [];
  recovery;
  #next = { initial: 0, handshake: 0, application: 0 };

  constructor({ confirmed = true, window = 10 * MSS, pacingRate = undefined, ...options } = {}) {
    const numbers = (packets) => packets.map((packet) => packet.packetNumber);
    const controller = () => ({
      congestionWindow: window,
      pacingRate,
      onAck: (event) => this.ackEvents.push(event),
      onQuack: ({ packets }) => this.quacked.push(...numbers(packets)),
      onCongestion: ({ cause, location, packets }) => this.congestion.push([cause, location, ...numbers(packets)]),
      onSpuriousLoss: (packet) => this.spurious.push(packet.packetNumber),
      onPacketDiscarded: (packet) => this.discarded.push(packet.packetNumber),
    });
    this.recovery = new Recovery(
      { role: 'client', controller, random: () => 0.5, ecn: false, quacksAdvanceWindow: false, ...options },
      {
        onAcked: (_, packet) => this.acked.push(packet.packetNumber),
        onLost: (_, packet) => this.repaired.push(packet.packetNumber),
        onLossHeld: () => this.held++,
        onLossPlaced() {},
        onFalseReport: () => this.falseReports++,
      },
    );
    if (confirmed) this.recovery.onHandshakeConfirmed();
  }

  get path() {
    return this.recovery.congestion;
  }

  get timeout() {
    return this.recovery.nextTimeout(true);
  }

  send(now, count = 1, { space = 'application', kind = 'data' } = {}) {
    for (let i = 0; i < count; i++) {
      this.recovery.onPacketSent(space, this.#next[space]++, kind, MSS, this.recovery.ecn.marking, undefined, now);
    }
    return this;
  }

  /** `ranges` are `[smallest, largest]` or `[only]`, oldest first. */
  ack(now, ranges, { space = 'application', delay = 0, ecn = undefined } = {}) {
    const frame = ranges.map(([smallest, largest = smallest]) => ({ smallest, largest })).reverse();
    this.recovery.onAck(space, { ranges: frame, ecn }, delay, now);
    return this;
  }

  quack(now, received, lost = []) {
    const settledThrough = Math.max(...received, ...lost);
    this.recovery.onQuack({ received, lost, settledThrough, nearRtt: 2, reportDelay: 30 }, now);
    return this;
  }

  /** Fires the timer at the time that it asked for. */
  expire() {
    this.recovery.handleTimeout(true, this.timeout);
    return this;
  }
}
