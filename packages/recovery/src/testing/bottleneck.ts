import { MSS } from './events.js';
import { Sender } from './sender.js';

/** One endless flow through a drop-tail link, in steps of a millisecond. Each packet is acknowledged at once. */
export class Bottleneck {
  now = 0;
  delivered = 0;
  /** Bytes a millisecond. */
  rate;
  /** Loses one packet in this many before the queue. */
  loseEvery = Infinity;
  /** Whether a packet sent at that time is dropped before the queue. */
  drops = (_now) => false;
  /** The sender runs only this often, as on a busy event loop. */
  turnMs = 1;
  /** Whether the application has data. */
  busy = true;
  controller;
  sender;
  #rttMs;
  #queueMs;
  #busyUntil = 0;
  #sent = 0;
  #acks = [];
  #nextAck = 0;

  constructor(factory, { rate = 1200, rttMs = 50, queueMs = 200, hints = undefined } = {}) {
    this.rate = rate;
    this.#rttMs = rttMs;
    this.#queueMs = queueMs;
    this.sender = new Sender({
      hints,
      controller: (path) => {
        this.controller = factory(path);
        return this.controller;
      },
    });
  }

  get queueDelay() {
    return Math.max(0, this.#busyUntil - this.now);
  }

  /** Returns the share of the link's rate that was delivered. `watch` is called after each step. */
  run(durationMs, watch = () => {}) {
    const before = this.delivered;
    for (const end = this.now + durationMs; this.now < end; this.now++) {
      if (this.now % this.turnMs === 0) {
        this.#receive();
        this.#send();
      }
      watch();
    }
    return (this.delivered - before) / durationMs / this.rate;
  }

  #receive() {
    const { sender, now } = this;
    while (this.#acks[this.#nextAck]?.at <= now) {
      sender.ack(now, [[this.#acks[this.#nextAck++].packetNumber]]);
      this.delivered += MSS;
    }
    if (sender.timeout <= now) sender.recovery.handleTimeout(true, now);
  }

  #send() {
    const { sender, now } = this;
    if (!this.busy) sender.path.onAppLimited();
    while (sender.recovery.probes.application > 0 || (this.busy && sender.path.sendTime(MSS, now) <= now)) {
      sender.send(now);
      const packetNumber = this.#sent++;
      if (this.#sent % this.loseEvery === 0 || this.drops(now) || this.queueDelay > this.#queueMs) continue;
      this.#busyUntil = Math.max(this.#busyUntil, now) + MSS / this.rate;
      this.#acks.push({ packetNumber, at: this.#busyUntil + this.#rttMs });
    }
  }
}
