import { describe, expect, it } from 'vitest';
import { fixed, Rounds, seeded } from '../testing/rounds.js';

const chance = (loss, seed = 1) => {
  const random = seeded(seed);
  return () => random() < loss;
};
const shareRandom = ({ verdicts }) => verdicts.filter(Boolean).length / verdicts.length;
/** A flow of 100 packets a round that has had 5 s to learn its link. */
const settled = (loss) => new Rounds(fixed(100)).run(100, { isLost: chance(loss) });

describe('the near model', () => {
  it.each([0.01, 0.04, 0.08])('learns a random loss of %f, and says that it looks random', (loss) => {
    const flow = settled(loss).run(200, { isLost: chance(loss, 2) });
    expect(flow.near.randomLoss / loss).toBeGreaterThan(0.7);
    expect(flow.near.randomLoss / loss).toBeLessThan(1.3);
    expect(shareRandom(flow)).toBeGreaterThan(0.99);
    expect(flow.near.isFull).toBe(false);
  });

  it('takes bursts for chance too', () => {
    const random = seeded(3);
    let isBad = false;
    const isLost = () => (isBad = random() < (isBad ? 0.75 : 0.01));
    expect(shareRandom(new Rounds(fixed(100)).run(300, { isLost }))).toBeGreaterThan(0.98);
  });

  it('forgets a loss rate that has passed', () => {
    expect(settled(0.05).run(400, { isLost: chance(0.005) }).near.randomLoss).toBeLessThan(0.008);
  });

  it.each([0, 0.04])('finds an overflow that shows no queue within two rounds, at %f random loss', (loss) => {
    const random = chance(loss, 2);
    const flow = settled(loss).run(2, { isLost: (i) => random() || i % 8 === 1 });
    expect(flow.verdicts).toContain(false);
  });

  it('never learns overflows as random, however long they go on', () => {
    const flow = new Rounds(fixed(100)).run(400, { isLost: (i) => i % 10 === 1 });
    expect(flow.near.randomLoss).toBe(0);
    expect(flow.run(10, { isLost: (i) => i % 10 === 1 }).verdicts.filter((random) => !random).length).toBeGreaterThan(
      9,
    );
  });

  it('takes a flood of whole pairs for congestion behind a queue, and for a burst without one', () => {
    const verdicts = (queue) =>
      settled(0.01)
        .run(12, { queueMs: () => queue })
        .run(1, { queueMs: () => queue, isLost: (i) => i >= 40 && i < 90 }).verdicts;
    expect([verdicts(60), verdicts(0)]).toEqual([[false], [true]]);
  });

  it("takes a queue that drains by itself for another flow's loss", () => {
    const verdicts = (after) =>
      settled(0.01)
        .run(20, { queueMs: () => 30 })
        .run(3, { queueMs: () => after })
        .run(1, { queueMs: () => after, isLost: (i) => i === 10 }).verdicts;
    expect([verdicts(18), verdicts(30)]).toEqual([[false], [true]]);
  });

  it('heeds single drops from a standing queue once they have shown it to be managed', () => {
    const queued = (loss) => settled(0.01).run(60, { queueMs: () => 8, isLost: chance(loss, 2) });
    const next = (flow, queue) =>
      flow.run(4, { queueMs: () => queue }).run(1, { queueMs: () => queue, isLost: (i) => i === 10 }).verdicts;
    expect([next(queued(0.04), 8), next(queued(0.01), 8)]).toEqual([[false], [true]]);
  });

  it('stops calling a lasting rise of delay a queue', () => {
    const flow = settled(0).run(20, { queueMs: () => 10 });
    expect(flow.near.queueMs).toBeCloseTo(10);
    expect(flow.run(500, { queueMs: () => 10 }).near.queueMs).toBe(0);
  });

  it('finds nothing random for a minute once a fifth of all packets is lost', () => {
    const flow = settled(0.01).run(50, { isLost: (i) => i % 10 === 0 || i % 10 === 2 });
    expect(shareRandom(flow.run(1000, { isLost: chance(0.01) }))).toBe(0);
    expect(shareRandom(flow.run(300).run(100, { isLost: chance(0.01) }))).toBeGreaterThan(0.9);
  });
});
