import { describe, expect, it } from 'vitest';
import { SIFT_THRESHOLDS } from '../segment/thresholds.js';
import { ackClock, acked, grownTo, lost, MSS, newPath, packetsAt, rtt, segments, signal } from '../testing/events.js';
import { ROUND_MS, Rounds, seeded } from '../testing/rounds.js';
import { bbr } from './bbr/bbr.js';
import { cubic } from './cubic.js';
import { siftcubic, twincubic } from './siftcubic.js';

const mean = (values) => values.reduce((a, b) => a + b) / values.length;
/** A near bottleneck that carries 100 packets a round, with an endless queue. */
const queueMs = (window) => (ROUND_MS * Math.max(window - 100, 0)) / 100;

describe('siftcubic', () => {
  it.each([siftcubic, twincubic])('answers loss exactly as CUBIC does where it has no verdict', (factory) => {
    const history = (make) => {
      const path = newPath(undefined);
      const controller = grownTo(make(path), 30);
      return Array.from({ length: 12 }, (_, i) => {
        const now = 100 + 1000 * i;
        controller.onCongestion(i === 8 ? signal('persistent', now) : lost(now, 'unknown', packetsAt(now - 50)));
        ackClock(controller, path, now, now + 900);
        return [controller.congestionWindow, controller.pacingRate];
      });
    };
    expect(history(factory)).toEqual(history(cubic));
  });

  it.each([
    ['far', false, 8400],
    ['unknown', false, 8400],
    ['near', false, 8400],
    ['near', true, 12_000],
  ])('after a loss that is %s, and random: %s, has a window of %i', (location, looksRandom, window) => {
    const controller = siftcubic(newPath(rtt(2)));
    controller.onCongestion({ ...lost(60, location, packetsAt(1)), looksRandom });
    expect(controller.congestionWindow).toBe(window);
  });

  it.each([
    [1200, 12_000],
    [1472, 14_720],
    [9000, 18_000],
  ])('starts, when datagrams turn out to hold %i bytes, with a window of %i (RFC 9002 §7.2)', (size, window) => {
    const path = newPath(undefined);
    const controller = siftcubic(path);
    path.maxDatagramSize = size;
    expect(controller.congestionWindow).toBe(window);
  });
});

/** The controller on a path of 50 ms, whose model says whatever the test wants. */
class Driven {
  now = 1000;
  segment = { rttMs: 50, roundMs: 50, queueMs: 0, jitterMs: 4, spreadMs: 0, thresholds: SIFT_THRESHOLDS };
  path = { ...newPath(undefined), near: undefined, sift: () => this.segment };
  controller = siftcubic(this.path);

  /** It is left in congestion avoidance, with a window of 70 packets that has had time to act. */
  static reduced(verdict = 'overflow', thresholds = {}) {
    const flow = new Driven();
    flow.segment.thresholds = { ...SIFT_THRESHOLDS, ...thresholds };
    grownTo(flow.controller, 100);
    return flow.lose(verdict).wait(200);
  }

  get window() {
    return segments(this.controller);
  }

  queue(queueMs) {
    Object.assign(this.segment, { queueMs, rttMs: 50 + queueMs });
    return this;
  }

  lose(verdict, location = 'unknown', packets = packetsAt(this.now - 1)) {
    const looksRandom = location === 'near' && verdict === 'random';
    this.controller.onCongestion({ ...lost(this.now, location, packets), verdict, looksRandom });
    return this;
  }

  /** Time passes, and ends with an ACK that grows nothing. */
  wait(ms) {
    this.now += ms;
    this.controller.onAck(acked(this.now, packetsAt(this.now - 50), true));
    return this;
  }

  /** Acknowledges `packets`, or else a window, in each round trip. */
  run(rounds, { packets = undefined, appLimited = false } = {}) {
    for (const end = this.now + 50 * rounds; this.now < end; this.now += 50 / (packets ?? this.window)) {
      this.controller.onAck(acked(this.now, packetsAt(this.now - 50), appLimited));
    }
    return this;
  }
}

describe('a verdict', () => {
  it.each([
    ['drain', 75],
    ['unproven', 70],
    ['overflow', 70],
    ['early-drop', 70],
    ['fade', 70],
    ['fuse', 70],
  ])('of %s leaves %i packets of 100', (verdict, window) => {
    expect(Driven.reduced(verdict).window).toBeCloseTo(window);
  });

  it('from quACKs reduces the window once in a whole round trip, however soon they come', () => {
    const again = (afterMs) => Driven.reduced().lose('overflow', 'near').wait(afterMs).lose('overflow', 'near').window;
    expect(again(45)).toBeCloseTo(49);
    expect(again(55)).toBeCloseTo(34.3);
  });

  it('of random is overruled by a wrapper that clears looksRandom on a near loss', () => {
    const flow = Driven.reduced();
    flow.path.near = { queueMs: 0 };
    flow.controller.onCongestion({ ...lost(flow.now, 'near', packetsAt(1199)), verdict: 'random', looksRandom: false });
    expect(flow.window).toBeCloseTo(49);
  });

  it("of random leaves 0.35 of Reno's growth after the next reduction, and after that one only", () => {
    const flow = Driven.reduced().lose('overflow').wait(200).lose('overflow').wait(200);
    /** RFC 9438 §4.3. At a small window Reno outgrows the curve, by 3 * 0.3 / 1.7 packets in a round trip. */
    const shareOfReno = () => {
      const before = flow.lose('overflow').wait(200).window;
      flow.controller.onAck(acked(flow.now, packetsAt(...Array(10).fill(flow.now - 1))));
      return (flow.window - before) / (((0.9 / 1.7) * 10) / before);
    };
    flow.lose('random');
    expect(shareOfReno()).toBeCloseTo(0.35);
    expect(shareOfReno()).toBeCloseTo(1);
  });

  it("of random leaves 0.35 of CUBIC's constant, so the way back takes longer", () => {
    const secondsBack = (flow) => {
      grownTo(flow.controller, 1000);
      const from = flow.lose('overflow').now;
      while (flow.window < 990) flow.run(1);
      return (flow.now - from) / 1000;
    };
    // RFC 9438 §4.2: the curve is 10 packets short of its plateau at (∛300 - ∛10) / ∛C seconds.
    expect(secondsBack(new Driven())).toBeCloseTo(6.16, 0.7);
    expect(secondsBack(new Driven().lose('random'))).toBeCloseTo(8.74, 0.7);
  });
});

it.each(['growthShare', 'delayBeta', 'regrowth', 'probeRounds', 'emptyShare'])(
  'the window stays a number with %s at 0 and at 1',
  (name) => {
    for (const value of [0, 1]) {
      const flow = Driven.reduced('fade', { [name]: value })
        .lose('random')
        .lose('fade');
      expect(flow.run(12, { packets: 50 }).window).toBeGreaterThan(40);
    }
  },
);

describe('pacing', () => {
  it.each([
    [40, 1],
    [60, 1.2],
    [200, 1.5],
  ])('with a smoothed RTT of %i ms, where 50 has stood, runs at %f times the usual rate', (smoothedRtt, factor) => {
    const flow = Driven.reduced();
    flow.path.rtt = rtt(smoothedRtt);
    expect(flow.controller.pacingRate).toBeCloseTo((factor * 1.25 * 70 * MSS) / smoothedRtt);
  });
});

describe('the delay window', () => {
  const faded = (thresholds = {}) => Driven.reduced('fade', thresholds);

  it('counts where it is the larger, and is paced at its own rate', () => {
    const [flow, plain] = [faded().run(16), faded({ regrowth: 0 }).run(16)];
    expect(flow.window).toBeGreaterThan(1.5 * plain.window);
    expect(flow.controller.pacingRate).toBeCloseTo((1.25 * flow.window * MSS) / 50);
  });

  it('is reduced by congestion, and not by an excused loss', () => {
    const flow = faded().run(16);
    const before = flow.window;
    expect(flow.queue(14).lose('random').window).toBe(before);
    expect(flow.lose('unproven').window).toBeCloseTo(0.75 * before);
  });

  it("answers its own queue, so that CUBIC's window is not trimmed for it", () => {
    const left = (queueMs) => faded().run(16).queue(queueMs).lose('random').queue(0).wait(200).lose('fuse').window;
    expect(left(14)).toBe(left(0));
  });

  it('is forgotten at a retreat of Careful Resume', () => {
    const flow = faded().run(16);
    flow.controller.onCarefulResume({ window: 20 * MSS, threshold: 10 * MSS });
    expect(flow.window).toBe(20);
  });

  it('adds nothing to slow start', () => {
    expect(new Driven().run(10, { packets: 8 }).window).toBe(90);
  });
});

describe('a trim', () => {
  /** 14 ms of queue, of which 4 may be jitter, in a round trip of 64. */
  const TRIMMED = (70 * 54) / 64;
  const trimmed = () => Driven.reduced().queue(14).lose('random');

  it('takes off the window, at an excused loss, what would drain the queue', () => {
    expect(trimmed().window).toBeCloseTo(TRIMMED);
  });

  it('takes no more than a loss would, and once', () => {
    expect(Driven.reduced().queue(100).lose('random').wait(50).lose('random').window).toBeCloseTo(49);
  });

  it.each([
    [9, 4],
    [6, 1],
  ])('spares a queue of %i ms, which is near a jitter of %i ms or under an eighth of the RTT', (queueMs, jitterMs) => {
    const flow = Driven.reduced().queue(queueMs);
    flow.segment.jitterMs = jitterMs;
    expect(flow.lose('random').window).toBeCloseTo(70);
  });

  it('waits for slow start to end, and for a reduction to act', () => {
    expect(new Driven().queue(14).lose('random').window).toBe(10);
    expect(Driven.reduced().lose('overflow').wait(100).queue(14).lose('random').window).toBeCloseTo(49);
  });

  it('stands if most of the queue drains, and is taken back after three round trips if not', () => {
    expect(trimmed().queue(7).wait(160).window).toBeCloseTo(TRIMMED);
    expect(trimmed().queue(9).wait(140).window).toBeCloseTo(TRIMMED);
    expect(trimmed().queue(9).wait(160).window).toBeCloseTo(70);
  });

  it('that failed lets the queue double before the next, for some seconds', () => {
    const next = (queueMs, afterMs) => trimmed().wait(160).wait(afterMs).queue(queueMs).lose('random').window;
    expect(next(27, 0)).toBeCloseTo(70);
    expect(next(29, 0)).toBeLessThan(60);
    expect(next(14, 6000)).toBeCloseTo(TRIMMED);
  });

  it('gives way to congestion, so that one queue costs one reduction', () => {
    expect(trimmed().wait(50).lose('overflow').window).toBeCloseTo(49);
  });

  it.each([
    ['near', 6, 70],
    ['near', 8, TRIMMED],
    ['far', 6, TRIMMED],
  ])('at a %s loss, with %i ms of 14 queued before the proxy, leaves %d packets', (location, queueMs, window) => {
    const flow = Driven.reduced().queue(14);
    flow.path.near = { queueMs };
    expect(flow.lose('random', location).window).toBeCloseTo(window);
  });
});

describe('slow start', () => {
  /** The link carries 40 packets in 50 ms. With 4 ms of jitter, the path holds 43.2. */
  const LIMIT = 1.3 * 43.2;
  const started = (latestRtt, flow = new Driven()) => {
    flow.path.rtt.latestRtt = latestRtt;
    return flow.run(4, { packets: 40 });
  };

  it('ends at 1.3 times what the path carries, once the RTT is an eighth above the jitter', () => {
    expect(started(60).window).toBe(170);
    expect(started(61).window / LIMIT).toBeCloseTo(1, 1);
  });

  it('goes on when the path then carries more', () => {
    expect(started(61).run(4, { packets: 80 }).window / LIMIT).toBeCloseTo(2, 0.7);
  });

  it('is not ended by one late ACK', () => {
    const flow = started(50);
    flow.path.rtt.latestRtt = 100;
    flow.wait(5);
    expect(started(50, flow).window).toBe(330);
  });

  it('is over if the rest of that flight shows an overflow', () => {
    const flow = new Driven().lose('unproven');
    expect(started(50, flow.lose('overflow').wait(160)).window).toBeLessThan(30);
  });

  it('goes on three times after an unproven loss that no queue bears out', () => {
    const after = (losses, queueMs = 0) => {
      const flow = new Driven().queue(queueMs);
      for (let i = 0; i < losses; i++) flow.lose('unproven').wait(160);
      return started(50, flow).window > 100;
    };
    expect([after(3), after(4), after(1, 30)]).toEqual([true, false, false]);
  });

  it('allows for the spread of jitter, which looks like a queue', () => {
    const flow = new Driven();
    flow.segment.spreadMs = 20;
    expect(started(70, flow).window).toBe(170);
  });

  it('is over after a loss', () => {
    expect(started(50, new Driven().lose('overflow').wait(60)).window).toBeLessThan(30);
  });

  it('after an outage begins at two packets and has a threshold, whatever ACKs come late', () => {
    const flow = started(50);
    flow.controller.onCongestion(signal('persistent', flow.now));
    flow.controller.onSpuriousLoss(packetsAt(990)[0]);
    expect(flow.window).toBe(2);
    expect(started(50, flow).window / (0.7 * 170)).toBeCloseTo(1, 1);
  });

  it('resumes, and still ends by measurement, when that loss proves spurious', () => {
    const resumed = () => {
      const packets = packetsAt(990);
      const flow = new Driven().lose('overflow', 'unknown', packets);
      flow.controller.onSpuriousLoss(packets[0]);
      return flow;
    };
    expect(started(50, resumed()).window).toBe(170);
    expect(started(61, resumed()).window / LIMIT).toBeCloseTo(1, 1);
  });
});

it('BBR, unlike CUBIC, is spared the losses that look random', () => {
  const gain = (factory) => {
    const window = (loss) => {
      const random = seeded(1);
      const isLost = (i, size) => i >= 200 || (size > 16 && random() < loss);
      return mean(new Rounds(factory).run(80, { queueMs, isLost }).windows);
    };
    return window(0.05) / window(0);
  };
  expect(gain(bbr)).toBeGreaterThan(0.7);
  expect(gain(cubic)).toBeLessThan(0.3);
});
