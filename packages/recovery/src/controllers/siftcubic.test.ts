import { describe, expect, it } from 'vitest';
import { ackClock, grownTo, lost, newPath, packetsAt, rtt, signal } from '../testing/events.js';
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
