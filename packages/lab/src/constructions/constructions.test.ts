import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Quack, type SidekickReport } from '../../../sidekick/src/index.js';
import { PLAIN_LINK } from '../network/link.js';
import { Network } from '../network/network.js';
import { SeededRandom } from '../random.js';
import { simulate } from '../simulate.js';
import { resolveVariant } from '../variant.js';
import { type ConstructionName, deployConstruction } from './constructions.js';
import type { Summary } from './cumulative.js';
import { PowerSums } from './power-sums.js';
import { MAX_IDENTIFIERS, SetHash } from './set-hash.js';

const range = (from: number, to: number) => Array.from({ length: to - from }, (_, i) => from + i);

function bodyOf(summary: Summary, identifiers: bigint[]): Buffer {
  for (const identifier of identifiers) summary.insert(identifier);
  return summary.serialize();
}

describe('PowerSums', () => {
  it("serializes at 32 bits as the product's quACK does", () => {
    fc.assert(
      fc.property(fc.array(fc.integer({ min: 0, max: 2 ** 32 - 1 })), (identifiers) => {
        const quack = new Quack(10);
        quack.insertAll(identifiers);
        expect(bodyOf(new PowerSums(4, 10), identifiers.map(BigInt))).toEqual(Buffer.from(quack.serialize()));
      }),
    );
  });

  it.each([
    // The largest word is 14 and 58 modulo the two primes, and the squares are 0xc4 and 0xd24.
    [2, 2n ** 16n - 1n, '01000000 0e00 0e00 c400'],
    [8, 2n ** 64n - 1n, '01000000 3a00000000000000 3a00000000000000 240d000000000000'],
  ] as const)('works modulo the largest prime in %i bytes', (width, identifier, hex) => {
    expect(bodyOf(new PowerSums(width, 2), [identifier]).toString('hex')).toBe(hex.replaceAll(' ', ''));
  });

  it.each([2, 4, 8] as const)('finds up to its threshold of holes at %i bytes, and refuses more', (width) => {
    const entry = fc.tuple(fc.bigInt(0n, 256n ** BigInt(width) - 60n), fc.boolean());
    const log = fc.uniqueArray(entry, { selector: ([identifier]) => identifier, maxLength: 30, size: 'max' });
    fc.assert(
      fc.property(log, fc.integer({ min: 1, max: 12 }), (fates, t) => {
        const arrived = fates.flatMap(([, arrives], index) => (arrives ? index : []));
        const sent = fates.map(([identifier]) => identifier);
        const body = bodyOf(
          new PowerSums(width, t),
          sent.filter((_, index) => arrived.includes(index)),
        );
        const holes = (arrived.at(-1) ?? -1) + 1 - arrived.length;
        expect(new PowerSums(width, t).additions(body, sent)).toEqual(holes <= t ? arrived : undefined);
      }),
    );
  });

  it('looks past an earlier datagram that shares the last value', () => {
    expect(new PowerSums(2, 4).additions(bodyOf(new PowerSums(2, 4), [8n, 7n, 9n, 7n]), [8n, 7n, 5n, 9n, 7n])).toEqual([
      0, 1, 3, 4,
    ]);
    expect(new PowerSums(2, 4).additions(bodyOf(new PowerSums(2, 4), [9n, 7n]), [5n, 7n, 9n, 7n])).toEqual([2, 3]);
  });
});

describe('SetHash', () => {
  const sent = range(0, 60).map((i) => BigInt(Math.imul(i + 1, 0x9e3779b1) >>> 0));
  const decode = (arrived: number[]) =>
    new SetHash().additions(
      bodyOf(
        new SetHash(),
        sent.filter((_, i) => arrived.includes(i)),
      ),
      sent,
    );
  const allBut = (...holes: number[]) => range(0, 25).filter((i) => !holes.includes(i));

  it('is a count and the hash of the sorted identifiers', () => {
    const hash = createHash('sha256')
      .update(Uint32Array.of(2, 10, 300))
      .digest('hex');
    expect(bodyOf(new SetHash(), [300n, 2n, 10n]).toString('hex')).toBe(`03000000${hash}`);
  });

  it('finds two holes among 25, however many more are in flight', () => {
    for (const holes of [[], [0], [22, 23]]) expect(decode(allBut(...holes))).toEqual(allBut(...holes));
  });

  it('gives up at its limits of subsets and of identifiers', () => {
    // These are the last of 2,024 subsets with three holes.
    expect(decode(allBut(21, 22, 23))).toBeUndefined();
    const many = range(0, MAX_IDENTIFIERS + 1).map(BigInt);
    expect(new SetHash().additions(bodyOf(new SetHash(), many), many)).toBeUndefined();
  });
});

interface Mishaps {
  /** Datagrams that never reach the proxy. */
  drop?: number[];
  /** Which of the proxy's messages, and of the sender's, go astray. */
  unheard?: number[];
  unsaid?: number[];
  identifierOf?: (tag: number) => number;
}

/** Sends `count` datagrams, one every 10 ms, over a near link of 1 ms. A cumulative quACK covers ten. */
function run(name: ConstructionName, count: number, mishaps: Mishaps = {}) {
  const { drop = [], unheard = [], unsaid = [], identifierOf = (tag: number) => tag } = mishaps;
  const link = { ...PLAIN_LINK, delayMs: 1, bitsPerSecond: 1e12 };
  const network = new Network(link, link, new SeededRandom(1));
  const { clock } = network;
  const sender = deployConstruction(name, { interval: { packets: 10 }, threshold: 4 }, network);
  const reports: SidekickReport[] = [];
  const heard: number[] = [];
  const said: number[] = [];
  const flush = (): void => {
    for (let out = sender.pollTransmit(clock.now); out?.to; out = sender.pollTransmit(clock.now)) {
      if (unsaid.includes(said.push(out.data.length) - 1)) continue;
      network.send({ from: client, to: out.to, data: Buffer.from(out.data), ecn: 0 });
    }
    for (let event = sender.pollEvent(); event; event = sender.pollEvent()) {
      if (event.type === 'report') reports.push(event);
    }
  };
  const client = network.bind('client', ({ data }) => {
    if (!unheard.includes(heard.push(data.length) - 1)) sender.handleMessage(data, clock.now);
    flush();
  });
  const server = network.bind('server', () => {});
  for (const tag of range(0, count)) {
    sender.handleTimeout(clock.now);
    flush();
    const data = Buffer.concat([
      Buffer.alloc(21),
      createHash('sha256')
        .update(`${identifierOf(tag)}`)
        .digest(),
    ]);
    const { length } = data;
    sender.onRunSent({ buffer: data, length, segmentSize: length, datagrams: 1, tags: [tag] }, clock.now);
    if (!drop.includes(tag)) network.send({ from: client, to: server, data, ecn: 0 });
    clock.run(clock.now + 10);
  }
  clock.run(clock.now + 1000);
  const all = <T>(pick: (report: SidekickReport) => T | T[]) => reports.flatMap(pick);
  const rtts = all(({ nearRtt }) => nearRtt?.toFixed(1) ?? []);
  return { received: all((r) => r.received), lost: all((r) => r.lost), rtts: [...new Set(rtts)], heard, said };
}

describe('a construction on a path', () => {
  // Table 2's payloads at threshold 4, with 4 bytes of header where it is cumulative and 24 more than UDP's for TCP.
  it.each([
    ['quack16', 4, 4 + 4 + 2 + 4 * 2],
    ['quack32', 4, 4 + 4 + 4 + 4 * 4],
    ['quack64', 4, 4 + 4 + 8 + 4 * 8],
    ['strawman2', 4, 4 + 36],
    ['strawman1a', 40, 4],
    ['strawman1b', 40, 16],
    ['strawman1c', 40, 24 + 4],
  ] as const)('%s reports the losses and the near RTT, in %i messages of %i bytes', (name, messages, bytes) => {
    const drop = [3, 19, 20];
    const { received, lost, rtts, heard } = run(name, 43, { drop });
    expect([lost, received, rtts]).toEqual([drop, range(0, 43).filter((tag) => !drop.includes(tag)), ['2.0']]);
    expect([heard.length, heard.at(-1)]).toEqual([messages, bytes]);
  });

  it.each([
    ['strawman1a', [1], [1]],
    ['strawman1b', [1, 2, 3], []],
    ['strawman1b', [1, 2, 3, 4], [1]],
    ['strawman1c', [1, 2, 3, 4], []],
    ['strawman2', [1], []],
    ['quack16', [1], []],
  ] as const)('%s, missing messages %j, takes %j for lost', (name, unheard, mistaken) => {
    const { received, lost } = run(name, 40, { unheard: [...unheard] });
    expect([lost, received.length]).toEqual([mistaken, 40 - mistaken.length]);
  });

  it('acknowledges every other TCP segment, and repeats a last one that was lost', () => {
    expect(run('strawman1c', 40).said).toEqual([1, ...range(0, 20).map(() => 24)]);
    expect(run('strawman1c', 40, { unheard: [39] })).toMatchObject({ received: range(0, 40), rtts: ['2.0'] });
  });

  it('resets after more holes than the threshold, and reports nothing for that stretch', () => {
    const { received, lost, said } = run('quack64', 36, { drop: [11, 12, 13, 14, 15, 27] });
    expect([received, lost, said]).toEqual([[...range(0, 10), 25, 26, ...range(28, 36)], [27], [1, 1]]);
  });

  it('opens the epoch again when that message is lost', () => {
    expect(run('quack32', 45, { unsaid: [0] })).toMatchObject({ received: range(25, 45), lost: [] });
  });

  it('reports neither of two colliding datagrams when one is lost', () => {
    const { received, lost } = run('quack16', 11, { drop: [2], identifierOf: (tag) => (tag === 4 ? 2 : tag) });
    expect([received, lost]).toEqual([[0, 1, 3, ...range(5, 11)], []]);
  });
});

describe('a construction as a variant', () => {
  it('helps an upload, and costs the packets that table 2 says', () => {
    const variants = ['cubic', 'pacubic+quack16', 'pacubic+strawman1a', 'pacubic+strawman1c'];
    const { rows } = simulate({ variants, size: 2 ** 20, nearLoss: [0.03], trials: 1 });
    const each = (metric: string) => rows.map((row) => Number(row[metric]));
    const [plain = 0, ...aided] = each('goodputMbps');
    expect(Math.min(...aided)).toBeGreaterThan(1.5 * plain);
    const datagrams = 2 ** 20 / 1400;
    const [none, sums, ...echoes] = each('proxyPackets');
    expect(none).toBe(0);
    expect(sums).toBeLessThanOrEqual(Number(rows[1]?.seconds) / 0.03);
    expect(Math.min(...echoes)).toBeGreaterThan(0.9 * datagrams);
    const [, , overUdp = 0, overTcp = 0] = each('senderPackets');
    expect(overTcp - overUdp).toBeGreaterThan(0.4 * datagrams);
  });

  it('gives a baseline a sidekick, and is one at a time', () => {
    expect(resolveVariant('cubic+Quack64')).toMatchObject({ sidekick: true, construction: 'quack64' });
    expect(() => resolveVariant('pacubic+quack16+strawman2')).toThrow('compare quack16 and strawman2 as two variants');
    expect(() => resolveVariant('pacubic+quack8')).toThrow('quack16, quack32, quack64');
  });
});
