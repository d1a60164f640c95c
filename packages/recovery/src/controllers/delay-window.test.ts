import { describe, expect, it } from 'vitest';
import { SIFT_THRESHOLDS } from '../segment/thresholds.js';
import { acked, lost, MSS, newPath, packetsAt, rtt, signal } from '../testing/events.js';
import { DelayWindow } from './delay-window.js';

const BASE_MS = 48;

/** A flow alone on a path that holds `capacity` packets before it queues. The test sets CUBIC's window. */
class Flow {
  now = 1000;
  capacity = 100;
  cubic = { cwnd: 70 * MSS, inSlowStart: false };
  path = { ...newPath(undefined), rtt: rtt(BASE_MS) };
  segment = { rttMs: BASE_MS, queueMs: 0, jitterMs: 3, isStalled: false, thresholds: SIFT_THRESHOLDS };
  delay = new DelayWindow(this.path, this.segment);

  /** CUBIC has built a queue, met congestion, and been left with 70 packets. */
  static reduced(verdict = 'overflow') {
    return new Flow().withCubic(125).run(4).lose(verdict).withCubic(70);
  }

  get window() {
    return Math.max(this.delay.bytes, this.cubic.cwnd) / MSS;
  }

  withCubic(packets) {
    this.cubic.cwnd = packets * MSS;
    return this;
  }

  with(changes) {
    Object.assign('capacity' in changes ? this : this.segment, changes);
    return this;
  }

  lose(verdict) {
    this.delay.onCongestion({ ...lost(this.now, 'unknown', packetsAt(this.now - 1)), verdict }, this.cubic.cwnd);
    this.now += 2;
    return this;
  }

  run(rounds, { appLimited = false, extraMs = () => 0 } = {}) {
    for (let done = 0; done < rounds; done += 1 / this.window) {
      const rttMs = BASE_MS * Math.max(this.window / this.capacity, 1);
      this.now += rttMs / this.window;
      this.path.rtt.latestRtt = rttMs + extraMs(done);
      this.delay.onAck(acked(this.now, packetsAt(this.now - rttMs), appLimited), this.cubic);
    }
    return this;
  }

  /** The least and the greatest window in these round trips. */
  range(rounds) {
    const windows = Array.from({ length: 4 * rounds }, () => this.run(1 / 4).window);
    return [Math.min(...windows), Math.max(...windows)];
  }
}

describe('an idle link', () => {
  it('is filled again within three round trips of a reduction, and stays full with next to no queue', () => {
    const [least, most] = Flow.reduced().run(3).range(100);
    expect(least).toBeGreaterThan(95);
    expect(most).toBeLessThan(110);
  });

  it('is probed only after five round trips with no queue, and then ever faster', () => {
    expect(new Flow().run(5).window).toBe(70);
    // The growth in n further round trips adds up to n² / 128.
    expect(new Flow().with({ capacity: 1000 }).run(15).window / 70).toBeCloseTo(Math.exp(100 / 128), 0.5);
  });

  it('adds at most a quarter of what is acknowledged', () => {
    const flow = new Flow().with({ capacity: 10_000 }).run(24);
    const before = flow.window;
    expect(flow.run(1).window / before).toBeCloseTo(Math.exp(1 / 4));
  });

  it('adds no more in 25 ms on a far shorter path', () => {
    const flow = new Flow().with({ rttMs: 1 });
    flow.path.rtt = rtt(1);
    const run = (ms) => {
      for (const end = flow.now + ms; flow.now < end && flow.window < 10_000; flow.now += 10 / flow.window) {
        flow.delay.onAck(acked(flow.now, packetsAt(...Array(10).fill(flow.now - 1))), flow.cubic);
      }
      return flow.window;
    };
    const before = run(600);
    expect(run(25) / before).toBeCloseTo(Math.exp(1 / 4), 1);
  });

  it('is not probed on the word of quACKs, which come sooner than a round trip', () => {
    const flow = new Flow();
    flow.path.rtt.minRtt = 2 * BASE_MS;
    expect(flow.run(20).window).toBe(70);
  });

  it('is not probed for the time that the flow spent idle, or short of data', () => {
    const idle = new Flow().run(1);
    idle.now += 10_000;
    expect(idle.run(3).window).toBe(70);
    expect(new Flow().run(4).run(20, { appLimited: true }).run(4).window).toBe(70);
    expect(Flow.reduced().run(1.5, { appLimited: true }).window).toBeLessThan(81);
  });

  it('is not probed before the model knows the round trip, or in slow start', () => {
    expect(new Flow().with({ rttMs: 0 }).run(20).window).toBe(70);
    const starting = new Flow();
    starting.cubic.inSlowStart = true;
    expect(starting.run(20).window).toBe(70);
  });
});

describe('a queue', () => {
  it("makes it give way, as far as CUBIC's window", () => {
    const flow = Flow.reduced().run(4);
    expect(flow.with({ capacity: 80 }).run(3).window).toBeCloseTo(80, 0);
    expect(flow.with({ capacity: 40 }).run(3).window).toBe(70);
  });

  it('is answered once, though it takes a round trip to drain', () => {
    const flow = Flow.reduced().run(4);
    expect(flow.run(2, { extraMs: () => 12 }).window).toBeCloseTo(80, 0);
  });

  it('that a reduction is about to drain is not answered again', () => {
    const flow = new Flow().withCubic(125).run(4).lose('overflow').withCubic(87.5);
    // The packets in flight still meet the queue of 12 ms.
    expect(flow.run(1, { extraMs: () => 12 }).run(3).window).toBeGreaterThan(95);
  });

  it("is not a peer's delay in answering a flow that is short of data", () => {
    const flow = new Flow().run(4, { appLimited: true, extraMs: () => 25 }).run(1, { appLimited: true });
    expect(flow.run(1).lose('unproven').withCubic(50).run(20).window).toBe(50);
  });

  it('is not jitter, which spares some packets in each round trip', () => {
    const extraMs = (rounds) => (rounds % 0.6 < 0.1 ? 0 : 20);
    expect(Flow.reduced().run(4, { extraMs }).window).toBeGreaterThan(97);
  });

  it('is not a delay within a sixth of the jitter', () => {
    const window = (jitterMs) =>
      Flow.reduced()
        .run(3)
        .with({ jitterMs })
        .run(3, { extraMs: () => 3 }).window;
    expect(window(21)).toBeGreaterThan(98);
    expect(window(3)).toBeLessThan(95);
  });

  it('after a stall leaves most of the window that filled the path', () => {
    const regained = (isStalled) =>
      Flow.reduced()
        .run(4)
        .with({ isStalled })
        .run(2, { extraMs: () => 48 })
        .run(4).window;
    expect(regained(true)).toBeCloseTo(95, -0.5);
    expect(regained(false)).toBe(70);
  });
});

describe('congestion', () => {
  it('takes a quarter off, once for each flight', () => {
    const flow = Flow.reduced().run(4);
    const event = { ...lost(flow.now, 'unknown', packetsAt(flow.now - 1)), verdict: 'unproven' };
    const before = flow.window;
    for (let i = 0; i < 2; i++) flow.delay.onCongestion(event, flow.cubic.cwnd);
    expect(flow.window / before).toBeCloseTo(0.75);
  });

  it('acts for a round trip before the window grows again', () => {
    const flow = Flow.reduced().run(4).lose('fade');
    const reduced = flow.window;
    expect(flow.run(0.9).window).toBe(reduced);
    expect(flow.run(1).window).toBeGreaterThan(1.1 * reduced);
  });

  it.each([
    ['unproven', false, 75],
    ['unproven', true, 100],
    ['fade', false, 100],
  ])('that meets this window (%s, stalled: %s) lets it return to %i packets', (verdict, isStalled, window) => {
    expect(Flow.reduced().run(4).with({ isStalled }).lose(verdict).run(4).window).toBeCloseTo(window, -0.5);
  });

  it.each([
    ['an outage', (flow) => flow.delay.onCongestion(signal('persistent', flow.now), flow.cubic.cwnd)],
    ['a blown fuse', (flow) => flow.lose('fuse')],
  ])('that is %s leaves the flow to CUBIC', (_, befall) => {
    const flow = Flow.reduced().run(4);
    befall(flow);
    expect(flow.window).toBe(70);
    expect(flow.withCubic(50).range(30)).toEqual([50, 50]);
  });
});

describe('where no queue shows, as behind a policer', () => {
  const policed = (verdict) => new Flow().with({ capacity: 1000 }).withCubic(100).run(1).lose(verdict);

  it("it stays out until CUBIC's window is a fifth above the one that met congestion", () => {
    expect(policed('unproven').withCubic(119).run(20).window).toBe(119);
    expect(policed('unproven').withCubic(121).run(20).window).toBeGreaterThan(200);
  });

  it('it stays out of a queue that has never held a fifth of the round trip', () => {
    const window = (packets) => new Flow().withCubic(packets).run(4).lose('overflow').withCubic(70).run(4).window;
    expect(window(118)).toBe(70);
    expect(window(122)).toBeGreaterThan(95);
  });

  it('it still climbs back after a fade', () => {
    expect(policed('fade').withCubic(70).run(20).window).toBeGreaterThan(200);
  });

  it('an earlier queue is forgotten after a few overflows with none', () => {
    const after = (overflows, queueMs = 0) => {
      const flow = Flow.reduced('unproven').with({ capacity: 1000 }).run(2);
      flow.with({ queueMs, rttMs: BASE_MS + queueMs });
      for (let i = 0; i < overflows; i++) flow.lose('overflow');
      return flow.withCubic(40).run(10).window > 40;
    };
    expect([after(1), after(2), after(2, 10)]).toEqual([true, false, true]);
  });
});
