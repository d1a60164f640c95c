import { describe, expect, it } from 'vitest';
import { SentPackets } from './sent-packets.js';

/** How often 10,000 ACKs read a packet, with `window` packets in flight and one in a hundred lost. */
function packetReads(window) {
  const sent = new SentPackets();
  let reads = 0;
  const counting = {
    get(packet, key) {
      reads++;
      return packet[key];
    },
  };
  const send = (packetNumber) => {
    const packet = { packetNumber, timeSent: packetNumber, kind: 'data', ackEliciting: true, state: 'outstanding' };
    sent.add(new Proxy(packet, counting));
  };
  for (let i = 0; i < window; i++) send(i);
  reads = 0;
  let ranges = [];
  for (let i = 0; i < 10_000; i++) {
    send(window + i);
    if (i % 100 === 0) ranges = [{ smallest: i + 1, largest: i + 1 }, ...ranges.slice(0, 3)];
    else {
      ranges[0].largest = i;
      sent.acknowledge(ranges);
      sent.acknowledgeLost(ranges);
      sent.detectLost(3, Infinity, window + i);
      sent.trim(0, i - 3 * window);
    }
  }
  return reads;
}

describe('the log of sent packets', () => {
  it('does about as much work for an ACK with 20,000 packets in flight as with 200', () => {
    // The search among lost packets is logarithmic. A walk over the window would make this 100.
    expect(packetReads(20_000) / packetReads(200)).toBeLessThan(2);
  });
});
