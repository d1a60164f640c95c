import { describe, expect, it } from 'vitest';
import { bbr } from './controllers/bbr/bbr.js';
import { cubic } from './controllers/cubic.js';
import { siftcubic } from './controllers/siftcubic.js';
import { MSS } from './testing/events.js';
import { Sender } from './testing/sender.js';

/** Sends all that may leave at `now`, and returns how many packets that was. */
function drain(sender, now) {
  let count = 0;
  for (; sender.path.sendTime(MSS, now) <= now; count++) sender.send(now);
  return count;
}

describe('the window', () => {
  it('admits no datagram that does not fit whole', () => {
    const sender = new Sender({ window: 4.9 * MSS });
    expect([drain(sender, 0), sender.path.sendTime(MSS, 0)]).toEqual([4, Infinity]);
  });

  it('admits one datagram however small it is', () => {
    expect(drain(new Sender({ window: -1 }), 0)).toBe(1);
  });

  it.each([
    [{ window: Number.NaN }, /congestionWindow is NaN/],
    [{ pacingRate: 0 }, /pacingRate is 0/],
    [{ controller: () => ({}) }, /needs onAck\(\) and onCongestion\(\)/],
  ])('names the fault of a broken controller: %o', (options, message) => {
    expect(() => drain(new Sender(options), 0)).toThrow(message);
  });
});

describe('pacing (RFC 9002 §7.7)', () => {
  it('allows a burst of ten datagrams, then 1.25 windows in each round trip', () => {
    const sender = new Sender({ window: 80 * MSS }).send(0).ack(100, [[0]]);
    expect([drain(sender, 100), sender.path.sendTime(MSS, 100)]).toEqual([10, 101]);
    expect([drain(sender, 101), drain(sender, 104)]).toEqual([1, 3]);
  });

  it('lets a busy sender that wakes late catch up by four datagrams, which a short queue can hold', () => {
    const sender = new Sender({ window: Infinity, pacingRate: MSS });
    expect([drain(sender, 0), drain(sender, 20)]).toEqual([10, 4]);
  });

  it.each([
    [1.25, 4],
    [1, 10],
  ])('at %d windows a round trip, lets %d datagrams go after a wait for ACKs', (gain, burst) => {
    const sender = new Sender({ window: 20 * MSS, pacingRate: (gain * 20 * MSS) / 100 }).send(0).ack(100, [[0]]);
    for (let now = 100; now < 200; now++) drain(sender, now);
    expect(sender.path.sendTime(MSS, 200)).toBe(Infinity);
    expect(drain(sender.ack(300, [[1, 20]]), 300)).toBe(burst);
  });

  it('saves up no more than one burst while idle', () => {
    const sender = new Sender({ window: Infinity, pacingRate: MSS });
    drain(sender, 0);
    sender.path.onAppLimited();
    expect(drain(sender, 60_000)).toBe(10);
  });

  it('keeps a high rate with a timer that ticks every 2 ms', () => {
    const sender = new Sender({ window: Infinity, pacingRate: 50 * MSS });
    expect([0, 2, 4].map((now) => drain(sender, now))).toEqual([100, 100, 100]);
  });

  it('is ready at each deadline that it gives', () => {
    const sender = new Sender({ window: Infinity, pacingRate: 777.7 });
    let now = 1e7;
    drain(sender, now);
    for (let i = 0; i < 200; i++) {
      now = sender.path.sendTime(MSS, now);
      expect(drain(sender, now)).toBe(1);
    }
  });
});

describe('application-limited periods (RFC 9002 §7.8)', () => {
  const appLimited = (sender, now, range) => sender.ack(now, [range]).ackEvents.at(-1).appLimited;

  it('marks the packets sent since the window was last full', () => {
    const sender = new Sender();
    drain(sender, 0);
    expect(appLimited(sender, 100, [0, 9])).toBe(false);
    expect(appLimited(sender.send(200, 3), 300, [0, 12])).toBe(true);
  });

  it.each([
    [16, false],
    [100, true],
  ])('when the pacer holds back the 11th packet of a window of %i, reports %s', (window, expected) => {
    const sender = new Sender({ window: window * MSS });
    expect(drain(sender, 0)).toBe(10);
    expect(appLimited(sender, 100, [0, 9])).toBe(expected);
  });
});

describe('a slow sender', () => {
  it.each([
    ['siftcubic', [2, 2], siftcubic],
    ['cubic', [1, 2], cubic],
    ['bbr', [1, 2], bbr],
  ])('under %s gathers %j datagrams, without a proxy and with one', (_, expected, controller) => {
    const sender = new Sender({ controller }).send(0).ack(100, [[0]]);
    const alone = sender.path.quantum(MSS);
    expect([alone, sender.send(100).quack(102, [1]).path.quantum(MSS)]).toEqual(expected);
  });

  it('sends pairs from a window of four datagrams once its controller sifts, and of six with only a proxy', () => {
    const quanta = (prepare) =>
      [3, 4, 5, 6].map((packets) => {
        const sender = new Sender({ window: packets * MSS });
        prepare(sender);
        return sender.path.quantum(MSS);
      });
    expect(quanta((sender) => sender.path.sift())).toEqual([1, 2, 2, 2]);
    expect(quanta((sender) => sender.send(0).quack(2, [0]))).toEqual([1, 1, 1, 2]);
  });
});

describe('a controller hears that a packet is discarded', () => {
  it('when its keys go, if it was in flight', () => {
    const space = 'handshake';
    const sender = new Sender().send(0, 2, { space }).send(0, 1, { space, kind: 'untimed' });
    sender.ack(50, [[0]], { space }).recovery.discard(space);
    expect(sender.discarded).toEqual([1]);
  });

  it('when it was a probe of the MTU and is lost, but not when it was a bare ACK', () => {
    const sender = new Sender().send(0, 1, { kind: 'mtu-probe' }).send(0, 1, { kind: 'untimed' }).send(0, 3);
    sender.ack(50, [[2, 4]]);
    expect([sender.discarded, sender.congestion]).toEqual([[0], []]);
  });

  it('when it arrives after all, while its loss waits for a quACK', () => {
    const sender = new Sender().send(0).quack(5, [0]).send(10, 4);
    sender.ack(20, [[0], [2, 4]]).ack(21, [[0, 4]]);
    expect([sender.discarded, sender.spurious, sender.congestion]).toEqual([[1], [], []]);
  });
});

it.each([false, true])('takes a first far loss after a clean past for congestion; ACK reduction: %s', (isReduced) => {
  const verdicts = [];
  const controller = (path) => {
    path.sift();
    return { congestionWindow: 10 * MSS, onAck() {}, onCongestion: ({ verdict }) => verdicts.push(verdict) };
  };
  const sender = new Sender({ controller, quacksAdvanceWindow: isReduced });
  for (let round = 0; round <= 50; round++) {
    const numbers = Array.from({ length: 10 }, (_, i) => 10 * round + i);
    sender.send(50 * round, 10).quack(50 * round + 2, numbers);
    sender.ack(50 * round + 50, [[numbers[round === 50 ? 1 : 0], numbers[9]]]);
  }
  expect(verdicts).toEqual(['unproven']);
});
