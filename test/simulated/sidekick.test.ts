import { expect, test } from 'vitest';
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
