import { describe, expect, it } from 'vitest';
import { Sender } from './testing/sender.js';

/** A sender whose first sample was 100 ms, with packet 1 sent at time 100. */
const sampled = (options?) =>
  new Sender(options)
    .send(0)
    .ack(100, [[0]])
    .send(100);

describe('the RTT estimate (RFC 9002 §5)', () => {
  it('starts at 333 ms', () => {
    expect(new Sender().path.rtt).toMatchObject({ smoothedRtt: 333, rttVar: 166.5 });
  });

  it('takes the first sample whole, whatever its ACK delay', () => {
    const { rtt } = new Sender().send(0).ack(100, [[0]], { delay: 20 }).path;
    expect(rtt).toMatchObject({ latestRtt: 100, minRtt: 100, smoothedRtt: 100, rttVar: 50 });
  });

  it('weighs a later sample, less its ACK delay, by 1/8 and its deviation by 1/4', () => {
    const { rtt } = sampled().ack(260, [[1]], { delay: 20 }).path;
    expect(rtt).toMatchObject({ latestRtt: 160, minRtt: 100, smoothedRtt: 105, rttVar: 47.5 });
  });

  it('does not subtract an ACK delay that would take a sample under the minimum', () => {
    expect(sampled().ack(208, [[1]], { delay: 20 }).path.rtt.smoothedRtt).toBe(101);
  });

  it.each([
    [true, 100 + 55 / 8],
    [false, 100],
  ])('holds the peer to max_ack_delay when the handshake is confirmed: %s', (confirmed, expected) => {
    expect(sampled({ confirmed }).ack(280, [[1]], { delay: 80 }).path.rtt.smoothedRtt).toBe(expected);
  });

  it('takes no sample unless the largest acknowledged is new', () => {
    const sender = sampled()
      .send(100)
      .ack(200, [[2]]);
    expect(sender.ack(210, [[1, 2]]).path.rtt.latestRtt).toBe(100);
    expect(sender.acked).toEqual([0, 2, 1]);
  });

  it('takes no sample from packets that elicit no ACK', () => {
    expect(new Sender().send(0, 1, { kind: 'untimed' }).ack(900, [[0]]).path.rtt.latestRtt).toBe(333);
  });

  it('starts again on a new path, and takes nothing from packets of the old one', () => {
    const sender = sampled();
    sender.recovery.onNewPath();
    sender.ack(150, [[1]]);
    expect([sender.path.rtt.smoothedRtt, sender.path.bytesInFlight, sender.acked]).toEqual([333, 0, [0, 1]]);
  });
});
