import { randomBytes } from 'node:crypto';
import { PassThrough, Readable } from 'node:stream';
import { buffer, json, text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, describe, expect, it } from 'vitest';
import { startCaddy } from '../support/caddy.js';
import { cleanUp } from '../support/cleanup.js';
import { jsonOf, ROOT, sidekick } from '../support/cli.js';
import { MIB, randomFile, sha256, tempFile } from '../support/files.js';
import { listen, openClient } from '../support/http3.js';
import { startNginx } from '../support/nginx.js';
import { Program, until } from '../support/program.js';
import { firewall, hashBody, listenTcp } from '../support/tcp.js';

afterAll(cleanUp);

/** Well short of the 30 s after which QUIC itself gives up. */
const soon = () => AbortSignal.timeout(25_000);

/** Caddy before a backend that lists the methods of the requests that reach it. */
async function countingCaddy(handler = hashBody) {
  const methods: unknown[] = [];
  const backend = await listenTcp('http/1.1', undefined, (request, response) => {
    methods.push(request.method);
    handler(request, response);
  });
  const caddy = await startCaddy({ backendPort: backend.port });
  return {
    caddy,
    methods,
    backendPort: backend.port,
    client: openClient({ ca: caddy.certificate.cert, http3Only: false }),
  };
}

describe.concurrent('a server that restarts', () => {
  it.each([
    ['Caddy', 'GET', startCaddy],
    ['Caddy', 'POST', startCaddy],
    ['nginx', 'POST', startNginx],
  ])('between two requests: %s gets the second %s once, by HTTP/3', async (_, method, start) => {
    let requests = 0;
    const backend = await listenTcp('http/1.1', undefined, (_request, response) => response.end(`${++requests}`));
    const server = await start({ backendPort: backend.port });
    const client = openClient({ ca: server.certificate.cert });
    const ask = async () => text((await client.request(server.url, { method, signal: soon() })).body);
    expect(await ask()).toBe('1');
    await server.program.stop('SIGKILL');
    await start({ backendPort: backend.port, port: server.port, certificate: server.certificate });
    expect(await ask()).toBe('2');
  });

  it('before a GET and a POST together: both arrive', async () => {
    const { caddy, client, methods, backendPort } = await countingCaddy();
    const ask = async (method: string) => text((await client.request(caddy.url, { method, signal: soon() })).body);
    await ask('GET');
    await caddy.program.stop('SIGKILL');
    await startCaddy({ backendPort, port: caddy.port, certificate: caddy.certificate });
    await Promise.all([ask('GET'), sleep(5).then(() => ask('POST'))]);
    expect(methods.sort()).toEqual(['GET', 'GET', 'POST']);
  });

  it('while it has a POST and a PUT: only the PUT is sent again', async () => {
    let restarted = false;
    const { caddy, client, methods, backendPort } = await countingCaddy(
      (_, response) => restarted && response.end('ok'),
    );
    const send = (method: string) => client.request(caddy.url, { method, body: 'x', signal: soon() });
    const outcomes = Promise.allSettled([send('POST'), send('PUT')]);
    await until('both requests', () => methods.length === 2);
    await caddy.program.stop('SIGKILL');
    restarted = true;
    await startCaddy({ backendPort, port: caddy.port, certificate: caddy.certificate });
    expect(await outcomes).toMatchObject([{ reason: { code: 'ERR_INTERRUPTED' } }, { value: { status: 200 } }]);
    expect(methods.sort()).toEqual(['POST', 'PUT', 'PUT']);
  });

  it('is not needed to lose a handshake: a POST after a pause in the middle of one still arrives', async () => {
    const { caddy, methods } = await countingCaddy();
    const script = `
      import { Client } from '${ROOT}dist/library/src/public.js';
      const client = new Client({ insecure: true, http3Only: true, cc: (path) => {
        // A controller is made as the connection is, so this pause falls after its first packet.
        if (!globalThis.paused) setImmediate(() => setImmediate(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 6000)));
        globalThis.paused = true;
        return { congestionWindow: 10 * path.maxDatagramSize, onAck() {}, onCongestion() {} };
      } });
      const { status, body } = await client.request('${caddy.url}', { body: 'x', signal: AbortSignal.timeout(28_000) });
      body.resume();
      console.log(status);`;
    const { stdout, stderr } = await new Program(process.execPath, [tempFile('pause.mjs', script)]).finish();
    expect([String(stdout), stderr, methods]).toEqual(['200\n', '', ['POST']]);
  });
});

describe.concurrent('a firewall that passes the start of each UDP flow', () => {
  const data = randomBytes(300_000);

  it.each([20_000, 3000])('of %d bytes: the command uploads over TCP', async (limit) => {
    const [caddy, file] = [await startCaddy(), randomFile(MIB)];
    const { url } = await firewall(caddy.port, { limit });
    const line = jsonOf(await sidekick(['upload', file.path, url, '-k', '--json', '-m', '25']));
    expect(line).toMatchObject({ protocol: 'h2', status: 200, bytes: MIB, complete: true });
  });

  it('lets a stream arrive whole', async () => {
    const nginx = await startNginx();
    const client = openClient({ insecure: true, http3Only: false });
    const { url } = await firewall(nginx.port, { limit: 20_000 });
    const body = Readable.from([data.subarray(0, 1000), data.subarray(1000)]);
    const response = await client.request(url, { method: 'PUT', body, signal: soon() });
    expect(await json(response.body)).toEqual({ size: data.length, sha256: sha256(data) });
  });

  it('lets a download that has begun end whole', async () => {
    const { caddy, client } = await countingCaddy((_, response) => response.end(data));
    const { url } = await firewall(caddy.port, { limit: 40_000 });
    const response = await client.request(url, { signal: soon() });
    expect([response.protocol, sha256(await buffer(response.body))]).toEqual(['h3', sha256(data)]);
  });

  it('fails a download that is different the second time', async () => {
    const { caddy, client } = await countingCaddy((_, response) => response.end(randomBytes(data.length)));
    const { url } = await firewall(caddy.port, { limit: 40_000 });
    const response = await client.request(url, { signal: soon() });
    await expect(buffer(response.body)).rejects.toMatchObject({ code: 'ERR_INTERRUPTED' });
  });

  it('fails a POST that it cut off, and the next goes by TCP', async () => {
    const { caddy, client, methods } = await countingCaddy();
    const { url } = await firewall(caddy.port, { limit: 20_000 });
    const post = () => client.request(url, { body: data, signal: soon() });
    await expect(post()).rejects.toMatchObject({ code: 'ERR_INTERRUPTED' });
    expect(await post()).toMatchObject({ protocol: 'h2', status: 200 });
    expect(methods).toEqual(['POST', 'POST']);
  });

  it('ends an upload that must keep to HTTP/3', async () => {
    const { url } = await firewall((await startCaddy()).port, { limit: 20_000 });
    const upload = openClient({ insecure: true }).upload(data, url, { signal: soon() });
    await expect(upload).rejects.toMatchObject({ code: 'ERR_INTERRUPTED' });
  });
});

it.concurrent('sits out an outage in the middle of a POST', async () => {
  const received: string[] = [];
  const server = await listen(async ({ body }) => {
    received.push('begun');
    return { status: 200, body: await text(body) };
  });
  const path = await firewall(server.port, { tcp: false });
  const body = new PassThrough();
  const response = openClient({ http3Only: false }).request(path.url, { body, signal: soon() });
  await until('the request', () => received.length > 0);
  path.down = true;
  body.end('after');
  await until('a second connection to be tried', () => path.flows() > 1);
  await sleep(3000);
  path.down = false;
  expect([await text((await response).body), received]).toEqual(['after', ['begun']]);
});
