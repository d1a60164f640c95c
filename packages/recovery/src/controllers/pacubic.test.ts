import { describe, expect, it } from 'vitest';
import { ackClock, grownTo, lost, newPath, packetsAt, rtt, segments } from '../testing/events.js';
import { pacubic } from './pacubic.js';

function afterLoss(location, nearRtt) {
  const path = newPath(nearRtt, 100);
  const controller = grownTo(pacubic(path), 1000);
  controller.onCongestion(lost(-101, location, packetsAt(-101)));
  return { path, controller };
}

describe("PACUBIC (the paper's §4.3.2)", () => {
  it.each([
    ['near', rtt(10), 970],
    ['near', rtt(50), 850],
    ['near', rtt(150), 700],
    ['near', undefined, 700],
    ['far', rtt(10), 700],
    ['unknown', rtt(10), 700],
  ])('after a %s loss with a near RTT of %o in 100 ms keeps %i of 1000 segments', (location, nearRtt, expected) => {
    expect(segments(afterLoss(location, nearRtt).controller)).toBeCloseTo(expected);
  });

  it.each([1, 3.606, 6])('follows the curve of C / r³ for %f s after a near loss', (t) => {
    // With r = 0.5, C is 3.2 and K is ∛(150 / 3.2) = 3.606 s.
    const { path, controller } = afterLoss('near', rtt(50));
    ackClock(controller, path, 0, 1000 * t);
    expect(Math.abs(segments(controller) - (3.2 * (t - 3.606) ** 3 + 1000))).toBeLessThan(1);
  });

  it('has one recovery period, so a far loss just after a near one goes unanswered', () => {
    const { controller } = afterLoss('near', rtt(10));
    controller.onCongestion(lost(-50, 'far', packetsAt(-150)));
    expect(segments(controller)).toBeCloseTo(970);
  });
});
