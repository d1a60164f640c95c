import { describe, expect, it } from 'vitest';
import { Bottleneck } from '../../testing/bottleneck.js';
import { lost, MSS, newPath, signal } from '../../testing/events.js';
import { WindowedMax } from '../../windowed-max.js';
import { bbr } from './bbr.js';
import { inflightAtLoss, isInflightTooHigh } from './probe-bw.js';

/** The default link carries a datagram a millisecond, and a round trip takes 51 ms with it. */
const BDP = 51 * MSS;

/** Each state that the flow goes through, with its duration and its last controls. */
function visits(link, durationMs) {
  const list = [];
  link.run(durationMs, () => {
    const { state, pacingRate, congestionWindow } = link.controller;
    if (list.at(-1)?.state !== state) list.push({ state, start: link.now });
    Object.assign(list.at(-1), { pacingRate, congestionWindow, ms: link.now + 1 - list.at(-1).start });
  });
  return list;
}

function runUntil(link, state) {
  while (link.controller.state !== state && link.now < 20_000) link.run(1);
  expect(link.controller.state).toBe(state);
  return link;
}

describe('BBR (draft-ietf-ccwg-bbr)', () => {
  it('starts at 2.77 initial windows in a nominal millisecond', () => {
    expect(bbr(newPath())).toMatchObject({ congestionWindow: 12_000, pacingRate: 2.77 * 12_000 });
  });

  it('goes from Startup through Drain into the ProbeBW cycle', () => {
    const states = visits(new Bottleneck(bbr), 4500).map(({ state }) => state);
    expect(states.slice(0, 2)).toEqual(['startup', 'drain']);
    expect(states.join(' ')).toContain('probeBwCruise probeBwRefill probeBwUp probeBwDown probeBwCruise');
  });

  it.each([
    ['drain', 0.5],
    ['probeBwCruise', 1],
    ['probeBwUp', 1.25],
    ['probeBwDown', 0.9],
  ])('in %s paces at %f of the bandwidth, less a hundredth', (state, gain) => {
    const visit = visits(new Bottleneck(bbr), 4500).findLast((candidate) => candidate.state === state);
    expect(visit.pacingRate / MSS).toBeCloseTo(0.99 * gain, 1);
  });

  it('fills a link and leaves its deep queue nearly empty', () => {
    const link = new Bottleneck(bbr);
    link.run(2000);
    let waited = 0;
    const used = link.run(20_000, () => {
      waited += link.queueDelay / 20_000;
    });
    expect(used).toBeGreaterThan(0.95);
    expect(waited).toBeLessThan(10);
  });

  it('every 5 s holds half a BDP in flight for 200 ms', () => {
    const [first, second] = visits(new Bottleneck(bbr), 12_000).filter(({ state }) => state === 'probeRtt');
    expect(second.start - first.start - first.ms).toBeGreaterThanOrEqual(5000);
    expect(second.start - first.start - first.ms).toBeLessThan(5200);
    expect(first.ms).toBeGreaterThan(200);
    expect(first.ms).toBeLessThan(300);
    expect(first.congestionWindow / BDP).toBeCloseTo(0.5, 1);
  });

  it.each([2, 0.5])('follows a link whose rate changes by a factor of %f', (factor) => {
    const link = new Bottleneck(bbr);
    link.run(2000);
    link.rate *= factor;
    link.run(12_000);
    expect(runUntil(link, 'probeBwCruise').controller.pacingRate / link.rate).toBeCloseTo(0.99, 1);
  });

  it('keeps its estimate through an idle period', () => {
    const link = new Bottleneck(bbr);
    link.run(2000);
    link.busy = false;
    link.run(30_000);
    link.busy = true;
    link.run(100);
    expect(link.run(400)).toBeGreaterThan(0.95);
  });

  it('shrugs off loss under 2%, and yields to loss above it', () => {
    const used = (loseEvery) => {
      const link = new Bottleneck(bbr, { rate: 4 * MSS });
      link.loseEvery = loseEvery;
      link.run(2000);
      return link.run(5000);
    };
    expect(used(200)).toBeGreaterThan(0.85);
    expect(used(20)).toBeLessThan(0.5);
  });

  it.each([
    ['startup', 'drain'],
    ['probeBwUp', 'probeBwDown'],
  ])('leaves %s for %s on an ECN mark', (from, to) => {
    const { controller, now } = runUntil(new Bottleneck(bbr), from);
    controller.onCongestion(signal('ecn', now, now - 50));
    expect(controller.state).toBe(to);
  });

  it('ends a probe on heavy loss, and takes it up again if the loss was spurious', () => {
    const link = runUntil(new Bottleneck(bbr), 'probeBwUp');
    const packets = [...link.sender.recovery.outstanding('application')].slice(0, 3);
    link.controller.onCongestion(lost(link.now, 'unknown', packets));
    expect(link.controller.state).toBe('probeBwDown');
    for (const packet of packets) link.controller.onSpuriousLoss(packet);
    expect(link.controller.state).toBe('probeBwRefill');
  });

  it('sends one more datagram after persistent congestion, and recovers', () => {
    const link = runUntil(new Bottleneck(bbr), 'probeBwCruise');
    link.controller.onCongestion(signal('persistent', link.now));
    expect(link.controller.congestionWindow).toBe(link.sender.path.bytesInFlight + MSS);
    link.run(500);
    expect(link.run(500)).toBeGreaterThan(0.95);
  });

  it('finds the flight at which loss crossed 2%', () => {
    expect([2000, 2001].map((bytes) => isInflightTooHigh({ lost: bytes, txInFlight: 100_000 }))).toEqual([false, true]);
    // 1,000 of 99,000 were lost before this packet, and 1,000 more make 2,000 of 100,000.
    expect(inflightAtLoss({ lost: 2200, txInFlight: 100_200, size: 1200 })).toBeCloseTo(100_000);
  });

  it('forgets a maximum when it leaves the window', () => {
    const filter = new WindowedMax();
    const maxima = [9, 5, 3, 4, 1, 1].map((value, time) => {
      filter.update(value, time, 2);
      return filter.value;
    });
    expect(maxima).toEqual([9, 9, 5, 4, 4, 1]);
  });
});
