import { randomBytes } from 'node:crypto';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import * as undici from 'undici';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { Deferred } from '../../packages/io/src/deferred.js';
import {
  createDispatcher,
  type DispatcherOptions,
  fetch as ourFetch,
  proxy,
} from '../../packages/library/src/public.js';
import type { Handler } from '../../packages/server/src/types.js';
import { type Caddy, startCaddy } from '../support/caddy.js';
import { makeCertificate } from '../support/certificates.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { ROOT } from '../support/cli.js';
import { MIB, randomFile, sha256, tempDir, tempFile } from '../support/files.js';
import { ca, listen } from '../support/http3.js';
import { closedPort, freePort, LOOPBACK } from '../support/ports.js';
import { Program, until } from '../support/program.js';
import { hashBody, listenTcp, tcpRelay } from '../support/tcp.js';

const over = new Deferred<void>();
afterAll(() => {
  over.resolve();
  return cleanUp();
});

function open(options: DispatcherOptions = {}) {
  const completed: Parameters<NonNullable<DispatcherOptions['onComplete']>>[0][] = [];
  const dispatcher = createDispatcher({ ca, onComplete: (summary) => completed.push(summary), ...options });
  onCleanUp(() => dispatcher.destroy());
  return { dispatcher, completed };
}

/** A server on a port that is free for TCP too. */
const serving = async (handler: Handler) => (await listen(handler, { listen: `${LOOPBACK}:${await freePort()}` })).url;
const never = over.promise.then(() => ({ status: 500 }));

async function* stalled(): AsyncGenerator<Uint8Array> {
  yield Buffer.from('the start');
  await never;
}

/** Resolves to `count()` once that has stopped rising. */
function settled(count: () => number): Promise<number> {
  return until('a count to settle', async () => {
    const before = count();
    await sleep(200);
    return count() === before ? before : 0;
  });
}

describe.each(['h3', 'h2'])('fetch from Caddy over %s', (protocol) => {
  let caddy: Caddy;
  let url: string;
  let opened: ReturnType<typeof open>;
  beforeAll(async () => {
    caddy = await startCaddy();
    url = protocol === 'h3' ? caddy.url : `https://${LOOPBACK}:${await tcpRelay(caddy.port)}/`;
  });
  async function send(path: string, init: RequestInit = {}): Promise<Response> {
    // Caddy advertises its own port, which a second request would use.
    opened = open({ ca: caddy.certificate.cert });
    return fetch(url + path, { ...init, dispatcher: opened.dispatcher });
  }

  const data = randomBytes(3 * MIB);
  it.each([
    ['bytes', () => data],
    ['a Blob', () => new Blob([data])],
    ['a stream', () => new Blob([data]).stream()],
  ])('uploads %s whole', async (name, body) => {
    // Over HTTP/3, Caddy 2.6 passes on no body whose length it was not told.
    const headers = name === 'a stream' ? { 'content-length': `${data.length}` } : {};
    const response = await send('', { method: 'PUT', headers, body: body(), duplex: 'half' });
    expect(await response.json()).toEqual({ size: data.length, sha256: sha256(data) });
    await opened.dispatcher.close();
    expect(opened.completed).toMatchObject([{ protocol, status: 200, bytes: data.length, complete: true }]);
  });

  it('downloads a file, and with HEAD only its length', async () => {
    const file = randomFile(3 * MIB, caddy.dir);
    expect(sha256(new Uint8Array(await (await send(`files/${file.name}`)).arrayBuffer()))).toBe(file.sha256);
    const head = await send(`files/${file.name}`, { method: 'HEAD' });
    expect([head.headers.get('content-length'), await head.text()]).toEqual([`${file.size}`, '']);
  });

  it('gets a refusal that comes before the body has been sent', async () => {
    const response = await send('private/', { method: 'PUT', body: Buffer.alloc(20 * MIB) });
    expect([response.status, response.statusText, await response.text()]).toEqual([
      401,
      'Unauthorized',
      'who are you?',
    ]);
  });
});

describe.each([
  ["Node's fetch", fetch, FormData],
  ["undici's fetch", undici.fetch as typeof fetch, undici.FormData as typeof FormData],
])('%s', (_, fetch, FormData) => {
  it('sends a form, decodes the response, and keeps cookies apart', async () => {
    const cookies = ['a=1; Expires=Wed, 21 Oct 2026 07:28:00 GMT', 'b=2'];
    const url = await serving(async ({ headers, body }) => ({
      status: 200,
      headers: { 'content-type': headers['content-type'], 'content-encoding': 'gzip', 'set-cookie': cookies },
      body: gzipSync(await text(body)),
    }));
    const body = new FormData();
    body.set('file', new Blob(['contents']), 'é.txt');
    const response = await fetch(url, { method: 'POST', body, dispatcher: open().dispatcher });
    const file = (await response.formData()).get('file') as File;
    expect([file.name, await file.text(), response.headers.getSetCookie()]).toEqual(['é.txt', 'contents', cookies]);
  });

  it('follows a redirect to plain HTTP, with its body', async () => {
    const plain = await listenTcp('http/1.1', undefined, hashBody);
    const url = await serving(() => ({ status: 307, headers: { location: plain.url } }));
    const { dispatcher, completed } = open();
    const response = await fetch(url, { method: 'POST', body: 'text', dispatcher });
    expect([response.url, await response.json()]).toEqual([plain.url, { size: 4, sha256: sha256('text') }]);
    await dispatcher.close();
    expect(completed.at(-1)).toMatchObject({ url: plain.url, protocol: 'http/1.1' });
  });

  it("rejects with its signal's reason, and the server sees the request cut short", async () => {
    const controller = new AbortController();
    const read = new Deferred<unknown>();
    const url = await serving(async ({ body }) => {
      controller.abort('enough');
      read.resolve(await text(body).catch((error) => error));
      return { status: 200 };
    });
    const init = { method: 'PUT', body: stalled(), duplex: 'half', signal: controller.signal } as const;
    await expect(fetch(url, { ...init, dispatcher: open().dispatcher })).rejects.toBe('enough');
    expect(await read.promise).toMatchObject({ code: 'ERR_INTERRUPTED' });
  });
});

describe.each(['h3', 'h2', 'http/1.1'] as const)('backpressure over %s', (protocol) => {
  const CHUNK = Buffer.alloc(MIB);
  const CHUNKS = 128;

  it('stops both bodies while nobody reads them', async () => {
    const taken = { up: 0, down: 0 };
    async function* counted(direction: 'up' | 'down') {
      while (taken[direction]++ < CHUNKS) yield CHUNK;
    }
    const certificate = makeCertificate();
    const url =
      protocol === 'h3'
        ? await serving(() => ({ status: 200, body: counted('down') }))
        : (
            await listenTcp(protocol, certificate, (_, response) =>
              Readable.from(counted('down'), { objectMode: false }).pipe(response),
            )
          ).url;
    const { dispatcher } = open({ ca: [ca, certificate.cert] });
    const response = await fetch(url, { method: 'PUT', body: counted('up'), duplex: 'half', dispatcher });
    await settled(() => taken.up + taken.down);
    expect(Math.max(taken.up, taken.down)).toBeLessThan(CHUNKS / 2);
    const stoppedAt = taken.down;
    for await (const _ of response.body ?? []) if (taken.down > stoppedAt) break;
    expect(taken.down).toBeGreaterThan(stoppedAt);
  });
});

describe("undici's own interface", () => {
  const echo: Handler = async ({ path, headers, body }) => ({
    status: 200,
    headers: { 'content-type': headers['content-type'], path, given: headers.given },
    body: await text(body),
    trailers: { sum: '42' },
  });

  it('request sends the path as it was given, and gives trailers', async () => {
    const { headers, body, trailers } = await open().dispatcher.request({
      origin: await serving(echo),
      path: '/a/../%7e',
      query: { q: 'x y' },
      method: 'POST',
      headers: ['Given', 'yes', 'Connection', 'keep-alive'],
      body: Readable.from(['a', 'b']),
    });
    expect([await body.text(), headers.path, headers.given, trailers]).toEqual([
      'ab',
      '/a/../%7e?q=x%20y',
      'yes',
      { sum: '42' },
    ]);
  });

  it('request encodes a form', async () => {
    const form = new undici.FormData();
    form.set('a "name"', 'two\nlines');
    form.set('file', new Blob(['contents'], { type: 'text/x' }), 'é.txt');
    const { headers, body } = await undici.request(await serving(echo), {
      method: 'POST',
      body: form,
      dispatcher: open().dispatcher,
    });
    const parsed = new Response(await body.text(), { headers: { 'content-type': String(headers['content-type']) } });
    const fields = await parsed.formData();
    const file = fields.get('file') as File;
    expect([fields.get('a "name"'), file.name, file.type, await file.text()]).toEqual([
      'two\r\nlines',
      'é.txt',
      'text/x',
      'contents',
    ]);
  });

  it('stream and pipeline carry a body through', async () => {
    const { dispatcher } = open();
    const request = { origin: await serving(echo), path: '/', method: 'PUT' };
    let written = '';
    const sink = new Writable({
      highWaterMark: 1,
      write: (chunk, _, done) =>
        setImmediate(() => {
          written += chunk;
          done();
        }),
    });
    await dispatcher.stream({ ...request, body: 'a'.repeat(100_000) }, () => sink);
    expect(written).toBe('a'.repeat(100_000));
    expect(await text(dispatcher.pipeline(request, ({ body }) => body).end('piped'))).toBe('piped');
  });

  it('compose adds retries and redirects, which speak the newer handler interface', async () => {
    const statuses = [503, 302, 200];
    const url = await serving(({ path }) => ({
      status: statuses.shift() ?? 500,
      headers: { location: '/next' },
      body: path,
    }));
    const { retry, redirect } = undici.interceptors;
    const dispatcher = open().dispatcher.compose(redirect({ maxRedirections: 1 }), retry({ minTimeout: 1 }));
    expect(await (await undici.request(url, { dispatcher })).body.text()).toBe('/next');
    await dispatcher.close();
  });

  it.each([
    [{ path: '/a b' }, /not a path/],
    [{ headers: { a: 'b\r\nc: d' } }, /line break/],
    [{ origin: 'ftp://127.0.0.1' }, /not an origin/],
    [{ body: 5 as never }, /has to be a string/],
    [{ bodyTimeout: -1 }, /milliseconds/],
  ])('refuses %j', async (fault, words) => {
    const sent = open().dispatcher.request({ origin: await serving(echo), path: '/', method: 'PUT', ...fault });
    await expect(sent).rejects.toMatchObject({ code: 'ERR_INVALID_ARGUMENT', message: expect.stringMatching(words) });
  });
});

describe('a dispatcher', () => {
  it('times out on a head or a body that does not come', async () => {
    const url = await serving(({ path }) => (path === '/head' ? never : { status: 200, body: stalled() }));
    const timedOut = { cause: { code: 'ERR_TIMEOUT' } };
    await expect(fetch(`${url}head`, { dispatcher: open({ headersTimeout: 50 }).dispatcher })).rejects.toMatchObject(
      timedOut,
    );
    const read = fetch(url, { dispatcher: open({ bodyTimeout: 50 }).dispatcher }).then((response) => response.text());
    await expect(read).rejects.toMatchObject(timedOut);
  });

  it('gives the cause of a failure to connect, and with http3Only refuses plain HTTP', async () => {
    const address = `${LOOPBACK}:${await closedPort()}`;
    await expect(ourFetch(`https://${address}/`)).rejects.toMatchObject({ cause: { code: 'ERR_NO_CONNECTION' } });
    const refused = fetch(`http://${address}/`, { dispatcher: open({ http3Only: true }).dispatcher });
    await expect(refused).rejects.toMatchObject({ cause: { code: 'ERR_INVALID_ARGUMENT' } });
  });

  it('shares one connection, which close lets its requests finish on, and takes none after', async () => {
    const url = await serving(({ remote }) => ({ status: 200, body: `${remote.port}` }));
    const { dispatcher } = open();
    const responses = Array.from({ length: 20 }, () => undici.request(url, { dispatcher }));
    await dispatcher.close();
    expect(new Set(await Promise.all(responses.map(async (response) => (await response).body.text()))).size).toBe(1);
    await expect(fetch(url, { dispatcher })).rejects.toMatchObject({ cause: { code: 'ERR_ABORTED' } });
  });

  it('fails open requests with the error that destroyed it', async () => {
    const { dispatcher } = open();
    const response = await fetch(await serving(() => ({ status: 200, body: stalled() })), { dispatcher });
    const read = response.text().catch((error) => error.cause);
    const error = new Error('shutting down');
    await dispatcher.destroy(error);
    expect(await read).toBe(error);
  });

  it('uses the controller and sidekick asked for, and shows one request its progress', async () => {
    const url = await serving(async ({ body }) => ({ status: 200, body: `${(await text(body)).length}` }));
    const relay = await proxy({ listen: `${LOOPBACK}:0`, upstream: new URL(url).host });
    onCleanUp(() => relay.close());
    const { dispatcher, completed } = open({ cc: 'pacubic', via: `${LOOPBACK}:${relay.address.port}` });
    let last = { bytes: 0, stats: { smoothedRtt: 0 } };
    async function* untilHelped() {
      while (relay.stats().quacks < 10) yield await sleep(5, Buffer.alloc(50_000, 'a'));
    }
    const response = await ourFetch(url, {
      method: 'PUT',
      body: untilHelped(),
      duplex: 'half',
      dispatcher,
      onProgress(progress) {
        last = progress;
      },
    });
    const bytes = Number(await response.text());
    await dispatcher.close();
    expect([last.bytes, last.stats.smoothedRtt > 0]).toEqual([bytes, true]);
    expect(completed).toMatchObject([{ cc: 'pacubic', bytes }]);
    expect(completed[0]?.sidekick.quacks).toBeGreaterThan(0);
  });
});

describe('a program that uses the package', () => {
  /** Its lines, sorted. */
  async function printed(node: string, script: string): Promise<string[]> {
    const env = { NODE_EXTRA_CA_CERTS: tempFile('ca.pem', ca) };
    const { stdout, stderr } = await new Program(node, ['--input-type=module'], { cwd: ROOT, env }).finish(script);
    expect(stderr).toBe('');
    return stdout.toString().split('\n').sort();
  }

  it('can replace the global fetch, loads no undici, and exits though its connections are open', async () => {
    const certificate = makeCertificate();
    const urls = [await serving(() => ({ status: 200 }))];
    for (const protocol of ['h2', 'http/1.1'] as const)
      urls.push((await listenTcp(protocol, certificate, hashBody)).url);
    const script = `
      import { createRequire } from 'node:module';
      import { fetch } from 'sidekick-quic';
      globalThis.fetch = fetch;
      const onComplete = ({ protocol }) => console.log(protocol);
      for (const url of ${JSON.stringify(urls)}) await (await fetch(url, { onComplete })).text();
      setImmediate(() => setImmediate(() => {
        const holding = process.getActiveResourcesInfo().filter((kind) => /TCP|UDP|Timeout/.test(kind));
        console.log(holding, Object.keys(createRequire(process.cwd()).cache).filter((path) => path.endsWith('undici.cjs')));
      }));`;
    const env = { NODE_EXTRA_CA_CERTS: tempFile('ca.pem', ca + certificate.cert) };
    const { stdout, stderr } = await new Program(process.execPath, ['--input-type=module'], { cwd: ROOT, env }).finish(
      script,
    );
    expect([stderr, stdout.toString()]).toEqual(['', 'h3\nh2\nhttp/1.1\n[] []\n']);
  });

  it.each(['node', 'node24'])("has a Request's own dispatcher honoured, on %s", async (node) => {
    const script = `
      import { createDispatcher, fetch } from 'sidekick-quic';
      const url = '${await serving(() => ({ status: 200 }))}';
      const [own, given] = ['own', 'given'].map((name) => createDispatcher({ onComplete: () => console.log(name) }));
      const request = new Request(url, { dispatcher: own });
      const global = globalThis[Symbol.for('undici.globalDispatcher.1')];
      await (await fetch(request)).text();
      await (await fetch(request, { dispatcher: given })).text();
      await (await fetch(new Request(url), { onComplete: ({ protocol }) => console.log(protocol) })).text();
      console.log(global === globalThis[Symbol.for('undici.globalDispatcher.1')]);`;
    expect(await printed(node, script)).toEqual(['', 'given', 'h3', 'own', 'true']);
  });

  it('can give our dispatcher to undici 8, and our fetch its proxy', async () => {
    const script = `
      import { createDispatcher, fetch } from 'sidekick-quic';
      import { interceptors, ProxyAgent, request, setGlobalDispatcher } from 'undici8';
      const url = '${await serving(({ body }) => ({ status: 200, body }))}';
      const dispatcher = createDispatcher().compose(interceptors.retry());
      console.log(await (await request(url, { dispatcher, method: 'PUT', body: 'echo' })).body.text());
      setGlobalDispatcher(new ProxyAgent('http://${LOOPBACK}:${await closedPort()}'));
      console.log(await fetch(url).catch(({ cause }) => cause.code));`;
    expect(await printed('node24', script)).toEqual(['', 'ECONNREFUSED', 'echo']);
  });

  it.each(['es2023', 'es2023,dom'])(
    'finds no fault in the types of fetch and the client, with the libraries %s',
    async (lib) => {
      const cwd = tempDir();
      mkdirSync(join(cwd, 'node_modules'));
      symlinkSync(ROOT, join(cwd, 'node_modules/sidekick-quic'));
      for (const name of ['@types', 'undici', 'undici8'])
        symlinkSync(join(ROOT, 'node_modules', name), join(cwd, 'node_modules', name));
      const source = `
      import { createDispatcher, type FetchInit, fetch as fetch3 } from 'sidekick-quic';
      import { request } from 'undici';
      import * as undici8 from 'undici8';
      const same: typeof fetch = fetch3;
      const dispatcher = createDispatcher({ cc: 'bbr', onComplete: ({ protocol }) => protocol.length });
      ${lib.includes('dom') ? '' : "await fetch('https://example.com/', { dispatcher });"}
      await request('https://example.com/', { dispatcher });
      await undici8.request('https://example.com/', { dispatcher });
      undici8.setGlobalDispatcher(dispatcher.compose(undici8.interceptors.retry()));
      await fetch3('https://example.com/', { dispatcher: new undici8.Agent() });
      const response: Response = await fetch3('https://example.com/', { dispatcher, onProgress: ({ bytes }) => bytes });
      // What is written in place needs no types of its own.
      dispatcher.compose((dispatch) => (options, handler) => dispatch({ ...options, path: options.path }, handler));
      dispatcher.compose([(dispatch) => (options, handler) => dispatch(options, handler)]);
      dispatcher.dispatch({ path: '/', method: 'GET' }, { onResponseStart: (_, status) => status.toFixed() });
      await fetch3('https://example.com/', { dispatcher: { dispatch: (options) => options.path === '/' } });
      const use = (init: FetchInit) => init.dispatcher?.dispatch({ path: '/', method: 'GET' }, {});
      // @ts-expect-error
      dispatcher.nothing(response);`;
      const flags = ['--noEmit', '--strict', '--module', 'nodenext', '--types', 'node', '--lib', lib];
      const tsc = [join(ROOT, 'node_modules/typescript/bin/tsc'), ...flags, tempFile('main.mts', source, cwd)];
      const { stdout } = await new Program(process.execPath, [...tsc, '--listFiles'], { cwd }).finish();
      const lines = stdout.toString().split('\n');
      expect(lines).toContain(join(ROOT, 'dist/client/src/fetch/types.d.ts'));
      // koffi is optional, so a project may lack its types.
      expect(lines.filter((line) => /node_modules.koffi/.test(line))).toEqual([]);
      expect(lines.filter((line) => /\berror TS/.test(line))).toEqual([]);
    },
  );
});
