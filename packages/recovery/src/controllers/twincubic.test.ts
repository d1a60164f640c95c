import { describe, expect, it } from 'vitest';
import { cubic } from './cubic.js';
import { twincubic } from './twincubic.js';

const rtt = (value, minRtt = value) => ({ latestRtt: value, smoothedRtt: value, rttVar: 0, minRtt });
const newPath = (nearRtt) => ({ maxDatagramSize: 1200, bytesInFlight: 0, rtt: rtt(50), nearRtt, random: () => 0.5 });
const packetsAt = (...times) => times.map((timeSent) => ({ timeSent, size: 1200 }));
const acked = (now, packets) => ({
  now,
  packets,
  bytes: 1200 * packets.length,
  timeSent: packets.at(-1).timeSent,
  appLimited: false,
});
const lost = (now, location, packets) => ({ now, cause: 'loss', location, packets, timeSent: packets.at(-1).timeSent });

describe('twincubic', () => {
  it('is exactly CUBIC with no sidekick', () => {
    const history = (factory) => {
      const controller = factory(newPath(undefined));
      return Array.from({ length: 2000 }, (_, i) => {
        if (i % 300 === 299) controller.onCongestion(lost(50 + i, 'unknown', packetsAt(i)));
        else controller.onAck(acked(50 + i, packetsAt(i)));
        return [controller.congestionWindow, controller.pacingRate];
      });
    };
    expect(history(twincubic)).toEqual(history(cubic));
  });

  it.each(['far', 'unknown'])('keeps 0.7 of its window after a loss that is %s', (location) => {
    const controller = twincubic(newPath(rtt(2)));
    controller.onCongestion(lost(60, location, packetsAt(1)));
    expect(controller.congestionWindow).toBe(8400);
  });

  it('answers near losses with its rate cap, once in each near round trip, and keeps its window', () => {
    // Slow start wants 2 × 12000 / 50 = 480 bytes a millisecond. The cap starts at 12000 / 20 = 600.
    const controller = twincubic(newPath(rtt(20)));
    expect(controller.pacingRate).toBe(480);
    controller.onCongestion(lost(60, 'near', packetsAt(1, 15)));
    expect(controller.pacingRate).toBeCloseTo(600 * 0.7);
    controller.onCongestion(lost(60, 'near', packetsAt(22)));
    expect(controller.pacingRate).toBeCloseTo(600 * 0.7 * 0.7);
    expect(controller.congestionWindow).toBe(12_000);
  });

  it('raises the cap again as packets reach the proxy', () => {
    const controller = twincubic(newPath(rtt(20)));
    controller.onCongestion(lost(30, 'near', packetsAt(1)));
    for (let time = 25; time < 200; time += 2) controller.onQuack(acked(time + 20, packetsAt(time)));
    expect(controller.pacingRate).toBe(480);
  });

  it.each([
    ['a queue that has stood for a round trip is congestion', [10, 10, 10], 8400],
    ['a queue that drained in between is not', [10, 2, 10], 12_000],
    ['a small queue is not', [6, 6, 6], 12_000],
  ])('a near loss behind %s', (_, samples, window) => {
    const path = newPath(rtt(2));
    const controller = twincubic(path);
    for (const [i, sample] of samples.entries()) {
      path.nearRtt = rtt(sample, 2);
      controller.onQuack(acked(20 + 30 * i, packetsAt(30 * i)));
    }
    controller.onCongestion(lost(80, 'near', packetsAt(65)));
    expect(controller.congestionWindow).toBe(window);
  });
});
