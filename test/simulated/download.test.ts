/** Downloads through a proxy that repairs, from a server that knows nothing of it. */
import { describe, expect, test } from 'vitest';
import { type SimulateOptions, simulate } from '../../packages/lab/src/index.js';
import { body, must } from '../../packages/quic/src/testing/bytes.js';
import { cubic } from '../../packages/recovery/src/index.js';
import { decodeMessage, encodeMessage } from '../../packages/sidekick/src/messages.js';
import { World, type WorldOptions } from './world.js';

const FILE = body(600_000);
/** The far queue holds the whole file, so the server loses nothing there. */
const LOSSY: WorldOptions = { near: { down: { loss: 0.04 } }, far: { queueBytes: 1e6 } };

const server = { controller: cubic };

function start(options: WorldOptions, repair = true) {
  const world = new World(options);
  const proxy = world.addProxy();
  world.respond = () => FILE;
  const user = world.connect([10], { sidekick: { repair } });
  const finish = () => ({
    ms: world.finish(user),
    repairs: user.peer.connection.stats().sidekick.repairs,
    server: must(world.accepted[0]).connection.stats(),
  });
  return { world, proxy, finish };
}

describe('a download', () => {
  test('shows the server none of the near losses, and keeps its ECN and its RTT as they would be', () => {
    const [helped, clean] = [LOSSY, { far: LOSSY.far }].map((links) => start({ ...links, server }).finish());
    expect(helped.server).toMatchObject({ packetsLost: 0, ecn: true, minRtt: clean.server.minRtt });
    expect(helped.repairs).toBeGreaterThan(8);
    expect(helped.ms).toBeLessThan(1.05 * clean.ms);
  });

  test("loses little time, and none of the server's window, when its first flight is lost", () => {
    const outage = [
      { atMs: 10, down: { loss: 1 } },
      { atMs: 35, down: { loss: 0 } },
    ];
    const [helped, clean] = [
      start({ ...LOSSY, near: { changes: outage } }).finish(),
      start({ far: LOSSY.far }).finish(),
    ];
    expect([helped.server.packetsLost, helped.ms < clean.ms + 100]).toEqual([0, true]);
  });

  test('shows it the far losses, which the proxy never had', () => {
    const { proxy, finish } = start({ far: { down: { loss: 0.02 } } });
    expect(finish().server.packetsLost).toBeGreaterThan(4);
    expect(proxy.counters.repairs).toBe(0);
  });

  test('shows it an overflow of the near queue', () => {
    const { world, proxy, finish } = start({
      near: { bitsPerSecond: 5e6, queueBytes: 20_000 },
      far: { bitsPerSecond: 100e6 },
      server,
    });
    expect(finish().server.packetsLost).toBeGreaterThan(0.8 * world.near.down.queueDrops);
    expect(proxy.counters.congestionLosses).toBeGreaterThan(0);
  });

  test.each<[string, (message: Buffer, now: number) => Buffer | undefined]>([
    ['goes quiet', (message, now) => (now < 20 ? message : undefined)],
    [
      'promises repairs and makes none',
      (message) => {
        const decoded = decodeMessage(message);
        return decoded && Buffer.from(encodeMessage(decoded.type === 'reply' ? { ...decoded, settled: 0 } : decoded));
      },
    ],
  ])('loses next to no time to a proxy that %s', (_, says) => {
    // The same datagrams are lost in both runs.
    const run = (repair: boolean): number => {
      const { world, proxy, finish } = start({}, repair);
      let count = 0;
      proxy.says = (message) => says(message, world.now);
      world.tapDown = ((tap) => (packet) => {
        tap(packet);
        if (++count % 25 === 0) packet.data.fill(0, 100);
      })(world.tapDown);
      return finish().ms;
    };
    expect(run(true)).toBeLessThan(1.1 * run(false));
  });

  /** The longest that the server hears nothing, when far losses meet replies that come late and settle nothing. */
  function longestSilence(lateMs: number): number {
    const { world, finish } = start({ far: { down: { loss: 0.01 } } });
    const delayed = new WeakSet();
    world.meddle = (packet) => {
      const message = decodeMessage(packet.data);
      if (message?.type !== 'reply' || delayed.has(packet)) return packet;
      const lie = { ...packet, data: Buffer.from(encodeMessage({ ...message, settled: 0 })) };
      delayed.add(lie);
      world.clock.at(world.now + lateMs, () => world.send(lie, 'middle'));
      return undefined;
    };
    finish();
    const times = world.sent('to').flatMap(({ time }) => (time > 100 ? time : []));
    return Math.max(...times.slice(1).map((time, i) => time - must(times[i])));
  }

  test('keeps to its max_ack_delay on a short near link, whatever the proxy says', () => {
    expect(longestSilence(0)).toBeGreaterThan(20);
    expect(longestSilence(0)).toBeLessThan(27);
  });

  test('waits for a slow proxy no longer than four round trips to the server', () => {
    // The far queue takes the round trip of 30 ms to 60 at the most.
    expect(longestSilence(150)).toBeLessThan(4 * 60);
  });

  test('is not delayed by the holes of MTU probes', () => {
    const slow = { near: { delayMs: 40, mtu: 1400 }, far: { bitsPerSecond: 100e6, queueBytes: 1e6 } };
    expect(start(slow).finish().ms).toBeLessThan(1.02 * start(slow, false).finish().ms);
  });

  test('stops holding ACKs and asking for copies when the server has a fixed window, as nginx has', () => {
    let disproved = 0;
    const controller = () => ({
      congestionWindow: 65_536,
      pacingRate: 1e6,
      onAck() {},
      onCongestion() {},
      onSpuriousLoss: () => disproved++,
    });
    const world = new World({
      near: { delayMs: 15, down: { loss: 0.03 } },
      far: { bitsPerSecond: 50e6 },
      server: { controller },
    });
    const proxy = world.addProxy();
    world.respond = () => body(8e6);
    world.connect([10], { sidekick: {} });
    world.wait(3000);
    const { receipts, repairs } = proxy.counters;
    world.wait(1000);
    expect(repairs).toBeGreaterThan(8);
    expect(proxy.counters).toMatchObject({ receipts, repairs });
    // A late copy of the loss that was shown would let a server undo its answer to it.
    expect(disproved).toBe(0);
  });

  test('takes repairs again when the server slows down, though the proxy has long dropped its copies', () => {
    const fixed = { congestionWindow: 65_536, pacingRate: 1e6, onAck() {}, onCongestion() {} };
    const world = new World({
      near: { delayMs: 15, down: { loss: 0.03 } },
      far: { delayMs: 10, bitsPerSecond: 50e6 },
      server: { controller: () => fixed },
    });
    const proxy = world.addProxy();
    world.respond = () => body(12e6);
    const { connection } = world.connect([10], { sidekick: {} }).peer;
    world.wait(2000);
    const { receipts } = proxy.counters;
    // More than the 4,096 datagrams that a proxy keeps.
    world.wait(6000);
    expect(proxy.counters.receipts).toBe(receipts);
    const { repairs } = connection.stats().sidekick;
    fixed.congestionWindow /= 3;
    world.wait(2000);
    expect(connection.stats().sidekick.repairs).toBeGreaterThan(repairs + 5);
  });

  test('asks for no repairs once the server sends nothing but ACKs', () => {
    const world = new World({ near: { loss: 0.04 } });
    const proxy = world.addProxy();
    world.respond = () => body(1);
    world.finish(world.connect([FILE.length], { sidekick: {} }));
    expect(proxy.counters.receipts).toBeLessThan(15);
  });
});

describe('the download scenarios', () => {
  const rowsOf = (options: SimulateOptions) =>
    simulate({ trials: 1, variants: ['cubic', 'cubic+sidekick'], ...options }).rows;

  test('a proxy more than doubles goodput at 4% loss, and its messages add under 2% with none', () => {
    const [unaided, helped] = rowsOf({ scenario: 'download', size: 5e5, nearLoss: [0.04] });
    const [clean] = rowsOf({ scenario: 'download', size: 2e6, nearLoss: [0], variants: ['cubic+sidekick'] });
    expect(helped?.goodputMbps).toBeGreaterThan(2 * Number(unaided?.goodputMbps));
    expect(clean?.messageBytes).toBeLessThan(0.02 * 2e6);
  });

  test("a link's `up` is the way that the data goes", () => {
    const [row] = rowsOf({ scenario: 'download', size: 2e5, nearLoss: [0], far: { up: { bitsPerSecond: 1e6 } } });
    expect(row?.goodputMbps).toBeLessThan(1);
  });

  test('the suite judges a helped row against the same server unaided', () => {
    const variants = ['bbr', 'bbr+sidekick'];
    const [cubic, bbr, helped] = rowsOf({ suite: 'downloads', paths: ['far-4'], durationMs: 1000, variants });
    expect([cubic?.checks, bbr?.checks]).toEqual([[], []]);
    expect(helped?.checks).toMatchObject([{ criterion: 'no harm', baseline: bbr?.goodputMbps }]);
  });
});
