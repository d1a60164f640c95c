import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { MSS } from './testing/events.js';
import { Sender } from './testing/sender.js';

describe('loss thresholds (RFC 9002 §6.1)', () => {
  it('declares a packet lost once the third after it is acknowledged', () => {
    const sender = new Sender().send(0, 5).ack(100, [[1, 2]]);
    expect(sender.repaired).toEqual([]);
    expect(sender.ack(100, [[1, 3]]).repaired).toEqual([0]);
    expect([sender.congestion, sender.path.bytesInFlight]).toEqual([[['loss', 'unknown', 0]], MSS]);
  });

  it.each([
    ['9/8 of the round trip', 80, 90],
    ['the timer granularity, if that is longer', 0.1, 1],
  ])('declares an overtaken packet lost after %s', (_, rtt, expected) => {
    const sender = new Sender().send(0, 2).ack(rtt, [[1]]);
    expect([sender.repaired, sender.timeout]).toEqual([[], expected]);
    expect([sender.expire().repaired, sender.timeout]).toEqual([[0], Infinity]);
  });

  it('does not count a skipped packet number towards the threshold', () => {
    const sender = new Sender().send(0);
    sender.recovery.onPacketSent('application', 3, 'data', MSS, false, undefined, 0);
    expect(sender.ack(100, [[3]]).repaired).toEqual([]);
  });

  it.each(['mtu-probe', 'untimed'])('takes the loss of a packet of kind %s for no sign of congestion', (kind) => {
    const sender = new Sender()
      .send(0, 1, { kind })
      .send(0, 3)
      .ack(100, [[1, 3]]);
    expect([sender.repaired, sender.congestion, sender.path.bytesInFlight]).toEqual([[0], [], 0]);
  });
});

describe('reordering', () => {
  /** Packet 0 was overtaken by five others. */
  const misled = () =>
    new Sender()
      .send(0, 6)
      .ack(100, [[1, 5]])
      .ack(101, [[0, 5]]);

  it('tells the controller of a loss that was none', () => {
    expect(misled()).toMatchObject({ repaired: [0], spurious: [0], acked: [1, 2, 3, 4, 5, 0] });
  });

  it('then goes by time alone', () => {
    const sender = misled().send(200, 50);
    expect(sender.ack(300, [[7, 55]]).repaired).toEqual([0]);
    expect(sender.expire().repaired).toEqual([0, 6]);
  });

  it.each([
    [128, 144],
    [250, 200],
  ])('after a packet that took %i ms of a 100 ms round trip, waits %i ms', (age, wait) => {
    const sender = new Sender()
      .send(0, 2)
      .ack(100, [[1]])
      .expire()
      .ack(age, [[0, 1]]);
    expect(sender.send(1000, 2).ack(1100, [[3]]).timeout).toBeCloseTo(1000 + wait);
  });

  it('returns to three packets after 16 round trips of real loss', () => {
    const sender = misled();
    const foundByThird = Array.from({ length: 17 }, (_, round) => {
      const [now, first] = [1000 * (round + 1), 6 + 4 * round];
      const found = sender
        .send(now, 4)
        .ack(now + 100, [[first + 1, first + 3]])
        .repaired.includes(first);
      if (!found) sender.expire();
      return found;
    });
    expect(foundByThird.indexOf(true)).toBe(16);
  });
});

describe('the probe timeout (RFC 9002 §6.2)', () => {
  const initial = { space: 'initial' };

  it('is about a second before any sample, with no max_ack_delay', () => {
    expect(new Sender({ confirmed: false }).send(0, 1, initial).timeout).toBe(999);
  });

  it('asks for two probes, declares nothing lost, and doubles until an ACK comes', () => {
    // 100 + 4 × 50 + 25.
    const sender = new Sender()
      .send(0)
      .ack(100, [[0]])
      .send(1000);
    expect(sender.timeout).toBe(1325);
    expect([sender.expire().recovery.probes.application, sender.repaired, sender.congestion]).toEqual([2, [], []]);
    expect(sender.send(1325, 2).timeout).toBe(1325 + 650);
    expect(sender.recovery.probes.application).toBe(0);
    expect(sender.expire().send(1975, 2).timeout).toBe(1975 + 1300);
    // A second sample of 100 ms leaves a deviation of 37.5.
    expect(sender.ack(2075, [[0, 5]]).send(3000).timeout).toBe(3275);
  });

  it('is not set for application data before the handshake is confirmed', () => {
    expect(new Sender({ confirmed: false }).send(0).timeout).toBe(Infinity);
  });

  it('is not set at the anti-amplification limit', () => {
    const { recovery } = new Sender({ confirmed: false, role: 'server' }).send(0, 1, initial);
    expect([recovery.nextTimeout(false), recovery.nextTimeout(true)]).toEqual([Infinity, 999]);
  });

  it.each([
    ['client', 400],
    ['server', Infinity],
  ])('with nothing in flight in mid-handshake, fires for a %s at %f', (role, expected) => {
    const sender = new Sender({ confirmed: false, role }).send(0, 1, initial).ack(100, [[0]], initial);
    expect(sender.timeout).toBe(expected);
  });

  it('has such a client probe with the newest keys that it has', () => {
    const sender = new Sender({ confirmed: false }).send(0, 1, initial).ack(100, [[0]], initial);
    sender.recovery.onHandshakeKeys();
    expect(sender.expire().recovery.probes).toEqual({ initial: 0, handshake: 1, application: 0 });
  });

  it('has a client probe while its data is unanswered and the handshake is not confirmed', () => {
    const handshake = { space: 'handshake' };
    const sender = new Sender({ confirmed: false });
    sender.recovery.onHandshakeKeys();
    expect(sender.send(0, 1, handshake).ack(100, [[0]], handshake).timeout).toBe(Infinity);
    expect(sender.send(100).timeout).toBe(400);
    expect(sender.expire().recovery.probes).toEqual({ initial: 0, handshake: 1, application: 0 });
  });

  it("keeps a client's backoff when only an Initial packet is acknowledged", () => {
    const sender = new Sender({ confirmed: false }).send(0, 1, initial).expire().send(999, 2, initial);
    expect(sender.ack(1099, [[0, 2]], initial).timeout).toBe(1099 + 2 * 300);
  });

  it('forgets the packets of a discarded space without calling them lost', () => {
    const sender = new Sender().send(0, 2, initial);
    expect(sender.recovery.discard('initial')).toHaveLength(2);
    expect([sender.path.bytesInFlight, sender.timeout, sender.congestion]).toEqual([0, Infinity, []]);
  });
});

describe('persistent congestion (RFC 9002 §7.6)', () => {
  const causes = (sender) => sender.congestion.map(([cause]) => cause);
  /** Two samples of 100 ms make the duration 3 × (100 + 4 × 37.5 + 25) = 825 ms. */
  const outage = (spanMs) =>
    new Sender()
      .send(0)
      .ack(100, [[0]])
      .send(200)
      .send(600)
      .send(200 + spanMs)
      .send(2000, 3);

  it.each([
    [826, ['loss', 'persistent']],
    [824, ['loss']],
  ])('with everything lost for %i ms, reports %j', (spanMs, expected) => {
    expect(causes(outage(spanMs).ack(2100, [[4, 6]]))).toEqual(expected);
  });

  it('is not declared if a packet in between got through', () => {
    expect(causes(outage(1500).ack(2100, [[2], [4, 6]]))).toEqual(['loss']);
  });

  it('is not declared for packets sent before the first RTT sample', () => {
    expect(
      causes(
        new Sender()
          .send(0)
          .send(5000)
          .send(6000, 3)
          .ack(6100, [[2, 4]]),
      ),
    ).toEqual(['loss']);
  });

  it('starts the minimum RTT again from the newest sample', () => {
    expect(outage(1500).ack(2120, [[4, 6]]).path.rtt.minRtt).toBe(120);
  });
});

describe('any order of ACKs and quACKs', () => {
  it('repairs and counts a packet at most once, and leaves nothing in flight', () => {
    const step = fc.tuple(fc.constantFrom('ack', 'received', 'lost', 'timer'), fc.nat(19));
    fc.assert(
      fc.property(fc.array(step, { maxLength: 60 }), fc.boolean(), (steps, quacksAdvanceWindow) => {
        const sender = new Sender({ quacksAdvanceWindow }).send(0, 20);
        let now = 50;
        for (const [action, packet] of steps) {
          now += 3;
          if (action === 'ack') sender.ack(now, [[packet]]);
          else if (action === 'received') sender.quack(now, [packet]);
          else if (action === 'lost') sender.quack(now, [], [packet]);
          else if (sender.timeout <= now) sender.recovery.handleTimeout(true, now);
        }
        sender.ack(now, [[0, 19]]);
        const counted = sender.congestion.flatMap(([, , ...packets]) => packets);
        const grown = sender.ackEvents.flatMap(({ packets }) => packets);
        for (const list of [sender.acked, sender.repaired, counted, grown])
          expect(new Set(list).size).toBe(list.length);
        expect(new Set([...sender.acked, ...sender.repaired]).size).toBe(20);
        expect(sender.path.bytesInFlight).toBe(0);
      }),
    );
  });
});
