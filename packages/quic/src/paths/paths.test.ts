import { expect, test } from 'vitest';
import { body } from '../testing/bytes.js';
import { Impostor } from '../testing/impostor.js';
import { type Datagram, ONE_WAY_MS, Pair } from '../testing/pair.js';

test.each(['client', 'server'])('a client goes back from a path that loses all that the %s sends', (loser) => {
  const pair = Pair.connected();
  const home = pair.clientAddress;
  pair.fate = ({ sender, from, to }) => (sender === loser && from.port + to.port === 443 + 9 ? [] : [ONE_WAY_MS]);
  for (const port of [9, 9, 9, 9, 9, 10]) {
    const outcomes: boolean[] = [];
    const onOutcome = (moved: boolean): void => {
      outcomes.push(moved);
      if (!moved) pair.clientAddress = home;
    };
    expect(pair.client.connection.tryMigration(pair.now, onOutcome)).toBe(true);
    pair.clientAddress = { host: '192.0.2.9', port };
    pair.client.request(body(20_000));
    pair.until(({ client }) => client.answered, 4000).wait(100);
    expect(outcomes).toEqual([port === 10]);
  }
});

/** Moves the client in the middle of a download. */
function migrateInDownload(pair: Pair): void {
  pair.server.respond = () => body(300_000);
  pair.client.request(body(10));
  pair.wait(5 * ONE_WAY_MS);
  expect(pair.client.connection.migrate(pair.now)).toBe(true);
  pair.clientAddress = { host: '192.0.2.9', port: 9 };
}

test('a server follows a client whose new address has failed validation more times than there are ids', () => {
  const pair = Pair.connected({ client: { idleTimeoutMs: 600_000 }, server: { idleTimeoutMs: 600_000 } });
  migrateInDownload(pair);
  pair.fate = ({ sender }) => (sender === 'server' ? [] : [ONE_WAY_MS]);
  for (let i = 0; i < 8; i++) pair.wait(4000).client.connection.probe();
  pair.fate = () => [ONE_WAY_MS];
  pair.until(({ client }) => client.answered, 5000);
});

test('a server that has gone back to an old address finds a silent client at its new one', () => {
  const pair = Pair.connected();
  expect(pair.client.connection.migrate(pair.now)).toBe(true);
  pair.clientAddress = { host: '192.0.2.9', port: 9 };
  pair.wait(0);
  // Only the answers to the server's challenges are lost, so the client has nothing to repeat.
  pair.fate = ({ sender, data }) => (sender === 'client' && data.length === 1200 ? [] : [ONE_WAY_MS]);
  pair.wait(3100).fate = () => [ONE_WAY_MS];
  pair.server.request(body(20_000));
  pair.until(({ server }) => server.answered, 5000);
});

test.each(['migrates', 'is moved by a NAT'])(
  'a waiting client that %s speaks soon after a server may give up',
  (how) => {
    const pair = Pair.connected();
    pair.client.connection.keepAlive = true;
    if (how === 'migrates') pair.client.connection.migrate(pair.now);
    else pair.client.request(body(10));
    pair.clientAddress = { host: '192.0.2.9', port: 9 };
    const silenceMs = (): number => {
      const { now, wire } = pair;
      const sent = wire.length;
      return pair.until(() => wire.slice(sent).some(({ sender }) => sender === 'client')).now - now;
    };
    // RFC 9000 §8.2.4 has a server give up after 3 s, and it comes back only when it hears from the client.
    pair.wait(3100);
    expect(silenceMs()).toBeLessThan(2000);
    pair.wait(60_000);
    silenceMs();
    pair.wait(100);
    expect(silenceMs()).toBeGreaterThan(9000);
  },
);

test('a server is back with its client, and has all its ids again, after each copy from a forged address', () => {
  const pair = Pair.connected();
  for (let port = 1; port <= 6; port++) {
    const from = { host: '198.51.100.9', port };
    const home = pair.clientAddress;
    pair.clientAddress = from;
    pair.fate = ({ sender }) => (sender === 'server' ? [] : [ONE_WAY_MS]);
    pair.client.connection.probe();
    pair.wait(0);
    pair.clientAddress = home;
    pair.fate = () => [];
    pair.wait(4000);
    pair.fate = () => [ONE_WAY_MS];
    pair.client.request(body(20_000));
    pair.until(({ client }) => client.answered, 10_000).wait(100);
    const bytes = (datagrams: Datagram[]): number => datagrams.reduce((sum, { data }) => sum + data.length, 0);
    const received = bytes(pair.wire.filter((datagram) => datagram.from === from));
    expect(bytes(pair.wire.filter(({ to }) => to.port === port))).toBeLessThanOrEqual(3 * received);
  }
  migrateInDownload(pair);
  pair.until(({ client }) => client.answered, 2000);
});

test('challenges forged from a preferred address draw eight datagrams to it, at most', () => {
  const from = { host: '198.51.100.9', port: 9 };
  const impostor = new Impostor('server', { server: { preferredAddress: from } }, ({ to }) => to.port !== from.port);
  for (let i = 0; i < 100; i++) impostor.sendPayload(Buffer.from([0x1a, ...body(8, i)]), { from });
  expect(impostor.pair.wire.filter(({ to }) => to.port === from.port)).toHaveLength(8);
});

test.each(['224.0.0.1', '255.255.255.255'])('a preferred address of %s is sent nothing', (host) => {
  const pair = Pair.connected({ server: { preferredAddress: { host, port: 444 } } });
  expect(pair.wire.some(({ to }) => to.port === 444)).toBe(false);
});
