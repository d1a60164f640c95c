import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { body, hex, must } from './testing/bytes.js';
import { ONE_WAY_MS, Pair, SERVER } from './testing/pair.js';

const SMALL_WINDOWS = {
  windows: { stream: 3000, maxStream: 6000, connection: 5000, maxConnection: 9000 },
  bidirectional: 2,
  unidirectional: 2,
};

function expectEcho(pair: Pair, size = 20_000): void {
  const request = pair.client.request(body(size));
  pair.until(() => request.response);
  expect(request.response?.equals(request.data)).toBe(true);
}

describe('streams', () => {
  test('arrive whole under random loss, reordering and duplication', () => {
    const delay = fc.integer({ min: 1, max: 60 });
    const fate = fc.oneof({ weight: 4, arbitrary: fc.tuple(delay) }, fc.constant([]), fc.tuple(delay, delay));
    const fates = fc.array(fate, { minLength: 400, maxLength: 400 });
    const sizes = fc.array(fc.nat(40_000), { minLength: 1, maxLength: 5 });
    const property = fc.property(fates, sizes, fc.boolean(), (fates, sizes, tight) => {
      const patience = { handshakeTimeoutMs: 1e7, idleTimeoutMs: 1e7 };
      const options = { ...patience, streamLimits: tight ? SMALL_WINDOWS : undefined };
      const pair = new Pair({ client: options, server: options });
      pair.fate = () => fates[pair.wire.length - 1] ?? [ONE_WAY_MS];
      for (const [index, size] of sizes.entries()) pair.client.request(body(size, index));
      pair.until(({ client }) => client.answered, 1e7);
      for (const { data, response } of pair.client.requests) expect(response?.equals(data)).toBe(true);
    });
    fc.assert(property, { numRuns: 60 });
  });

  test('stall at the window of a reader that pauses, and go on though its first updates are lost', () => {
    const pair = Pair.connected({ server: { streamLimits: SMALL_WINDOWS } });
    pair.server.reads = false;
    const stream = must(pair.client.connection.openStream('unidirectional'));
    stream.write(body(50_000));
    stream.end();
    pair.wait(1000);
    expect(stream.bytesAcked).toBe(3000);
    const outageEnds = pair.now + 300;
    pair.fate = ({ time }) => (time < outageEnds ? [] : [ONE_WAY_MS]);
    pair.server.resumeReading();
    pair.until(({ client }) => client.saw('stream-finished'));
    expect(pair.server.served[0]?.equals(body(50_000))).toBe(true);
  });

  test('ask a fast writer to wait, and call it back', () => {
    const pair = Pair.connected();
    const stream = must(pair.client.connection.openStream('unidirectional'));
    expect([stream.write(body(2 ** 20 - 1)), stream.write(body(1))]).toEqual([true, false]);
    pair.until(({ client }) => client.saw('stream-writable'));
  });

  test('deliver the answer of a server that stops the upload early', () => {
    const pair = Pair.connected();
    const request = pair.client.request(body(5e6));
    pair.until(({ server }) => server.saw('stream-opened'));
    const { stream } = must(pair.server.events.find((event) => event.type === 'stream-opened'));
    stream.stopSending(7);
    stream.write(Buffer.from('413'));
    stream.end();
    pair.wait(500);
    expect(request.response?.toString()).toBe('413');
    expect(pair.client.events).toContainEqual(expect.objectContaining({ type: 'stream-stopped', errorCode: 7 }));
  });

  test('give back their window and their place when they are reset', () => {
    const pair = Pair.connected({ server: { streamLimits: SMALL_WINDOWS } });
    pair.server.reads = false;
    for (let i = 0; i < 10; i++) {
      const stream = must(pair.client.connection.openStream('unidirectional'));
      stream.write(body(3000));
      pair.until(() => stream.bytesAcked === 3000);
      stream.reset(i);
      pair.wait(100);
    }
    const codes = pair.server.events.flatMap((event) => (event.type === 'stream-reset' ? event.errorCode : []));
    expect(codes).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9]);
  });

  test('fill every datagram of an upload but the last', () => {
    const pair = Pair.connected();
    pair.server.respond = () => undefined;
    const before = pair.wire.length;
    pair.client.request(body(500_000));
    pair.until(({ server }) => server.served.length);
    const sent = pair.wire.slice(before).filter(({ sender }) => sender === 'client');
    // An ACK alone is under 50 bytes.
    expect(sent.filter(({ data }) => data.length > 50 && data.length < 1472)).toHaveLength(1);
  });
});

describe('the end of a connection', () => {
  test('a close reaches the peer with its code and reason, though the first is lost', () => {
    const pair = Pair.connected();
    pair.fate = () => [];
    pair.client.connection.close(0x10c, 'enough');
    pair.wait(1).fate = () => [ONE_WAY_MS];
    pair.server.request(body(10));
    pair.until(({ client, server }) => client.connection.state === 'closed' && server.connection.state === 'closed');
    expect(pair.server.error).toMatchObject({ code: 'ERR_QUIC_APPLICATION', errorCode: 0x10c, byPeer: true });
    expect(pair.server.error?.message).toMatch(/enough$/);
  });

  test.each([-1, 1.5, Number.NaN, 2 ** 63])('%d is refused as an error code, and nothing is lost', (code) => {
    const pair = Pair.connected();
    const stream = must(pair.client.connection.openStream('bidirectional'));
    expect(() => stream.reset(code)).toThrow(RangeError);
    expect(() => stream.stopSending(code)).toThrow(RangeError);
    expect(() => pair.client.connection.close(code)).toThrow(RangeError);
    expectEcho(pair);
  });

  test('the shorter idle timeout ends both sides', () => {
    const pair = Pair.connected({ server: { idleTimeoutMs: 2000 } }).wait(1400);
    expect(pair.client.error).toBeUndefined();
    pair.wait(300);
    expect([pair.client.error?.code, pair.server.error?.code]).toEqual(Array(2).fill('ERR_QUIC_IDLE_TIMEOUT'));
  });

  test('keep-alive outlasts the idle timeout', () => {
    const pair = Pair.connected({ server: { idleTimeoutMs: 2000 } });
    pair.client.connection.keepAlive = true;
    expectEcho(pair.wait(60_000));
  });

  test('a server that never answers is given up after 10 s', () => {
    const pair = new Pair();
    pair.fate = () => [];
    pair.until(({ client }) => client.error);
    expect([pair.now, pair.client.error?.code]).toEqual([10_000, 'ERR_QUIC_HANDSHAKE_TIMEOUT']);
  });
});

describe('datagrams', () => {
  const options = { client: { datagrams: true }, server: { datagrams: true } };

  test('of the largest size arrive, and larger ones are refused', () => {
    const pair = Pair.connected(options);
    const { connection } = pair.client;
    expect(() => connection.sendDatagram(body(connection.maxMessageSize + 1))).toThrow(RangeError);
    connection.sendDatagram(body(connection.maxMessageSize));
    pair.until(({ server }) => server.saw('datagram-readable'));
    expect(pair.server.connection.readDatagram()).toEqual(new Uint8Array(body(connection.maxMessageSize)));
  });

  test('are refused unless the peer takes them', () => {
    expect(() => Pair.connected().client.connection.sendDatagram(hex('00'))).toThrow(RangeError);
  });

  test('lose the limit remembered for 0-RTT when the server speaks another version', () => {
    const early = { datagrams: true, earlyData: true, wallClock: () => 1e12 };
    const { session } = Pair.connected({ client: early, server: early }).client.connection;
    const pair = new Pair({ client: { ...early, session }, server: { versions: [2] } });
    expect(pair.client.connection.maxMessageSize).toBeGreaterThan(0);
    pair.until(({ client }) => client.saw('early-data-rejected'));
    expect(pair.client.connection.maxMessageSize).toBe(0);
  });
});

describe('paths', () => {
  test.each([100, 5000])('a client can migrate again and again, every %d ms', (interval) => {
    const pair = Pair.connected();
    for (let i = 2; i < 14; i++) {
      expect(pair.client.connection.migrate(pair.now)).toBe(true);
      pair.clientAddress = { host: `192.0.2.${i}`, port: 50_000 };
      const request = pair.client.request(body(1000));
      pair.wait(interval);
      expect(request.response?.equals(request.data)).toBe(true);
    }
  });

  test('a client cannot migrate before the handshake is confirmed', () => {
    const pair = new Pair().until(({ client }) => client.saw('connected'));
    expect(pair.client.connection.migrate(pair.now)).toBe(false);
  });

  test('a copy raced from another address does not take the connection away', () => {
    const pair = Pair.connected();
    pair.client.request(body(10));
    pair.deliver({ ...must(pair.wait(0).wire.at(-1)), from: { host: '198.51.100.9', port: 9 } });
    expect(pair.wait(200).client.answered).toBe(true);
  });

  test('a client stays where it is if the preferred address does not answer', () => {
    const pair = new Pair({ server: { preferredAddress: { host: '203.0.113.2', port: 444 } } });
    pair.fate = ({ to }) => (to.port === 444 ? [] : [ONE_WAY_MS]);
    expectEcho(pair.wait(5000));
    expect(pair.wire.some(({ to }) => to.port === 444)).toBe(true);
    expect(pair.wire.findLast(({ sender }) => sender === 'client')?.to).toEqual(SERVER);
  });

  test('the preferred address is reached after a HelloRetryRequest', () => {
    const preferredAddress = { host: '203.0.113.2', port: 444 };
    const pair = Pair.connected({ server: { preferredAddress, groups: ['secp256r1'], preferredVersion: 2 } });
    expectEcho(pair);
    expect(pair.client.connection.version).toBe(2);
    expect(pair.wire.findLast(({ sender }) => sender === 'server')?.from).toEqual(preferredAddress);
  });

  test.each([
    ['203.0.113.1', '127.0.0.1', false],
    ['2001:db8::1', '::1', false],
    ['2001:db8::1', '::ffff:7f00:1', false],
    ['127.0.0.1', '127.0.0.2', true],
  ])('a server at %s prefers %s: followed is %s', (host, preferred, followed) => {
    const server = { preferredAddress: { host: preferred, port: 444 } };
    const pair = Pair.connected({ client: { remote: { host, port: 443 } }, server });
    expect(pair.wire.some(({ to }) => to.port === 444)).toBe(followed);
  });
});
