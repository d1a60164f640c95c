import { describe, expect, it } from 'vitest';
import { SidekickReceiver } from '../../sidekick/src/index.js';
import { AckTracker } from './ack-tracker.js';
import { CE, ECT0 } from './address.js';
import { RepairLink } from './repair-link.js';
import type { Frame } from './wire/frames.js';

const DONE: Frame = { type: 'handshake_done' };
const data = (offset: number, streamId = 0, fin = false): Frame => ({
  type: 'stream',
  streamId,
  offset,
  data: Buffer.alloc(1),
  fin,
});

/** A link that has had these frames, one in each packet. `receive` returns whether its packet is held. */
function linkAfter(...frames: Frame[]) {
  const acks = new AckTracker(true);
  const link = new RepairLink(acks, () => ({ minRtt: 50, smoothedRtt: 50, latestRtt: 50, rttVar: 0 }));
  const receiver = new SidekickReceiver({ address: undefined, ids: { session: 1n, proof: 1n }, nearRtt: 10 }, 0);
  link.follow(receiver, 0);
  let next = 0;
  const receive = (missing: number, frame: Frame, ecn = ECT0): boolean => {
    next += missing;
    link.gaps.onFrame(frame);
    link.onPacket(next, true, ecn, 0);
    return acks.largestReceived < next++;
  };
  for (const frame of frames) receive(0, frame);
  return { link, receiver, receive };
}

describe('RepairLink', () => {
  it('lets held ACKs go when a packet has an ECN mark of congestion', () => {
    const { receive } = linkAfter(DONE, data(0));
    expect([receive(1, data(2)), receive(0, data(3)), receive(0, data(4), CE)]).toEqual([true, true, false]);
  });

  it('holds nothing while the proxy says that it stands aside', () => {
    const { receiver, receive } = linkAfter(DONE, data(0));
    receiver.standsAside = true;
    expect(receive(1, data(2))).toBe(false);
    receiver.standsAside = false;
    expect(receive(1, data(4))).toBe(true);
  });

  it.each<[string, Frame[], Frame]>([
    ['in one stream that has no gap', [DONE, data(0)], data(1)],
    ['just before the response', [DONE, data(0, 3)], data(0)],
    ['just before HANDSHAKE_DONE', [data(0, 3)], DONE],
    ['long after a gap', [DONE, ...[5, 6, 7, 8, 9, 10, 11, 12].map((offset) => data(offset))], data(13)],
  ])('neither holds nor counts a hole %s', (_, before, after) => {
    const { link, receive } = linkAfter(...before);
    expect([receive(1, after), link.gaps.losses]).toEqual([false, 0]);
  });

  it.each<[string, Frame[], Frame]>([
    ['at a gap in the stream', [DONE, data(0)], data(2)],
    ['among streams that take turns', [DONE, data(0), data(0, 4), data(1), data(1, 4)], data(2, 4)],
    ['among short responses', [DONE, data(0, 0, true)], data(0, 8)],
    ['that may be the end of the response before', [DONE, data(0)], data(0, 4)],
    ['among datagrams', [DONE, { type: 'datagram', data: Buffer.alloc(1) }, data(0)], data(1)],
    ['that may be HANDSHAKE_DONE', [data(0, 3)], data(0)],
  ])('holds and counts a hole %s', (_, before, after) => {
    const { link, receive } = linkAfter(...before);
    expect([receive(1, after), link.gaps.losses]).toEqual([true, 1]);
  });

  it('holds a hole before a packet with no data, but does not count it', () => {
    const { link, receive } = linkAfter(DONE, data(0));
    expect([receive(1, { type: 'ping' }), link.gaps.losses]).toEqual([true, 0]);
  });

  it('goes on holding an earlier hole past one that held no data', () => {
    const { receive } = linkAfter(DONE, data(0));
    receive(1, data(2));
    for (let offset = 3; offset < 20; offset++) receive(0, data(offset));
    expect(receive(1, data(20))).toBe(true);
  });
});
