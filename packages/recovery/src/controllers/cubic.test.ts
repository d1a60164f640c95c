import { describe, expect, it } from 'vitest';
import { Bottleneck } from '../testing/bottleneck.js';
import { ackClock, acked, grownTo, lost, MSS, newPath, packetsAt, rtt, segments, signal } from '../testing/events.js';
import { cubic } from './cubic.js';

/** A window of `count` segments that met a loss just before time 0. With 100, K is ∛(30 / 0.4) = 4.217 s. */
function reduced(count = 100, rttMs = 200) {
  const path = newPath(undefined, rttMs);
  const controller = grownTo(cubic(path), count);
  const packets = packetsAt(-rttMs - 1, -rttMs - 1);
  controller.onCongestion(lost(-rttMs - 1, 'far', packets));
  return { path, controller, packets };
}

describe('CUBIC (RFC 9438)', () => {
  it('keeps 0.7 of the window, once for each recovery period', () => {
    const { controller } = reduced();
    controller.onCongestion(lost(0, 'near', packetsAt(-300)));
    expect(segments(controller)).toBe(70);
    controller.onCongestion(signal('ecn', 200, 0));
    expect(segments(controller)).toBeCloseTo(49);
  });

  it.each([2, 4.217, 8])('is within a segment of 0.4(t - K)³ + W_max after %f s', (t) => {
    const { path, controller } = reduced();
    ackClock(controller, path, 0, 1000 * t);
    expect(Math.abs(segments(controller) - (0.4 * (t - 4.217) ** 3 + 100))).toBeLessThan(1);
  });

  it('grows as Reno would on a short path: 9/17 of a segment a round up to the old window, then one', () => {
    const { path, controller } = reduced(30, 2);
    ackClock(controller, path, 0, 2 * 17);
    expect(segments(controller)).toBeCloseTo(30, 0);
    ackClock(controller, path, 2 * 17, 2 * 27);
    expect(segments(controller)).toBeCloseTo(40, 0);
  });

  it('aims lower when a loss comes before the old maximum (fast convergence)', () => {
    const { path, controller } = reduced();
    controller.onCongestion(lost(0, 'far', packetsAt(0)));
    // W_max is 70 × 1.7 / 2 = 59.5 and K is ∛(10.5 / 0.4) = 2.97 s.
    ackClock(controller, path, 201, 201 + 2970);
    expect(segments(controller)).toBeCloseTo(59.5, 0);
  });

  it.each(['idle', 'application-limited'])('leaves %s time out of its curve', (period) => {
    const { path, controller } = reduced();
    ackClock(controller, path, 0, 2000);
    for (let now = 2000; period !== 'idle' && now < 60_000; now += 100) {
      controller.onAck(acked(now, packetsAt(now - 200), true));
    }
    ackClock(controller, path, 60_000, 62_217);
    expect(segments(controller)).toBeCloseTo(100, 0);
  });

  it('grows by no more than half in a round trip', () => {
    const { controller } = reduced();
    controller.onAck(acked(60_000, packetsAt(...Array(70).fill(0))));
    expect(segments(controller)).toBe(105);
  });

  it('takes a reduction back only when every one of its losses was spurious', () => {
    const { controller, packets } = reduced();
    controller.onSpuriousLoss(packets[0]);
    expect(segments(controller)).toBe(70);
    controller.onSpuriousLoss(packets[1]);
    expect(segments(controller)).toBe(100);
  });

  it('lets a reduction stand if a packet of its period was marked', () => {
    const { controller, packets } = reduced();
    controller.onCongestion(signal('ecn', 0, -300));
    for (const packet of packets) controller.onSpuriousLoss(packet);
    expect(segments(controller)).toBe(70);
  });

  it('after persistent congestion starts slowly up to the threshold, and then on a new curve', () => {
    const { path, controller } = reduced();
    controller.onCongestion(signal('persistent', 0));
    controller.onAck(acked(0, packetsAt(-300)));
    expect(segments(controller)).toBe(3);
    controller.onAck(acked(0, packetsAt(...Array(100).fill(-200))));
    expect(segments(controller)).toBe(70);
    // The old curve would be at 96 by now. The new one is at 73.2, under Reno's ten rounds.
    ackClock(controller, path, 0, 2000);
    expect(segments(controller)).toBeCloseTo(80, 0);
  });

  it.each([
    ['loss', 2],
    ['ecn', 1],
  ])('under lasting %s falls to %i segments', (cause, floor) => {
    const controller = cubic(newPath());
    for (let time = 0; time < 1000; time += 100) controller.onCongestion(signal(cause, time + 50, time));
    expect(segments(controller)).toBe(floor);
  });

  it('halves its rate for each further mark at one segment, until a packet comes through unmarked', () => {
    const controller = cubic(newPath());
    // 10 × 0.7⁷ is the first under one segment.
    const rates = Array.from({ length: 9 }, (_, i) => {
      controller.onCongestion(signal('ecn', 100 * i + 50, 100 * i));
      return controller.pacingRate;
    });
    expect(rates.slice(6)).toEqual([48, 24, 12]);
    controller.onAck(acked(950, packetsAt(900), true));
    expect(controller.pacingRate).toBe(48);
  });

  it('fills a path of 500 Mbit/s and 100 ms within two seconds', () => {
    const link = new Bottleneck(cubic, { rate: 62_500, rttMs: 100, queueMs: 100 });
    link.run(2000);
    expect(link.run(1000)).toBeGreaterThan(0.99);
  });
});

describe('HyStart++ (RFC 9406)', () => {
  /** Each round has `acks` ACKs of one segment. Returns what the last ACK of each adds to the window. */
  function growth(rtts, acks = 10) {
    const path = newPath();
    const controller = cubic(path);
    return rtts.map((sample, round) => {
      path.rtt = rtt(sample);
      let before = 0;
      for (let i = 0; i < acks; i++) {
        before = controller.congestionWindow;
        controller.onAck(acked(1000 * round + sample, packetsAt(1000 * round)));
      }
      return (controller.congestionWindow - before) / MSS;
    });
  }

  it.each([
    [16, 4],
    [80, 10],
    [400, 16],
  ])('grows a quarter as fast once a round trip of %i ms rises by %i ms', (base, threshold) => {
    expect(growth([base, base + threshold - 0.1])).toEqual([1, 1]);
    expect(growth([base, base + threshold])).toEqual([1, 0.25]);
  });

  it('decides on the eighth sample of a round, so the ninth is the first to be slowed', () => {
    expect([growth([80, 120], 8), growth([80, 120], 9)]).toEqual([
      [1, 1],
      [1, 0.25],
    ]);
  });

  it('resumes slow start if the rise does not last', () => {
    expect(growth([80, 90, 89])).toEqual([1, 0.25, 1]);
  });

  it('ends slow start after five conservative rounds', () => {
    const steps = growth([80, 90, 90, 90, 90, 90, 90]);
    expect(steps.slice(0, 6)).toEqual([1, 0.25, 0.25, 0.25, 0.25, 0.25]);
    expect(steps[6]).toBeLessThan(0.03);
  });
});
