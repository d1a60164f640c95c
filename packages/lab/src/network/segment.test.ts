import { describe, expect, test } from 'vitest';
import { SeededRandom } from '../random.js';
import { capacityOf } from './capacity.js';
import { Clock } from './clock.js';
import { CoDel } from './codel.js';
import { type LinkOptions, resolveLink } from './link-options.js';
import type { Direction } from './link-spec.js';
import { createSegment } from './segment.js';

const [ECT0, CE] = [0b10, 0b11];
const PAYLOAD = Buffer.alloc(1472);

interface Offer {
  way?: Direction;
  /** Of the IP packet. The default takes 1 ms at 12 Mbit/s. */
  size?: number;
  ecn?: number;
  flow?: number;
  station?: number;
}

/** A link on a clock, with a record of what comes out and what is dropped. */
function rig(options: LinkOptions, seed = 1) {
  const clock = new Clock();
  const spec = resolveLink('link', options);
  const links = createSegment<Offer & { data: Buffer; ecn: number; id: number; sentAt: number }>(
    spec,
    clock,
    (part) => new SeededRandom(`${seed} ${part}`).fraction,
  );
  const out: (Offer & { id: number; sentAt: number; time: number })[] = [];
  const drops: (Offer & { id: number; time: number; cause: string })[] = [];
  for (const link of [links.up, links.down]) {
    link.onDropped = (packet, cause) => drops.push({ ...packet, time: clock.now, cause });
  }
  let ids = 0;
  const send = (offer: Offer = {}, then?: (time: number) => void): void => {
    const { way = 'up', size = 1500, ecn = 0, flow, station } = offer;
    const packet = {
      way,
      size,
      ecn,
      flow,
      station,
      data: PAYLOAD.subarray(0, size - 28),
      id: ids++,
      sentAt: clock.now,
    };
    const deliver = (time: number, { way, size, ecn, flow, station, id, sentAt }: typeof packet) =>
      then ? then(time) : out.push({ way, size, ecn, flow, station, id, sentAt, time });
    links[way].send(packet, clock.now, deliver, flow, station);
  };
  return {
    ...{ clock, spec, links, out, drops, send },
    burst(count: number, offer?: Offer): void {
      for (let i = 0; i < count; i++) send(offer);
    },
    /** Of what came out before `toMs`. */
    mbps: (toMs: number, only: (packet: Offer) => boolean = () => true) =>
      out.reduce((bits, each) => bits + (each.time < toMs && only(each) ? 8 * (each.size ?? 0) : 0), 0) / toMs / 1000,
  };
}

const mean = (values: number[]) => values.reduce((a, b) => a + b) / values.length;
const times = (events: { time: number }[]) => events.map(({ time }) => time);

function expectWithin(value: number, expected: number, share: number): void {
  expect(Math.abs(value / expected - 1), `${value} for ${expected}`).toBeLessThan(share);
}

describe('CoDel', () => {
  const codel = { bitsPerSecond: 12e6, queueBytes: 2 ** 24, discipline: 'codel' } as const;
  /** RFC 8289 §5.6: each drop is due 100 ms / √count after the last was. A packet leaves on each whole millisecond. */
  function controlLaw(first: number, count: number, drops: number): number[] {
    const due = [first];
    while (due.length < drops) due.push((due.at(-1) ?? 0) + 100 / Math.sqrt(count + due.length - 1));
    return due.map(Math.ceil);
  }

  test('drops an interval after the wait reaches 5 ms, and then by the control law', () => {
    const { clock, burst, drops, links } = rig(codel);
    burst(1500);
    clock.run(1400);
    expect(times(drops).slice(0, 40)).toEqual(controlLaw(105, 1, 40));
    expect(links.up.queueDrops).toBe(drops.length);
  });

  test('marks at those times if it may, and drops nothing', () => {
    const { clock, burst, drops, out } = rig({ ...codel, ecn: true });
    burst(1500, { ecn: ECT0 });
    clock.run(1400);
    const leaving = out.filter(({ ecn }) => ecn === CE).map(({ time }) => time - 1);
    expect(leaving.slice(0, 40)).toEqual(controlLaw(105, 1, 40));
    expect(drops).toEqual([]);
  });

  // The first spell drops at 105, 205, 276, 334 and 384 ms, so its count rises by 4. The next was due at 428 ms.
  test.each([
    [1000, 4],
    [2000, 1],
  ])('starts a second spell at %d ms with a count of %d', (at, count) => {
    const { clock, burst, drops } = rig(codel);
    burst(400);
    clock.run(at);
    expect(drops.splice(0)).toHaveLength(5);
    burst(400);
    clock.run(at + 400);
    expect(times(drops).slice(0, 4)).toEqual(controlLaw(at + 105, count, 4));
  });

  // §5.5 schedules no further drop if the packet behind a dropped one ends the spell. So 16 intervals count from 270.7.
  test.each([
    [1870, 2],
    [1871, 1],
  ])('after a drop that ends a spell, starts the next at %d ms with a count of %d', (at, count) => {
    const queue = new CoDel();
    const hits = (now: number) => queue.hits(50, false, now);
    expect([0, 100, 200, 271].map(hits)).toEqual([false, true, true, true]);
    queue.hits(0, false, 271);
    const due = at + 100 / Math.sqrt(count);
    expect([at - 100, at, due - 0.1, due + 0.1].map(hits)).toEqual([false, true, false, true]);
  });

  test('spares a slow link the last packets, however long they wait', () => {
    const { clock, burst, send, out, drops } = rig({ ...codel, bitsPerSecond: 120e3 });
    burst(2);
    clock.every(100, send);
    clock.run(2950);
    expect([out.length, drops.length]).toEqual([30, 0]);
  });

  test('can take over from drop-tail in a change', () => {
    const { clock, burst, drops } = rig({ ...codel, discipline: 'drop-tail', changes: [{ atMs: 300, ...codel }] });
    burst(700);
    clock.run(1000);
    expect(times(drops).slice(0, 3)).toEqual(controlLaw(400, 1, 3));
  });
});

describe('FQ-CoDel', () => {
  const fq = { bitsPerSecond: 12e6, queueBytes: 2 ** 24, discipline: 'fq-codel' } as const;

  test('shares bytes equally, whatever the size of packets', () => {
    const { clock, burst, mbps } = rig(fq);
    burst(200, { flow: 1 });
    burst(600, { flow: 2, size: 500 });
    clock.run(100);
    for (const flow of [1, 2])
      expectWithin(
        mbps(100, (packet) => packet.flow === flow),
        6,
        0.03,
      );
  });

  test('lets a sparse flow go next, and drops only from the flows that queue', () => {
    const { clock, burst, send, out, drops } = rig(fq);
    for (const flow of [1, 2, 3]) burst(400, { flow });
    clock.every(20.5, () => send({ flow: 4, size: 150 }));
    clock.run(1000);
    const delays = out.filter(({ flow }) => flow === 4).map(({ time, sentAt }) => time - sentAt);
    expect(delays).toHaveLength(48);
    // The packet on the wire, and then its own.
    expect(Math.max(...delays)).toBeLessThan(1.11);
    expect(new Set(drops.map(({ flow }) => flow))).toEqual(new Set([1, 2, 3]));
  });

  test('when full, drops the older half of the longest flow', () => {
    const { burst, drops } = rig({ ...fq, queueBytes: 15_000 });
    burst(9, { flow: 1 });
    burst(3, { flow: 2 });
    // Packet 0 is on the wire.
    expect(drops.map(({ id }) => id)).toEqual([1, 2, 3, 4]);
  });

  test('loses nothing to having more flows than queues', () => {
    const { clock, send, out } = rig({ ...fq, bitsPerSecond: 1e9 });
    for (let flow = 0; flow < 2200; flow++) {
      if (flow === 1100) clock.run(50);
      send({ flow });
    }
    clock.run(100);
    expect(new Set(out.map(({ id }) => id)).size).toBe(2200);
  });
});

describe('a policer', () => {
  const policer = { bitsPerSecond: 6e6, burstBytes: 15_000 };

  test('passes its bucket at once, and saves up no more than that', () => {
    const { clock, burst, out, drops } = rig({ policer });
    burst(12);
    clock.run(5000);
    burst(12);
    expect(times(out)).toEqual([...Array(10).fill(0), ...Array(10).fill(5000)]);
    expect(drops.map(({ cause }) => cause)).toEqual(Array(4).fill('queue'));
  });

  test('then passes its rate', () => {
    const { clock, burst, send, out } = rig({ policer });
    burst(10);
    clock.every(0.25, send);
    clock.run(1000);
    expect(out).toHaveLength(10 + 500);
  });
});

describe('a trace', () => {
  const trace = [0, 2, 2, 7, 10];

  test('sends at its times, and repeats from the last', () => {
    const { clock, burst, out } = rig({ trace, delayMs: 100 });
    burst(8);
    clock.run(50);
    expect(times(out)).toEqual([100, 102, 102, 107, 110, 110, 112, 112]);
  });

  test('shares a chance among small packets, and lets one span two', () => {
    const { clock, burst, out } = rig({ trace: [5, 9] });
    burst(6, { size: 600 });
    clock.run(50);
    expect(times(out)).toEqual([5, 5, 9, 9, 9, 14]);
  });

  test('loses the chances that nothing waits for', () => {
    const { clock, send, burst, out } = rig({ trace });
    send({ size: 100 });
    clock.run(1003);
    burst(2);
    clock.run(2000);
    expect(times(out)).toEqual([0, 1007, 1010]);
  });

  test('leaves the way back to the rate', () => {
    const { burst, out } = rig({ trace, bitsPerSecond: 12e6 });
    burst(3, { way: 'down' });
    expect(times(out)).toEqual([1, 2, 3]);
  });

  test('for the return path takes the place of that rate', () => {
    const { clock, burst, out } = rig({ returnTrace: trace, bitsPerSecond: 12e6 });
    burst(4, { way: 'down' });
    clock.run(50);
    expect(times(out)).toEqual([0, 2, 2, 7]);
  });

  test('kept busy, carries its counted capacity', () => {
    const { fraction } = new SeededRandom('trace');
    const uneven = [...Array.from({ length: 499 }, () => Math.ceil(999 * fraction() ** 2)).sort((a, b) => a - b), 999];
    const { clock, burst, mbps, spec } = rig({ trace: uneven, queueBytes: 2 ** 24 });
    burst(2000, { size: 1280 });
    clock.run(3000);
    const chances = 2 * 500 + uneven.filter((time) => time < 2500 - 2 * 999).length;
    expect(capacityOf(spec, 'up', 0, 2500)).toBeCloseTo((chances * 12_000) / 2.5, 3);
    expect(mbps(2500)).toBeCloseTo((Math.floor((chances * 1500) / 1280) * 1280 * 8) / 2.5e6, 9);
  });
});

describe('Wi-Fi', () => {
  const clean = { wifi: { retry: 0 }, bitsPerSecond: 12e6, delayMs: 0 };

  test('delivers up to 4 ms of packets together, after 0.1 to 0.3 ms of overhead', () => {
    const { clock, burst, out } = rig(clean);
    burst(6);
    clock.run(100);
    const [first = 0, second = 0] = new Set(times(out));
    expect(times(out)).toEqual([first, first, first, first, second, second]);
    for (const overhead of [first - 4, second - first - 2]) expect(Math.abs(overhead - 0.2)).toBeLessThan(0.1);
  });

  test('shares the air among the stations and the access point, each with its own queue', () => {
    const { clock, send, burst, mbps } = rig(clean);
    clock.every(2, () => {
      send({ station: 1 });
      burst(3, { station: 2 });
      send({ way: 'down', station: 3 });
    });
    clock.run(5000);
    expectWithin(mbps(5000), (12 * 4) / 4.2, 0.01);
    // 1,190 turns, a third to each, have a deviation of 4%.
    for (const station of [1, 2, 3])
      expectWithin(
        mbps(5000, (packet) => packet.station === station),
        4 / 1.05,
        0.15,
      );
  });

  test('repeats failed frames, and delivers all in order', () => {
    const { clock, burst, out } = rig({ ...clean, wifi: { retry: 0.5, overheadMs: 0 }, queueBytes: 2 ** 24 });
    burst(2000);
    clock.run(10_000);
    expect(out.map(({ id }) => id)).toEqual([...Array(2000).keys()]);
    expectWithin(out.at(-1)?.time ?? 0, 2 * 2000, 0.06);
  });

  test.each(['good', 'busy', 'bad'] as const)('kept busy, the %s preset carries what `capacity` says', (wifi) => {
    const { clock, burst, mbps, links } = rig({ wifi, loss: 0, bitsPerSecond: 20e6, queueBytes: 2 ** 24 });
    burst(5000);
    clock.run(3000);
    expectWithin(mbps(3000), links.up.capacity(0, 3000) / 1e6, 0.025);
  });

  test("the bad preset's capacity is the authors' 49.8 Mbit/s, on paper and over a long run", () => {
    const { spec, links } = rig({ wifi: 'bad' });
    expectWithin(capacityOf(spec, 'up', 0, 1000), 49.8e6, 0.005);
    expectWithin(links.up.capacity(1e6, 4e6), 49.8e6, 0.02);
  });

  // Yuan et al., §6.1: 1,000 pings in 100 s.
  test("the bad preset answers pings as the authors' link did", () => {
    const runs = [1, 2, 3, 4, 5].map((seed) => {
      const { clock, send } = rig({ wifi: 'bad' }, seed);
      const rtts: number[] = [];
      clock.every(100, () => {
        const { now } = clock;
        send({ size: 84 }, (at) =>
          clock.at(at, () => send({ size: 84, way: 'down' }, (back) => rtts.push(back - now))),
        );
      });
      clock.run(100_000);
      return rtts;
    });
    const all = runs.flat();
    const average = mean(all);
    expectWithin(Math.min(...all), 1.249, 0.05);
    expectWithin(average, 37.194, 0.1);
    expectWithin(Math.sqrt(mean(all.map((rtt) => (rtt - average) ** 2))), 54.66, 0.1);
    // 3.6% each way. Of 5,000 pings about 350 are lost, so a deviation of 5%.
    expectWithin(1 - all.length / 5000, 1 - 0.964 ** 2, 0.15);
    expectWithin(runs.map((rtts) => Math.max(...rtts)).sort((a, b) => a - b)[2] ?? 0, 272.168, 0.1);
  });

  test('a preset supplies only what is left unset, and only once', () => {
    const own = resolveLink('near', { wifi: 'bad', bitsPerSecond: 20e6 }, resolveLink('base', { loss: 0.01 }));
    expect(own).toMatchObject({ loss: 0.036, bitsPerSecond: 20e6 });
    expect(resolveLink('near', { loss: 0 }, own)).toMatchObject({ loss: 0, bitsPerSecond: 20e6, wifi: 'bad' });
  });
});

describe('bursts in time', () => {
  test.each([1, 2])('keep their share and their length with a packet every %d ms', (gapMs) => {
    const { clock, send, drops } = rig({ loss: 0.3, burstMs: 20 });
    clock.every(gapMs, () => send({}, () => {}));
    clock.run(30_000);
    const bursts = drops.filter(({ id }, i) => drops[i - 1]?.id !== id - 1).length;
    // About 450 bursts, so a deviation of 5%.
    expectWithin((drops.length * gapMs) / 30_000, 0.3, 0.15);
    expectWithin((drops.length * gapMs) / bursts, 20, 0.2);
  });

  test('are over by the time of a late probe', () => {
    const { clock, send, drops } = rig({ loss: 0.3, burstMs: 20 });
    clock.every(1000, send);
    clock.run(3e6);
    expectWithin(drops.filter(({ id }, i) => drops[i - 1]?.id === id - 1).length / drops.length, 0.3, 0.15);
  });
});

describe('each direction', () => {
  test('has its own settings, until a change to both', () => {
    const changes = [
      { atMs: 100, up: { delayMs: 3 } },
      { atMs: 200, delayMs: 4 },
    ];
    const { clock, send, out } = rig({ delayMs: 1, down: { delayMs: 2 }, changes });
    for (const at of [0, 100, 200]) {
      clock.run(at);
      for (const way of ['up', 'down'] as const) send({ way });
    }
    expect(times(out)).toEqual([1, 2, 103, 102, 204, 204]);
  });

  test('tells why it drops', () => {
    const { send, burst, drops } = rig({ bitsPerSecond: 1e6, queueBytes: 1500, mtu: 1400, down: { loss: 1 } });
    send();
    burst(2, { size: 1400 });
    send({ size: 100, way: 'down' });
    expect(drops.map(({ cause }) => cause)).toEqual(['mtu', 'queue', 'random']);
  });

  test('has a capacity that follows changes and the policer, and ignores random loss', () => {
    const changes = [
      { atMs: 1000, bitsPerSecond: 2e6 },
      { atMs: 3000, up: { policer: { bitsPerSecond: 1e6, burstBytes: 3000 } } },
    ];
    const spec = resolveLink('link', { bitsPerSecond: 10e6, loss: 0.5, changes });
    expect(capacityOf(spec, 'up', 500, 4500)).toBe((0.5 * 10e6 + 2 * 2e6 + 1.5 * 1e6) / 4);
    expect(capacityOf(spec, 'down', 3000, 3000)).toBe(2e6);
    expect(capacityOf(resolveLink('link'), 'up', 0, 1)).toBe(Infinity);
  });
});

test.each([
  [null, 'far must be an object, not null'],
  [{ delayMs: '5' }, 'far: delayMs must be a number from 0 to 3600000, not "5"'],
  [{ up: { trace: [1] } }, 'far: up has no field "trace"'],
  [{ down: { loss: 2 } }, 'far: down.loss must be a number from 0 to 1, not 2'],
  [{ policer: { bitsPerSecond: 1e6 } }, 'far: policer.burstBytes must be a number'],
  [{ wifi: 'poor' }, 'far: wifi must be good, busy or bad, not "poor"'],
  [{ wifi: { stall: 5 } }, 'far: wifi has no field "stall"'],
  [{ trace: 'lte.trace' }, 'far: trace must be a list of times, such as readTrace gives'],
  [{ trace: [3, 2] }, 'far: trace[1] must be a number from 3 up, not 2'],
  [{ trace: [0] }, 'far: trace must last for 1 ms or more'],
  [{ trace: [1], wifi: 'good' }, 'far: give trace or wifi, not both'],
  [{ burst: 2, changes: [{ atMs: 5, down: { burstMs: 9 } }] }, 'far at 5 ms: give bursts in packets or in time'],
  [{ changes: [{ atMs: 5, wifi: 'bad' }] }, 'far at 5 ms: a change has no field "wifi"'],
  [{ changes: [null] }, 'each of far.changes needs an atMs'],
])('%j is refused, naming the field', (options, message) => {
  expect(() => resolveLink('far', options as LinkOptions)).toThrow(
    expect.objectContaining({ name: 'LabError', message: expect.stringContaining(message) }),
  );
});

test.each<[string, LinkOptions]>([
  ['a wire', { bitsPerSecond: 12e6 }],
  ['a trace', { trace: [1] }],
  ['Wi-Fi', { wifi: 'good', bitsPerSecond: 13e6 }],
])('on %s, PIE holds the wait of a flood near 15 ms', (_, options) => {
  const { clock, links, send } = rig({ ...options, discipline: 'pie', queueBytes: 1e6 });
  const waits: number[] = [];
  links.up.onQueued = (waitMs) => clock.now > 10_000 && waits.push(waitMs);
  for (let ms = 0; ms < 20_000; ms += 0.8) clock.at(ms, send);
  clock.run(20_000);
  expect(waits.reduce((a, b) => a + b) / waits.length).toSatisfy((mean: number) => Math.abs(mean - 15) < 2);
});
