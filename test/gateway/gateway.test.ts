import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import type { Server } from 'node:http';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { afterEach, describe, expect, it } from 'vitest';
import { routeOf } from '../../packages/gateway/src/route.js';
import { Deferred } from '../../packages/io/src/index.js';
import { type GatewayOptions, gateway } from '../../packages/library/src/public.js';
import type { Handler, IncomingRequest, Reply } from '../../packages/server/src/types.js';
import { makeCertificate } from '../support/certificates.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { MIB } from '../support/files.js';
import { ca, listen } from '../support/http3.js';
import { closedPort, freePort, LOOPBACK } from '../support/ports.js';
import { until } from '../support/program.js';
import { listenTcp } from '../support/tcp.js';

afterEach(cleanUp);

/** A connection on which the test writes HTTP/1.1 by hand. */
function dial(port: number) {
  const socket = connect(port, LOOPBACK).setEncoding('latin1');
  onCleanUp(() => socket.destroy());
  const wire = {
    socket,
    received: '',
    error: undefined as string | undefined,
    closed: new Promise<string>((resolve) => socket.on('close', () => resolve(wire.received))),
    write: (data: string) => socket.write(data, 'latin1'),
    saw: (wanted: string) => until(wanted, () => wire.received.includes(wanted)),
  };
  socket.on('data', (data) => (wire.received += data));
  socket.on('error', ({ code }: NodeJS.ErrnoException) => (wire.error = code));
  return wire;
}

async function open(options: Partial<GatewayOptions>) {
  const errors: string[] = [];
  const door = await gateway({ listen: '0', ca, onError: ({ message }) => errors.push(message), ...options });
  const { port } = door.address;
  const host = `${LOOPBACK}:${port}`;
  onCleanUp(door.close);
  /** Sends a head, with the gateway's own Host unless `headers` has one. */
  const start = (line: string, headers: string[] = []) => {
    const wire = dial(port);
    const own = headers.some((header) => header.startsWith('Host:')) ? [] : [`Host: ${host}`];
    wire.write([line.includes(' HTTP/') ? line : `${line} HTTP/1.1`, ...own, ...headers, '\r\n'].join('\r\n'));
    return wire;
  };
  const ask = (line: string, headers: string[] = [], body = '') => {
    const wire = start(line, [...headers, 'Connection: close']);
    wire.write(body);
    return wire.closed;
  };
  return { ...door, port, host, errors, start, ask };
}

/** A gateway before an HTTP/3 server. `seen` has the requests that got there. */
async function withServer(handler: Handler = () => ({ status: 200 }), options: Partial<GatewayOptions> = {}) {
  const seen: IncomingRequest[] = [];
  const { url, port } = await listen((request) => {
    seen.push(request);
    return handler(request);
  });
  return { ...(await open({ upstream: url, http3Only: true, ...options })), seen, server: `${LOOPBACK}:${port}` };
}

const AS_PROXY = { upstream: undefined };
const CHUNKED = 'Transfer-Encoding: chunked';
const statusOf = (response: string) => Number(response.split(' ')[1]);
const echo: Handler = async ({ body }) => ({ status: 200, body: await text(body) });
/** No answer until the test is over. */
const never = () => new Promise<Reply>((answer) => onCleanUp(() => answer({ status: 500 })));

const FLOOD_MIB = 64;

/** What `count` gives once it has reached `FLOOD_MIB`, or has stood still for ten of another request's round trips. */
async function plateau(count: () => number, roundTrip: () => Promise<unknown>): Promise<number> {
  for (let last = -1; count() !== last && count() < FLOOD_MIB; ) {
    last = count();
    for (let i = 0; i < 10; i++) await roundTrip();
  }
  return count();
}

describe('a request', () => {
  it('keeps its path and query byte for byte, and gains no header', async () => {
    const { ask, seen, server } = await withServer();
    const paths = ['/a/../b/./%2e%2E//c%2f\\{d}?x=\'%7e"&&y=+', '//other/x', '/empty?'];
    for (const path of paths) await ask(`GET ${path}`);
    expect(seen.map(({ path, authority, headers }) => [path, authority, { ...headers }])).toEqual(
      paths.map((path) => [path, server, {}]),
    );
  });

  it('loses the headers that were for this hop, and keeps the rest', async () => {
    const { ask, seen } = await withServer();
    const hop = ['Connection: X-Hop, TE, Upgrade', 'X-Hop: 1', 'Keep-Alive: 5', 'Upgrade: h2c'];
    const proxy = ['Proxy-Authorization: Basic eDp5', 'Proxy-Connection: close'];
    const kept = ['TE: gzip, trailers', 'Authorization: a', 'User-Agent: b', 'X-Two: 1', 'X-Two: \xe9'];
    await ask('PROPFIND /', [...hop, ...proxy, ...kept]);
    expect(seen[0]?.method).toBe('PROPFIND');
    expect(seen[0]?.headers).toEqual({ te: 'trailers', authorization: 'a', 'user-agent': 'b', 'x-two': ['1', '\xe9'] });
  });

  it("has WebDAV's references to the gateway turned into ones to the server", async () => {
    const { ask, seen, host, server } = await withServer();
    await ask('MOVE /a', [`Destination: http://${host}/b/../%7e`, `If: <http://${host}/b> (<urn:uuid:1>)`]);
    await ask('MOVE /a', [`Destination: http://${host}@elsewhere.invalid/b`]);
    expect(seen.map(({ headers }) => headers)).toEqual([
      { destination: `https://${server}/b/../%7e`, if: `<https://${server}/b> (<urn:uuid:1>)` },
      { destination: `http://${host}@elsewhere.invalid/b` },
    ]);
  });

  it('carries trailers, and so does its response', async () => {
    const { ask, seen } = await withServer(async ({ body }) => ({
      status: 200,
      headers: { trailer: 'x-sum', 'content-length': 2 },
      body: await text(body),
      trailers: { 'x-sum': 'down' },
    }));
    const response = await ask(
      'PUT /',
      [CHUNKED, 'Connection: X-Hop'],
      '2\r\nhi\r\n0\r\nX-Sum: up\r\nX-Hop: 1\r\n\r\n',
    );
    expect(seen[0]?.trailers).toEqual({ 'x-sum': 'up' });
    expect(response).toMatch(/\r\n\r\n2\r\nhi\r\n0\r\nx-sum: down\r\n\r\n$/);
  });

  it('waits for the one before it on its connection', async () => {
    const answer = new Deferred<void>();
    const { host, port, ask, seen } = await withServer(async ({ path }) => {
      if (path === '/first') await answer.promise;
      return { status: 200, body: path };
    });
    const wire = dial(port);
    wire.write(['/first', '/second'].map((path) => `GET ${path} HTTP/1.1\r\nHost: ${host}\r\n\r\n`).join(''));
    await until('the first', () => seen.length);
    await ask('GET /between');
    answer.resolve();
    await wire.saw('/second');
    expect(seen.map(({ path }) => path)).toEqual(['/first', '/between', '/second']);
  });

  it('may be one of 32 that wait on a connection, which is closed at the next', async () => {
    const { host, port, errors } = await withServer(({ path }) => (path === '/' ? { status: 204 } : never()));
    const wire = dial(port);
    const pipeline = (path: string, count: number) =>
      wire.write(`GET ${path} HTTP/1.1\r\nHost: ${host}\r\n\r\n`.repeat(count));
    for (const total of [32, 64]) {
      pipeline('/', 32);
      await until('their answers', () => wire.received.match(/ 204 /g)?.length === total);
    }
    pipeline('/never', 40);
    await wire.closed;
    expect(errors).toEqual(['a connection was closed, as it had over 32 requests waiting']);
  });

  it.each([
    ['OPTIONS', '2', 200, '1'],
    ['TRACE', '1', 200, '0'],
    ['TRACE', '0', 501, undefined],
    ['GET', '0', 200, '0'],
  ])('by %s with Max-Forwards %s gets %i, and goes on with %s', async (method, hops, status, left) => {
    const { ask, seen } = await withServer();
    const response = await ask(`${method} /`, [`Max-Forwards: ${hops}`]);
    expect([statusOf(response), seen[0]?.headers['max-forwards']]).toEqual([status, left]);
  });

  it.each([
    ['with a length', 'Content-Length: 10', 'half'],
    ['in chunks', CHUNKED, '4\r\nhalf\r\n'],
  ])('that is abandoned %s never ends for the server', async (_, framing, part) => {
    const { start, seen, errors } = await withServer(never);
    const wire = start('PUT /', [framing]);
    wire.write(part);
    const { body } = await until('the request', () => seen[0]);
    await once(body, 'readable');
    wire.socket.destroy();
    await expect(text(body)).rejects.toThrow();
    expect(errors).toEqual([]);
  });

  it('is read no faster than the server takes it', async () => {
    const { start, ask } = await withServer(({ method }) => (method === 'PUT' ? never() : { status: 200 }));
    const { socket } = start('PUT /', [`Content-Length: ${2 * FLOOD_MIB * MIB}`]);
    let taken = 0;
    const more = () => taken++ < FLOOD_MIB && socket.write(Buffer.alloc(MIB), (error) => error || more());
    more();
    expect(
      await plateau(
        () => taken,
        () => ask('GET /'),
      ),
    ).toBeLessThan(FLOOD_MIB);
  });
});

describe('Expect', () => {
  const EXPECT = ['Expect: 100-continue', 'Content-Length: 2'];

  it("gets the server's 100, and no other 1xx", async () => {
    const { start } = await withServer((request) => {
      for (const status of [103, 100, 100]) request.inform(status);
      return { status: 200 };
    });
    const wire = start('PUT /', EXPECT);
    await wire.saw('200 OK');
    expect(wire.received).toMatch(/^HTTP\/1.1 100 Continue\r\n\r\nHTTP\/1.1 200/);
  });

  it("gets the server's refusal in place of a 100", async () => {
    const { start, ask, seen } = await withServer(({ inform }) => {
      inform(103);
      return { status: 401 };
    });
    // The handshake is then no part of the wait for a 100.
    await ask('GET /');
    expect(statusOf(await start('PUT /', EXPECT).closed)).toBe(401);
    expect(seen[1]?.headers.expect).toBe('100-continue');
  });

  it("gets the gateway's 100 where the server sends none", async () => {
    const wire = (await withServer(echo)).start('PUT /', EXPECT);
    await wire.saw('100 Continue');
    wire.write('hi');
    await wire.saw('200 OK');
    expect(wire.received.match(/HTTP\/1.1 \d+/g)).toEqual(['HTTP/1.1 100', 'HTTP/1.1 200']);
  });
});

describe('a response', () => {
  it('keeps repeated headers and its compression, and loses the headers of its hop', async () => {
    const body = gzipSync('hello');
    const kept = { 'set-cookie': ['a=1', 'b=2'], 'content-encoding': 'gzip', 'content-length': body.length };
    const named = { 'content-disposition': 'attachment; filename="\xc3\xa9"' };
    const dropped = { 'alt-svc': 'clear', 'proxy-authenticate': 'Basic' };
    const { ask } = await withServer(() => ({ status: 200, headers: { ...kept, ...named, ...dropped }, body }));
    const response = await ask('GET /');
    expect(response).toContain('set-cookie: a=1\r\nset-cookie: b=2\r\ncontent-encoding: gzip\r\n');
    expect(response).toContain('filename="\xc3\xa9"');
    expect(response).not.toMatch(/alt-svc|proxy-authenticate/);
    expect(response.endsWith(`\r\n\r\n${body.toString('latin1')}`)).toBe(true);
  });

  it.each([
    ['GET', { 'content-length': 2 }],
    ['GET', {}],
    ['HEAD', { 'content-length': 2 }],
  ])('to %s with %j keeps the bytes of its headers', async (method, length) => {
    const headers = { ...length, location: '/\xc3\xa9', 'content-disposition': 'attachment; filename=\xe9' };
    const { ask } = await withServer(() => ({ status: 201, headers, body: [Buffer.from('hi')] }));
    expect(await ask(`${method} /`)).toContain(
      'location: /\xc3\xa9\r\ncontent-disposition: attachment; filename=\xe9\r\n',
    );
  });

  it.each([
    ['https://SERVER/a/../b?c', 'http://GATEWAY/a/../b?c'],
    ['http://SERVER/b', 'http://GATEWAY/b'],
    ['//SERVER/b', 'http://GATEWAY/b'],
    ['/b', '/b'],
    ['https://elsewhere.invalid/b', 'https://elsewhere.invalid/b'],
    ['https://[/b', 'https://[/b'],
  ])('that redirects to %s is not followed, and points to %s', async (sent, expected) => {
    const { ask, host, seen } = await withServer(({ authority }) => ({
      status: 307,
      headers: { location: sent.replace('SERVER', authority) },
    }));
    expect(await ask('GET /')).toContain(`\r\nlocation: ${expected.replace('GATEWAY', host)}\r\n`);
    expect(seen).toHaveLength(1);
  });

  it.each([
    ['HEAD', 200, { 'content-length': 5 }],
    ['GET', 304, { 'content-length': 5 }],
    ['GET', 204, {}],
  ])('to %s with %i has no body, and keeps its length', async (method, status, headers) => {
    const { ask } = await withServer(() => ({ status, headers: { ...headers, trailer: 'x-sum' } }));
    const response = await ask(`${method} /`);
    expect([statusOf(response), response.split('\r\n\r\n')[1]]).toEqual([status, '']);
    expect(response.includes('content-length: 5')).toBe(status !== 204);
  });

  it.each(['1.1', '1.0'])('that is cut short stays so over HTTP/%s', async (version) => {
    const [headSeen, partSeen] = [new Deferred<void>(), new Deferred<void>()];
    async function* body() {
      await headSeen.promise;
      yield Buffer.from('half');
      await partSeen.promise;
      throw new Error('the disk failed');
    }
    const { start, errors } = await withServer(() => ({ status: 200, body: body() }));
    const wire = start(`GET / HTTP/${version}`);
    await wire.saw('200 OK').then(() => headSeen.resolve());
    await wire.saw('half').then(() => partSeen.resolve());
    expect(await wire.closed).toMatch(/half(?:\r\n)?$/);
    expect([wire.error, errors.length]).toEqual(['ECONNRESET', 1]);
  });

  it('is fetched no faster than the program reads, and is cancelled when that goes away', async () => {
    const stopped = new Deferred<void>();
    let made = 0;
    function* endless() {
      try {
        for (const chunk = Buffer.alloc(MIB); ; made++) yield chunk;
      } finally {
        stopped.resolve();
      }
    }
    const { start, ask, errors } = await withServer(({ path }) => ({
      status: 200,
      body: path === '/' ? '' : endless(),
    }));
    const { socket } = start('GET /endless');
    socket.pause();
    expect(
      await plateau(
        () => made,
        () => ask('GET /'),
      ),
    ).toBeLessThan(FLOOD_MIB);
    socket.destroy();
    await stopped.promise;
    expect(errors).toEqual([]);
  });

  it.each(['keep-alive', 'close'])('that refuses a body reaches a program that sends it all, with %s', async (mode) => {
    const { start } = await withServer(() => ({ status: 413, body: 'too large' }));
    const wire = start('PUT /', [`Content-Length: ${32 * MIB}`, `Connection: ${mode}`]);
    wire.socket.pause();
    expect(await new Promise((sent) => wire.socket.write(Buffer.alloc(32 * MIB), sent))).toBeFalsy();
    wire.socket.resume();
    await wire.saw('too large');
    expect(statusOf(wire.received)).toBe(413);
  });

  it.each(['h2', 'http/1.1'] as const)('that ends early by %s leaves the upload open, to be cut', async (protocol) => {
    const certificate = makeCertificate();
    const cut = new Deferred<void>();
    let received = '';
    const { url, sockets } = await listenTcp(protocol, certificate, (request, response) => {
      request.on('data', (data) => (received += data));
      (protocol === 'h2' ? request : request.socket).on('close', () => cut.resolve());
      response.end('early');
    });
    const wire = (await open({ upstream: url, ca: certificate.cert })).start('PUT /', ['Content-Length: 9']);
    wire.write('one');
    await wire.saw('early');
    wire.write('two');
    await until('the second part', () => received === 'onetwo');
    wire.socket.destroy();
    await cut.promise;
    expect([received, sockets.length]).toEqual(['onetwo', 1]);
  });
});

describe('as a proxy', () => {
  it('keeps Host as it was spelt, and takes references from http to https and back', async () => {
    const { ask, seen, server } = await withServer(
      ({ headers }) => ({ status: 201, headers: { location: headers.destination } }),
      AS_PROXY,
    );
    const host = server.replace(LOOPBACK, 'LocalHost');
    const url = `http://${host.toLowerCase()}`;
    expect(await ask(`COPY ${url}?a`, [`Host: ${host}`, `Destination: ${url}/b`])).toContain(`location: ${url}/b\r\n`);
    expect(seen[0]).toMatchObject({ authority: host, path: '/?a' });
    expect(seen[0]?.headers.destination).toBe(`https://${host.toLowerCase()}/b`);
  });

  it.each([
    ['a.invalid', 'a.invalid', 'https://a.invalid', 'a.invalid'],
    ['a.invalid:80', 'a.invalid:80', 'https://a.invalid', 'a.invalid:80'],
    ['a.invalid:443', 'a.invalid:443', 'https://a.invalid', 'a.invalid:443'],
    ['[::1]:9000', 'b.invalid', 'https://[::1]:9000', '[::1]:9000'],
  ])('routes %s with the Host %s to %s', (authority, host, origin, sentHost) => {
    const request = { url: `http://${authority}/`, headers: {}, headersDistinct: { host: [host] } };
    const route = routeOf(request as never, { upstream: undefined, name: LOOPBACK });
    expect([route.upstream.origin, route.host]).toEqual([origin, sentHost]);
  });

  it.each(['/', 'http://me:secret@SERVER/', 'https://SERVER/', 'http://SERVER/#a', '*'])(
    'refuses the target %s',
    async (target) => {
      const { ask, seen, server } = await withServer(undefined, AS_PROXY);
      const response = await ask(`OPTIONS ${target.replace('SERVER', server)}`, [`Host: ${server}`]);
      expect([statusOf(response), seen.length]).toEqual([400, 0]);
      expect(response).toContain('sidekick gateway: ');
    },
  );

  it('does not loop when it is asked for itself, or is its own proxy', async () => {
    const port = await freePort();
    for (const options of [{}, { listen: `${port}`, proxy: `http://${LOOPBACK}:${port}` }]) {
      const { ask, host } = await open(options);
      expect(statusOf(await ask(`GET http://${host}/`))).toBe(502);
    }
  });
});

describe('the gateway', () => {
  it.each([
    [403, ['Origin: null']],
    [403, ['Sec-Fetch-Site: cross-site']],
    [403, ['User-Agent: Mozilla/5.0 (X11)', 'Accept-Language: en']],
    [200, ['User-Agent: Mozilla/5.0 (Windows NT) PowerShell/7']],
    [200, ['User-Agent: node', 'Accept-Language: *', 'Sec-Fetch-Mode: cors', 'Referer: http://127.0.0.1/']],
    [200, ['Host: LOCALHOST:PORT']],
    [421, ['Host: rebound.invalid:PORT']],
    [421, ['Host: 127.0.0.1']],
    [400, ['Host: rebound.invalid@127.0.0.1:PORT']],
    [400, ['Host: 127.0.0.1:PORT', 'Host: rebound.invalid']],
    [501, ['Transfer-Encoding: gzip, chunked']],
    [431, [`X-Long: ${'a'.repeat(65 * 1024)}`]],
  ])('answers %i to the headers of case %#', async (status, headers) => {
    const { ask, port, seen } = await withServer();
    const lines = headers.map((line) => line.replace('PORT', `${port}`));
    expect([statusOf(await ask('GET /', lines)), seen.length]).toEqual([status, status === 200 ? 1 : 0]);
  });

  it('with an upstream is no proxy for other hosts, and answers to the name that it listens on', async () => {
    const { ask, port, server } = await withServer(undefined, { listen: 'door.localhost:0' });
    expect(statusOf(await ask(`GET http://${server}/`))).toBe(421);
    expect(statusOf(await ask('GET /', [`Host: door.localhost:${port}`]))).toBe(200);
  });

  it('refuses a path with bytes outside ASCII, which could not go on as they came', async () => {
    const { ask, seen } = await withServer();
    expect([statusOf(await ask('GET /\xc3\xa9')), seen.length]).toEqual([400, 0]);
  });

  it('answers 502 with the cause, as plain text', async () => {
    const port = await closedPort();
    const { url, errors } = await open({ upstream: `https://${LOOPBACK}:${port}` });
    const response = await fetch(url);
    expect([response.status, await response.text()]).toEqual([502, `sidekick gateway: ${errors[0]}\n`]);
    expect(errors[0]).toContain(`${LOOPBACK}:${port}`);
    expect(response.headers.get('content-type')).toBe('text/plain; charset=utf-8');
    expect(response.headers.get('x-content-type-options')).toBe('nosniff');
  });

  it("limits the time of a request's head, and not of its body", async () => {
    let server: Server | undefined;
    const onStart = (message: unknown) => ({ server } = message as { server: Server });
    subscribe('http.server.request.start', onStart);
    onCleanUp(() => unsubscribe('http.server.request.start', onStart));
    await (await withServer()).ask('GET /');
    expect(server).toMatchObject({ requestTimeout: 0, headersTimeout: 60_000, timeout: 0, maxHeadersCount: 0 });
  });

  it('refuses a connection past 256, and says so', async () => {
    const { port, errors } = await withServer();
    for (let i = 0; i < 256; i++) await once(dial(port).socket, 'connect');
    await dial(port).closed;
    expect(errors).toEqual(['a connection was refused, as 256 are open']);
  });

  it('when disposed of, lets a request finish, fails one that does not, and frees its port', async () => {
    const door = await withServer(echo);
    const [finishing, stuck] = [door.start('PUT /', ['Content-Length: 2']), door.start('PUT /', ['Content-Length: 2'])];
    await until('both requests', () => door.seen.length === 2);
    const closing = door[Symbol.asyncDispose]();
    finishing.write('hi');
    expect(statusOf(await finishing.closed)).toBe(200);
    await closing;
    expect([statusOf(await stuck.closed), door.errors.length]).toEqual([502, 1]);
    expect((await open({ listen: door.host })).port).toBe(door.port);
  });

  it.each([
    [{ listen: 'nowhere' }, 'is not an address'],
    [{ upstream: 'http://localhost' }, 'starts https://'],
    [{ upstream: 'https://localhost/dav' }, 'write https://localhost, and'],
    [{ upstream: 'https://me:secret@localhost' }, 'write https://localhost, and'],
    [{ cert: 'any' }, 'a client certificate needs an upstream'],
  ])('refuses the options %j', async (options, message) => {
    const failure = { code: 'ERR_INVALID_ARGUMENT', message: expect.stringContaining(message) };
    await expect(open(options)).rejects.toMatchObject(failure);
  });

  it('warns of an option that it does not know', async () => {
    const warned = once(process, 'warning');
    await open({ upsteam: 'https://localhost' } as never);
    expect((await warned)[0]).toMatchObject({
      code: 'SIDEKICK_OPTION',
      message: expect.stringMatching(/^gateway .*"upsteam"/),
    });
  });
});
