import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { afterAll, describe, expect, it } from 'vitest';
import { Deferred } from '../../packages/io/src/deferred.js';
import { selfSignedIdentity } from '../../packages/io/src/self-signed.js';
import { type ClientOptions, link, type Progress } from '../../packages/library/src/public.js';
import { loadIdentity } from '../../packages/tls/src/index.js';
import { makeCertificate } from '../support/certificates.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { jsonOf, sidekick } from '../support/cli.js';
import { MIB, randomFile, sha256, tempDir } from '../support/files.js';
import { ca, listen, openClient } from '../support/http3.js';
import { freePort } from '../support/ports.js';
import { requireProgram } from '../support/program.js';
import { hashBody, listenTcp, type TcpHandler, udpGate } from '../support/tcp.js';

afterAll(cleanUp);

const certificate = makeCertificate();
const trusting = (options?: ClientOptions) => openClient({ ca: [ca, certificate.cert], http3Only: false, ...options });
const listenQuic = async (options?: Parameters<typeof listen>[1]) =>
  listen(() => ({ status: 200 }), { listen: `127.0.0.1:${await freePort()}`, ...options });

describe.each(['h2', 'http/1.1'] as const)('a server that speaks only %s', (protocol) => {
  const start = (handler: TcpHandler, options = {}) => listenTcp(protocol, certificate, handler, options);

  it('gets a whole file, and the result claims nothing of QUIC', async () => {
    const file = randomFile(5 * MIB);
    const seen: Progress[] = [];
    const { url } = await start(hashBody);
    const result = await trusting().upload(file.path, url, { onProgress: (progress) => seen.push(progress) });
    expect(JSON.parse(result.body.toString())).toEqual({ size: file.size, sha256: file.sha256 });
    expect(result).toMatchObject({ protocol, bytes: file.size, complete: true, quicVersion: null, cc: null });
    expect(result.sidekick).toEqual({ active: false, quacks: 0, nearLosses: 0, repairs: 0 });
    expect(seen.at(-1)).toMatchObject({ protocol, bytes: file.size, stats: { smoothedRtt: NaN } });
  });

  it('gets a stream that can be read only once, though UDP is silently dropped, and UDP is then left alone', async () => {
    const { url, port, sockets } = await start(hashBody);
    const gate = await udpGate(port);
    const client = trusting();
    const data = randomBytes(MIB);
    const { body } = await client.upload(Readable.from([data.subarray(0, 9), data.subarray(9)]), url);
    expect(JSON.parse(body.toString()).sha256).toBe(sha256(data));
    const tried = gate.clients();
    expect((await client.upload(data, url)).protocol).toBe(protocol);
    expect([gate.clients(), sockets.length]).toEqual([tried, 1]);
  });

  it('carries trailers both ways, and 1xx responses', async () => {
    const { url } = await start((request, response) => {
      response.writeEarlyHints({ link: '</a.css>; rel=preload' });
      request.resume().on('end', () => {
        response.write('body');
        response.addTrailers({ echo: request.trailers.sum ?? '' });
        response.end();
      });
    });
    const statuses: number[] = [];
    const response = await trusting().request(url, {
      body: 'text',
      trailers: () => ({ sum: '42' }),
      onInformational: ({ status }) => statuses.push(status),
    });
    expect([await text(response.body), response.trailers.echo, statuses]).toEqual(['body', '42', [103]]);
  });

  it('has its early refusal reported, though the body never ends', async () => {
    const { url } = await start((_, response) => response.writeHead(401).end('no'));
    const endless = new Readable({ read: () => setImmediate(() => endless.push(Buffer.alloc(1000))) });
    const result = await trusting().upload(endless, url);
    expect([result.status, String(result.body), result.complete, endless.destroyed]).toEqual([401, 'no', false, true]);
  });

  it.each([{}, { 'content-length': '100' }])(
    'cannot pass off a download cut short as whole, with %j',
    async (headers) => {
      const server = await start((_, response) => response.writeHead(200, headers).write('the start'));
      const path = join(tempDir(), 'file');
      const onProgress = ({ bytes }: Progress) => bytes > 0 && server.close();
      await expect(trusting().download(server.url, path, { onProgress })).rejects.toMatchObject({
        code: 'ERR_INTERRUPTED',
      });
      expect(existsSync(path)).toBe(false);
    },
  );

  it('never sees the end of a body whose source failed', async () => {
    const [arrived, whole] = [new Deferred<void>(), new Deferred<boolean>()];
    const { url } = await start((request) => {
      request.once('data', () => arrived.resolve()).on('error', () => {});
      request.on('aborted', () => whole.resolve(false)).on('end', () => whole.resolve(true));
    });
    async function* failing() {
      yield 'the start';
      await arrived.promise;
      throw new Error('the disk went away');
    }
    await expect(trusting().upload(failing(), url)).rejects.toMatchObject({ code: 'ERR_READ' });
    expect(await whole.promise).toBe(false);
  });

  it.each(['3', '5'])('is not sent four bytes as a content-length of %s', async (length) => {
    const { url } = await start(hashBody);
    const sent = trusting().upload(Readable.from(['four']), url, { headers: { 'content-length': length } });
    await expect(sent).rejects.toMatchObject({ code: 'ERR_INVALID_ARGUMENT' });
  });

  it('serves more requests at once than it has streams or connections for', async () => {
    const { url, sockets } = await start(hashBody, { settings: { maxConcurrentStreams: 3 } });
    const client = trusting();
    const results = await Promise.all(
      Array.from({ length: 40 }, (_, i) => client.upload(Readable.from([`${i}`]), url)),
    );
    expect(results.map(({ body }) => JSON.parse(String(body)).sha256)).toEqual(results.map((_, i) => sha256(`${i}`)));
    expect(sockets.length).toBeLessThanOrEqual(protocol === 'h2' ? 1 : 32);
  });

  it('has its certificate checked, for trust and for the name, before any request', async () => {
    let requests = 0;
    const stranger = makeCertificate('ecdsa', 'DNS:other.test');
    const { url } = await listenTcp(protocol, stranger, (_, response) => response.end(`${++requests}`));
    for (const client of [trusting(), trusting({ ca: stranger.cert })]) {
      await expect(client.request(url)).rejects.toMatchObject({ code: 'ERR_CERTIFICATE' });
    }
    expect(await text((await trusting({ insecure: true }).request(url)).body)).toBe('1');
  });

  it('is shown the client certificate that it asks for', async () => {
    const { cert, key } = makeCertificate();
    const { url } = await start(hashBody, { requestCert: true, rejectUnauthorized: true, ca: cert });
    expect((await trusting({ cert, key }).request(url)).status).toBe(200);
    await expect(trusting().request(url)).rejects.toMatchObject({ code: 'ERR_HANDSHAKE' });
  });

  it('lets the command exit, having said which protocol ran', async () => {
    const { url } = await start(hashBody);
    const outcome = await sidekick(['upload', randomFile(1000).path, url, '--json', '--cacert', certificate.certFile]);
    expect(jsonOf(outcome)).toMatchObject({ status: 200, protocol, quicVersion: null });
  });
});

describe('TCP is not used', () => {
  it('with http3Only, or through a relay', async () => {
    const { url, port, sockets } = await listenTcp('h2', certificate, hashBody);
    for (const options of [{ http3Only: true }, { via: `127.0.0.1:${port}` }]) {
      await expect(trusting(options).request(url)).rejects.toMatchObject({ code: 'ERR_NO_CONNECTION' });
    }
    expect(sockets).toEqual([]);
  });

  it('after the certificate that HTTP/3 showed was refused', async () => {
    const { url, port } = await listenQuic({ identity: selfSignedIdentity() });
    await listenTcp('h2', certificate, hashBody, { port });
    await expect(trusting().request(url)).rejects.toMatchObject({ code: 'ERR_CERTIFICATE' });
  });

  it('when only the first handshake is lost', async () => {
    const { url, port } = await listenTcp('h2', certificate, hashBody);
    await udpGate(port, (await listenQuic()).port, (client) => client > 0);
    expect((await trusting().request(url)).protocol).toBe('h3');
  });

  it('when UDP is slow to answer, though TCP is there first', async () => {
    const { url, port } = await listenTcp('h2', certificate, hashBody);
    const slow = await link({
      listen: `127.0.0.1:${port}`,
      to: `127.0.0.1:${(await listenQuic()).port}`,
      delayMs: 140,
    });
    onCleanUp(() => slow.close());
    expect((await trusting().request(url)).protocol).toBe('h3');
  });

  it('once it has stopped working and HTTP/3 has started', async () => {
    const server = await listenTcp('http/1.1', certificate, hashBody);
    const client = trusting();
    expect((await client.upload(Buffer.from('a'), server.url)).protocol).toBe('http/1.1');
    server.close();
    await Promise.all(server.sockets.map((socket) => socket.closed || once(socket, 'close')));
    await listenQuic({ listen: `127.0.0.1:${server.port}` });
    expect((await client.upload(Buffer.from('a'), server.url)).protocol).toBe('h3');
  });
});

it('follows a chain through its intermediate over TCP', async () => {
  const cwd = tempDir();
  const issue = (name: string, extension: string, issuer?: string): string => {
    const args = `req -x509 -newkey ed25519 -nodes -subj /CN=${name} -keyout ${name}.key -out ${name}.pem -addext ${extension}`;
    const signer = issuer ? ['-CA', `${issuer}.pem`, '-CAkey', `${issuer}.key`] : [];
    execFileSync(requireProgram('openssl'), [...args.split(' '), ...signer], { cwd, stdio: 'pipe' });
    return readFileSync(join(cwd, `${name}.pem`), 'utf8');
  };
  const root = issue('root', 'keyUsage=keyCertSign');
  const middle = issue('middle', 'keyUsage=keyCertSign', 'root');
  const leaf = issue('leaf', 'subjectAltName=IP:127.0.0.1', 'middle');
  const key = readFileSync(join(cwd, 'leaf.key'), 'utf8');
  const { url } = await listenTcp('h2', certificate, hashBody, { cert: leaf + middle, key });
  expect((await trusting({ ca: root }).request(url)).status).toBe(200);
});

it('sends a PUT again when HTTP/1.1 closes a used connection under it, but not a POST', async () => {
  const used = new Set();
  const { url } = await listenTcp('http/1.1', certificate, (request, response) => {
    if (used.has(request.socket)) request.socket.destroy();
    else hashBody(request, response);
    used.add(request.socket);
  });
  const client = trusting();
  const send = async (method: string) => (await client.upload(Buffer.from('a'), url, { method })).status;
  expect([await send('PUT'), await send('PUT')]).toEqual([200, 200]);
  await expect(send('POST')).rejects.toMatchObject({ code: 'ERR_INTERRUPTED' });
});

describe('Alt-Svc', () => {
  async function advertising(value: string) {
    const { url, port } = await listenTcp('h2', certificate, (_, response) =>
      response.writeHead(200, { 'alt-svc': value }).end(),
    );
    const client = trusting();
    return { port, next: async () => (await client.upload(Buffer.from('a'), url)).protocol };
  }

  it('leads to HTTP/3 on another host and port, under the name of the origin, until it is cleared', async () => {
    const seen: unknown[] = [];
    const alternative = await listen(({ authority, headers }) => {
      seen.push([authority, headers['alt-used']]);
      return { status: 200, headers: { 'alt-svc': 'clear' } };
    });
    const { port, next } = await advertising(`h3="localhost:${alternative.port}"`);
    expect([await next(), await next(), await next()]).toEqual(['h2', 'h3', 'h2']);
    expect(seen).toEqual([[`127.0.0.1:${port}`, `localhost:${alternative.port}`]]);
  });

  it('does not let an alternative vouch for itself', async () => {
    const own = makeCertificate('ecdsa', 'DNS:localhost');
    const alternative = await listenQuic({ identity: loadIdentity(own.cert, own.key) });
    const advertise: TcpHandler = (_, response) =>
      response.writeHead(200, { 'alt-svc': `h3="localhost:${alternative.port}"` }).end();
    const { url } = await listenTcp('h2', certificate, advertise);
    const client = trusting({ ca: [certificate.cert, own.cert] });
    await client.request(url);
    await expect(client.request(url)).rejects.toMatchObject({ code: 'ERR_CERTIFICATE' });
  });

  it('sends even a POST to the origin again, if the alternative answers 421', async () => {
    const alternative = await listen(() => ({ status: 421 }));
    const { url } = await listenTcp('h2', certificate, (_, response) =>
      response.writeHead(200, { 'alt-svc': `h3=":${alternative.port}"` }).end(),
    );
    const client = trusting();
    await client.request(url);
    expect(await client.request(url, { body: 'a' })).toMatchObject({ status: 200, protocol: 'h2' });
  });

  it('costs no request when the alternative is dead', async () => {
    const { next } = await advertising(`h3=":${await freePort()}"`);
    expect([await next(), await next(), await next()]).toEqual(['h2', 'h2', 'h2']);
  });
});
