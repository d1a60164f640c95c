import { describe, expect, it } from 'vitest';
import { HoldPayoff } from './hold-payoff.js';

const RTT = 100;

/** A server that sends its window as one burst. Each round, one packet is lost, and ACKs are held if that pays. */
class Download {
  now = 0;
  readonly payoff: HoldPayoff;
  #packetNumber = 0;

  constructor(nearRtt = 30) {
    this.payoff = new HoldPayoff(nearRtt, () => ({ minRtt: RTT, smoothedRtt: RTT, latestRtt: RTT, rttVar: 0 }));
  }

  /** Returns how many of the losses were shown. With `gapMs`, packets are paced. */
  rounds(windows: number[], { holdMs = 30, gapMs = 0, bytes = 1200 } = {}): number {
    const { payoff } = this;
    let shown = 0;
    for (const window of windows) {
      const [start, acknowledged] = [this.now, this.#packetNumber];
      for (let i = 0; i < window; i++) {
        payoff.onNewest(++this.#packetNumber, start + i * gapMs);
        payoff.onDatagram(bytes);
      }
      const { holds } = payoff;
      payoff.onLoss(start);
      if (holds) payoff.onRepaired(acknowledged, start, start + holdMs);
      else shown++;
      this.now += RTT + (holds ? holdMs : 0);
    }
    return shown;
  }

  /** How many rounds go by before a loss is shown. */
  untilShown(window: number): number {
    let rounds = 0;
    while (rounds < 1000 && this.rounds([window]) === 0) rounds++;
    return rounds;
  }
}

const times = (length: number, window: number): number[] => Array(length).fill(window);
const ramp = (from: number, step: number): number[] => Array.from({ length: 40 }, (_, i) => from + step * i);

function standingAside(): Download {
  const download = new Download();
  download.rounds(times(20, 50));
  return download;
}

describe('HoldPayoff', () => {
  it('shows one loss after eight stalls of a steady window, and all of them if that window stays', () => {
    const download = new Download();
    expect(download.untilShown(50)).toBe(8);
    expect(download.rounds(times(2, 50))).toBe(0);
    expect(download.rounds(times(500, 50))).toBe(500);
  });

  it.each([
    ['grows', ramp(50, 1), {}],
    ['is shrinking already', ramp(100, -4).slice(0, 20), {}],
    ["is no more than CUBIC's would be unaided", times(40, 3), {}],
    ['stalls for a twentieth of the time', times(40, 50), { holdMs: 5 }],
    ['keeps packets coming through the holds', times(40, 50), { gapMs: 2.6 }],
  ])('shows no loss to a window that %s', (_, windows, options) => {
    expect(new Download().rounds(windows, options)).toBe(0);
  });

  it.each([
    [50, false],
    [100, true],
    [124, true],
    [200, false],
  ])('takes a pause that ends %i ms after a hold for a stall: %s', (afterMs, isStall) => {
    const { payoff } = new Download();
    payoff.onDatagram(1200);
    for (let now = 0, packetNumber = 0; now < 6000; now += 2) {
      const phase = now % 300;
      if (phase === 0) payoff.onRepaired(packetNumber, now - 40, now);
      if (phase <= afterMs - 40 || phase >= afterMs) payoff.onNewest(++packetNumber, now);
    }
    expect(payoff.holds).toBe(!isStall);
  });

  it('shows a server that slows down one loss only, and waits 32 round trips and then 128 for the next', () => {
    const download = new Download();
    download.untilShown(100);
    // The first round still has the old window.
    expect(download.rounds([100, 70, 70, 70, 70])).toBe(0);
    expect(download.untilShown(70) * 1.3).toBeCloseTo(32, -1);
    expect(download.rounds([70, 49, 49, 49, 49])).toBe(0);
    expect(download.untilShown(49) * 1.3).toBeCloseTo(128, -1);
  });

  it('does not take longer packets for a smaller window', () => {
    const download = new Download();
    download.untilShown(58);
    expect(download.rounds(times(20, 48), { bytes: 1450 })).toBeGreaterThan(15);
  });

  it('holds again when the rate stays well below what it was with holding, but not for a dip', () => {
    const download = standingAside();
    download.rounds([20, 20, 50, 20, 20, 50, 35, 35, 35, 35]);
    expect(download.payoff.holds).toBe(false);
    download.rounds(times(3, 20));
    expect(download.payoff.holds).toBe(true);
  });

  it('starts aside on a very long near link, until the server is as slow as CUBIC would be', () => {
    const download = new Download(600);
    expect(download.rounds(times(40, 50))).toBe(40);
    expect(download.rounds(times(40, 4))).toBe(3);
  });
});
