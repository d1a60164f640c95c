import { expect, test } from 'vitest';
import type { Address } from '../../../quic/src/index.js';
import { SeededRandom } from '../random.js';
import { type LinkOptions, resolveLink } from './link-options.js';
import { Network } from './network.js';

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

function flood(near: LinkOptions, extraMs: number): void {
  const { network } = path(near, {});
  const [from, to] = [network.bind('client', () => {}), network.bind('server', () => {})];
  network.lengthen(to, extraMs);
  const packet = { from, to, data: Buffer.alloc(1), ecn: 0 };
  for (let sent = 0; sent < 252_000; sent++) {
    network.send(packet);
    network.clock.run(0);
  }
}

test.each<[string, LinkOptions, number]>([
  ['on the way', { delayMs: 1000 }, 0],
  ['in a managed queue', { bitsPerSecond: 1, queueBytes: 2 ** 30, discipline: 'fq-codel' }, 0],
  ['on the way to a further server', {}, 1000],
])('too many packets %s end the trial', (_, near, extraMs) => {
  expect(() => flood(near, extraMs)).toThrow('the path held over 250000 packets');
});

test('any number of packets may pass', () => {
  expect(() => flood({ discipline: 'fq-codel' }, 0)).not.toThrow();
});
