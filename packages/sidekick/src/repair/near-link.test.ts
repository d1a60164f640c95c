import { describe, expect, it } from 'vitest';
import { seeded } from '../../../recovery/src/testing/rounds.js';
import { NearLink } from './near-link.js';

const ROUND_MS = 50;
const NEAR_MS = 5;

/** A server that sends a window of pairs in each round trip, whatever is repaired. Even indexes lead their pairs. */
class Download {
  link = new NearLink();
  now = 0;
  /** Whether each loss of the last run could be repaired. */
  repairs = [];
  #missing = [];

  run(rounds, { isLost = (_index) => false, queueMs = 0, window = 100 } = {}) {
    const { link } = this;
    this.repairs = [];
    for (let i = 0; i < rounds * window; i += 2) {
      this.now += (2 * ROUND_MS) / window;
      const pair = [i, i + 1].map((index) => ({ ...link.onForwarded(1200, this.now), isLost: isLost(index % window) }));
      this.#missing.push(...pair.filter((datagram) => datagram.isLost));
      const arrived = pair.filter((datagram) => !datagram.isLost);
      if (arrived.length === 0) continue;
      link.onRtt(NEAR_MS + queueMs, ROUND_MS, this.now);
      link.onArrived(arrived, this.now);
      const lost = this.#missing.filter(({ packetNumber }) => packetNumber < arrived.at(-1).packetNumber);
      this.#missing = this.#missing.slice(lost.length);
      if (lost.length > 0) this.repairs.push(link.looksRandom(lost, this.now));
    }
    return this;
  }

  get isFull() {
    return this.link.isFull(this.now);
  }

  /** Whether one loss is repaired, four rounds into these conditions. */
  repairsOne(conditions = {}) {
    return this.run(4, conditions).run(1, { ...conditions, isLost: (i) => i === 2 }).repairs[0];
  }
}

function chance(loss, seed = 1) {
  const random = seeded(seed);
  return () => random() < loss;
}
const lossy = () => new Download().run(100, { isLost: chance(0.02, 3) });
const OVERFLOW = { isLost: (i) => i % 4 === 1 };

describe('repair', () => {
  it('covers random loss on a link with no queue', () => {
    const download = lossy().run(100, { isLost: chance(0.02, 2) });
    expect([new Set(download.repairs), download.link.isLossy(download.now)]).toEqual([new Set([true]), true]);
  });

  it('stands aside while a queue grows, with no evidence that it is a managed one', () => {
    expect([lossy().repairsOne({ queueMs: 3 }), lossy().repairsOne({ queueMs: 7 })]).toEqual([true, false]);
    expect([lossy().run(4, { queueMs: 3 }).isFull, lossy().run(4, { queueMs: 7 }).isFull]).toEqual([false, true]);
  });

  it.each([
    [7, true],
    [20, false],
  ])('behind %i ms of queue that stands after the server has heard of it, goes on: %s', (queueMs, repairs) => {
    const download = lossy();
    expect(download.repairsOne({ queueMs })).toBe(false);
    expect([download.repairsOne({ queueMs }), download.isFull]).toEqual([repairs, !repairs]);
  });

  it('takes one late receipt for a queue, until the link has lost a packet with none', () => {
    const isFull = (download) => {
      download.link.onRtt(NEAR_MS + 8, ROUND_MS, download.now);
      return download.isFull;
    };
    expect([isFull(new Download().run(4)), isFull(lossy())]).toEqual([true, false]);
  });

  it('leaves the first loss alone if the queue was there before the model could measure the link', () => {
    const repairs = (queueMs) => {
      const download = new Download();
      download.link.onRtt(NEAR_MS, ROUND_MS, 0);
      return download.run(2, { queueMs }).run(1, { queueMs, isLost: (i) => i === 2 }).repairs;
    };
    expect([repairs(0), repairs(8)]).toEqual([[true], [false]]);
  });
});

describe('after an overflow with no queue, as at a policer, repair', () => {
  const policed = () => lossy().run(4, OVERFLOW).run(20);

  it('stands aside near the rate that got through, and goes on well under it', () => {
    expect([policed().repairsOne(), policed().isFull]).toEqual([false, true]);
    expect([policed().repairsOne({ window: 70 }), policed().repairsOne({ window: 40 })]).toEqual([false, true]);
  });

  it('tries that rate again after ten seconds', () => {
    expect([policed().run(160).isFull, policed().run(190).isFull]).toEqual([true, false]);
  });

  it('has no such ceiling if a queue showed', () => {
    const download = lossy().run(1, { ...OVERFLOW, queueMs: 20 });
    expect(download.repairs).toContain(false);
    expect(download.run(20).repairsOne()).toBe(true);
  });
});
