import { Recovery } from '../recovery.js';
import { MSS } from './events.js';

export const ROUND_MS = 50;

/** A generator of numbers in [0, 1) that repeats for a seed. */
export function seeded(seed) {
  let state = seed;
  return () => {
    state = (state + 0x9e3779b9) | 0;
    const mixed = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    return (Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97) >>> 0) / 2 ** 32;
  };
}

export const fixed = (packets) => () => ({ congestionWindow: packets * MSS, onAck() {}, onCongestion() {} });

/** Loss recovery that sends a window of pairs in each round trip, past a proxy that says whatever the test wants. */
export class Rounds {
  now = 0;
  /** Whether each near loss event looked random. */
  verdicts = [];
  /** The packets sent in each round. */
  windows = [];
  #next = 0;
  #recovery;

  constructor(factory) {
    const controller = (path) => {
      const inner = factory(path);
      const onCongestion = inner.onCongestion.bind(inner);
      inner.onCongestion = (event) => {
        if (event.location === 'near') this.verdicts.push(event.looksRandom);
        onCongestion(event);
      };
      return inner;
    };
    const nothing = () => {};
    this.#recovery = new Recovery(
      { role: 'client', controller, random: () => 0.5, ecn: false, quacksAdvanceWindow: false },
      { onAcked: nothing, onLost: nothing, onLossHeld: nothing, onLossPlaced: nothing, onFalseReport: nothing },
    );
    this.#recovery.onHandshakeConfirmed();
  }

  get near() {
    return this.#recovery.congestion.near;
  }

  /** `isLost(index, window)` and `queueMs(window)` describe the near segment. Even indexes lead their pairs. */
  run(rounds, { isLost = () => false, queueMs = () => 0 } = {}) {
    const recovery = this.#recovery;
    this.verdicts = [];
    this.windows = [];
    for (let round = 0; round < rounds; round++) {
      const { congestion } = recovery;
      const window = Math.floor(congestion.congestionWindow / MSS);
      if (window > 10_000) throw new Error('the window has run away');
      const report = { received: [], lost: [] };
      for (let i = 0; i < window; i++) {
        recovery.onPacketSent('application', this.#next, 'data', MSS, false, undefined, this.now + (i >> 1) / 1000);
        report[isLost(i, window) ? 'lost' : 'received'].push(this.#next++);
      }
      congestion.sendTime(2 * MSS, this.now + 1);
      const delay = queueMs(window);
      const common = { settledThrough: this.#next - 1, nearRtt: 2 + delay, reportDelay: 30 };
      for (let i = 0; i < 8; i++) recovery.onQuack({ ...common, received: [], lost: [] }, this.now + 2 + delay + i);
      recovery.onQuack({ ...common, ...report }, this.now + 10 + delay);
      this.now += ROUND_MS + delay;
      const ranges = report.received.map((number) => ({ smallest: number, largest: number })).reverse();
      if (ranges.length > 0) recovery.onAck('application', { ranges, ecn: undefined }, 0, this.now);
      this.now += 0.01;
      this.windows.push(window);
    }
    return this;
  }
}
