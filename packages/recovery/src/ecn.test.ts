import { describe, expect, it } from 'vitest';
import { Sender } from './testing/sender.js';

const counts = (ect0, ce = 0, ect1 = 0) => ({ ecn: { ect0, ect1, ce } });
const tested = () => new Sender({ ecn: true }).send(0, 10);

describe('ECN (RFC 9000 §13.4.2, RFC 9002 §7.1)', () => {
  it('marks ten packets, and goes on only when the peer has counted one', () => {
    const sender = tested();
    expect(sender.recovery.ecn.marking).toBe(false);
    expect(sender.ack(100, [[0]], counts(1)).recovery.ecn.marking).toBe(true);
  });

  it('reports congestion when the CE count rises, and repairs nothing', () => {
    const sender = tested()
      .ack(100, [[0, 3]], counts(3, 1))
      .ack(101, [[0, 5]], counts(5, 1));
    expect([sender.congestion, sender.repaired]).toEqual([[['ecn', 'unknown']], []]);
  });

  it.each([
    ['are absent', undefined],
    ['fall short of the packets acknowledged', counts(3, 1)],
    ['exceed the packets marked', counts(10, 1)],
    ['show ECT(1), which was never sent', counts(5, 1, 1)],
    ['show every packet as CE', counts(0, 6)],
  ])('stops for good, with no congestion event, when the counts %s', (_, options) => {
    const sender = tested()
      .ack(100, [[0, 5]], options)
      .ack(101, [[0, 9]], counts(4, 6));
    expect([sender.recovery.ecn.marking, sender.congestion]).toEqual([false, []]);
  });

  it('is not misled by the older counts of a reordered ACK', () => {
    const sender = tested()
      .ack(100, [[1, 2]], counts(3))
      .ack(101, [[0]], counts(1));
    expect(sender.recovery.ecn.marking).toBe(true);
  });

  it('stays off on a path that drops marked packets, and is tried again on the next', () => {
    const { recovery } = tested()
      .send(10, 3)
      .ack(100, [[10, 12]]);
    expect(recovery.ecn.marking).toBe(false);
    recovery.onNewPath();
    expect(recovery.ecn.marking).toBe(true);
  });
});
