/** RFC 9959, on a link of 12 MB/s and 100 ms, which holds 1,000 packets. */
import { describe, expect, it, vi } from 'vitest';
import { CONTROLLERS } from './controllers/index.js';
import { customController } from './custom-controller.js';
import { Bottleneck } from './testing/bottleneck.js';
import { MSS } from './testing/events.js';

const SAVED = { bytes: 1000 * MSS, rttMs: 100, firstRttMs: 101 };

function start(link = {}, saved = SAVED, factory = CONTROLLERS.siftcubic) {
  const claimWindow = vi.fn(() => saved);
  const flow = new Bottleneck(factory, { rate: 10 * MSS, rttMs: 100, queueMs: 100, hints: { claimWindow }, ...link });
  /** The largest window of the next `ms`, in packets. */
  const peak = (ms: number) => {
    let most = 0;
    flow.run(ms, () => (most = Math.max(most, flow.sender.path.congestionWindow / MSS)));
    return most;
  };
  return { flow, path: flow.sender.path, claimWindow, peak };
}

it('keeps to the initial window for a round trip, and then paces half of the saved one over the next', () => {
  const { flow, path, peak, claimWindow } = start();
  expect(peak(100)).toBe(10);
  expect(claimWindow).not.toHaveBeenCalled();
  expect(peak(50)).toBe(500);
  expect(path.bytesInFlight / MSS).toBeGreaterThan(220);
  expect(path.bytesInFlight / MSS).toBeLessThan(280);
  expect(peak(50)).toBe(500);
  // A cold start is still under 200 packets here.
  flow.run(110);
  expect(flow.run(100)).toBeGreaterThan(0.9);
  expect(claimWindow).toHaveBeenCalledOnce();
});

it('stops doubling at the window that the path carried before', () => {
  const { flow, peak } = start({ queueMs: 40 });
  expect(peak(800)).toBeLessThan(1400);
  expect(flow.sender.repaired).toEqual([]);
});

it('goes on doubling where the path now carries much more', () => {
  const { peak } = start({ rate: 100 * MSS }, { ...SAVED, bytes: 200 * MSS });
  // Growth by 1.3 a round trip would reach under 2,500.
  expect(peak(850)).toBeGreaterThan(5000);
});

it('is not held at that window by a pause of the program', () => {
  const { flow, path, peak } = start({ rate: 100 * MSS }, { ...SAVED, bytes: 200 * MSS });
  while (flow.now < 500) flow.run(10, () => flow.now % 10 === 0 && path.onPause(flow.now));
  expect(peak(350)).toBeGreaterThan(4000);
});

it.each(['cubic', 'newreno', 'pacubic', 'bbr', 'bbr1'] as const)('leaves %s as it was published', (name) => {
  const { peak, claimWindow, path } = start({}, SAVED, customController(CONTROLLERS[name]));
  expect(peak(190)).toBeLessThan(50);
  expect([claimWindow.mock.calls, path.learned]).toEqual([[], undefined]);
});

it('works for the default when a module gives it', () => {
  expect(start({}, SAVED, customController(CONTROLLERS.siftcubic)).peak(150)).toBe(500);
});

describe('makes no jump', () => {
  it.each([
    ['at half the saved round trip', { rttMs: 49 }, SAVED],
    ['at over ten times the saved round trip', {}, { ...SAVED, rttMs: 9 }],
    ['when the first burst shows a path that is twenty times slower', { rate: MSS / 2 }, SAVED],
    ['when the first burst meets a standing queue', { rttMs: 130 }, SAVED],
  ])('%s', (_, link, saved) => {
    expect(start(link, saved).peak(1.9 * (link.rttMs ?? 100))).toBeLessThanOrEqual(20);
  });

  it('after congestion in the first round trip, and leaves the saved window to others', () => {
    const { flow, path, peak, claimWindow } = start();
    flow.run(50);
    path.onMarked(1, 0, 50);
    expect(peak(200)).toBeLessThan(20);
    expect(claimWindow).not.toHaveBeenCalled();
  });

  it.each([
    [undefined, 1],
    [0.02, 3],
  ])('with a remembered loss of %s, after %d of the first ten packets are lost', (randomLoss, count) => {
    const { flow, peak } = start({ hints: { claimWindow: () => SAVED, randomLoss } });
    let sent = 0;
    flow.drops = () => ++sent <= 2 * count && sent % 2 === 0;
    expect(peak(290)).toBeLessThan(50);
  });

  it('until there is data for it', () => {
    const { flow, peak, claimWindow } = start();
    flow.run(50);
    flow.busy = false;
    flow.run(500);
    expect(claimWindow).not.toHaveBeenCalled();
    flow.busy = true;
    expect(peak(60)).toBe(500);
  });
});

it('keeps only the part of the jump that was used', () => {
  const { flow, path } = start();
  flow.run(120);
  flow.busy = false;
  const used = path.bytesInFlight;
  flow.run(300);
  expect(used / MSS).toBeGreaterThan(60);
  expect(path.congestionWindow).toBeLessThanOrEqual(2 * used);
});

it('jumps only once all that was sent before the first ACK has been acknowledged', () => {
  const { flow, path, claimWindow } = start();
  flow.run(1);
  flow.sender.send(50, 30).ack(100, [[0, 9]]);
  path.sendTime(MSS, 100);
  expect(claimWindow).not.toHaveBeenCalled();
  flow.sender.ack(150, [[0, 39]]).send(150, 200);
  path.sendTime(MSS, 150);
  expect(path.congestionWindow / MSS).toBe(500);
});

it('jumps to 6 MiB at most', () => {
  expect(start({ rate: 1e7 }, { ...SAVED, bytes: 1e9 }).peak(102)).toBe((6 * 2 ** 20) / MSS);
});

it('gives up the jump after a round trip with no ACK, and after persistent congestion', () => {
  const [silent, broken] = [start(), start()];
  for (const { peak } of [silent, broken]) expect(peak(110)).toBe(500);
  silent.path.sendTime(MSS, 220);
  expect(silent.path.congestionWindow).toBe(silent.path.bytesInFlight);
  broken.path.onPersistentCongestion(110);
  expect(broken.path.congestionWindow).toBe(2 * MSS);
  // Only the packets of the next round trip, which are few, may count towards the threshold.
  expect(broken.peak(1000)).toBeLessThan(30);
});

it('retreats when the round trip halves during the jump', () => {
  const { flow, path, peak } = start();
  expect(peak(110)).toBe(500);
  flow.sender.ack(140, [[10, 10]]);
  expect(path.congestionWindow / MSS).toBeLessThan(20);
});

it('takes back a retreat when its only loss was a late packet', () => {
  const { flow, path } = start();
  flow.run(203);
  flow.sender.ack(215, [
    [10, 49],
    [51, 60],
  ]);
  expect(path.congestionWindow / MSS).toBeLessThan(50);
  flow.sender.ack(216, [[10, 60]]).ack(320, [[10, 400]]);
  expect(path.congestionWindow / MSS).toBeGreaterThan(450);
});

describe('after congestion in the jump', () => {
  function retreat() {
    const started = start();
    const { flow } = started;
    // As a policer would, this passes the first burst and a fifth of the jump.
    let passed = 0;
    flow.drops = (now) => now > 100 && now < 230 && ++passed > 100 && passed % 10 > 0;
    while (!flow.sender.repaired.length || started.path.congestionWindow > 400 * MSS) flow.run(1);
    return started;
  }

  it('falls to half of what got through, and stays there until the jump has drained', () => {
    const { flow, path, peak } = retreat();
    const window = path.congestionWindow;
    expect(window).toBeLessThanOrEqual(flow.delivered / 2 + 5 * MSS);
    expect(peak(50)).toBe(window / MSS);
    expect(path.learned.window).toBeUndefined();
  });

  it('ends slow start at half of all that got through', () => {
    const { flow, path, peak } = retreat();
    flow.run(100);
    const through = flow.delivered / MSS;
    expect(peak(400)).toBeLessThan(through / 2 + 10);
    expect(path.congestionWindow / MSS).toBeGreaterThan(50);
  });
});

it('does not retreat from a loss that chance explains', () => {
  const { flow, path } = start({ hints: { claimWindow: () => SAVED, randomLoss: 0.01 } });
  flow.loseEvery = 101;
  flow.run(330);
  expect(flow.sender.repaired.length).toBeGreaterThan(2);
  expect(path.congestionWindow / MSS).toBeGreaterThan(500);
});

it.each([
  [undefined, 'unproven'],
  [0.02, 'random'],
])('with a remembered random loss of %s, a first loss after 300 packets is %s', (randomLoss, verdict) => {
  const { flow } = start({ rate: 2 * MSS, hints: { randomLoss } });
  const onCongestion = vi.fn();
  flow.controller.onCongestion = onCongestion;
  flow.loseEvery = 450;
  while (onCongestion.mock.calls.length === 0) flow.run(1);
  expect(onCongestion.mock.calls[0][0].verdict).toBe(verdict);
});

describe('what is saved', () => {
  it('is what the path carries, without its queue, and follows the path down', () => {
    const { flow, path } = start({ rate: 2 * MSS, hints: {} });
    flow.run(3000);
    expect(path.learned.window.bytes / MSS).toBeCloseTo(200, -1.3);
    expect(path.learned.window).toMatchObject({ rttMs: 101, firstRttMs: 105 });
    flow.rate = MSS;
    flow.run(3000);
    expect(path.learned.window.bytes / MSS).toBeCloseTo(100, -1.3);
  });

  it('outlasts a spell with little to send', () => {
    const { flow, path } = start({ rate: 2 * MSS, hints: {} });
    flow.run(2000);
    for (let i = 0; i < 20; i++) {
      flow.busy = false;
      flow.run(300);
      flow.sender.recovery.probes.application = 1;
    }
    expect(path.learned.window.bytes / MSS).toBeGreaterThan(180);
    expect(path.learned.windowAt).toBeLessThan(2300);
  });

  it('is nothing after a small transfer', () => {
    const { flow, path } = start({ hints: {} });
    flow.run(350);
    expect(path.learned.window).toBeUndefined();
  });
});
