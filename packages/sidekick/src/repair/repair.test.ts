import { describe, expect, it } from 'vitest';
import { decodeMessage, encodeMessage, type Message, type Offer, type Reply } from '../messages.js';
import { SidekickProxy } from '../proxy/proxy.js';
import { Quack } from '../quack.js';
import { ADJACENT, FLOW } from '../testing/path.js';
import { seededRandom } from '../testing/random.js';
import { SLOT_BYTES } from './cache.js';
import { receiptIdentifier } from './datagram.js';
import { MAX_KEPT } from './download.js';

const SIZE = 1000;
const NEAR_RTT_MS = 2;
/** A Handshake packet's, with connection ids of 8 and 20 bytes. */
const LONG_HEADER = [0xe0, 0, 0, 0, 1, 8, ...Array(8).fill(1), 20, ...Array(20).fill(2)];

/** A proxy with one session, and a client that is played by hand. Datagrams are known by their order. */
class Stage {
  readonly proxy: SidekickProxy;
  offer: Offer;
  readonly datagrams: Uint8Array[] = [];
  now = 0;
  nearRttMs = NEAR_RTT_MS;
  readonly #random = seededRandom(1);
  readonly #sums = new Quack(32);
  #sequence = 0;
  #poll = 0;
  #arrivedAt = 0;

  constructor(cacheBytes = 2 ** 24, repairs = true, queuesCopies = false) {
    this.proxy = new SidekickProxy({ random: this.#random, cacheBytes, queuesCopies });
    this.offer = this.discover(repairs);
    this.configure();
  }

  discover(repairs = true): Offer {
    const discover = encodeMessage({ type: 'discover', nonce: 1n, repairs: repairs || undefined });
    this.proxy.observe(FLOW, discover, 0, discover.length, this.now);
    return decodeMessage(this.proxy.pollTransmit()?.data ?? discover) as Offer;
  }

  configure(): void {
    const settings = { interval: { packets: 9 }, threshold: 1, identifier: 'hash' } as const;
    this.ask({ ...this.offer, type: 'configure', poll: ++this.#poll, epoch: 1, ...settings });
  }

  ask(message: Message, from = ADJACENT) {
    this.proxy.handleMessage(encodeMessage(message), from, this.now);
    const sent = [];
    for (let out = this.proxy.pollTransmit(); out; out = this.proxy.pollTransmit()) sent.push(out);
    return sent;
  }

  /** Forwards datagrams 1 ms apart. Those that `isLost` spares arrive. */
  forward(
    count: number,
    isLost: (index: number) => boolean = () => false,
    { size = SIZE, header = [0x40] } = {},
  ): this {
    for (let i = 0; i < count; i++) {
      const datagram = this.#random(size);
      datagram.set(header);
      const index = this.datagrams.push(datagram) - 1;
      this.proxy.onForwarded(FLOW, datagram, 0, size, 2, ++this.now);
      if (!isLost(index)) this.arrive(datagram);
    }
    return this;
  }

  arrive(datagram: Uint8Array = new Uint8Array(SIZE)): this {
    this.#sums.insert(receiptIdentifier(datagram, 0, datagram.length));
    this.#arrivedAt = this.now;
    return this;
  }

  wait(ms: number): this {
    this.now += ms;
    return this;
  }

  nextReceipt(): Message {
    const { session, proof } = this.offer;
    const holdUs = 1000 * (this.now - this.#arrivedAt);
    this.now += this.nearRttMs;
    return {
      type: 'receipt',
      session,
      proof,
      sequence: ++this.#sequence,
      holdUs,
      rttMs: 50,
      nearRttUs: 1000 * this.nearRttMs,
      quack: this.#sums,
    };
  }

  /** What a receipt draws, after a wait. */
  report(waitMs = 0): { copies: number[]; reply: Reply } {
    const sent = this.ask(this.wait(waitMs).nextReceipt());
    const reply = decodeMessage(sent.pop()?.data ?? new Uint8Array()) as Reply;
    return {
      copies: sent.map(({ data }) => this.datagrams.findIndex((kept) => Buffer.compare(kept, data) === 0)),
      reply,
    };
  }
}

const among =
  (...indices: number[]) =>
  (index: number) =>
    indices.includes(index);

describe('a proxy that repairs', () => {
  it('sends a lost datagram again, unchanged and with its ECN mark, along its flow whoever asks', () => {
    const stage = new Stage().forward(5, among(2));
    const stranger = { host: '192.0.2.99', port: 9 };
    const [copy, reply] = stage.ask(stage.nextReceipt(), stranger);
    expect(copy).toEqual({ socket: 'base', flowKey: FLOW, ecn: 2, data: Uint8Array.from(stage.datagrams[2] ?? []) });
    expect([reply?.socket === 'adjacent' && reply.to, reply?.data.length]).toEqual([stranger, 24]);
  });

  it('calls a receipt settled only once its holes have filled, and then keeps nothing', () => {
    const stage = new Stage().forward(3);
    expect(stage.report().reply).toMatchObject({ sequence: 1, settled: 1 });
    stage.forward(3, among(4)).nextReceipt();
    expect(stage.report().reply).toMatchObject({ sequence: 3, settled: 1 });
    expect(stage.arrive(stage.datagrams[4]).report().reply).toMatchObject({ sequence: 4, settled: 4 });
    expect(stage.proxy.counters).toMatchObject({ cacheBytes: 0, repairs: 1, repairedBytes: SIZE });
  });

  it('finds losses among more arrivals than a receipt has sums', () => {
    expect(new Stage().forward(200, among(7, 150)).report().copies).toEqual([7, 150]);
  });

  it.each([
    ['at once on a long link', 40, [42]],
    ['only when it is lost on a link so short that the copy would hide which it was', 4, []],
  ])('copies a datagram that may only be late %s', (_, nearRttMs, copies) => {
    const stage = Object.assign(new Stage(), { nearRttMs });
    expect(stage.forward(40, among(35)).report().copies).toEqual([35]);
    // The original comes after all, sooner than its copy could, and 4 ms behind its turn.
    stage.wait(-1).arrive(stage.datagrams[35]).report();
    expect(stage.forward(4, among(42)).report().copies).toEqual(copies);
  });

  it('repairs a lost tail once it is overdue', () => {
    const stage = new Stage().forward(5, among(4));
    expect([stage.report().copies, stage.report(10).copies]).toEqual([[], [4]]);
  });

  it('repairs a first flight of which nothing arrived', () => {
    expect(new Stage().forward(2, () => true).report(25).copies).toEqual([0, 1]);
  });

  it('settles at once the hole of a datagram longer than any that has arrived, and takes it for no loss', () => {
    const stage = new Stage().forward(3);
    for (let sequence = 1; sequence <= 40; sequence++) {
      stage.forward(1, () => true, { size: 1400 }).forward(2);
      expect(stage.report()).toMatchObject({ copies: [], reply: { settled: sequence, standsAside: false } });
    }
    expect(stage.proxy.counters).toMatchObject({ congestionLosses: 0, unrepaired: 0, cacheBytes: 0 });
  });

  it('repairs the first datagram of a new size if the next arrives, and a handshake of any size', () => {
    expect(new Stage().forward(2).forward(2, among(2), { size: 1400 }).report().copies).toEqual([2]);
    expect(new Stage().forward(1, among(0), { size: 1350, header: LONG_HEADER }).report(25).copies).toEqual([0]);
  });

  it('tells apart datagrams that have the same long header', () => {
    expect(new Stage().forward(4, among(2), { header: LONG_HEADER }).report().copies).toEqual([2]);
  });

  it.each([
    ['Retry', [0xf0, 0, 0, 0, 1]],
    ['Retry of version 2', [0xc0, 0x6b, 0x33, 0x43, 0xcf]],
    ['Version Negotiation', [0xaa, 0, 0, 0, 0]],
  ])('does not miss a %s, which no client counts', (_, header) => {
    const stage = new Stage().forward(1, among(0), { header }).forward(2);
    expect(stage.report(10)).toMatchObject({ copies: [], reply: { settled: 1 } });
  });

  it('sends five copies of a datagram at most, and then leaves it to the server', () => {
    const stage = new Stage().forward(5, among(2));
    const answers = [0, 10, 10, 10].map((waitMs) => stage.report(waitMs));
    expect(answers.map(({ copies }) => copies)).toEqual([[2], [2, 2], [2, 2], []]);
    expect(answers.map(({ reply }) => reply.settled)).toEqual([0, 0, 0, 4]);
    expect(stage.proxy.counters).toMatchObject({ unrepaired: 1, cacheBytes: 0 });
  });

  it('sends a client that always claims losses no more than a quarter over what was forwarded', () => {
    const stage = new Stage();
    for (let i = 0; i < 50; i++) stage.forward(16, (index) => index % 16 === 3).report(10);
    const { repairedBytes = 0 } = stage.proxy.counters;
    expect(repairedBytes).toBeGreaterThan((800 * SIZE) / 5);
    expect(repairedBytes).toBeLessThanOrEqual((800 * SIZE) / 4 + 16_000);
  });

  it.each<[string, (stage: Stage) => void]>([
    ['configures again', (stage) => stage.configure()],
    ['is let go', (stage) => stage.proxy.handleTimeout(stage.forward(1, () => true).wait(2001).now)],
    ['replaces its session', (stage) => Object.assign(stage, { offer: stage.discover() }).configure()],
  ])('gives no new credit to a flow that %s', (_, restart) => {
    const stage = new Stage();
    for (let i = 0; i < 20; i++) {
      restart(stage);
      stage.report();
      stage.forward(1, () => true);
      for (let attempt = 0; attempt < 3; attempt++) stage.report(20);
    }
    const { repairedBytes } = stage.proxy.counters;
    expect(repairedBytes).toBeGreaterThan(16_000);
    expect(repairedBytes).toBeLessThanOrEqual((stage.datagrams.length * SIZE) / 4 + 16_000);
  });

  it('starts again from a receipt that does not decode', () => {
    const stage = new Stage().forward(5, among(1)).arrive().forward(1);
    expect(stage.report()).toMatchObject({ copies: [], reply: { settled: 1 } });
    expect(stage.forward(4, among(7)).report().copies).toEqual([7]);
  });

  it('copies nothing that such a receipt may have covered, when it ends with a datagram that the proxy never saw', () => {
    const stage = new Stage()
      .forward(20)
      .arrive()
      .forward(2, () => true);
    expect(stage.report().copies).toEqual([]);
    stage.arrive(stage.datagrams[20]).arrive(stage.datagrams[21]).forward(3, among(23));
    expect(stage.report().copies).toEqual([23]);
    expect(stage.proxy.counters).toMatchObject({ congestionLosses: 0, unrepaired: 0 });
  });

  it('lets go of what a flow has waiting once its receipts have gone over that 64 times', () => {
    const stage = new Stage().forward(4000, () => true);
    const keptAfter = (receipts: number) => {
      for (let i = 0; i < receipts; i++) stage.ask({ ...stage.arrive().nextReceipt(), nearRttUs: 2e6 } as Message);
      return stage.proxy.counters.cacheBytes;
    };
    expect([keptAfter(60), keptAfter(10)]).toEqual([4000 * SLOT_BYTES, 0]);
  });

  it('ignores a receipt that is repeated, or has the wrong proof', () => {
    const stage = new Stage().forward(5, among(2));
    const receipt = stage.nextReceipt();
    const forged = { ...receipt, proof: 1n };
    expect([forged, receipt, receipt].map((message) => stage.ask(message).length)).toEqual([0, 2, 0]);
  });

  it('repairs what it had room for when a flow has used up its share of the cache, and says that it stands aside', () => {
    const stage = new Stage(6 * SLOT_BYTES).forward(8, among(1, 5));
    expect(stage.proxy.counters.cacheBytes).toBe(3 * SLOT_BYTES);
    expect(stage.report()).toMatchObject({ copies: [1], reply: { standsAside: true } });
    expect(stage.forward(1).report().reply.standsAside).toBe(false);
  });

  it('lets go of a flow that passes its limit, or sends no receipt for two seconds, until it sends one', () => {
    const full = new Stage().forward(MAX_KEPT + 1);
    const silent = new Stage().forward(1);
    silent.proxy.handleTimeout(2001);
    for (const stage of [full, silent]) {
      expect(stage.proxy.counters).toMatchObject({ downloads: 0, cacheBytes: 0 });
      stage.report();
      expect(stage.forward(4, among(stage.datagrams.length + 1)).report().copies).toHaveLength(1);
    }
  });

  it.each([
    ['a client of version 1', new Stage(2 ** 24, false)],
    ['any client, with no cache', new Stage(0)],
  ])('answers %s in version 1, and keeps nothing', (_, stage) => {
    expect(encodeMessage(stage.offer)[5]).toBe(1);
    expect(stage.forward(5).proxy.counters.cacheBytes ?? 0).toBe(0);
  });
});

describe('a proxy whose copies wait in a queue that forwarded datagrams have passed', () => {
  /** The first copy of datagram 2 has just entered the queue. */
  function queued() {
    const stage = new Stage(2 ** 24, true, true).forward(5, among(2));
    expect(stage.report().copies).toEqual([2]);
    const copy = stage.datagrams[2] ?? new Uint8Array();
    return { stage, copy, leave: () => stage.proxy.onCopyLeft(FLOW, copy, 0, SIZE, stage.now) };
  }

  it('takes a copy for lost only when something that left after it has arrived', () => {
    const { stage, leave } = queued();
    expect(stage.forward(15).report()).toMatchObject({ copies: [], reply: { settled: 0 } });
    leave();
    expect([stage.report().copies, stage.forward(1).report().copies]).toEqual([[], [2, 2]]);
  });

  it('leaves the loss to the server if the copy does not come out, and still knows it if it does', () => {
    const { stage, copy, leave } = queued();
    expect(stage.forward(30).report()).toMatchObject({ copies: [], reply: { settled: 2 } });
    expect(stage.proxy.counters).toMatchObject({ repairs: 1, congestionLosses: 1 });
    stage.forward(30).report();
    leave();
    expect(stage.arrive(copy).forward(3, among(66)).report().copies).toEqual([66]);
  });
});
