/** Seeded random networks and proxies. `SEED` picks other ones, and `FUZZ_RUNS` says how many. */
import { expect, test } from 'vitest';
import type { LinkOptions } from '../../packages/lab/src/network/link-options.js';
import { SeededRandom } from '../../packages/lab/src/random.js';
import { body } from '../../packages/quic/src/testing/bytes.js';
import { CONTROLLERS } from '../../packages/recovery/src/index.js';
import { isSidekickMessage } from '../../packages/sidekick/src/index.js';
import { decodeMessage, encodeMessage } from '../../packages/sidekick/src/messages.js';
import { digest, World } from './world.js';

const RUNS = Number(process.env.FUZZ_RUNS ?? 70);
const DOWNLOAD = 'download ';
const HOUR_MS = 3_600_000;
/** Loss in bursts can outlast the default timeouts, and giving up is not what is tested here. */
const PATIENT = { handshakeTimeoutMs: HOUR_MS, idleTimeoutMs: HOUR_MS };

class Dice extends SeededRandom {
  chance(probability: number): boolean {
    return this.fraction() < probability;
  }

  upTo(limit: number): number {
    return limit * this.fraction();
  }

  pick<Item>(...items: Item[]): Item {
    // The index is below the length.
    return items[Math.floor(this.upTo(items.length))] as Item;
  }

  link(maxDelayMs: number): LinkOptions {
    const sometimes = (limit: number): number => (this.chance(0.5) ? this.upTo(limit) : 0);
    const loss = sometimes(0.1);
    const atMs = this.upTo(1000);
    const outage = [
      { atMs, loss: 1 },
      { atMs: atMs + this.upTo(3000), loss },
    ];
    return {
      delayMs: this.upTo(maxDelayMs),
      bitsPerSecond: 1e6 * 100 ** this.fraction(),
      queueBytes: 6000 + this.upTo(100_000),
      loss,
      burst: this.pick(1, 1, 2),
      jitterMs: sometimes(3),
      reorder: sometimes(0.1),
      reorderDelayMs: this.upTo(20),
      duplicate: sometimes(0.05),
      corrupt: sometimes(0.02),
      ecn: this.chance(0.3),
      mtu: this.pick(1500, 1500, 1350),
      changes: this.pick([], [], [], outage, [{ atMs, mtu: 1280 }]),
    };
  }
}

const PROXIES: Record<string, (world: World, dice: Dice) => void> = {
  absent: () => {},
  honest: (world) => world.addProxy(),
  dying: (world, dice) => {
    const proxy = world.addProxy();
    const diesAt = dice.upTo(600);
    proxy.says = (message) => (world.now < diesAt ? message : undefined);
  },
  restarting: (world, dice) => {
    const proxy = world.addProxy();
    for (let i = 0; i < 3; i++) world.clock.at(dice.upTo(1000), () => proxy.restart());
  },
  garbling: (world, dice) => {
    const share = dice.fraction();
    world.addProxy().says = (message) => {
      const at = Math.floor(dice.upTo(message.length));
      if (dice.chance(share)) dice.bytes(dice.pick(1, 4, 200)).copy(message, at);
      return message;
    };
  },
  'reporting false losses': (world, dice) => {
    const share = dice.upTo(0.3);
    world.addProxy().sees = ({ data }) => (isSidekickMessage(data) || !dice.chance(share) ? data : undefined);
  },
  'reporting false deliveries': (world, dice) => {
    const share = dice.upTo(0.2);
    world.addProxy();
    const { tap } = world;
    world.tap = (packet) => tap(packet) && !dice.chance(share);
  },
  'repeating datagrams': (world, dice) => {
    const share = dice.upTo(0.5);
    world.addProxy();
    const { tapDown } = world;
    world.tapDown = (packet) => {
      const copy = { ...packet, data: Buffer.from(packet.data) };
      tapDown(packet);
      if (dice.chance(share)) world.clock.at(world.now + dice.upTo(300), () => world.send(copy, 'middle'));
    };
  },
  'lying about repairs': (world, dice) => {
    world.addProxy().says = (message) => {
      const reply = decodeMessage(message);
      if (!reply) return dice.chance(0.5) ? message : undefined;
      if (reply.type !== 'reply') return message;
      const settled = dice.pick(0, reply.sequence, reply.sequence + 1);
      return Buffer.from(encodeMessage({ ...reply, settled, standsAside: dice.chance(0.1) }));
    };
  },
};

const KINDS = Object.keys(PROXIES);
/** Those that an upload has no use for are left to the downloads. */
const UPLOAD_KINDS = KINDS.slice(0, -2);

/** In network 0/731 a server fails to validate a client's new address as many times as it has connection ids. */
const runs = new Set([...Array(RUNS).keys(), 731]);
const casesOf = (label: string, numbers: Iterable<number>, kinds: string[]): string[][] =>
  Array.from(numbers, (run) => [`${process.env.SEED ?? 0}/${label}${run}`, kinds[run % kinds.length] ?? '']);
const cases = [...casesOf('', runs, UPLOAD_KINDS), ...casesOf(DOWNLOAD, Array(Math.ceil(RUNS / 2)).keys(), KINDS)];

test.each(cases)('network %s, proxy %s: the bytes arrive and nothing stays in flight', (seed, kind) => {
  const dice = new Dice(`dice ${seed}`);
  const server = { ...PATIENT, retry: dice.chance(0.1), twoAddresses: dice.chance(0.1) };
  const world = new World({ seed, near: dice.link(10), far: dice.link(80), server });
  const isDownload = seed.includes(DOWNLOAD);
  if (isDownload) world.respond = (request) => body(100 * request.length);
  else if (dice.chance(0.7)) world.respond = digest;
  PROXIES[kind]?.(world, dice);
  const sizes = Array.from({ length: dice.pick(1, 1, 4) }, (_, index) =>
    Math.floor(dice.upTo(index ? 30_000 : 300_000) / (isDownload ? 100 : 1)),
  );
  const user = world.connect(sizes, {
    ...PATIENT,
    versions: dice.pick([1, 2], [2, 1]),
    controller: dice.pick(...Object.values(CONTROLLERS)),
    sidekick: {
      ackReduction: dice.chance(0.2),
      ...dice.pick({}, {}, { interval: { ms: 30 } }, { interval: { packets: 2 } }),
    },
  });
  const { connection } = user.peer;
  world.clock.at(dice.upTo(1000), () => connection.updateKeys());
  if (dice.chance(0.2)) {
    world.clock.at(dice.upTo(1000), () => {
      if (connection.migrate(world.now)) user.host.rebind(false);
      user.host.driver.flush();
    });
  }
  world.finish(user, HOUR_MS);

  // A server that a damaged or repeated Initial reached may hold a second connection, which never opens.
  const ends = [user.peer, ...world.accepted.filter((peer) => peer.saw('connected'))];
  const inFlight = () => ends.map((peer) => peer.connection.stats().bytesInFlight);
  const finished = () => ends.map(({ events }) => events.filter(({ type }) => type === 'stream-finished').length);
  connection.keepAlive = false;
  world.clock.run(
    world.now + HOUR_MS / 2,
    () => inFlight().every((bytes) => bytes === 0) && finished().every((count) => count === sizes.length),
  );
  expect(ends.map(({ error }) => error)).toEqual([undefined, undefined]);
  expect([inFlight(), finished()]).toEqual([
    [0, 0],
    [sizes.length, sizes.length],
  ]);
});
