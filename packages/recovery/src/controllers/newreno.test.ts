import { describe, expect, it } from 'vitest';
import { ackClock, acked, grownTo, lost, newPath, packetsAt, segments, signal } from '../testing/events.js';
import { newreno } from './newreno.js';

describe('NewReno (RFC 9002 §7)', () => {
  it.each([
    [1200, 12_000],
    [1500, 14_720],
    [9000, 18_000],
  ])('with datagrams of %i bytes starts at %i', (maxDatagramSize, expected) => {
    expect(newreno({ ...newPath(), maxDatagramSize }).congestionWindow).toBe(expected);
  });

  it('grows by what is acknowledged in slow start, unless the window was not in use', () => {
    const controller = newreno(newPath());
    controller.onAck(acked(50, packetsAt(0, 0, 0)));
    controller.onAck(acked(50, packetsAt(0, 0), true));
    expect(segments(controller)).toBe(13);
  });

  it('halves once, and then stands still, for the packets of one recovery period', () => {
    const controller = grownTo(newreno(newPath()), 40);
    controller.onCongestion(lost(60, 'near', packetsAt(10)));
    controller.onCongestion(signal('ecn', 70, 20));
    controller.onAck(acked(110, packetsAt(60)));
    expect(segments(controller)).toBe(20);
    controller.onCongestion(signal('ecn', 111, 61));
    expect(segments(controller)).toBe(10);
  });

  it('gains a datagram in each round trip of congestion avoidance', () => {
    const path = newPath();
    const controller = grownTo(newreno(path), 40);
    controller.onCongestion(lost(49, 'far', packetsAt(0)));
    ackClock(controller, path, 100, 600);
    expect(segments(controller)).toBeCloseTo(30, 0);
  });

  it('keeps two datagrams however much is lost', () => {
    const controller = newreno(newPath());
    for (let time = 0; time < 500; time += 100) controller.onCongestion(lost(time + 50, 'far', packetsAt(time)));
    expect(segments(controller)).toBe(2);
  });

  it('starts slowly from two datagrams after persistent congestion', () => {
    const controller = grownTo(newreno(newPath()), 40);
    controller.onCongestion(lost(2000, 'far', packetsAt(10)));
    controller.onCongestion(signal('persistent', 2000));
    controller.onAck(acked(2000, packetsAt(1950)));
    expect(segments(controller)).toBe(3);
  });
});
