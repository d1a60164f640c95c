/** What undici's own dispatchers do, beyond carrying a request. */
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import * as undici from 'undici';
import { afterAll, describe, expect, it } from 'vitest';
import { Deferred } from '../../packages/io/src/deferred.js';
import { createDispatcher, type DispatcherOptions, fetch } from '../../packages/library/src/public.js';
import { startCaddy } from '../support/caddy.js';
import { makeCertificate } from '../support/certificates.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { ROOT } from '../support/cli.js';
import { MIB, tempFile } from '../support/files.js';
import { ca, listen, openClient } from '../support/http3.js';
import { startNginx } from '../support/nginx.js';
import { LOOPBACK } from '../support/ports.js';
import { Program, until } from '../support/program.js';
import { listenTcp, tcpRelay } from '../support/tcp.js';

const over = new Deferred<void>();
afterAll(() => {
  over.resolve();
  return cleanUp();
});

function open(options: DispatcherOptions = {}) {
  const dispatcher = createDispatcher({ ca, ...options });
  onCleanUp(() => dispatcher.destroy());
  return dispatcher;
}

const echo = () => listen(async ({ body }) => ({ status: 200, body: await text(body) }));

describe.each(['h3', 'h2'])('over %s', (protocol) => {
  const portOf = async ({ port }) => (protocol === 'h3' ? port : await tcpRelay(port));

  it("checks the certificate against the name that undici's dns interceptor gives", async () => {
    const caddy = await startCaddy({ certificate: makeCertificate('ecdsa', 'DNS:named.invalid') });
    const lookup = (_origin, _options, done) => done(null, [{ address: LOOPBACK, family: 4, ttl: 1000 }]);
    const protocols: string[] = [];
    const plain = open({ ca: caddy.certificate.cert, onComplete: (summary) => protocols.push(summary.protocol) });
    const dispatcher = plain.compose(undici.interceptors.dns({ lookup }));
    const port = await portOf(caddy);
    await (await undici.request(`https://named.invalid:${port}/`, { dispatcher })).body.dump();
    await until('the summary', () => protocols.length);
    expect(protocols).toEqual([protocol]);
    const other = undici.request(`https://other.invalid:${port}/`, { dispatcher });
    await expect(other).rejects.toMatchObject({ code: 'ERR_CERTIFICATE' });
  });

  it.each([
    { method: 'POST', limit: 3, repeats: false },
    { method: 'PUT', limit: 3, repeats: true },
  ])(
    'has every $method processed, though nginx takes only $limit on a connection',
    async ({ method, limit, repeats }) => {
      const bodies: string[] = [];
      const backend = await listenTcp('http/1.1', undefined, async (request, response) =>
        response.end(`${bodies.push(await text(request))}`),
      );
      const url = `https://${LOOPBACK}:${await portOf(await startNginx({ backendPort: backend.port, directives: `keepalive_requests ${limit};` }))}/`;
      const dispatcher = open({ insecure: true });
      const sent = Array.from({ length: 24 }, (_, i) => `body ${i}`);
      await Promise.all(sent.map(async (body) => (await fetch(url, { method, body, dispatcher })).text()));
      expect((repeats ? [...new Set(bodies)] : bodies).sort()).toEqual(sent.sort());
    },
  );
});

describe.concurrent('a POST to nginx', () => {
  async function start() {
    const bodies: string[] = [];
    const backend = await listenTcp('http/1.1', undefined, async (request, response) => {
      if (request.method === 'POST') bodies.push(await text(request));
      response.end('answer');
    });
    const client = openClient({ insecure: true });
    const { url } = await startNginx({ backendPort: backend.port });
    const ask = async (options = {}) => text((await client.request(url, options)).body);
    await ask();
    return { bodies, ask };
  }

  it('is not held up by requests that were cancelled, or have yet to begin their bodies', async () => {
    const { ask, bodies } = await start();
    const cancel = new AbortController();
    const cancelled = ask({ signal: cancel.signal }).catch(() => {});
    cancel.abort();
    await cancelled;
    for (let i = 0; i < 6; i++) ask({ body: new Readable({ read() {} }) }).catch(() => {});
    await ask({ body: 'last' });
    expect(bodies).toEqual(['last']);
  });

  it('is sent once, though its body makes a request of its own', async () => {
    const { ask, bodies } = await start();
    async function* body() {
      yield await ask();
    }
    await ask({ body: body() });
    await ask({ body: 'last' });
    expect(bodies).toEqual(['answer', 'last']);
  });
});

it('tells a handler of each part of the body, and of its end', async () => {
  const { url } = await echo();
  const told: string[] = [];
  await new Promise((onComplete, onError) => {
    const handler = { onConnect() {}, onHeaders() {}, onData() {}, onComplete, onError };
    const hooks = { onBodySent: (chunk) => told.push(String(chunk)), onRequestSent: () => told.push('end') };
    const request = { origin: new URL(url).origin, path: '/', method: 'PUT', body: Readable.from(['a', 'bc']) };
    open().dispatch(request, { ...handler, ...hooks });
  });
  expect(told).toEqual(['a', 'bc', 'end']);
});

describe('headersTimeout', () => {
  it('does not count the time in our own queue', async () => {
    const release = new Deferred<void>();
    let arrived = 0;
    const { url } = await listen(async ({ path, body }) => {
      arrived++;
      if (path === '/hold') await release.promise;
      return { status: 200, body: `${(await text(body)).length}` };
    });
    const dispatcher = open();
    // An upload that the server does not read keeps the queue from getting a second connection.
    const bodies = [Buffer.alloc(30 * MIB), ...Array(99).fill(undefined)];
    const holding = bodies.map((body) => undici.request(`${url}hold`, { dispatcher, method: 'PUT', body }));
    await until('every stream to be taken', () => arrived === 100);
    const queued = undici.request(url, { dispatcher, headersTimeout: 3000 });
    await sleep(3200);
    expect(arrived).toBe(100);
    release.resolve();
    expect((await queued).statusCode).toBe(200);
    await Promise.all(holding);
  });

  it('does not count the time in which the source gives nothing', async () => {
    async function* slow() {
      await sleep(2500);
      yield 'late';
    }
    const options = { dispatcher: open(), method: 'PUT', body: Readable.from(slow()), headersTimeout: 2000 };
    expect(await (await undici.request((await echo()).url, options)).body.text()).toBe('late');
  });
});

describe.concurrent.each(['h3', 'h2', 'http/1.1'] as const)('a response over %s that never ends', (protocol) => {
  async function endless(bytes: number): Promise<string> {
    if (protocol !== 'h3') {
      return (
        await listenTcp(protocol, makeCertificate(), (_, response) => response.write(Buffer.alloc(bytes)), {
          maxSessionMemory: 100,
        })
      ).url;
    }
    async function* body() {
      yield Buffer.alloc(bytes);
      await over.promise;
    }
    return (await listen(() => ({ status: 200, body: body() }))).url;
  }
  const run = (url: string, code: string) => {
    const script = `
      import { Client, createDispatcher, fetch } from '${ROOT}dist/library/src/public.js';
      const [url, dispatcher] = ['${url}', createDispatcher({ insecure: true })];
      ${code}`;
    return new Program(process.execPath, [tempFile('unread.mjs', script)]).finish();
  };

  it('lets a program end that does not read it', async () => {
    const code = 'await fetch(url, { dispatcher }); await new Client({ insecure: true }).request(url);';
    expect(await run(await endless(MIB), code)).toMatchObject({ code: 0, stderr: '' });
  });

  it('keeps a program alive that reads it later', async () => {
    const code = `
      const { body } = await fetch(url, { dispatcher });
      await new Promise((resolve) => setTimeout(resolve, 500));
      let bytes = 0;
      for await (const chunk of body) if ((bytes += chunk.length) === ${20 * MIB}) break;
      console.log(bytes);`;
    expect(String((await run(await endless(20 * MIB), code)).stdout)).toBe(`${20 * MIB}\n`);
  });

  it('holds up no other with the bytes that nobody reads', async () => {
    const [url, dispatcher] = [await endless(5 * MIB), open({ insecure: true })];
    const unread = await Promise.all(Array.from({ length: 5 }, () => fetch(url, { dispatcher })));
    for (const { body } of unread.reverse()) {
      let bytes = 0;
      for await (const chunk of body ?? []) {
        bytes += chunk.length;
        if (bytes === 5 * MIB) break;
      }
      expect(bytes).toBe(5 * MIB);
    }
  });

  it('holds up no later request, however many there are', async () => {
    const [url, dispatcher] = [await endless(1), open({ insecure: true })];
    const responses = await Promise.all(
      Array.from({ length: protocol === 'http/1.1' ? 40 : 110 }, () => fetch(url, { dispatcher })),
    );
    expect(new Set(responses.map(({ status }) => status))).toEqual(new Set([200]));
  });
});
