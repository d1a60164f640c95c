import { describe, expect, it, vi } from 'vitest';
import { seeded } from '../testing/rounds.js';
import { SegmentModel } from './model.js';
import { SIFT_THRESHOLDS } from './thresholds.js';

const ROUND_MS = 50;
const SIZE = 1200;

/** A flow that sends a window of pairs in each round trip, whatever the verdicts. Even indexes lead their pairs. */
class Flow {
  rtt = { smoothedRtt: ROUND_MS };
  maxDatagramSize = SIZE;
  congestionWindow = 100 * SIZE;
  now = 0;
  model;
  /** Of the last run. */
  verdicts = [];
  sent = 0;
  excused = 0;
  #next = 0;
  #missing = [];

  constructor(thresholds) {
    this.model = new SegmentModel(this, thresholds);
  }

  run(rounds, { isLost = () => false, delayMs = () => 0, window = 100, isLimited = true, isPaired = true } = {}) {
    Object.assign(this, { verdicts: [], sent: rounds * window, excused: 0, congestionWindow: window * SIZE });
    for (let round = 0; round < rounds; round++) {
      for (let i = 0; i < window; i += 2) {
        this.now += (2 * ROUND_MS) / window;
        const arrived = [];
        for (const index of [i, i + 1]) {
          const timeSent = this.now - ROUND_MS + (isPaired ? 0 : (index - i) / 10);
          const packet = { packetNumber: this.#next++, timeSent, size: SIZE };
          (isLost(index, packet.packetNumber) ? this.#missing : arrived).push(packet);
        }
        if (arrived.length > 0) this.#report(arrived, ROUND_MS + delayMs(round), isLimited);
      }
    }
    return this;
  }

  get shareRandom() {
    return this.verdicts.filter((verdict) => verdict === 'random').length / this.verdicts.length;
  }

  /** The verdict on one loss, three rounds into these conditions. */
  probe(conditions = {}) {
    return this.run(3, conditions).run(1, { ...conditions, isLost: (i) => i === 2 }).verdicts[0];
  }

  #report(arrived, rtt, isLimited) {
    this.model.onRtt(rtt, isLimited, this.now);
    this.model.onArrived(arrived, this.now);
    const lost = this.#missing.filter(({ packetNumber }) => packetNumber < arrived.at(-1).packetNumber);
    if (lost.length === 0) return;
    this.#missing = this.#missing.slice(lost.length);
    this.verdicts.push(this.model.judge(lost, this.now));
    if (this.verdicts.at(-1) === 'random') this.excused += lost.length;
  }
}

function chance(loss, seed = 1) {
  const random = seeded(seed);
  return () => random() < loss;
}
/** It has had 5 s to learn its link. */
const settled = (loss, thresholds = {}) => new Flow(thresholds).run(100, { isLost: chance(loss) });
const queue = (ms) => ({ delayMs: () => ms });

describe('random loss', () => {
  it.each([0.01, 0.04, 0.08])('is learned at %f, and excused', (loss) => {
    const flow = settled(loss)
      .run(400, { isLost: chance(loss, 2) })
      .run(200, { isLost: chance(loss, 3) });
    expect(flow.model.randomLoss / loss).toBeGreaterThan(0.7);
    expect(flow.model.randomLoss / loss).toBeLessThan(1.3);
    expect(flow.shareRandom).toBeGreaterThan(0.98);
  });

  it('may come in bursts of packets', () => {
    const random = seeded(3);
    let isBad = false;
    const isLost = () => (isBad = random() < (isBad ? 0.75 : 0.01));
    expect(new Flow().run(300, { isLost }).shareRandom).toBeGreaterThan(0.95);
  });

  it('may come in bursts of time, which take whole pairs', () => {
    const random = seeded(3);
    let isBad = false;
    const isLost = (i) => (isBad = i % 2 === 1 ? isBad : random() < (isBad ? 0.5 : 0.01));
    expect(new Flow().run(300, { isLost }).shareRandom).toBeGreaterThan(0.9);
  });

  it('is forgotten once it has passed', () => {
    expect(settled(0.05).run(600, { isLost: chance(0.005) }).model.randomLoss).toBeLessThan(0.008);
  });

  it('is learned within seconds after a long clean past', () => {
    const flow = new Flow().run(3000).run(300, { window: 12, isLost: chance(0.02) });
    expect(flow.run(100, { window: 12, isLost: chance(0.02, 2) }).shareRandom).toBeGreaterThan(0.9);
  });

  it('is never put above a tenth', () => {
    expect(new Flow().run(200, { isLost: chance(0.14) }).model.randomLoss).toBe(0.1);
  });

  it('stays near its least rate when loss rises at a full window, until that has lasted half a minute', () => {
    const flow = settled(0.01).run(150, { isLost: chance(0.05, 2) });
    expect(flow.model.randomLoss).toBeLessThan(0.02);
    expect(flow.run(450, { isLost: chance(0.05, 3) }).model.randomLoss).toBeGreaterThan(0.035);
  });

  it('is learned and excused where no packets leave in pairs', () => {
    const unpaired = (seed) => ({ isLost: chance(0.02, seed), isPaired: false });
    expect(new Flow().run(100, unpaired(1)).run(100, unpaired(2)).shareRandom).toBeGreaterThan(0.98);
  });

  it('is excused in the first flight, before there is a rate', () => {
    expect(new Flow().run(1, { window: 20, isLost: (i) => i === 11 }).verdicts).toEqual(['random']);
  });

  it('is learned anew when it goes on at under half the window', () => {
    const flow = settled(0.005).run(40, { window: 40, isLost: chance(0.07, 2) });
    expect(flow.verdicts).toContain('fade');
    expect(flow.run(60, { window: 40, isLost: chance(0.07, 3) }).shareRandom).toBeGreaterThan(0.95);
  });
});

describe('a loss that chance has not been shown to explain', () => {
  it('is congestion on a link that has lost nothing', () => {
    expect(new Flow().run(400).run(1, { isLost: (i) => i === 2 }).verdicts).toEqual(['unproven']);
  });

  it('is congestion at a window so small that CUBIC can bear the loss', () => {
    const verdict = (window) => new Flow().run(3000, { window, isLost: chance(0.01) }).probe({ window });
    expect([verdict(6), verdict(30)]).toEqual(['unproven', 'random']);
  });

  it('is congestion behind a growing queue, until one has been seen without', () => {
    const verdict = (isLost) => new Flow().run(10, { isLost }).probe(queue(10));
    expect([verdict(() => false), verdict(chance(0.01))]).toEqual(['unproven', 'random']);
  });

  it('is congestion behind a growing queue at a window that would be spared it with none', () => {
    const verdict = (ms) =>
      new Flow().run(2000, { window: 10, isLost: chance(0.01) }).probe({ window: 10, ...queue(ms) });
    expect([verdict(0), verdict(10)]).toEqual(['random', 'unproven']);
  });

  it('is congestion behind a growing queue even in the first flight', () => {
    const verdict = (ms) => new Flow().run(3, { window: 20 }).probe({ window: 20, ...queue(ms) });
    expect([verdict(0), verdict(10)]).toEqual(['random', 'unproven']);
  });

  it('is congestion if only the seconds of pairs are lost, even with the test for overflows off', () => {
    const flow = new Flow({ overflowEvidence: Infinity }).run(10).run(20, { isLost: (i) => i === 1 });
    expect(new Set(flow.verdicts)).toEqual(new Set(['unproven']));
  });

  it('is never learned from overflows, however long they go on', () => {
    const flow = new Flow().run(400, { isLost: (i) => i % 10 === 1 });
    expect([flow.model.randomLoss, flow.run(10, { isLost: (i) => i % 10 === 1 }).shareRandom]).toEqual([0, 0]);
  });
});

describe('an overflow', () => {
  it.each([0.01, 0.04])('is found within two rounds with no queue to show for it, at %f random loss', (loss) => {
    const random = chance(loss, 2);
    const flow = settled(loss).run(2, { isLost: (i) => random() || i % 8 === 1 });
    expect(flow.verdicts).toContain('overflow');
  });

  it('is found where no packets leave in pairs', () => {
    const flow = new Flow().run(100, { isLost: chance(0.01), isPaired: false });
    expect(flow.run(2, { isLost: (i) => i % 8 === 1, isPaired: false }).verdicts).toContain('overflow');
  });

  it('is one long run behind a deep queue, unless such runs come without one too', () => {
    const run = { isLost: (i) => i >= 20 && i < 50 };
    const verdicts = (flow) => flow.run(3, queue(40)).run(1, { ...queue(40), ...run }).verdicts;
    expect([verdicts(settled(0.01)), verdicts(settled(0.01).run(1, run).run(20))]).toEqual([['overflow'], ['random']]);
  });

  it('is found again sooner if it goes on', () => {
    const { verdicts } = settled(0.02).run(8, { isLost: (i) => i % 8 === 1 });
    const excused = verdicts
      .map((verdict) => (verdict === 'random' ? 'r' : ' '))
      .join('')
      .trim()
      .split(/ +/);
    expect(excused[1]?.length ?? 0).toBeLessThan(0.7 * excused[0].length);
  });

  it("ends the first flight's benefit of the doubt", () => {
    const flow = new Flow().run(4, { window: 20, isLost: (i) => i % 2 === 1 });
    expect(flow.verdicts).toContain('overflow');
    expect(flow.run(2, { window: 8 }).run(1, { window: 8, isLost: (i) => i === 3 }).verdicts).not.toContain('random');
  });

  it('teaches nothing of the random rate by the rest of its flight, whichever packets that loses', () => {
    const flow = new Flow().run(10, { isLost: chance(0.005) });
    const before = flow.model.randomLoss;
    expect(flow.run(1, { isLost: (i) => (i < 12 ? i % 2 === 1 : i % 4 === 0) }).verdicts).toContain('overflow');
    expect(flow.model.randomLoss).toBeLessThan(1.1 * before);
  });

  it('is found in the rest of a flight whose first loss was unproven, and costs no second reduction', () => {
    const flow = new Flow().run(400).run(1, { isLost: (i) => i === 2 || (i > 50 && i % 4 === 1) });
    expect([flow.verdicts[0], flow.verdicts.at(-1)]).toEqual(['unproven', 'overflow']);
    flow.model.onRtt(ROUND_MS, true, flow.now + 10);
    expect(flow.model.isFull).toBe(false);
  });

  it('is found when it takes whole pairs', () => {
    expect(settled(0.01).run(3, { isLost: (i) => i % 16 < 2 }).verdicts).toContain('overflow');
  });
});

describe("another flow's loss", () => {
  const verdict = (after, rest = {}) =>
    settled(0.01)
      .run(20, queue(30))
      .probe({ ...queue(after), ...rest });

  it('shows as a queue that drains', () => {
    expect([verdict(18), verdict(30)]).toEqual(['drain', 'random']);
  });

  it('is not a drain that this flow caused, by a smaller window or by running out of data', () => {
    expect([verdict(18, { window: 80 }), verdict(18, { isLimited: false })]).toEqual(['random', 'random']);
  });
});

describe('a managed queue', () => {
  const jitter = seeded(5);
  const jittery = (ms) => ({ delayMs: () => ms + 16 * jitter() });
  /** After `drops`, random loss is seen with no queue. */
  const after = (drops) =>
    new Flow()
      .run(100, { ...jittery(0), isLost: chance(0.01) })
      .run(60, { ...jittery(8), isLost: drops })
      .run(30, { ...jittery(0), isLost: chance(0.01, 4) });

  it('shows in more single losses than chance explains, and is then heeded through 16 ms of jitter', () => {
    expect(after(chance(0.06, 2)).probe(jittery(8))).toBe('early-drop');
    expect(after(chance(0.06, 2)).probe(jittery(0))).toBe('random');
    expect(after(chance(0.01, 2)).probe(jittery(8))).toBe('random');
  });

  it('shows in evenly spaced losses, at the very rate of the random ones', () => {
    expect(after((_, number) => number % 101 === 0).probe(jittery(8))).toBe('early-drop');
  });

  /** Singles come thick and fast for one round, behind a queue. */
  const justFound = () =>
    settled(0.01)
      .run(3, queue(10))
      .run(1, { ...queue(10), isLost: (i) => i % 4 === 0 });

  it('voids the losses seen before it was found, which may have been its own', () => {
    expect(justFound().probe(queue(20))).toBe('unproven');
    expect(justFound().run(40).probe({ window: 30 })).toBe('unproven');
    expect(settled(0.01).run(40).probe({ window: 30 })).toBe('random');
  });

  it('is given two round trips to show the last reduction, though it seems to grow', () => {
    const flow = settled(0.01, { managedEvidence: 0 });
    let ms = 10;
    const growing = { delayMs: () => (ms += 0.2), isLost: (i) => i === 90 };
    expect(flow.run(3, queue(10)).run(1, growing).verdicts).toEqual(['early-drop']);
    expect(flow.run(1, { delayMs: growing.delayMs }).run(1, { ...growing, isLost: (i) => i === 60 }).verdicts).toEqual([
      'random',
    ]);
    expect([flow.model.dropsEarly, flow.run(1, growing).run(1, growing).verdicts]).toEqual([true, ['early-drop']]);
  });

  it('was a fade after all if the loss goes on at under half the window with no queue', () => {
    const flow = settled(0.005).run(40, { window: 40, isLost: chance(0.07, 2) });
    expect(flow.run(3, { window: 40, ...queue(10) }).model.dropsEarly).toBe(false);
  });

  it('is forgotten after a minute', () => {
    const flow = after(chance(0.06, 2)).run(1200, { ...jittery(0), isLost: chance(0.01, 6) });
    expect(flow.probe(jittery(8))).toBe('random');
  });
});

describe('the queue', () => {
  it('stops being one when a rise of delay lasts', () => {
    const flow = settled(0).run(20, queue(10));
    expect(flow.model.queueMs).toBeCloseTo(10);
    expect(flow.run(500, queue(10)).model.queueMs).toBe(0);
  });

  it('is told from jitter, whose spread covers the range of its round trips', () => {
    const random = seeded(1);
    const { model } = new Flow().run(20, { delayMs: () => 16 * random() });
    expect(model.queueMs).toBeLessThan(model.jitterMs);
    expect(model.spreadMs).toBeGreaterThan(16);
    expect(settled(0).model.spreadMs).toBe(0);
  });

  it('is not the delay that follows a stall, for which it makes room instead', () => {
    const flow = settled(0);
    const before = flow.model.jitterMs;
    flow.now += 100;
    expect(flow.run(2, queue(100)).model.queueMs).toBeLessThan(1);
    expect(flow.model.jitterMs).toBeGreaterThan(before + 1);
  });

  it('is seen to have drained, though stalls follow one another', () => {
    const flow = settled(0).run(6, queue(40));
    for (let i = 0; i < 4; i++) {
      flow.now += 100;
      flow.run(1, { ...queue(140), window: 2 }).run(1);
    }
    expect(flow.model.queueMs).toBeLessThan(5);
  });

  it('of a near segment cannot be ruled out in a stall that only the whole path shows', () => {
    const verdictAfter = (silenceMs) => {
      const [near, whole] = [new Flow(), new Flow()];
      near.model = new SegmentModel(near, {}, whole.model);
      whole.run(10).now += silenceMs;
      whole.run(1, queue(silenceMs));
      return near.run(7).probe();
    };
    expect([verdictAfter(0), verdictAfter(100)]).toEqual(['random', 'unproven']);
  });

  it('of a near segment is found in the denser samples of the whole path', () => {
    const verdictOf = (hasWhole) => {
      const [near, whole] = [new Flow(), new Flow()];
      near.model = new SegmentModel(near, { managedEvidence: 0 }, hasWhole ? whole.model : undefined);
      whole.run(100);
      near.run(100, { isLost: chance(0.02) });
      whole.run(4, queue(10));
      return near.probe();
    };
    expect([verdictOf(false), verdictOf(true)]).toEqual(['random', 'early-drop']);
  });
});

describe('the fuse', () => {
  /** Every test of congestion is off, as it is in effect behind a proxy that lies well. */
  const blind = () => new Flow({ overflowEvidence: Infinity, minNeed: 0, minQueuedNeed: 0 });
  const heavy = { isLost: (i) => i % 10 < 3 };
  const roundsBlown = (flow) => {
    for (let i = 0; i < 100 && !(flow.model.isFull && flow.verdicts.at(-1) === 'fuse'); i++) flow.run(1, heavy);
    let rounds = 0;
    for (flow.run(1); flow.model.isFull && rounds < 1000; flow.run(1)) rounds++;
    return rounds;
  };

  it.each([
    ['30% and 10% in alternate seconds', (second) => (second % 2 === 0 ? 0.3 : 0.1)],
    ['16% for ever', () => 0.16],
    ['50% in one second of three', (second) => (second % 3 === 0 ? 0.5 : 0)],
  ])('excuses no more than 15% of any second, and 100 packets, under %s', (_, lossIn) => {
    const flow = blind();
    for (let second = 0; second < 30; second++) {
      flow.run(20, { isLost: chance(lossIn(second), second) });
      expect(flow.excused).toBeLessThanOrEqual(0.15 * flow.sent + 100);
    }
  });

  it('stays blown while the loss goes on, and releases within a second of its end', () => {
    const flow = blind().run(40, heavy);
    expect(flow.run(400, heavy).shareRandom).toBe(0);
    expect(flow.run(20).run(20, { isLost: chance(0.01) }).shareRandom).toBe(1);
  });

  it('never holds for more than a minute', () => {
    const flow = new Flow({ overflowEvidence: Infinity, minNeed: 0, minQueuedNeed: 0, fuseMs: 120_000 }).run(40, heavy);
    expect([flow.run(1100).model.isFull, flow.run(100).model.isFull]).toEqual([true, false]);
  });

  it('holds twice as long each time, and forgets that over minutes', () => {
    const flow = blind();
    const holds = Array.from({ length: 6 }, () => roundsBlown(flow));
    expect(holds[5] / holds[3]).toBeGreaterThan(3.5);
    expect(roundsBlown(flow.run(12_000))).toBeLessThan(holds[1]);
  });
});

describe('thresholds', () => {
  it.each([-1, Number.NaN, '3'])('refuse %j', (minQueueMs) => {
    expect(() => new Flow({ minQueueMs })).toThrow(new RangeError('minQueueMs must be a number from 0 to Infinity'));
  });

  it.each([0, Infinity])('leave the estimates numbers at %f', (value) => {
    for (const name of Object.keys(SIFT_THRESHOLDS).filter(
      (name) => value === 0 || !/Loss|Beta|fuseShare|growth/.test(name),
    )) {
      const { model } = new Flow({ [name]: value }).run(10, { isLost: chance(0.05) });
      expect([name, model.randomLoss, model.queueMs, model.jitterMs].includes(Number.NaN)).toBe(false);
    }
  });

  it('warn of a name that they do not know', () => {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    expect(new Flow({ minQueue: 9 }).model.thresholds.minQueueMs).toBe(3);
    expect(warn.mock.calls).toEqual([['siftcubic has no option "minQueue"']]);
  });
});
