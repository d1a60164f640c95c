import { describe, expect, it } from 'vitest';
import { decodeMessage, encodeMessage } from '../messages.js';
import { seededRandom } from '../testing/random.js';
import { SidekickSender } from './sender.js';

/** Sends a datagram every `gapMs` for a minute. Returns the times of the messages after the first second. */
function search(gapMs: number, lossesBy: (now: number) => number, offers = false): number[] {
  let now = 0;
  const base = { hurries: false, deliveredThrough: () => now, losses: () => lossesBy(now) };
  const sender = new SidekickSender({ random: seededRandom(1), base }, 0);
  const times: number[] = [];
  for (; now < 60_000; now++) {
    sender.handleTimeout(now);
    if (now % gapMs === 0) sender.onDatagramSent(new Uint8Array(32), 0, 32, now, now);
    for (let out = sender.pollTransmit(now); out; out = sender.pollTransmit(now)) {
      if (now > 1000) times.push(now);
      const message = decodeMessage(out.data);
      if (!offers || message?.type !== 'discover') continue;
      const offer = { nonce: message.nonce, session: 1n, proof: 1n, address: undefined };
      sender.handleMessage(encodeMessage({ type: 'offer', ...offer }), now);
    }
  }
  return times;
}

const gaps = (times: number[]): Set<number> => new Set(times.slice(1).map((time, i) => time - (times[i] ?? 0)));

describe('the search after the first six requests', () => {
  it('sends nothing without a loss, and one request for one loss', () => {
    expect(search(1, () => 0)).toEqual([]);
    expect(search(1, (now) => (now < 30_000 ? 0 : 1))).toEqual([30_000]);
  });

  it('sends a request each second while a fast flow loses packets', () => {
    expect(gaps(search(1, (now) => now))).toEqual(new Set([1000]));
  });

  it('sends one for each 100 datagrams of a slow flow', () => {
    expect(gaps(search(50, (now) => now))).toEqual(new Set([5000]));
  });

  it('keeps to that share though each request draws an offer that comes to nothing', () => {
    const late = search(10, (now) => now, true).filter((time) => time > 5000);
    expect(late.length).toBeGreaterThan(0);
    expect(late.length).toBeLessThan(6000 / 100);
  });
});
