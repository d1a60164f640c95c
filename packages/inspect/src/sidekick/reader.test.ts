import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { type Message, Quack } from '../../../sidekick/src/index.js';
import { encodeMessage } from '../../../sidekick/src/messages.js';
import type { Datagram } from '../network/ip.js';
import { LINK_TYPE } from '../network/link.js';
import { describeSidekick } from '../output/repair.js';
import { bytesOf, inspect, nflog, type PcapOptions, pcap, pppoe } from '../testing/captures.js';
import { SidekickCapture } from '../testing/samples.js';
import { SidekickReader } from './reader.js';

const SOME_LOSS = '....x.....xx........x...........';

function read(packets: Buffer[], options?: PcapOptions) {
  const readings = inspect(pcap(packets, options)).flatMap(({ content }) =>
    content.protocol === 'sidekick' && content.reading ? [content.reading] : [],
  );
  const decoded = readings.filter((reading) => reading.decoded);
  return {
    decoded,
    missing: decoded.flatMap(({ missing }) => missing.map(({ frame, segment = '' }) => `${frame}.${segment}`)),
    reasons: [...new Set(readings.flatMap((reading) => (reading.decoded ? [] : reading.reason)))],
  };
}

it('tells of receipts, and of the repairs that a reply promises', () => {
  const ids = { session: 1n, proof: 2n };
  const messages: Message[] = [
    { type: 'receipt', ...ids, sequence: 7, holdUs: 0, rttMs: 50, nearRttUs: 0, quack: new Quack(32) },
    { type: 'reply', session: 1n, sequence: 7, settled: 6, standsAside: false },
    { type: 'reply', session: 1n, sequence: 8, settled: 8, standsAside: true },
  ];
  const texts = messages.map((message) => {
    const data = Buffer.from(encodeMessage(message));
    return describeSidekick(new SidekickReader().read('flow', { data, length: data.length } as Datagram));
  });
  expect(texts).toEqual([
    'receipt 7, count 0',
    'reply to receipt 7, REPAIRING what was missing after receipt 6',
    'reply to receipt 8, nothing to repair, standing aside',
  ]);
});

describe('quACKs in a capture', () => {
  it('show exactly the datagrams that were dropped, in runs of any length', () => {
    const run = fc
      .tuple(fc.integer({ min: 1, max: 44 }), fc.nat(60))
      .map(([length, lost]) => '.'.repeat(length).replace(new RegExp(`^(.{${lost}}).`), '$1x'));
    const settings = fc.constantFrom(
      {},
      { interval: { ms: 30 } },
      { interval: { packets: 7 }, identifier: 'hash' as const },
    );
    fc.assert(
      fc.property(fc.array(run, { minLength: 1, maxLength: 8 }), settings, (runs, settings) => {
        const capture = new SidekickCapture({ settings }).send('.');
        for (const fates of [...runs, '.'.repeat(44)]) capture.send(fates);
        expect(read(capture.wait(300).packets)).toMatchObject({ missing: capture.dropped, reasons: [] });
      }),
      { numRuns: 25 },
    );
  });

  it('are decoded when the snap length spares the identifiers', () => {
    const { packets, dropped } = new SidekickCapture().sendEach(SOME_LOSS).wait(100);
    expect(read(packets, { snapLength: 128 })).toMatchObject({ missing: dropped, reasons: [] });
  });

  it('blame the snap length when it cuts off a hashed datagram', () => {
    const settings = { interval: { ms: 30 }, identifier: 'hash' } as const;
    const { packets } = new SidekickCapture({ settings }).sendEach(SOME_LOSS).wait(100);
    const { missing, reasons } = read(packets, { snapLength: 128 });
    expect(missing).toEqual([]);
    expect(reasons[0]).toMatch(/the snap length cut off the identifier of frame/);
  });

  it('blame a run with no connection id to split it by, and recover', () => {
    const capture = new SidekickCapture().sendEach('..').send('..........', 0);
    const frame = capture.packets.length;
    const { packets, dropped } = capture.sendEach('.'.repeat(20) + SOME_LOSS).wait(100);
    const { missing, reasons } = read(packets);
    expect(reasons).toEqual([`frame ${frame} may hold several datagrams, and cannot be split`]);
    expect(missing).toEqual(dropped);
  });

  it('say when more are missing than the sums can name', () => {
    const { packets } = new SidekickCapture().send(`.${'x.'.repeat(11)}`).wait(100);
    expect(read(packets)).toMatchObject({ missing: [], reasons: [expect.stringMatching(/^more than 10 datagrams/)] });
  });

  it('name an unbroken run of losses that is longer than the threshold', () => {
    const { packets, dropped } = new SidekickCapture().sendEach('..').send('x'.repeat(44)).send('..').wait(100);
    expect(read(packets)).toMatchObject({ missing: dropped, reasons: [] });
  });

  it('say when a missing datagram arrives after all', () => {
    const { decoded, missing } = read(new SidekickCapture().sendEach(`..l${'.'.repeat(30)}`).wait(100).packets);
    expect(missing).toHaveLength(1);
    expect(decoded.reduce((sum, { late }) => sum + late, 0)).toBe(1);
  });

  it('are joined to their flow when the capture began after the session', () => {
    const capture = new SidekickCapture().sendEach('.'.repeat(10));
    const skipped = capture.packets.length;
    const { packets, dropped } = capture.sendEach('.'.repeat(30) + SOME_LOSS).wait(100);
    const { missing, reasons } = read(packets.slice(skipped));
    expect(missing).toEqual(dropped.map((place) => `${Number.parseInt(place, 10) - skipped}.`));
    expect(reasons).toContain('the capture lacks the start of this epoch');
  });

  const cooked2 = (index: string) => (packet: Buffer) =>
    Buffer.concat([bytesOf(`0800 0000 000000${index} 0001 00 06`), Buffer.alloc(8), packet]);
  const sent = (etherType: string, payload: Buffer) =>
    Buffer.concat([bytesOf(`0004 ${'00'.repeat(12)} ${etherType}`), payload]);
  const logged = (type: number, value: string) => (packet: Buffer) =>
    nflog('little', 2, [
      [type, bytesOf(value)],
      [9, packet],
    ]);
  it.each([
    ['on its way in and out', LINK_TYPE.sll2, cooked2('01'), cooked2('02')],
    [
      'inside and outside PPPoE',
      LINK_TYPE.sll,
      (ip: Buffer) => sent('0800', ip),
      (ip: Buffer) => sent('8864', pppoe(ip)),
    ],
    ['at two hooks', LINK_TYPE.nflog, logged(1, '08000000'), logged(1, '08000400')],
    ['by two rules', LINK_TYPE.nflog, logged(10, '6100'), logged(10, '6200')],
  ])('count once what a router captured %s', (_, linkType, first, second) => {
    const { packets, dropped } = new SidekickCapture().sendEach(SOME_LOSS).wait(100);
    const twice = packets.flatMap((packet) => [first(packet), second(packet)]);
    expect(read(twice, { linkType })).toMatchObject({
      missing: dropped.map((place) => `${2 * Number.parseInt(place, 10) - 1}.`),
      reasons: [],
    });
  });
});
