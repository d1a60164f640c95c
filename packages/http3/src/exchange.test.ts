/** Our client against our server. */
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import type { Exchange, Field } from './index.js';
import { concat, latin1 } from './testing/bytes.js';
import { GET, must, Pair, readAll } from './testing/harness.js';

function usage(code: string): unknown {
  return expect.objectContaining({ name: 'Http3UsageError', code });
}

function put(length: number): { method: string; headers: Field[] } {
  return { method: 'PUT', headers: [['content-length', String(length)]] };
}

test('echoes concurrent bodies and trailers, driven by events alone, however the bytes are cut', () => {
  const bodies = fc.array(fc.array(fc.uint8Array({ maxLength: 200, size: 'max' }), { maxLength: 5 }), { maxLength: 3 });
  const cuts = fc.array(fc.integer({ min: 1, max: 300 }), { minLength: 1 });
  fc.assert(
    fc.property(bodies, cuts, fc.integer({ min: 1, max: 400 }), (bodies, cuts, window) => {
      const pair = new Pair({ cuts, window });
      pair.server.onEvent = (event) => {
        if (event.type === 'request') event.exchange.respond(200, event.headers);
        if (event.type !== 'readable') return;
        event.exchange.write(readAll(event.exchange));
        if (event.exchange.readEnded) event.exchange.end(event.exchange.trailers);
      };
      const uploads = bodies.map((chunks, index) => {
        const exchange = must(pair.client.http.request({ ...GET, ...put(concat(...chunks).length) }));
        const trailers: Field[] = index % 2 ? [['x-index', String(index)]] : [];
        const queue = [...chunks];
        const pump = (): void => {
          for (let chunk = queue.shift(); chunk; chunk = queue.shift()) if (!exchange.write(chunk)) return;
          exchange.end(trailers);
        };
        pump();
        return { exchange, trailers, pump, body: concat(...chunks), echo: [] as Uint8Array[] };
      });
      pair.client.onEvent = (event) => {
        const upload = uploads.find(({ exchange }) => 'exchange' in event && exchange === event.exchange);
        if (event.type === 'writable') upload?.pump();
        if (event.type === 'readable') upload?.echo.push(readAll(event.exchange));
      };
      pair.run();
      for (const { exchange, trailers, body, echo } of uploads) {
        expect(concat(...echo)).toEqual(body);
        expect(exchange.readEnded).toBe(true);
        expect(exchange.trailers ?? []).toEqual(trailers);
        expect(exchange.bodyBytesAcked).toBe(body.length);
      }
      expect(pair.client.all('finished')).toHaveLength(bodies.length);
      expect([pair.client.http.openExchanges, pair.server.http.openExchanges]).toEqual([0, 0]);
    }),
  );
});

test('delivers the request, then informational responses before the final one', () => {
  const pair = new Pair();
  const { near, far } = pair.open({ path: '/a?b', headers: [['X-Name', 'caf\xe9']] });
  expect(pair.server.events).toMatchObject([
    { type: 'request', ...GET, path: '/a?b', headers: [['x-name', 'caf\xe9']] },
  ]);
  far.respond(103, [['link', '</a>']]);
  far.respond(204);
  far.end();
  pair.run();
  expect(pair.client.events).toMatchObject([
    { type: 'informational', status: 103, headers: [['link', '</a>']] },
    { type: 'response', status: 204, headers: [] },
    { type: 'readable' },
  ]);
  expect(near.readEnded).toBe(true);
});

test('hands the transport the very chunk that was written', () => {
  const pair = new Pair();
  const chunk = new Uint8Array(100);
  pair.open().near.write(chunk);
  expect(pair.client.transport.stream(0).written.at(-1)).toBe(chunk);
});

test('holds the sender back, inside one DATA frame, until the application reads', () => {
  const pair = new Pair({ window: 1000, cuts: [100] });
  const { near, far } = pair.open(put(50_000));
  expect(near.write(new Uint8Array(50_000))).toBe(false);
  pair.run();
  expect(near.bodyBytesAcked).toBeGreaterThan(900);
  expect(near.bodyBytesAcked).toBeLessThanOrEqual(1100);
  expect(pair.server.all('readable')).toHaveLength(1);
  expect(pair.client.all('writable')).toHaveLength(0);

  let received = readAll(far).length;
  pair.server.onEvent = () => {
    received += readAll(far).length;
  };
  pair.run();
  expect(received).toBe(50_000);
  expect(pair.client.all('writable')).toHaveLength(1);
});

test('never lets progress fall when more is queued', () => {
  const pair = new Pair();
  const { near } = pair.open();
  near.write(new Uint8Array(10));
  pair.run();
  expect(near.bodyBytesAcked).toBe(10);
  near.write(new Uint8Array(10));
  expect(near.bodyBytesAcked).toBe(10);
});

test('says when a request can be tried again', () => {
  const pair = new Pair({ limits: { bidirectional: 0 } });
  expect(pair.client.http.request(GET)).toBeUndefined();
  pair.client.transport.allowStream('bidirectional');
  pair.run();
  expect(pair.client.events).toEqual([{ type: 'requests-available' }]);
  expect(pair.client.http.request(GET)?.id).toBe(0);
});

test('spends no stream on a request that it refuses', () => {
  const pair = new Pair();
  pair.run();
  expect(() => pair.open({ headers: [['a', 'b\n']] })).toThrow(usage('INVALID_HEADER'));
  expect(() => pair.open({ headers: [['a', 'b'.repeat(65_536)]] })).toThrow(usage('HEADERS_TOO_LARGE'));
  expect(pair.open().near.id).toBe(0);
});

describe('an early answer', () => {
  const answer = new Uint8Array(5000).fill(7);

  function answerEarly(interrupt: (pair: Pair, near: Exchange) => void): Pair {
    const pair = new Pair({ window: 500, cuts: [90] });
    const { near, far } = pair.open(put(100_000));
    near.write(new Uint8Array(10_000));
    far.respond(413);
    far.write(answer);
    far.end();
    interrupt(pair, near);
    const received: Uint8Array[] = [];
    pair.client.onEvent = () => received.push(readAll(near));
    pair.run();
    expect(concat(...received)).toEqual(answer);
    expect(near.readEnded).toBe(true);
    expect(pair.client.all('failed')).toEqual([]);
    return pair;
  }

  test('arrives whole when the server stops the upload', () => {
    const pair = answerEarly(({ server }) => must(server.all('request')[0]).exchange.stopReading());
    const { exchange, errorCode } = must(pair.client.all('send-stopped')[0]);
    expect(errorCode).toBe(0x100);
    expect(exchange.write(new Uint8Array(1))).toBe(false);
    exchange.end();
    expect(pair.server.all('failed')).toEqual([]);
    expect([pair.client.http.openExchanges, pair.server.http.openExchanges]).toEqual([0, 0]);
  });

  test('arrives whole when the client resets only its upload', () => {
    const pair = answerEarly(({ client }, near) => client.transport.stream(near.id).reset(0x10c));
    expect(pair.server.all('failed')).toHaveLength(1);
  });
});

test('cancels one exchange and leaves the other', () => {
  const pair = new Pair();
  const [first, second] = [pair.open(), pair.open()];
  first.near.cancel();
  second.far.respond(200);
  pair.run();
  const failures = pair.server.all('failed');
  expect(failures.map(({ exchange, error }) => [exchange.id, error.code])).toEqual([[0, 'H3_REQUEST_CANCELLED']]);
  expect(first.far.readEnded).toBe(false);
  expect(pair.client.events.map(({ type }) => type)).toEqual(['response']);
  expect([pair.client.http.openExchanges, pair.server.http.openExchanges]).toEqual([1, 1]);
});

test.each([
  [0x10b, false, 'H3_REQUEST_REJECTED', true],
  [0x10b, true, 'H3_REQUEST_REJECTED', false],
  [0x10c, false, 'H3_REQUEST_CANCELLED', false],
  [0x21, false, 'H3_NO_ERROR', false],
])('reports a reset with %i (answered: %s) as %s, unprocessed: %s', (errorCode, answered, code, unprocessed) => {
  const pair = new Pair();
  const { near, far } = pair.open();
  near.end();
  if (answered) far.respond(200);
  pair.run();
  far.cancel(errorCode);
  pair.run();
  expect(pair.client.all('failed')).toMatchObject([{ error: { code }, unprocessed }]);
  expect(near.readEnded).toBe(false);
});

test('finishes accepted requests after GOAWAY, and marks those that crossed it as safe to retry', () => {
  const pair = new Pair();
  const { near, far } = pair.open();
  pair.server.http.goAway();
  const crossing = must(pair.client.http.request(GET));
  pair.run();
  expect(pair.client.all('goaway')).toHaveLength(1);
  expect(pair.client.all('failed').map((event) => [event.exchange.id, event.unprocessed])).toEqual([
    [crossing.id, true],
  ]);
  expect(pair.server.all('request')).toHaveLength(1);
  expect(() => pair.client.http.request(GET)).toThrow(usage('GOING_AWAY'));

  near.end();
  far.respond(200);
  far.end();
  pair.run();
  expect(near.readEnded).toBe(true);
  expect(pair.server.http.openExchanges).toBe(0);
});

test("tells the server of the client's GOAWAY", () => {
  const pair = new Pair();
  pair.client.http.goAway();
  pair.run();
  expect(pair.server.events).toEqual([{ type: 'goaway' }]);
  expect(pair.client.http.acceptsRequests).toBe(false);
});

test('lets go of an exchange whose short body is never read, yet can still give that body', () => {
  const pair = new Pair();
  const { near, far } = pair.open();
  near.write(latin1('abc'));
  near.end();
  far.respond(404);
  far.end();
  pair.run();
  expect(pair.server.http.openExchanges).toBe(0);
  expect(far.read()).toEqual(latin1('abc'));
  expect(far.readEnded).toBe(true);
});

test.each([
  ['longer', (near: Exchange) => near.write(latin1('cd'))],
  ['shorter', (near: Exchange) => near.end()],
])('throws and resets rather than send a body %s than its content-length', (_, finish) => {
  const pair = new Pair();
  const { near, far } = pair.open(put(3));
  near.write(latin1('ab'));
  expect(() => finish(near)).toThrow(usage('BODY_LENGTH_MISMATCH'));
  pair.run();
  expect(pair.server.all('failed')).toHaveLength(1);
  expect(far.readEnded).toBe(false);
});

test('answers HEAD with the content-length and without the body', () => {
  const pair = new Pair();
  const { near, far } = pair.open({ method: 'HEAD' });
  far.respond(200, [['content-length', '3']]);
  far.write(latin1('abc'));
  far.end();
  pair.run();
  expect(pair.client.all('response')).toMatchObject([{ headers: [['content-length', '3']] }]);
  expect([near.read(), near.readEnded]).toEqual([undefined, true]);
});

test('refuses calls out of order, and a body for 304', () => {
  const { near, far } = new Pair().open();
  far.respond(100);
  expect(() => far.write(latin1('a'))).toThrow(usage('INVALID_STATE'));
  far.respond(304);
  expect(() => far.respond(200)).toThrow(usage('INVALID_STATE'));
  expect(() => far.write(latin1('a'))).toThrow(usage('BODY_LENGTH_MISMATCH'));
  near.end();
  expect(() => near.write(latin1('a'))).toThrow(usage('INVALID_STATE'));
});

test.each(['finished', 'send-stopped'] as const)(
  "announces the peer's bare FIN when it shares a batch with %s, and comes after it",
  (first) => {
    const pair = new Pair();
    const { near, far } = pair.open({ method: 'PUT' });
    far.respond(200);
    pair.run();
    const { client, server } = pair;
    if (first === 'finished') near.end();
    else far.stopReading();
    while (client.transport.step(server.transport) || server.transport.step(client.transport));
    far.end();
    server.transport.step(client.transport);
    client.drain();
    expect(client.events.map(({ type }) => type).toSorted()).toEqual([first, 'readable', 'response'].toSorted());
    expect(near.readEnded).toBe(true);
    expect(client.http.openExchanges).toBe(0);
  },
);
