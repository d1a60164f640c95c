import { describe, expect, it } from 'vitest';
import { Bottleneck } from '../../testing/bottleneck.js';
import { acked, lost, MSS, newPath, packetsAt, segments, signal } from '../../testing/events.js';
import { bbr1 } from './bbr1.js';
import { PolicerDetector } from './policer.js';

/** The draft's BBRHighGain. */
const HIGH_GAIN = 2.885;

/** Events made by hand, on a path of 100 ms. */
class Flow {
  now = 0;
  path;
  controller;

  constructor(random = 0.5) {
    this.path = { ...newPath(), random: () => random };
    this.controller = bbr1(this.path);
  }

  /** Out of Startup, with a BtlBw of 0.4 datagrams a millisecond and a BDP of 40. */
  static steady(random?) {
    const flow = new Flow(random);
    for (let i = 0; i < 4; i++) flow.round(40);
    return flow;
  }

  /** In datagrams a millisecond, before the margin of 1%. */
  get rate() {
    return this.controller.pacingRate / 0.99 / MSS;
  }

  send(count) {
    return Array.from({ length: count }, () => {
      const packet = { timeSent: this.now, size: MSS };
      this.path.bytesInFlight += MSS;
      this.controller.onPacketSent(packet);
      return packet;
    });
  }

  ack(packets, afterMs = 0) {
    this.now += afterMs;
    this.path.bytesInFlight -= packets.length * MSS;
    this.controller.onAck(acked(this.now, packets));
    return this;
  }

  lose(packets, extra = {}) {
    this.path.bytesInFlight -= packets.length * MSS;
    this.controller.onCongestion({ ...lost(this.now, 'unknown', packets), ...extra });
    return this;
  }

  round(count, rttMs = 100) {
    return this.ack(this.send(count), rttMs);
  }
}

/** The default link carries a datagram a millisecond, and a round trip takes 51 ms with it. */
function settled(options = {}, factory = bbr1) {
  const link = new Bottleneck(factory, options);
  link.run(2000);
  return link;
}

/** Each value that `of` takes in turn, with its start and its duration. */
function spells(link, durationMs, of) {
  const list = [];
  link.run(durationMs, () => {
    const value = of(link.controller);
    if (list.at(-1)?.value !== value) list.push({ value, start: link.now, ms: 0 });
    list.at(-1).ms++;
  });
  return list;
}

describe('Startup and Drain (§4.3.2, §4.3.3)', () => {
  it('paces the initial window at the high gain, over a nominal millisecond and then over the first round trip', () => {
    const flow = new Flow();
    expect(flow.controller.pacingRate / 12_000).toBeCloseTo(HIGH_GAIN);
    expect(flow.round(1).controller.pacingRate / 120).toBeCloseTo(HIGH_GAIN);
  });

  it('grows the window by what is acknowledged, and the rate with the estimate', () => {
    const flow = new Flow().round(10).round(20);
    expect(segments(flow.controller)).toBe(40);
    expect(flow.rate / 0.2).toBeCloseTo(HIGH_GAIN);
  });

  it('ends after three rounds in which the estimate grows by less than a quarter', () => {
    const flow = new Flow();
    const states = [40, 49, 49, 50, 62, 62, 62].map((count) => flow.round(count).controller.state);
    expect(states.indexOf('probeBw')).toBe(6);
  });

  it('judges growth by the best sample of a round, not by its last', () => {
    const flow = new Flow().round(40).round(40).round(40);
    const grown = new Flow().round(40).round(40);
    const packets = grown.send(60);
    grown.ack(packets.slice(0, 1), 100).ack(packets.slice(1));
    expect([flow, grown.round(40)].map((each) => each.round(40).controller.state)).toEqual(['probeBw', 'startup']);
  });

  it('counts its rounds afresh after a spurious loss', () => {
    const flow = new Flow().round(40).round(40).round(40);
    const [packet] = flow.send(1);
    flow.lose([packet]).controller.onSpuriousLoss(packet);
    expect(flow.round(40).controller.state).toBe('startup');
  });

  it('does not count rounds that were short of data', () => {
    const flow = new Flow().round(40);
    for (let i = 0; i < 10; i++) {
      flow.controller.onAppLimited();
      flow.round(2);
    }
    expect(flow.controller.state).toBe('startup');
  });

  it('drains at the inverse gain, until a BDP and three send quanta are in flight', () => {
    const flow = new Flow().round(40).round(40).round(40);
    const packets = flow.send(87);
    flow.ack(packets.slice(0, 40), 100);
    expect(flow.controller.state).toBe('drain');
    expect(flow.rate / 0.4).toBeCloseTo(1 / HIGH_GAIN);
    expect(flow.ack([packets[40]], 10).controller.state).toBe('probeBw');
  });
});

describe('ProbeBW (§4.3.4)', () => {
  it('cycles through gains of 5/4, 3/4 and six round trips of 1', () => {
    const gains = spells(settled(), 2000, ({ pacingRate }) => Math.round((4 * pacingRate) / MSS) / 4);
    const at = gains.findIndex(({ value }, i) => i > 0 && value === 1.25);
    const [up, down, cruise, next] = gains.slice(at);
    expect([down.value, cruise.value, next.value]).toEqual([0.75, 1, 1.25]);
    expect(cruise.ms).toBe(6 * 52);
    expect(up.ms).toBeGreaterThan(51);
  });

  it('starts in any phase but the one that drains', () => {
    const gains = [0, 1, 2, 3, 4, 5, 6].map((draw) => (Flow.steady((draw + 0.5) / 7).rate / 0.4).toFixed(3));
    expect(gains.toSorted()).toEqual([...Array(6).fill('1.000'), '1.250']);
  });

  it('probes until 5/4 of a BDP is in flight or a packet is lost, and drains only down to a BDP', () => {
    const flow = Flow.steady(0.99).round(40, 101).round(40, 101);
    expect(flow.rate).toBeCloseTo(0.5);
    const packets = flow.send(40);
    flow.lose(packets.slice(0, 1)).ack(packets.slice(1, 30), 101);
    expect(flow.rate).toBeCloseTo(0.3);
    expect(flow.ack(packets.slice(30), 1).rate).toBeCloseTo(0.4);
  });

  it('keeps the fastest sample for ten rounds (§4.1.1.2), and for as long as it is short of data', () => {
    const rates = (isShort) => {
      const flow = Flow.steady();
      return Array.from({ length: 10 }, () => {
        if (isShort) flow.controller.onAppLimited();
        return flow.round(20).rate;
      });
    };
    expect(rates(false)[8]).toBeGreaterThan(0.39);
    expect(rates(false)[9]).toBeLessThan(0.26);
    expect(rates(true)[9]).toBeGreaterThan(0.39);
  });

  it('restarts from idle at the estimate itself, and without ProbeRTT', () => {
    const flow = Flow.steady(0.99);
    flow.controller.onAppLimited();
    flow.now += 20_000;
    const packets = flow.send(1);
    expect(flow.rate).toBeCloseTo(0.4);
    expect(flow.ack(packets, 100).controller.state).toBe('probeBw');
  });
});

describe('the window (§4.2.3)', () => {
  it('is two BDPs, three send quanta and what one ACK brings, rounded up to even, and two more in a probe', () => {
    // 102 + 3 × 2 + 1 or 2, as the link's ACKs come singly.
    const windows = spells(settled(), 2000, segments).map(({ value }) => value);
    expect(new Set(windows)).toEqual(new Set([110, 111, 112]));
  });

  it('allows for ACKs that come in bunches, by no more than 100 ms of them', () => {
    const window = (rttMs) => {
      const flow = new Flow();
      for (let i = 0; i < 8; i++) flow.round(rttMs / 2, rttMs);
      return segments(flow.controller);
    };
    expect([window(40), window(400)]).toEqual([40 + 6 + 20, 400 + 6 + 50]);
  });

  it('conserves packets for a round after a loss, however random it looks, and is then restored', () => {
    const flow = Flow.steady();
    const before = segments(flow.controller);
    const packets = flow.send(40);
    flow.now += 100;
    expect(segments(flow.lose(packets.slice(0, 2), { looksRandom: true }).controller)).toBe(39);
    expect(segments(flow.ack(packets.slice(2, 12)).controller)).toBe(39);
    expect(segments(flow.lose(packets.slice(12, 17)).controller)).toBe(34);
    flow.ack(packets.slice(17), 1).round(1);
    expect(segments(flow.controller)).toBeGreaterThanOrEqual(before);
  });

  it('grows again after a round of recovery, which lasts until its first flight is repaired', () => {
    const flow = Flow.steady();
    const first = flow.send(40);
    flow.now += 100;
    flow.lose(first.slice(0, 1)).ack(first.slice(1, 30), 1);
    const second = flow.send(10);
    flow.now += 50;
    flow.lose(first.slice(30)).ack(second, 50);
    expect(segments(flow.controller)).toBe(40 - 10 + 10);
  });

  it('does not stay in recovery for the losses of later flights', () => {
    const flow = Flow.steady();
    const first = flow.send(10);
    flow.now += 100;
    flow.lose(first.slice(0, 1)).ack(first.slice(1), 1);
    const second = flow.send(10);
    flow.now += 100;
    expect(segments(flow.lose(second.slice(0, 1)).ack(second.slice(1)).controller)).toBeGreaterThanOrEqual(86);
  });

  it('has send quanta of one datagram under 1.2 Mbit/s (§4.2.2)', () => {
    const flow = new Flow();
    for (let i = 0; i < 8; i++) flow.round(9);
    // Two BDPs, the quanta, and a bunch of nine.
    expect(segments(flow.controller)).toBe(18 + 3 + 9);
  });

  it('is restored at once when the loss was spurious', () => {
    const flow = Flow.steady();
    const before = segments(flow.controller);
    const [packet] = flow.send(10);
    flow.lose([packet]).controller.onSpuriousLoss(packet);
    expect(segments(flow.controller)).toBe(before);
  });

  it('falls to one datagram after persistent congestion, and takes an ECN mark as a drop', () => {
    const [down, marked] = [Flow.steady(), Flow.steady()];
    const packets = down.send(10);
    down.lose(packets.slice(0, 1));
    down.lose(packets.slice(1, 8)).controller.onCongestion(signal('persistent', down.now));
    expect(segments(down.controller)).toBe(2 + 1);
    expect(segments(down.ack(packets.slice(8), 100).controller)).toBe(5);
    marked.send(20);
    marked.controller.onCongestion(signal('ecn', marked.now));
    expect(segments(marked.controller)).toBe(21);
  });
});

describe('ProbeRTT (§4.3.5)', () => {
  it('holds four datagrams in flight for 200 ms every 10 s, and keeps its estimate', () => {
    const link = settled();
    const [first, second] = spells(link, 19_500, segments).filter(({ value }) => value === 4);
    expect(second.start - first.start - first.ms).toBeCloseTo(10_000, -2);
    // The flight takes a round trip to fall.
    expect(first.ms).toBeGreaterThan(240);
    expect(first.ms).toBeLessThan(310);
    expect(link.run(500)).toBeGreaterThan(0.95);
  });

  it('keeps its estimate though it lasts for more than ten rounds', () => {
    const link = settled({ rate: 4 * MSS, rttMs: 10 });
    link.run(8100);
    expect(link.controller.state).toBe('probeRtt');
    while (link.controller.state === 'probeRtt') link.run(1);
    expect(link.controller.pacingRate / link.rate).toBeGreaterThan(0.95);
  });

  it('lasts a round trip where that is longer', () => {
    const flow = Flow.steady();
    flow.now += 10_000;
    const packets = flow.send(3);
    flow.ack(packets.slice(0, 1), 300).ack(packets.slice(1), 250);
    expect(flow.controller.state).toBe('probeRtt');
    expect(flow.round(4, 300).controller.state).toBe('probeBw');
  });
});

describe('on a link', () => {
  it.each([Infinity, 25, 10])('fills it when one packet in %d is lost', (loseEvery) => {
    const link = settled();
    link.loseEvery = loseEvery;
    expect(link.run(5000)).toBeGreaterThan(loseEvery < 25 ? 0.85 : 0.95);
  });

  it.each([2, 0.5])('follows a change of its rate by a factor of %f', (factor) => {
    const link = settled();
    link.rate *= factor;
    link.run(3000);
    expect(link.run(1000)).toBeGreaterThan(0.97);
    expect(link.controller.pacingRate / link.rate).toBeLessThan(1.3);
  });

  it.each([
    [0, 5],
    [0, 40],
    [50, 20],
  ])('fills one of %d ms when the event loop grows busy, and turns every %d ms', (rttMs, turnMs) => {
    const link = settled({ rate: 4 * MSS, rttMs });
    link.turnMs = turnMs;
    link.run(3000);
    expect(link.run(4000)).toBeGreaterThan(0.9);
  });

  it('keeps its estimate through rounds that each span a pause', () => {
    const flow = Flow.steady();
    for (let i = 0; i < 12; i++) {
      const packets = flow.send(40);
      flow.controller.onPause(flow.now + 500);
      flow.ack(packets, 500);
    }
    expect(flow.rate).toBeGreaterThan(0.29);
  });

  it('grows its window while pauses stretch each round trip tenfold, and stops ten rounds after the last', () => {
    const flow = new Flow().round(2, 30);
    const fill = () => flow.send(Math.floor(segments(flow.controller)));
    for (let i = 0; i < 8; i++) {
      const packets = fill();
      flow.controller.onPause(flow.now + 300);
      flow.ack(packets, 300);
    }
    expect(segments(flow.controller)).toBeGreaterThan(100);
    for (let i = 0; i < 12; i++) flow.round(40, 300);
    // Two BDPs of a few datagrams, the quanta, and 100 ms of ACKs.
    expect(segments(flow.controller)).toBeLessThan(40);
  });

  it('keeps its estimate when ACKs of packets that it never saw say that data ran short', () => {
    const controller = bbr1(newPath());
    for (let round = 0; round < 20; round++) {
      const packets = packetsAt(...Array(round < 6 ? 40 : 2).fill(100 * round));
      controller.onAck(acked(100 * round + 100, packets, round >= 6));
    }
    expect(controller.pacingRate / MSS).toBeGreaterThan(0.29);
  });

  it('works for a wrapper that passes on only ACKs and losses', () => {
    const link = settled({}, (path) => {
      const inner = bbr1(path);
      return {
        get congestionWindow() {
          return inner.congestionWindow;
        },
        get pacingRate() {
          return inner.pacingRate;
        },
        onAck: (event) => inner.onAck(event),
        onCongestion: (event) => inner.onCongestion(event),
      };
    });
    expect(link.run(5000)).toBeGreaterThan(0.95);
    expect(link.queueDelay).toBeLessThan(30);
    expect(link.controller.pacingRate / link.rate).toBeLessThan(1.3);
  });
});

describe("Linux's policer detection", () => {
  /** One ACK a round of 100 ms, which delivers `bytes`. */
  function rateAfter(rounds, detector = new PolicerDetector()) {
    for (const [i, [bytes, lostBytes, isAppLimited]] of rounds.entries()) {
      detector.update({ now: 100 * i, newlyAcked: bytes, isAppLimited }, lostBytes, true);
    }
    return detector.rate;
  }
  const times = (count, round) => Array(count).fill(round);
  const lossy = times(5, [10_000, 3000]);

  it.each([
    ['two intervals of four rounds that agree within an eighth', [...lossy, ...times(4, [11_000, 3000])], 105],
    ['a round less', [...lossy, ...times(3, [11_000, 3000])], undefined],
    ['two that differ by more', [...lossy, ...times(4, [11_500, 3000])], undefined],
    ['two that differ by 4 kbit/s', [...times(5, [100, 100]), ...times(4, [150, 100])], 1.25],
    ['loss under a fifth', times(40, [10_000, 1900]), undefined],
    ['a lack of data in between', [...lossy, [10_000, 3000, true], ...times(4, [10_000, 3000])], undefined],
    ['an interval of over 16 rounds', [...lossy, ...times(16, [10_000, 0]), [10_000, 90_000]], undefined],
  ])('after %s', (_, rounds, expected) => {
    expect(rateAfter(rounds)).toBe(expected);
  });

  it('paces at the mean rate in place of the fastest, until a loss proves spurious', () => {
    const flow = Flow.steady();
    for (let i = 0; i < 12; i++) {
      const packets = flow.send(i % 2 ? 20 : 40);
      flow.lose(packets.slice(0, 10)).ack(packets.slice(10), 100);
    }
    expect(flow.rate).toBeCloseTo(0.2);
    const [packet] = flow.round(1).round(1).send(1);
    flow.lose([packet]).controller.onSpuriousLoss(packet);
    expect(flow.round(1).rate).toBeGreaterThan(0.22);
  });

  it("holds the policer's rate for 48 rounds, and then probes again", () => {
    const link = new Bottleneck(bbr1, { rate: 10 * MSS });
    let [tokens, filledAt] = [200, 0];
    link.drops = (now) => {
      tokens = Math.min(200, tokens + now - filledAt);
      filledAt = now;
      if (tokens < 1) return true;
      tokens--;
      return false;
    };
    const [held] = spells(link, 5000, ({ pacingRate }) => pacingRate).toSorted((a, b) => b.ms - a.ms);
    expect(held.value / MSS).toBeCloseTo(1, 1);
    // Each loss recovery starts its round afresh.
    expect(held.ms / 51).toBeGreaterThan(47);
    expect(held.ms / 51).toBeLessThan(56);
  });
});
