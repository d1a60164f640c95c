import { describe, expect, it } from 'vitest';
import { AckHold } from './ack-hold.js';
import { AckTracker } from './ack-tracker.js';
import { ECT0 } from './address.js';

/** Packet `n` comes at `n` ms. */
function holding(...packetNumbers: number[]) {
  const acks = new AckTracker(true);
  const hold = new AckHold(acks);
  for (const packetNumber of packetNumbers) hold.add(packetNumber, true, ECT0, packetNumber);
  const ranges = () => acks.buildFrame(0).ranges.map(({ smallest, largest }) => [smallest, largest]);
  return { acks, hold, ranges };
}

describe('AckHold', () => {
  it('keeps everything above a hole out of the ranges and the ECN counts', () => {
    const { acks, hold, ranges } = holding(0, 1, 3, 4, 6);
    expect([ranges(), acks.buildFrame(6).ecn?.ect0]).toEqual([[[0, 1]], 2]);
    expect([hold.since, hold.largestReceived]).toEqual([3, 6]);
  });

  it('lets ACKs go as far as the next hole when one fills, and reports the wait as their delay', () => {
    const { acks, hold, ranges } = holding(0, 1, 3, 4, 6);
    hold.add(2, true, ECT0, 12);
    expect([ranges(), hold.since]).toEqual([[[0, 4]], 6]);
    // 8 ms since packet 4, in units of 8 µs.
    expect(acks.buildFrame(12)).toMatchObject({ ackDelay: 1000, ecn: { ect0: 5 } });
    expect(acks.deadline).toBeLessThanOrEqual(12);
  });

  it('reports no delay for a packet that has only just come (RFC 9000 §13.2.5)', () => {
    const { acks, hold, ranges } = holding(0, 3);
    hold.add(1, true, ECT0, 20);
    expect([ranges(), acks.buildFrame(20).ackDelay]).toEqual([[[0, 1]], 0]);
  });

  it('shows only the holes that are given up', () => {
    const { hold, ranges } = holding(0, 2, 3, 5);
    hold.release(4);
    expect(ranges()).toEqual([
      [2, 3],
      [0, 0],
    ]);
  });

  it('dates both parts of a hole that is split from when it showed', () => {
    const { hold } = holding(0, 4);
    hold.add(2, true, ECT0, 20);
    expect(hold.since).toBe(4);
  });

  it('knows a duplicate of a packet that it holds', () => {
    const { hold } = holding(0, 2, 4);
    expect([0, 1, 2, 3, 4, 5].filter((packetNumber) => hold.isDuplicate(packetNumber))).toEqual([0, 2, 4]);
  });

  it('gives up a hole that 8,192 packet numbers have passed', () => {
    expect(holding(0, 2, 8192).hold.since).toBe(2);
    expect(holding(0, 2, 8193).hold.since).toBe(Infinity);
  });
});
