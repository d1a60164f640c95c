import { expect, test } from 'vitest';
import type { Address } from '../../../quic/src/index.js';
import { SeededRandom } from '../random.js';
import { type LinkOptions, resolveLink } from './link-options.js';
import { Network, type Place } from './network.js';

function path(near: LinkOptions, far: LinkOptions) {
  const network = new Network(resolveLink('near', near), resolveLink('far', far), new SeededRandom(1));
  const send = (from: Address, to: Address) => network.send({ from, to, data: Buffer.alloc(1472), ecn: 0 });
  return { network, send };
}

test('a lengthened server is further both ways, and no other is', () => {
  const { network, send } = path({ delayMs: 1 }, { delayMs: 10 });
  const seen: string[] = [];
  const client = network.bind('client', () => seen.push(`back at ${network.clock.now}`));
  for (const extraMs of [0, 30]) {
    const server = network.bind('server', ({ from, to }) => {
      seen.push(`there at ${network.clock.now}`);
      send(to, from);
    });
    network.lengthen(server, extraMs);
    send(client, server);
  }
  network.clock.run(1000);
  expect(seen).toEqual(['there at 11', 'back at 22', 'there at 41', 'back at 82']);
});

test("on Wi-Fi, one host's sockets share a queue, and another host has its own", () => {
  const { network, send } = path({ wifi: 'good', queueBytes: 1500 }, {});
  const senders: number[] = [];
  const server = network.bind('server', ({ from }) => senders.push(from.port));
  const bind = () => network.bind('client', () => {});
  const [base, sidekick, other] = [bind(), bind(), bind()];
  network.shareStation(sidekick, base);
  for (const from of [base, sidekick, other]) send(from, server);
  network.clock.run(1000);
  expect(senders.sort()).toEqual([base.port, other.port]);
});

test('FQ-CoDel tells flows apart by their addresses', () => {
  const { network, send } = path({}, { discipline: 'fq-codel', bitsPerSecond: 12e6 });
  const senders: number[] = [];
  const server = network.bind('server', ({ from }) => senders.push(from.port));
  const [bulk, sparse] = [network.bind('client', () => {}), network.bind('client', () => {})];
  for (const from of [bulk, bulk, bulk, sparse]) send(from, server);
  network.clock.run(1000);
  expect(senders).toEqual([bulk, sparse, bulk, bulk].map(({ port }) => port));
});

test('a trial ends when links, the stretch, queues and the way to a further server hold 250,000 packets', () => {
  const delayed = resolveLink('link', { delayMs: 1 });
  const queued = resolveLink('far', { down: { bitsPerSecond: 1e6, queueBytes: 2 ** 30, discipline: 'codel' } });
  const network = new Network(delayed, queued, new SeededRandom(1), delayed);
  const bind = (place: Place) => network.bind(place, () => {});
  const [client, middle, server, further] = [bind('client'), bind('middle'), bind('server'), bind('server')];
  network.lengthen(further, 1);
  const packets = [
    { from: client, to: middle },
    { from: middle, to: server },
    { from: server, to: middle },
    { from: further, to: middle },
  ].map((ends) => ({ ...ends, data: Buffer.alloc(1), ecn: 0 }));
  const flood = (rounds: number) => () => {
    for (let round = 0; round < rounds; round++) for (const packet of packets) network.send(packet);
  };
  // Those that have passed no longer count. Each of the stretch's has a timer, which counts for a sixteenth.
  flood(2000)();
  network.clock.run(10_000);
  expect(flood(61_400)).not.toThrow();
  expect(flood(1000)).toThrow('the path held over 250000 packets');
});
