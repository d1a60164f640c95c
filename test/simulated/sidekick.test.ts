import { expect, test } from 'vitest';
import { body } from '../../packages/quic/src/testing/bytes.js';
import { decodeMessage } from '../../packages/sidekick/src/messages.js';
import { digest, World } from './world.js';

const MIB = 2 ** 20;

test('with no proxy on the path, looking for one costs under 1% of the time', () => {
  const [auto = 0, off = 0] = [{}, undefined].map((sidekick) => {
    const world = new World({ far: { delayMs: 25 } });
    world.respond = digest;
    return world.finish(world.connect([2 * MIB], { sidekick }));
  });
  expect(auto / off).toBeLessThan(1.01);
});

test.each([
  ['a migration', true],
  ['a NAT rebinding', false],
])('the sidekick is rediscovered after %s', (_, migrate) => {
  const world = new World({ near: { loss: 0.02 }, far: { delayMs: 25 } });
  world.respond = digest;
  world.addProxy();
  const user = world.connect([4 * MIB], { sidekick: {} });
  const { connection } = user.peer;
  world.wait(500);
  expect(connection.stats().sidekick.active).toBe(true);
  if (migrate) expect(connection.migrate(world.now)).toBe(true);
  user.host.rebind(false);
  user.host.driver.flush();
  world.wait(1500);
  const before = connection.stats().sidekick.nearLosses;
  world.finish(user);
  expect(connection.stats().sidekick.active).toBe(true);
  expect(connection.stats().sidekick.nearLosses).toBeGreaterThan(before + 10);
});

const requestsIn = (world: World): number =>
  world.sent('to').filter(({ data }) => decodeMessage(data)?.type === 'discover').length;

test('a proxy that starts 3 s into a lossy upload is found within 3 s', () => {
  const world = new World({ near: { up: { loss: 0.04 } }, far: { bitsPerSecond: 2e6 } });
  const { connection } = world.connect([4 * MIB], { sidekick: {} }).peer;
  world.wait(3000);
  world.addProxy();
  world.wait(3000);
  expect(connection.stats().sidekick.nearLosses).toBeGreaterThan(0);
});

test.each([
  ['is found within 3 s', true],
  ['is not looked for by a client that takes no repairs', false],
])('a proxy that starts 3 s into a lossy download %s', (_, repair) => {
  const world = new World({ near: { down: { loss: 0.04 } }, far: { bitsPerSecond: 2e6 } });
  world.respond = () => body(4 * MIB);
  const { connection } = world.connect([10], { sidekick: { repair } }).peer;
  world.wait(3000);
  world.addProxy();
  world.wait(3000);
  const { active, repairs } = connection.stats().sidekick;
  expect([active, repairs > 0]).toEqual([repair, repair]);
});

test.each([
  ['upload', MIB, 10],
  ['download', 10, MIB],
])('a clean %s sends six requests, though MTU probes are lost and numbers skipped', (_, up, down) => {
  const world = new World({ near: { mtu: 1400 }, far: { bitsPerSecond: 2e6, queueBytes: 2e6 } });
  world.respond = () => body(down);
  expect(world.finish(world.connect([up], { sidekick: {} }))).toBeGreaterThan(3000);
  expect(requestsIn(world)).toBe(6);
});
