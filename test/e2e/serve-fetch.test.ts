import { createHash, randomBytes, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import { connect } from 'node:tls';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { gzipSync } from 'node:zlib';
import { Hono } from 'hono';
import { getCookie, setCookie } from 'hono/cookie';
import { afterAll, describe, expect, it, vi } from 'vitest';
import { Deferred } from '../../packages/io/src/deferred.js';
import { type HandlerOptions, serve } from '../../packages/library/src/public.js';
import { STALL_MS } from '../../packages/server/src/limits.js';
import { Requests } from '../../packages/server/src/requests.js';
import { launchChromium } from '../support/browser.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { startServe } from '../support/cli.js';
import { MIB, randomFile, sha256, tempDir } from '../support/files.js';
import { openClient } from '../support/http3.js';
import { gtlsclient } from '../support/ngtcp2.js';
import { freePort, LOOPBACK } from '../support/ports.js';
import { Program, until } from '../support/program.js';

afterAll(cleanUp);

async function start(fetch: HandlerOptions['fetch'], options: Partial<HandlerOptions> = {}) {
  const errors: unknown[] = [];
  const server = await serve({ listen: `${LOOPBACK}:0`, fetch, onError: (error) => errors.push(error), ...options });
  onCleanUp(() => server.close());
  return { ...server, errors };
}

const app = new Hono()
  .get('/', (c) => c.html('<p>hello</p>'))
  .get('/cookies', (c) => {
    setCookie(c, 'a', '1');
    setCookie(c, 'b', '2');
    return c.json(getCookie(c));
  })
  .put('/hash', async (c) => c.text(sha256(Buffer.from(await c.req.arrayBuffer()))))
  .post('/form', async (c) => c.text(sha256(Buffer.from(await (await c.req.parseBody()).file.arrayBuffer()))));

describe.concurrent.each([
  ['--http3-only', '3'],
  ['--http2', '2'],
  ['--http1.1', '1.1'],
])('curl %s', (flag, version) => {
  const run = (...args: string[]) => new Program('curl-h3', ['-sSk', flag, ...args]);
  const curl = async (...args: string[]) => {
    const { code, stdout } = await run(...args).finish();
    return code === 0 ? String(stdout) : code;
  };
  const file = randomFile(3 * MIB);

  it('uses a Hono app', async () => {
    const { url, address } = await start(app.fetch);
    const facts = '|%{http_version}|%header{content-length}|%header{alt-svc}';
    expect(await curl(url, '-w', facts)).toBe(
      `<p>hello</p>|${version}|12|${version === '3' ? '' : `h3=":${address.port}"`}`,
    );
    expect(await curl(`${url}cookies`, '-i', '-b', 'x=1; y=2')).toMatch(
      /set-cookie: a=1.*\nset-cookie: b=2.*\{"x":"1","y":"2"\}$/s,
    );
    expect(await curl(`${url}hash`, '-T', file.path, '-H', 'Expect: 100-continue', '--expect100-timeout', '99')).toBe(
      file.sha256,
    );
    expect(await curl(`${url}form`, '-F', `file=@${file.path}`)).toBe(file.sha256);
    expect(await curl(url, '-I')).toMatch(/^HTTP\S+ 200.*\r\n\r\n$/s);
  });

  it('has a body echoed while it is sent, and gets a large one', async () => {
    const large = randomBytes(2 * MIB);
    const { url } = await start((request) => new Response(request.body ?? large));
    expect(sha256((await run(url, '--data-binary', `@${file.path}`).finish()).stdout)).toBe(file.sha256);
    expect(sha256((await run(url).finish()).stdout)).toBe(sha256(large));
  });

  it.each([
    ['throws', () => Promise.reject(new Error('secret'))],
    ['returns no Response', () => 'secret' as never],
    ['returns a used Response', (_, __, used = new Response('secret')) => used.body.cancel().then(() => used)],
  ])('gets a bare 500 from a handler that %s', async (_, handler) => {
    const { url, errors } = await start(handler);
    expect([await curl(url, '-w', '%{http_code}'), errors.length]).toEqual(['500', 1]);
  });

  it.each([
    ['fails', {}, (controller) => controller.error(new Error('no more'))],
    ['is shorter than it says', { 'content-length': '9' }, (controller) => controller.close()],
  ])('is not given a body that %s as a whole one', async (_, headers, end) => {
    const body = () =>
      new ReadableStream({ start: (c) => void setTimeout(end, 50, c, c.enqueue(Buffer.from('half'))) });
    const { url, errors } = await start(() => new Response(body(), { headers }));
    expect([await curl(url), errors]).toEqual([expect.any(Number), [expect.any(Error)]]);
  });

  it('gets an early refusal, and one for a body over maxSize', async () => {
    const handler = async (request: Request) =>
      new Response(request.url.endsWith('no') ? 'no' : await request.text(), { status: 401 });
    const upload = (url: string, ...args: string[]) =>
      curl(url, '-T', file.path, '-H', 'Expect:', '-w', '%{http_code}', ...args);
    expect(await upload(`${(await start(handler)).url}no`)).toBe('no401');
    const { url, errors } = await start(handler, { maxSize: MIB });
    expect([await upload(url), await upload(url, '-H', 'Transfer-Encoding: chunked'), errors]).toEqual([
      ...Array(2).fill(expect.stringMatching(/413$/)),
      [],
    ]);
  });

  it('cancels a feed and aborts its signal by leaving', async () => {
    const [cancelled, aborted] = [new Deferred<unknown>(), new Deferred<unknown>()];
    const { url, errors } = await start(({ signal }) => {
      signal.addEventListener('abort', aborted.resolve);
      return new Response(new ReadableStream({ cancel: cancelled.resolve }), { headers: { feed: 'begun' } });
    });
    // Only a client that says goodbye is missed at once over QUIC.
    const leaving = version === '3' ? undefined : run(url, '-v');
    if (leaving) await leaving.printed(/feed: begun/).then(() => leaving.stop());
    else (await openClient({ insecure: true }).request(url)).body.destroy();
    await Promise.all([cancelled.promise, aborted.promise]);
    expect(errors).toEqual([]);
  });

  it('cannot pass off an upload that it cuts short as whole', async () => {
    const outcome = new Deferred<unknown>();
    const { url } = await start(async (request) => {
      const reading = request.text().then(outcome.resolve, () => outcome.resolve('failed'));
      leave();
      await reading;
      return new Response();
    });
    const sender = version === '3' ? openClient({ insecure: true }) : run(url, '-T', '-');
    const leave = () => (sender instanceof Program ? sender.stop() : sender.close());
    if (sender instanceof Program) sender.child.stdin.write('the start');
    else sender.request(url, { body: new PassThrough() }).catch(() => {});
    expect(await outcome.promise).toBe('failed');
  });

  it('stores and fetches a file at serve --tcp', async () => {
    const { url, dir } = await startServe(['--tcp']);
    await curl(`${url}a`, '-T', file.path);
    expect([sha256(readFileSync(join(dir, 'a'))), sha256((await run(`${url}a`).finish()).stdout)]).toEqual([
      file.sha256,
      file.sha256,
    ]);
  });
});

it("answers ngtcp2's client", async () => {
  const [{ url }, file, into] = [await start(app.fetch), randomFile(MIB), tempDir()];
  await gtlsclient(`${url}hash`, ['-q', '--http-method=PUT', `--data=${file.path}`, `--download=${into}`]);
  expect(readFileSync(join(into, 'hash'), 'utf8')).toBe(file.sha256);
});

it.each(['h2', 'h3'])('answers Chromium by %s', async (protocol) => {
  const { url, address, certificate } = await start(app.fetch);
  const key = new X509Certificate(certificate).publicKey.export({ type: 'spki', format: 'der' });
  // Chromium follows Alt-Svc only for a certificate from a public authority.
  const browser = await launchChromium([
    `--ignore-certificate-errors-spki-list=${createHash('sha256').update(key).digest('base64')}`,
    protocol === 'h3' ? `--origin-to-force-quic-on=${LOOPBACK}:${address.port}` : '--disable-quic',
  ]);
  onCleanUp(() => browser.close());
  const page = await browser.newPage();
  await page.goto(url);
  const seen = await page.evaluate(`fetch('/hash', { method: 'PUT', body: 'note' }).then(async (response) =>
    [await response.text(), performance.getEntriesByType('navigation')[0].nextHopProtocol])`);
  expect(seen).toEqual([sha256('note'), protocol]);
});

it('takes no more of a body than its reader has room for', async () => {
  let made = 0;
  const pull = (controller) => controller.enqueue(Buffer.alloc(MIB, made++));
  const { url, certificate } = await start(() => new Response(new ReadableStream({ pull })));
  const client = openClient({ ca: certificate });
  await client.request(url);
  // A second response is read for 64 MiB, by which time an unbounded first one would have been too.
  let read = 0;
  for await (const chunk of (await client.request(url)).body) {
    read += chunk.length;
    if (read > 64 * MIB) break;
  }
  expect(made).toBeLessThan(100);
});

it.each([
  ['GET / HTTP/1.1\r\nhost: a/b', /^HTTP\/1.1 400/],
  ['GET / HTTP/1.1\r\nhost: a@b', /^HTTP\/1.1 400/],
  ['GET / HTTP/1.1\r\nhost: a\r\nHost: b', /^HTTP\/1.1 400/],
  ['GET https://b/ HTTP/1.1', /^HTTP\/1.1 400/],
  ['GET https://b?c HTTP/1.1\r\nhost: a', /\r\nhttps:\/\/b\/\?c$/],
  ['PUT / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: gzip, chunked', /^HTTP\/1.1 501/],
  ['PUT / HTTP/1.0\r\nhost: a\r\nexpect: 100-continue', /^HTTP\/1.1 200/],
])('answers %j as RFC 9112 asks', async (head, expected) => {
  const { address } = await start(async (request) => new Response(request.url + (await request.text())));
  const socket = connect({ ...address, rejectUnauthorized: false });
  socket.write(`${head}\r\nconnection: close\r\n\r\n`);
  expect(await text(socket)).toMatch(expected);
});

it.each(['curl', 'curl-h3'])("answers %s -0, and keeps the bytes of a feed's headers", async (program) => {
  const { url } = await start(() => new Response(new Blob(['hello']).stream(), { headers: { 'x-a': '\xe9' } }));
  const { stdout } = await new Program(program, ['-sik0', url]).finish();
  expect(stdout.toString('latin1')).toMatch(/\r\nx-a: \xe9\r\n.*\r\n\r\nhello$/s);
});

it('passes on a response that fetch has decoded', async () => {
  const headers = { 'content-encoding': 'gzip', trailer: 'sum' };
  const upstream = createHttpServer((_, response) => response.writeHead(200, headers).end(gzipSync('hello')));
  await once(upstream.listen(0, LOOPBACK), 'listening');
  onCleanUp(() => upstream.close().closeAllConnections());
  const { url } = await start(() => fetch(`http://${LOOPBACK}:${upstream.address().port}/`));
  const { stdout } = await new Program('curl', ['-sik', '--http1.1', '--compressed', url]).finish();
  expect(String(stdout)).toMatch(/hello$/);
  expect(String(stdout)).not.toMatch(/gzip|trailer/);
});

it('answers as the handler did, though onResponse and onError throw', async () => {
  const fail = vi.fn(() => expect.unreachable());
  vi.spyOn(console, 'error').mockImplementationOnce(() => {});
  const { url, certificate } = await start(() => new Response(), { onResponse: fail, onError: fail });
  expect([(await openClient({ ca: certificate }).request(url)).status, fail.mock.calls.length]).toEqual([200, 2]);
});

describe('with an HTTP/2 request whose body has not ended', () => {
  async function post(handler: HandlerOptions['fetch'], initialWindowSize = 65_535) {
    const { url, certificate } = await start(handler);
    const session = connectHttp2(url, { ca: certificate, settings: { initialWindowSize } });
    onCleanUp(() => session.destroy());
    const stream = session.request({ ':method': 'POST' }).on('error', () => {});
    await once(stream, 'response');
    return stream;
  }

  it('does not take a reset with NO_ERROR for its end, once the response is written', async () => {
    let body: Promise<unknown> | undefined;
    const stream = await post((request) => {
      body = request.text().catch(() => 'failed');
      return new Response('more than the window');
    }, 1);
    // Unlike `close`, this sends no END_STREAM first.
    stream.destroy();
    expect(await body).toBe('failed');
  });

  it('aborts the signal of a Request that has not been kept', async () => {
    const [cancelled, onAbort] = [new Deferred<unknown>(), vi.fn()];
    const stream = await post(({ signal }) => {
      signal.addEventListener('abort', onAbort);
      return new Response(new ReadableStream({ cancel: cancelled.resolve }));
    });
    setFlagsFromString('--expose-gc');
    runInNewContext('gc')();
    stream.destroy();
    await cancelled.promise;
    expect(onAbort).toHaveBeenCalled();
  });

  it('cancels a feed at a reset with NO_ERROR, though the body is unread', async () => {
    const cancelled = new Deferred<unknown>();
    const stream = await post(() => new Response(new ReadableStream({ cancel: cancelled.resolve })));
    stream.write(Buffer.alloc(200_000), () => stream.destroy());
    await cancelled.promise;
  });

  it.each([
    ['waits for that body', (request: Request) => request.body, true],
    ['is a quiet feed', () => new ReadableStream(), false],
  ])('knows whose move it is when the response %s', async (_, bodyOf, stalled) => {
    const run = vi.spyOn(Requests.prototype, 'run');
    await post((request) => new Response(bodyOf(request)));
    const [[responder]] = run.mock.calls;
    run.mockRestore();
    expect(responder.idleMs(performance.now() + STALL_MS) >= STALL_MS).toBe(stalled);
  });
});

it('closes, though a handler never returns', async () => {
  let calls = 0;
  const { url, close } = await start(() => new Promise(() => calls++));
  const curls = ['--http2', '--http1.1'].map((flag) => new Program('curl', ['-sk', flag, url]).finish());
  await until('both requests', () => calls === 2);
  await close();
  expect((await Promise.all(curls)).map(({ code }) => code)).not.toContain(0);
});

it('refuses a token beside a handler, and a TCP port that is taken', async () => {
  await expect(start(app.fetch, { token: 'a' } as never)).rejects.toMatchObject({ code: 'ERR_INVALID_ARGUMENT' });
  const port = await freePort();
  const other = createServer().listen(port, LOOPBACK);
  onCleanUp(() => other.close());
  await once(other, 'listening');
  const listen = `${LOOPBACK}:${port}`;
  await expect(start(app.fetch, { listen })).rejects.toMatchObject({ code: 'ERR_LISTEN' });
  expect((await start(app.fetch, { listen, tcp: false })).address.port).toBe(port);
});
