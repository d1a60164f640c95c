/** What the policy makes of one mishap at a time, on model connections in virtual time. */
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { TransferError } from '../../../io/src/index.js';
import { Client } from '../client.js';
import { Settings } from '../settings.js';
import { ModelNetwork, type World } from '../testing/network.js';
import { Call } from '../transport/call.js';
import { Pool } from '../transport/pool.js';
import type { ClientOptions } from '../types.js';
import { requestHead } from '../url.js';

const BODY = Buffer.alloc(1200, 'a');

/** `script` lists, for each kind of step, what happens at it in turn. */
function setUp(
  protocol: string,
  script: Record<string, unknown[]> = {},
  world: Partial<World> = {},
  options: ClientOptions = {},
) {
  const acted: string[] = [];
  const network = new ModelNetwork({
    ...{ tcp: protocol === 'http/1.1' ? protocol : 'h2', server: 'ours', streams: 100, rttMs: 20 },
    mishap: (step, connection) => (protocol !== 'h3' && connection?.quic ? 'refused' : script[step]?.shift()) as never,
    answer: ({ method }) => ({
      status: acted.push(method) && 200,
      headers: { 'content-length': BODY.length },
      body: BODY,
    }),
    ...world,
  });
  const { clock } = network;
  const client = new Client({ insecure: true, proxy: false, ...options }, network);
  const start = (method = 'GET', host = 'a.test') =>
    client
      .request(`https://${host}/`, { method })
      .then(async ({ protocol, body }) => ((await text(body)) === String(BODY) ? protocol : 'wrong bytes'))
      .catch((error) => error.code);
  /** The protocol or the error's code, and how many seconds that took. */
  const finish = async (result: Promise<unknown>) => {
    const [startedAt, settled] = [clock.now(), [] as unknown[]];
    void result.then((value) => settled.push(value));
    await clock.run(() => settled.length > 0 || !network.held, startedAt + 3_600_000);
    return { result: settled[0], seconds: (clock.now() - startedAt) / 1000 };
  };
  const ask = (...args: string[]) => finish(start(...args));
  const wait = (ms: number) => finish(new Promise((done) => clock.after(ms, () => done(ms))));
  return { network, client, acted, script, start, finish, ask, wait };
}

it.each([
  ['h3', 'request', 'refused', 'h3', 'h3'],
  ['h3', 'request', 'goaway', 'h3', 'h3'],
  ['h3', 'request', 'closed', 'h3', 'ERR_INTERRUPTED'],
  ['h3', 'request', 'died', 'h3', 'ERR_INTERRUPTED'],
  ['h3', 'request', 'outage', 'h3', 'ERR_INTERRUPTED'],
  ['h3', 'request', 'overloaded', 'h3', 'ERR_INTERRUPTED'],
  ['h3', 'request', 'reset', 'ERR_INTERRUPTED', 'ERR_INTERRUPTED'],
  ['h3', 'response', 'broken', 'http/1.1', 'ERR_INTERRUPTED'],
  ['h3', 'response', 'slow', 'h3', 'h3'],
  ['h3', 'handshake', 'goaway', 'h3', 'h3'],
  ['h3', 'handshake', 'dropped', 'h3', 'h3'],
  ['h3', 'handshake', 'no-streams', 'h3', 'h3'],
  ['h3', 'handshake', 'certificate', 'ERR_CERTIFICATE', 'ERR_CERTIFICATE'],
  ['h3', 'lookup', 'silent', 'ERR_NAME_NOT_RESOLVED', 'ERR_NAME_NOT_RESOLVED'],
  ['h2', 'request', 'refused', 'h2', 'h2'],
  ['h2', 'request', 'goaway', 'h2', 'h2'],
  ['h2', 'request', 'died', 'h2', 'ERR_TIMEOUT'],
  ['h2', 'response', 'slow', 'h2', 'h2'],
  ['h2', 'handshake', 'stalled', 'ERR_NO_CONNECTION', 'ERR_NO_CONNECTION'],
  ['http/1.1', 'response', 'slow', 'http/1.1', 'http/1.1'],
  ['http/1.1', 'request', 'closed', 'ERR_INTERRUPTED', 'ERR_INTERRUPTED'],
])('over %s, a %s that is %s gives a GET %s and a POST %s', async (protocol, step, mishap, ...expected) => {
  const results = ['GET', 'POST'].map(
    async (method) => (await setUp(protocol, { [step]: [mishap] }).ask(method)).result,
  );
  expect(await Promise.all(results)).toEqual(expected);
});

describe('a server that freezes halfway through a body', () => {
  it.each([
    ['h2', {}, 30],
    ['http/1.1', {}, 30],
    ['h2', { stallTimeoutMs: 4000 }, 4],
    ['http/1.1', { stallTimeoutMs: 80_000 }, 80],
  ])('over %s with %j is given up after %d s', async (protocol, options, limit) => {
    const { result, seconds } = await setUp(protocol, { response: [undefined, 'died'] }, {}, options).ask();
    expect([result, seconds >= limit, seconds < 1.2 * limit]).toEqual(['ERR_TIMEOUT', true, true]);
  });

  it('over HTTP/1.1 has 300 s if it stated no length', async () => {
    const answer = () => ({ status: 200, body: BODY });
    const { result, seconds } = await setUp('http/1.1', { response: [undefined, 'died'] }, { answer }).ask();
    expect([result, seconds >= 300, seconds < 360]).toEqual(['ERR_TIMEOUT', true, true]);
  });

  it('over HTTP/3 has its GET carried on, with few pings', async () => {
    const { ask, acted, network } = setUp('h3', { response: [undefined, 'died'] });
    expect([(await ask()).result, acted]).toEqual(['h3', ['GET', 'GET']]);
    expect(network.connections.at(-1)?.pings).toBeLessThan(2);
  });
});

it.each(['h3', 'h2'])('waits over %s for a server that is slow in the middle of a body', async (protocol) => {
  expect((await setUp(protocol, { response: [undefined, 'slow', 'slow'] }).ask()).result).toBe(protocol);
});

it('does not blame a server for a pause of our own', async () => {
  const { network, ask } = setUp('h2', { response: [undefined, 'slow'] });
  network.clock.after(10_500, () => network.clock.pause(600_000));
  expect((await ask()).result).toBe('h2');
});

it('sends no POST on a connection that has died while idle', async () => {
  const { ask, wait, acted } = setUp('h3', { idle: ['died'] });
  await ask();
  await wait(1000);
  expect([(await ask('POST')).result, acted]).toEqual(['h3', ['GET', 'POST']]);
});

it('sits out an outage in which no other connection can be made', async () => {
  const handshake = [undefined, ...Array(100).fill('dropped')];
  const { ask, acted } = setUp('h3', { request: ['outage'], handshake });
  expect([(await ask('POST')).result, acted]).toEqual(['h3', ['POST']]);
});

it('uses TCP where UDP is dropped, after two more handshakes, and then keeps to it for 30 s', async () => {
  const { ask, wait, network } = setUp(
    'h3',
    {},
    { mishap: (_, connection) => (connection?.quic ? 'dropped' : undefined) as never },
  );
  const handshakes = () => network.connections.filter(({ quic }) => quic).length;
  const { result, seconds } = await ask();
  // Each of the name's two addresses has one to begin with.
  expect([result, seconds < 1, handshakes()]).toEqual(['h2', true, 4]);
  await wait(28_000);
  expect([(await ask()).result, handshakes()]).toEqual(['h2', 4]);
  await wait(2000);
  expect([(await ask()).result, handshakes()]).toEqual(['h2', 8]);
});

it('races TCP from the start where UDP was dropped, until HTTP/3 wins', async () => {
  let drops = Infinity;
  const mishap = (step, connection) =>
    step === 'handshake' && connection?.quic && drops-- > 0 ? 'dropped' : undefined;
  const { ask, wait } = setUp('h3', {}, { mishap });
  const later = async () => (await wait(100_000)) && ask();
  expect((await ask()).seconds).toBeGreaterThan(0.6);
  const { result, seconds } = await later();
  expect([result, seconds < 0.2]).toEqual(['h2', true]);
  drops = 0;
  expect((await later()).result).toBe('h3');
  // A lost handshake is once again no reason to leave HTTP/3.
  drops = 1;
  expect((await later()).result).toBe('h3');
});

it.each([
  ['h3', 'goaway'],
  ['h3', 'no-streams'],
  ['h2', 'goaway'],
  ['h2', 'no-streams'],
])('gives up on an %s server that meets every connection with %s', async (protocol, mishap) => {
  const { ask } = setUp(protocol, { handshake: Array(100).fill(mishap) });
  expect((await ask()).result).toBe('ERR_INTERRUPTED');
});

it.each([
  ['refused', 3, 'h3'],
  ['refused', 4, 'ERR_INTERRUPTED'],
  ['closed', 2, 'ERR_INTERRUPTED'],
])('a request that is %s %d times gives %s', async (mishap, times, expected) => {
  expect((await setUp('h3', { request: Array(times).fill(mishap) }).ask()).result).toBe(expected);
});

it.each([
  ['h3', 20_000],
  ['h2', 20_000],
  ['http/1.1', 4000],
])('closes an idle %s connection after %d ms', async (protocol, ms) => {
  const { ask, wait, network } = setUp(protocol);
  const open = () => network.connections.filter(({ error }) => !error).length;
  await ask();
  await wait(ms - 100);
  expect(open()).toBe(1);
  await wait(200);
  expect(open()).toBe(0);
});

it('closes idle connections to make room for one that has no descriptor', async () => {
  const { ask, script, network } = setUp('h3', {}, {}, { http3Only: true });
  await ask();
  script.handshake = ['descriptors', 'descriptors'];
  expect([(await ask('POST', 'b.test')).result, network.connections[0]?.error !== undefined]).toEqual(['h3', true]);
  script.handshake = Array(9).fill('descriptors');
  expect((await ask('POST', 'c.test')).result).toBe('ERR_NO_CONNECTION');
});

it.each(['h3', 'h2'])('gives a request another %s connection, when those ahead of it do not end', async (protocol) => {
  const { start, ask, wait } = setUp(protocol, { response: ['slow'] }, { streams: 1 });
  void start();
  await wait(1000);
  const { result, seconds } = await ask();
  expect([result, seconds < 1]).toEqual([protocol, true]);
});

it.each([
  ['h2', ['dropped', 'dropped'], 'ERR_TIMEOUT', 20_000],
  ['h3', Array(20).fill('dropped'), 'ERR_TIMEOUT', 1000],
  ['h3', ['dropped', undefined, ...Array(9).fill('dropped')], 'h2', 200],
])('over %s, handshakes %j give %s at a connectTimeoutMs of %d', async (protocol, handshake, expected, ms) => {
  const { result, seconds } = await setUp(protocol, { handshake }, {}, { connectTimeoutMs: ms }).ask();
  expect([result, Math.round((seconds * 1000) / ms)]).toEqual([expected, 1]);
});

it('does not send a POST again when a lack of descriptors ends its connection', async () => {
  const { ask, start, wait, finish, script, acted, network } = setUp('h3');
  await ask();
  script.response = ['slow'];
  const post = start('POST', 'b.test');
  await wait(1000);
  const cause = Object.assign(new Error('too many open files'), { code: 'EMFILE' });
  network.connections.at(-1)?.close(new TransferError('ERR_INTERRUPTED', 'it crashed', { cause }));
  await wait(1000);
  expect([(await finish(post)).result, acted]).toEqual(['ERR_INTERRUPTED', ['GET', 'POST']]);
});

it('keeps requests waiting for the HTTP/2 connection that works, when the server turns further ones away', async () => {
  const script = { response: ['slow'], handshake: [undefined, ...Array(100).fill('goaway')] };
  const { start, ask, wait, network } = setUp('h2', script, { streams: 1 });
  void start();
  await wait(1000);
  expect([(await ask()).result, network.connections.filter(({ connected }) => connected).length]).toEqual(['h2', 3]);
});

it('fails only the request whose own code throws as it is started', async () => {
  const { network, finish } = setUp('h3');
  const pool = new Pool(new Settings({ insecure: true, proxy: false }), network);
  const url = new URL('https://a.test/');
  const outcomes = [() => JSON.parse('{'), undefined].map((onSending) => {
    const call = new Call(requestHead(url, 'GET', [], undefined), undefined, { onSending });
    pool.submit(url, call);
    return call.response.then(
      ({ status }) => status,
      ({ code }) => code,
    );
  });
  expect((await finish(Promise.all(outcomes))).result).toEqual(['ERR_ABORTED', 200]);
});

it('stays alive to report a redirect that came while the body waited for its source', async () => {
  const early = () => ({ status: 303, headers: { location: '/result' } });
  const { network, finish } = setUp('h3', {}, { early, stopsEarly: false });
  const url = new URL('https://a.test/');
  const body = { length: 9, chunks: () => new Readable({ read() {} }) };
  const call = new Call(requestHead(url, 'POST', [], body.length), body, {});
  new Pool(new Settings({ insecure: true, proxy: false }), network).submit(url, call);
  expect((await finish(call.summary)).result).toMatchObject({ complete: false });
});

it('waits for an HTTP/1.1 server for as long as it sends interim responses', async () => {
  const { network, finish } = setUp('http/1.1', { response: ['slow'] });
  const url = new URL('https://a.test/');
  const call = new Call(requestHead(url, 'GET', [], undefined), undefined, {});
  new Pool(new Settings({ insecure: true, proxy: false, stallTimeoutMs: 20_000 }), network).submit(url, call);
  const processing = () => call.handleEvent({ type: 'informational', status: 102, headers: [] });
  for (const ms of [15_000, 30_000]) network.clock.after(ms, processing);
  expect((await finish(call.response.catch((error) => error))).result).toMatchObject({ status: 200 });
});

it('sends nginx two POSTs, and no more until it has seen them', async () => {
  const totals: unknown[] = [];
  const answer = () => ({ status: totals.push(network.connections[0]?.total) && 200, body: BODY });
  const { start, finish, network } = setUp('h3', {}, { server: 'nginx', answer });
  await finish(Promise.all(Array.from({ length: 8 }, () => start('POST'))));
  expect(totals).toEqual([2, 2, 4, 4, 8, 8, 8, 8]);
});

it('uses TCP after 3.5 s, where a QUIC handshake begins and goes no further', async () => {
  const mishap = (step, connection) => (step === 'handshake' && connection.quic ? 'stalled' : undefined) as never;
  const { result, seconds } = await setUp('h3', {}, { mishap }).ask();
  expect([result, seconds > 3.5, seconds < 4]).toEqual(['h2', true, true]);
});

it('dials only once a second during an outage', async () => {
  const handshake = [undefined, ...Array(1000).fill('refused')];
  const { ask, network } = setUp('h3', { request: ['outage'], handshake }, {}, { http3Only: true });
  expect((await ask('POST')).result).toBe('h3');
  // The outage lasts six seconds, and the name has two addresses.
  expect(network.connections.length).toBeLessThanOrEqual(1 + 6 * 2);
});

it('gives a refused request its old place in the queue', async () => {
  const { start, finish, acted } = setUp('h2', { request: ['refused'] }, { streams: 1 });
  await finish(Promise.all(['POST', 'PUT', 'GET'].map((method) => start(method))));
  expect(acted).toEqual(['POST', 'PUT', 'GET']);
});
