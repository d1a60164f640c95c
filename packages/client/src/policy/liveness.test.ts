import { afterEach, expect, test, vi } from 'vitest';
import { Liveness } from './liveness.js';

afterEach(() => vi.useRealTimers());

function watched() {
  vi.useFakeTimers();
  const stats = { minRtt: 20, smoothedRtt: 20, bytesInFlight: 0, packetsSent: 0, packetsReceived: 0 };
  const quic = { unansweredProbes: 0, stats: () => stats, probe: vi.fn() };
  const listener = { wake() {}, onChange: vi.fn(), onDead: vi.fn() };
  return { stats, quic, listener, liveness: new Liveness(quic, 50, listener) };
}

test('asks nothing within a round trip of the last response, and probes after a longer lull', () => {
  const { liveness, quic } = watched();
  vi.advanceTimersByTime(19);
  expect([liveness.confirm(false), quic.probe.mock.calls.length]).toEqual([true, 0]);
  vi.advanceTimersByTime(2);
  expect([liveness.confirm(false), quic.probe.mock.calls.length]).toEqual([false, 1]);
});

test("takes another request's response for the answer to its probe, and says so", () => {
  const { liveness, listener } = watched();
  vi.advanceTimersByTime(100);
  liveness.confirm(true);
  liveness.onActivity();
  liveness.update();
  expect([listener.onChange.mock.calls.length, liveness.confirm(true)]).toEqual([1, true]);
});

test('spares a silent connection that answers its last chance', () => {
  const { liveness, listener, quic } = watched();
  liveness.watch(true);
  quic.unansweredProbes = 2;
  vi.advanceTimersByTime(750);
  expect(liveness.silent).toBe(true);
  liveness.giveLastChance(500);
  vi.advanceTimersByTime(500);
  quic.unansweredProbes = 0;
  liveness.update();
  vi.advanceTimersByTime(5000);
  expect([liveness.silent, listener.onDead.mock.calls.length]).toEqual([false, 0]);
});
