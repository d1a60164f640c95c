import { describe, expect, it } from 'vitest';
import { CONTROLLERS } from './controllers/index.js';
import { Bottleneck } from './testing/bottleneck.js';
import { MSS } from './testing/events.js';
import { Sender } from './testing/sender.js';

/** Paces two datagrams a millisecond, so that its usual burst is four. */
const newSender = (window = Infinity) => new Sender({ window, pacingRate: 2 * MSS });

/** Sends all that may leave at `now`, and returns how many packets that was. */
function drain(sender, now) {
  let count = 0;
  for (; sender.path.sendTime(MSS, now) <= now; count++) sender.send(now);
  return count;
}

/** Wakes the sender after each gap in turn, from `start`, and returns its bursts. */
function bursts(sender, gaps, start = 0) {
  let now = start;
  drain(sender, now);
  return gaps.map((gap) => {
    now += gap;
    return drain(sender, now);
  });
}

const times = (count, ...gaps) => Array(count).fill(gaps).flat();
const sum = (values) => values.reduce((total, value) => total + value, 0);

describe('on a host that is habitually late', () => {
  it.each([
    ['tick every 15.6 ms', [15.6]],
    ['tick as often, while ACKs wake it in between', [...times(8, 0.5), 11.6, ...times(16, 0.5), 7.6, 15.6]],
    ['are 50 ms late', [50]],
  ])('keeps the rate with timers that %s', (_, cycle) => {
    const gaps = times(50, ...cycle);
    const half = gaps.length / 2;
    const sent = sum(bursts(newSender(), gaps).slice(half));
    expect(sent / sum(gaps.slice(half))).toBeCloseTo(2, 1);
  });

  it.each(['cubic', 'bbr', 'bbr1'])('%s fills a link though it runs only every 16 ms', (name) => {
    const link = new Bottleneck(CONTROLLERS[name], { rate: 2 * MSS });
    link.turnMs = 16;
    link.run(2000);
    expect(link.run(2000)).toBeGreaterThan(0.9);
  });

  it('makes up no more of a pause than twice its usual lateness', () => {
    expect(bursts(newSender(), [...times(10, 5.5), 45]).at(-1)).toBe(4 + 2 * 10);
  });

  it('never makes up more than 50 ms', () => {
    expect(bursts(newSender(), times(10, 200)).at(-1)).toBe(4 + 2 * 50);
  });

  it('goes back to short bursts once it is punctual', () => {
    expect(bursts(newSender(), [...times(10, 15.6), ...times(1500, 1), 15.6]).at(-1)).toBe(4);
  });
});

describe('on a host with good timers, a burst stays at four datagrams', () => {
  it.each([
    ['after one late wake', [...times(100, 1), 30]],
    ['after seven pauses in a row', times(7, 500)],
    ['when late wakes cost under a tenth of the time', times(20, ...times(100, 1), 8)],
    ['when a few pauses are among them', [...times(5, ...times(100, 1), 4), ...times(3, 500)]],
    ['when pauses come every second', times(12, ...times(500, 1), 500)],
    ['when every wake is 2 ms late', times(50, 2.5)],
  ])('%s', (_, gaps) => {
    expect(Math.max(...bursts(newSender(), gaps))).toBe(4);
  });

  it('and at ten after waits for data', () => {
    const sender = newSender();
    const counts = times(20, 0).map((_, i) => {
      sender.path.onAppLimited();
      return drain(sender, 30 * i);
    });
    expect(Math.max(...counts)).toBe(10);
  });

  it('and after waits for the window', () => {
    const sender = newSender(100 * MSS);
    drain(sender, 0);
    for (let i = 1; i < 20; i++) {
      // A run of datagrams that the window cannot hold.
      sender.path.sendTime(MSS, 30 * i - 30, 200);
      expect(drain(sender, 30 * i)).toBeLessThanOrEqual(4);
    }
  });
});
