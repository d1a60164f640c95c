import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { type ControlMessage, decodeMessage, encodeMessage, type Message, type SessionId } from '../messages.js';
import { Quack } from '../quack.js';
import type { Interval } from '../settings.js';
import { ADJACENT, FLOW, Path } from '../testing/path.js';
import { seededRandom } from '../testing/random.js';
import { DeadlineHeap, type Scheduled } from './deadline-heap.js';
import { MAX_PENDING_OFFERS } from './offer-pool.js';
import { MAX_QUEUED, SidekickProxy, type SidekickProxyOptions } from './proxy.js';
import { SessionTable } from './session-table.js';

const DISCOVER = encodeMessage({ type: 'discover', nonce: 7n });
const ELSEWHERE = { host: '198.51.100.9', port: 9 };

/** Plays the senders by hand. */
class Bench {
  now = 0;
  readonly proxy: SidekickProxy;
  readonly #random = seededRandom(0);
  #poll = 0;

  constructor(options: Omit<SidekickProxyOptions, 'random'> = {}) {
    this.proxy = new SidekickProxy({ random: this.#random, ...options });
  }

  drain(): Message[] {
    const messages: Message[] = [];
    for (let out = this.proxy.pollTransmit(); out; out = this.proxy.pollTransmit()) {
      messages.push(...[decodeMessage(out.data) ?? []].flat());
    }
    return messages;
  }

  discover(key = FLOW): Message[] {
    this.proxy.observe(key, DISCOVER, 0, DISCOVER.length, this.now);
    return this.drain();
  }

  header(messages: Message[]): SessionId & { poll: number } {
    const last = messages.at(-1);
    if (!last || !('proof' in last)) throw new Error('The proxy sent no session id');
    return { session: last.session, proof: last.proof, poll: ++this.#poll };
  }

  control(message: ControlMessage, from = ADJACENT, length = 90): Message[] {
    this.proxy.handleMessage(encodeMessage(message, length), from, this.now);
    return this.drain();
  }

  configure(offer: Message[], interval: Interval = { packets: 1 }, length = 90): Message[] {
    const settings = { interval, threshold: 10, identifier: { offset: 0 } };
    return this.control({ type: 'configure', ...this.header(offer), epoch: 1, ...settings }, ADJACENT, length);
  }

  renew(echo: Message[], { quota = 100, interval = { packets: 1 } as Interval, sums = 10, from = ADJACENT } = {}) {
    return this.control({ type: 'renew', ...this.header(echo), quota, interval, sums }, from);
  }

  data(count: number, key = FLOW): Message[] {
    for (let i = 0; i < count; i++) this.proxy.observe(key, this.#random(8), 0, 8, this.now);
    return this.drain();
  }

  /** The messages that timers send, with their times. */
  runUntil(end: number): [number, Message][] {
    const sent: [number, Message][] = [];
    while (this.proxy.nextTimeout() <= end) {
      this.now = this.proxy.nextTimeout();
      this.proxy.handleTimeout(this.now);
      for (const message of this.drain()) sent.push([this.now, message]);
    }
    this.now = end;
    return sent;
  }
}

describe('limits for each source', () => {
  const limited = (limits = {}) =>
    new Bench({
      idleTimeoutMs: 1000,
      limits: {
        sourceOf: (key) => key.slice(0, 1),
        maxFlowsPerSource: 2,
        discoveryRate: 1000,
        totalDiscoveryRate: 1000,
        ...limits,
      },
    });

  it('hold a source to its share, also with offers saved up, until one of its sessions ends', () => {
    const bench = limited();
    const offers = ['a1', 'a2', 'a3', 'b1'].map((key) => bench.discover(key));
    expect(offers.map((offer) => bench.configure(offer)[0]?.type)).toEqual(['quack', 'quack', 'gone', 'quack']);
    expect(['a4', 'a1'].map((key) => bench.discover(key).length)).toEqual([0, 1]);
    bench.runUntil(1000);
    expect(bench.discover('a4')).toHaveLength(1);
  });

  it('ration offers to one source and to all, a tenth of a second at a time', () => {
    const bench = limited({ discoveryRate: 20, totalDiscoveryRate: 30 });
    const answered = () => ['a1', 'a2', 'a3', 'b1', 'c1'].filter((key) => bench.discover(key).length > 0);
    expect(answered()).toEqual(['a1', 'a2', 'b1']);
    bench.now = 99;
    expect(answered()).toEqual([]);
    bench.now = 100;
    expect(answered()).toEqual(['a1', 'a2', 'b1']);
    expect(bench.proxy.counters.limited).toBe(9);
  });

  it('ration gone apart from offers', () => {
    const bench = limited({ totalDiscoveryRate: 10 });
    const forged = { type: 'poll', session: 1n, proof: 1n, poll: 1 } as const;
    expect([bench.control(forged), bench.control(forged), bench.discover()].map(({ length }) => length)).toEqual([
      1, 0, 1,
    ]);
  });
});

describe('SidekickProxy', () => {
  it('tells sidekick messages from datagrams to forward, anywhere in a buffer', () => {
    const { proxy } = new Bench();
    const buffer = Buffer.concat([Buffer.alloc(3), DISCOVER]);
    expect([proxy.observe(FLOW, buffer, 0, 131, 0), proxy.observe(FLOW, buffer, 3, 131, 0)]).toEqual([false, true]);
    expect(proxy.pollTransmit()).toMatchObject({ socket: 'base', flowKey: FLOW });
  });

  it('sends one quACK until its session id is echoed, and then only the quota', () => {
    const bench = new Bench();
    const offer = bench.discover();
    const first = bench.configure(offer);
    expect([...first, ...bench.data(20)]).toMatchObject([{ type: 'quack', quota: 0 }]);
    expect([...bench.renew(offer), ...bench.data(20)]).toMatchObject([{ quota: 0 }]);
    const quacks = [...bench.renew(first, { quota: 3 }), ...bench.data(20)];
    expect(quacks).toMatchObject([{ quota: 2 }, { quota: 1 }, { quota: 0 }]);
    // The previous id still draws an answer, from which the sender learns the new one.
    const answer = bench.renew(first);
    expect(answer).toMatchObject([{ quota: 0 }]);
    expect(bench.renew(answer)).toMatchObject([{ quota: 99 }]);
  });

  it('does not answer an unproven message that is smaller than the answer', () => {
    const bench = new Bench();
    expect([...bench.configure(bench.discover(), { ms: 5 }, 89), ...bench.data(5), ...bench.runUntil(1000)]).toEqual(
      [],
    );
  });

  it('does not let a sender aim its quota at another address', () => {
    const bench = new Bench();
    const interval = { ms: 5 };
    const proven = bench.renew(bench.configure(bench.discover()), { interval });
    bench.data(1);
    const replies = [0, 1].flatMap(() => bench.renew(proven, { from: ELSEWHERE, interval }));
    expect([...replies, ...bench.data(20), ...bench.runUntil(1000)]).toMatchObject([{ quota: 0 }, { quota: 0 }]);
  });

  it('sends timed quACKs only while there is news, and repeats the last twice', () => {
    const bench = new Bench();
    bench.renew(bench.configure(bench.discover()), { interval: { ms: 30 } });
    expect(bench.runUntil(1000)).toEqual([]);
    bench.data(3);
    expect(bench.runUntil(5000)).toMatchObject([
      [1030, { holdUs: 30_000, sequence: 3 }],
      [1060, { holdUs: 60_000, sequence: 4 }],
      [1090, { holdUs: 90_000, sequence: 5 }],
    ]);
  });

  it('answers a poll at once with its number, and ignores a duplicate', () => {
    const bench = new Bench();
    const poll = { type: 'poll', ...bench.header(bench.configure(bench.discover())), poll: 77 } as const;
    expect([...bench.control(poll), ...bench.control(poll)]).toMatchObject([{ type: 'quack', poll: 77 }]);
  });

  it('changes interval and size on renewal without losing its sums, and zeroes them on reset', () => {
    const bench = new Bench();
    const first = bench.configure(bench.discover());
    bench.data(5);
    const renewed = bench.renew(first, { interval: { packets: 3 }, sums: 2 });
    expect([...renewed, ...bench.data(5)]).toMatchObject([
      { quack: { count: 5, threshold: 2 } },
      { quack: { count: 8, threshold: 2 } },
    ]);
    const reset = bench.control({ type: 'reset', ...bench.header(renewed), epoch: 2 });
    expect(reset).toMatchObject([{ epoch: 2, quack: { count: 0 } }]);
  });

  it('keeps the sums of interleaved flows apart, at any threshold, as sessions come and go', () => {
    const flow = fc.record({ threshold: fc.constantFrom(1, 10, 32, 33, 255), datagrams: fc.nat(40) });
    const bench = new Bench();
    const random = seededRandom('interleaved');
    fc.assert(
      fc.property(fc.array(flow, { maxLength: 80, size: 'max' }), (plans) => {
        const flows = plans.map(({ threshold, datagrams }, i) => {
          const settings = { interval: { packets: 1 }, threshold, identifier: { offset: 0 } };
          const header = bench.header(bench.discover(`${i}`));
          const first = bench.control({ type: 'configure', ...header, epoch: 1, ...settings }, ADJACENT, 1100);
          return { key: `${i}`, datagrams, first, expected: new Quack(threshold) };
        });
        for (let round = 0; round < 40; round++) {
          for (const { key, expected } of flows.filter(({ datagrams }) => round < datagrams)) {
            const bytes = Buffer.from(random(4));
            bench.proxy.observe(key, bytes, 0, 4, 0);
            expected.insert(bytes.readUInt32LE());
          }
        }
        for (const { first, expected } of flows) {
          const [answer] = bench.control({ type: 'poll', ...bench.header(first) }, ADJACENT, 1100);
          expect(answer?.type === 'quack' && answer.quack.serialize().join()).toBe(expected.serialize().join());
        }
      }),
      { numRuns: 15 },
    );
  });

  it('leaves new flows unaided when full, until one expires', () => {
    const bench = new Bench({ maxFlows: 2, idleTimeoutMs: 1000 });
    const late = bench.discover('late');
    for (const key of ['a', 'b']) bench.renew(bench.configure(bench.discover(key)));
    expect([bench.discover('c'), bench.configure(late)]).toMatchObject([[], [{ type: 'gone' }]]);
    bench.runUntil(900);
    expect(bench.data(1, 'a')).toHaveLength(1);
    bench.runUntil(1500);
    expect(bench.proxy.counters).toMatchObject({ flows: 1, expired: 1, refused: 2 });
    expect([bench.data(1, 'a').length, bench.data(1, 'b').length, bench.discover('c').length]).toEqual([1, 0, 1]);
  });

  it('forgets offers that are old or crowded out', () => {
    const bench = new Bench();
    const crowded = bench.discover();
    const old = bench.discover();
    for (let i = 1; i < MAX_PENDING_OFFERS; i++) bench.discover(`flow ${i}`);
    expect(bench.configure(crowded)).toMatchObject([{ type: 'gone' }]);
    bench.runUntil(10_001);
    expect(bench.configure(old)).toMatchObject([{ type: 'gone' }]);
  });

  it('bounds its queue, and keeps room in it for sessions', () => {
    const bench = new Bench();
    bench.renew(bench.configure(bench.discover()), { quota: 60_000 });
    for (let i = 0; i < MAX_QUEUED; i++) bench.proxy.observe(`flow ${i}`, DISCOVER, 0, DISCOVER.length, 0);
    const types = bench.data(MAX_QUEUED).map(({ type }) => type);
    expect([types.length, types.indexOf('quack')]).toEqual([MAX_QUEUED, MAX_QUEUED / 2]);
  });

  it('keeps a session undisturbed by floods of requests and forged messages', () => {
    const path = new Path().stream(100);
    const { session = 0n } = path.messages.flatMap(({ message }) => (message.type === 'offer' ? message : []))[0] ?? {};
    for (let ms = 0; ms < 100; ms++) {
      for (let i = 0; i < 100; i++) path.proxy?.observe(i ? `${ms}:${i}` : FLOW, DISCOVER, 0, 128, path.now);
      const guess = { session, proof: BigInt(ms), poll: 1e6 };
      for (const forged of [{ type: 'close' }, { type: 'reset', epoch: 9 }] as const) {
        path.proxy?.handleMessage(encodeMessage({ ...guess, ...forged }, 90), ELSEWHERE, path.now);
      }
      path.sender.handleMessage(encodeMessage({ type: 'gone', session: BigInt(ms) }), path.now);
      path.stream(1);
    }
    expect([path.wait(50).states, path.received.length]).toEqual([['active'], 198]);
    expect(path.proxy?.counters).toMatchObject({ flows: 1, sessions: 1, ignored: 200 });
  });

  it('refuses bad options', () => {
    expect(() => new Bench({ address: { host: '0.0.0.0', port: 1 } })).toThrow('address.host must be a unicast');
    expect(() => new Bench({ maxFlows: 0 })).toThrow('maxFlows must be an integer');
  });
});

describe('SessionTable', () => {
  it('holds what a Map would, as it grows and as ids share buckets', () => {
    type Item = { session: bigint; nextInBucket: Item | undefined };
    const id = fc.tuple(fc.bigInt(0n, 3n), fc.bigInt(0n, 70n)).map(([high, low]) => (high << 62n) | low);
    fc.assert(
      fc.property(fc.array(id, { maxLength: 400, size: 'max' }), (toggles) => {
        const table = new SessionTable<Item>();
        const model = new Map<bigint, Item>();
        for (const session of toggles) {
          const item = model.get(session) ?? { session, nextInBucket: undefined };
          if (model.delete(session)) table.delete(item);
          else {
            table.add(item);
            model.set(session, item);
          }
        }
        return toggles.every((session) => table.get(session) === model.get(session));
      }),
    );
  });
});

describe('DeadlineHeap', () => {
  it('always has the earliest deadline first', () => {
    const steps = fc.array(fc.tuple(fc.nat(30), fc.option(fc.nat(50))), { maxLength: 300, size: 'max' });
    fc.assert(
      fc.property(steps, (operations) => {
        const heap = new DeadlineHeap<Scheduled>();
        const items = new Map<number, Scheduled>();
        for (const [name, deadline] of operations) {
          const item = items.get(name) ?? { deadline: 0, heapIndex: -1 };
          if (deadline !== null) {
            heap.schedule(item, deadline);
            items.set(name, item);
          } else if (items.delete(name)) heap.remove(item);
          const earliest = Math.min(...[...items.values()].map((each) => each.deadline));
          if ((heap.first?.deadline ?? Infinity) !== earliest) return false;
        }
        return true;
      }),
    );
  });
});
