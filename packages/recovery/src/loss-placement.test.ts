import { describe, expect, it } from 'vitest';
import { MSS } from './testing/events.js';
import { Sender } from './testing/sender.js';

/** A proxy has reported packet 0, and will report again within 30 ms. Packets 1 to 4 left at time 10. */
const helped = (options?) => new Sender(options).send(0).quack(5, [0]).send(10, 4);
const ALL_BUT_1 = [[0], [2, 4]];

describe('placing a loss', () => {
  it('retransmits once when a quACK and an ACK both report the loss', () => {
    const sender = helped().quack(15, [2, 3, 4], [1]);
    expect(sender.repaired).toEqual([1]);
    sender.ack(60, ALL_BUT_1);
    expect([sender.repaired, sender.congestion, sender.path.bytesInFlight]).toEqual([[1], [['loss', 'near', 1]], 0]);
  });

  it('calls a loss far when the proxy saw the packet', () => {
    expect(helped().quack(15, [1, 2, 3, 4]).ack(60, ALL_BUT_1).congestion).toEqual([['loss', 'far', 1]]);
  });

  it.each([
    ['near', [2, 3, 4], [1]],
    ['far', [1, 2, 3, 4], []],
    ['unknown', [2, 3, 4], []],
  ])('repairs at once what an ACK finds first, and waits for the quACK to call it %s', (location, received, lost) => {
    const sender = helped().ack(20, ALL_BUT_1);
    expect([sender.repaired, sender.congestion, sender.held]).toEqual([[1], [], 1]);
    sender.quack(35, received, lost);
    expect([sender.repaired, sender.congestion]).toEqual([[1], [['loss', location, 1]]]);
  });

  it('waits no longer than a quACK should take', () => {
    const sender = helped().ack(20, ALL_BUT_1);
    expect(sender.timeout).toBe(50);
    expect(sender.expire().congestion).toEqual([['loss', 'unknown', 1]]);
  });

  it('stops waiting after eight waits that found congestion, until the next near loss', () => {
    const sender = new Sender().send(0).quack(5, [0]);
    /** Four packets, of which an ACK shows the first lost. Returns whether the controller heard before the quACK. */
    const round = (i, location) => {
      const [time, first, before] = [100 * i, 4 * i - 3, sender.congestion.length];
      const others = [first + 1, first + 2, first + 3];
      sender.send(time, 4).ack(time + 10, [[0], [first + 1, first + 3]]);
      const atOnce = sender.congestion.length > before;
      sender.quack(time + 20, location === 'far' ? [first, ...others] : others, location === 'far' ? [] : [first]);
      expect(sender.congestion).toHaveLength(before + 1);
      return atOnce;
    };
    const locations = [...Array(9).fill('far'), 'near', 'near'];
    expect(locations.map((location, i) => round(i + 1, location))).toEqual([
      ...Array(8).fill(false),
      true,
      true,
      false,
    ]);
  });

  it('stops waiting, and forgets the near RTT, when the proxy is gone', () => {
    const sender = helped().ack(20, ALL_BUT_1);
    sender.recovery.onSidekickGone(21);
    expect([sender.congestion, sender.path.nearRtt]).toEqual([[['loss', 'unknown', 1]], undefined]);
  });

  it('never tells the controller of a loss that is disproved while it waits', () => {
    const sender = helped()
      .ack(20, ALL_BUT_1)
      .ack(22, [[0, 4]])
      .quack(35, [1, 2, 3, 4]);
    expect([sender.congestion, sender.spurious]).toEqual([[], []]);
  });

  it('notices when the peer acknowledges what the proxy called lost', () => {
    const sender = helped()
      .quack(15, [2, 3, 4], [1])
      .ack(60, [[0, 4]]);
    expect([sender.falseReports, sender.spurious]).toEqual([1, [1]]);
  });

  it('does not repair an acknowledged packet on the word of the proxy', () => {
    const sender = helped()
      .ack(20, [[0], [2]])
      .quack(21, [], [2]);
    expect([sender.falseReports, sender.repaired]).toEqual([1, []]);
  });
});

describe('a packet that reached the proxy', () => {
  it('is reported to the controller once, whether a quACK or an ACK shows it first', () => {
    expect(
      helped()
        .ack(20, [[0, 2]])
        .quack(35, [1, 2, 3, 4])
        .ack(40, [[0, 4]]).quacked,
    ).toEqual([0, 1, 2, 3, 4]);
  });

  it('stays in flight', () => {
    const sender = helped().quack(15, [1, 2, 3, 4]);
    expect([sender.path.bytesInFlight, sender.acked, sender.ackEvents]).toEqual([5 * MSS, [], []]);
  });

  it('opens the window when quACKs advance it, yet is repaired if it is lost later', () => {
    const sender = helped({ quacksAdvanceWindow: true }).quack(15, [1, 2, 3, 4]);
    expect([sender.path.bytesInFlight, sender.acked]).toEqual([0, []]);
    sender.ack(60, ALL_BUT_1);
    expect([sender.repaired, sender.congestion]).toEqual([[1], [['loss', 'far', 1]]]);
    expect(sender.ackEvents.map(({ bytes }) => bytes)).toEqual([MSS, 4 * MSS]);
  });
});
