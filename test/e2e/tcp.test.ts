/** Real HTTP/2 and HTTP/1.1 servers that stall, or refuse a body. */
import { once } from 'node:events';
import { constants, type Http2Session } from 'node:http2';
import { createServer } from 'node:https';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { createServer as createTlsServer } from 'node:tls';
import { afterAll, describe, expect, it } from 'vitest';
import { makeCertificate } from '../support/certificates.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { sidekick } from '../support/cli.js';
import { MIB, randomFile, tempFile } from '../support/files.js';
import { openClient } from '../support/http3.js';
import { freePort, LOOPBACK } from '../support/ports.js';
import { Program, until } from '../support/program.js';
import { hashBody, listenTcp } from '../support/tcp.js';

afterAll(cleanUp);

const certificate = makeCertificate();
const client = () => openClient({ ca: certificate.cert, http3Only: false });
const EXPECT = { headers: { expect: '100-continue' } };

async function urlOf(server): Promise<string> {
  const port = await freePort();
  await once(server.listen(port, LOOPBACK), 'listening');
  onCleanUp(() => server.close());
  return `https://${LOOPBACK}:${port}/`;
}

describe.concurrent('a server that stops halfway through a body', () => {
  const half = (_, response) => response.writeHead(200, { 'content-length': 8 }).write('half');

  it.each(['h2', 'http/1.1'] as const)('is given up at --stall-timeout over %s', async (protocol) => {
    const { url } = await listenTcp(protocol, certificate, half);
    const { code, stderr } = await sidekick(['download', url, '-k', '--stall-timeout', '0.3']);
    expect([code, stderr]).toEqual([28, expect.stringContaining('sent no more of the response for 0.3 s')]);
  });

  it('is asked by PING whether it is there', async () => {
    const { url } = await listenTcp('h2', certificate, (request, response) => {
      half(request, response);
      request.stream.session.once('ping', () => response.end('more'));
    });
    expect(await text((await client().request(url)).body)).toBe('halfmore');
  });

  it('is still asked after its GOAWAY', async () => {
    const { url } = await listenTcp('h2', certificate, (request, response) => {
      const { session, id } = request.stream;
      half(request, response);
      session.goaway(0, id);
      for (const question of ['ping', 'remoteSettings']) session.once(question, () => response.end('more'));
    });
    expect(await text((await client().request(url)).body)).toBe('halfmore');
  });
});

describe.concurrent('an HTTP/2 connection that ends', () => {
  it.each([{}, { 'content-length': 2 * MIB }])('leaves a slow reader all that has come, with %j', async (headers) => {
    let session: Http2Session;
    const { url } = await listenTcp('h2', certificate, (request, response) => {
      ({ session } = request.stream);
      response.writeHead(200, headers).end(Buffer.alloc(2 * MIB), () => session.close());
    });
    const { body } = await client().request(url);
    // After GOAWAY Node may stop reading the socket, so the client's half can stay open until the body is read.
    await until('the server has closed its half', () => session.destroyed);
    await sleep(50);
    expect((await text(body)).length).toBe(2 * MIB);
  });

  it('with GOAWAY and a reset does not pass half a body for the whole', async () => {
    const { url, sockets } = await listenTcp('h2', certificate, (request, response) => {
      const { session, id } = request.stream;
      response.write('half', () => {
        session.goaway(constants.NGHTTP2_NO_ERROR, id);
        session.ping(() => {});
        setTimeout(() => sockets[0]?.resetAndDestroy(), 50);
      });
    });
    await expect(text((await client().request(url)).body)).rejects.toMatchObject({ code: 'ERR_INTERRUPTED' });
  });
});

describe.concurrent('a GOAWAY with an error code (RFC 9113 §8.7)', () => {
  const { NGHTTP2_REFUSED_STREAM, NGHTTP2_ENHANCE_YOUR_CALM } = constants;

  /** The second request of a connection meets it. */
  async function post(code: number, lastStreamId: number) {
    let posts = 0;
    const { url } = await listenTcp('h2', certificate, ({ method, stream }, response) => {
      if (method === 'POST') posts++;
      if (stream.id === 1) response.end();
      else stream.session.goaway(code, lastStreamId);
    });
    const sender = client();
    await text((await sender.request(url)).body);
    const outcome = await sender.request(url, { method: 'POST' }).catch((error) => error);
    return [outcome.status ?? outcome.code, posts];
  }

  it('does not repeat a POST that it covers, even if the code is REFUSED_STREAM', async () => {
    expect(await post(NGHTTP2_REFUSED_STREAM, 3)).toEqual(['ERR_INTERRUPTED', 1]);
  });

  it('repeats a POST that it leaves out', async () => {
    expect(await post(NGHTTP2_ENHANCE_YOUR_CALM, 1)).toEqual([200, 2]);
  });
});

describe.concurrent('Expect: 100-continue over HTTP/1.1', () => {
  const { path, size } = randomFile(4 * MIB);
  const expecting = (onExpect) => urlOf(createServer(certificate, hashBody).on('checkContinue', onExpect));

  it('sends no body to a server that refuses it and closes', async () => {
    let [received, closed] = ['', false];
    const server = createTlsServer(certificate, (socket) => {
      socket.once('data', () => socket.end('HTTP/1.1 401 No\r\ncontent-length: 2\r\n\r\nno'));
      socket.on('data', (chunk) => (received += chunk)).on('error', () => {});
      socket.on('close', () => (closed = true));
    });
    const { status, body, complete } = await client().upload(path, await urlOf(server), EXPECT);
    await until('the end', () => closed);
    expect([status, String(body), complete, received.split('\r\n\r\n')[1]]).toEqual([401, 'no', false, '']);
  });

  it.each([
    ['asks for it', (request, response) => hashBody(request, response.writeContinue() ?? response)],
    ['never does', hashBody],
    ['answers 417', (_, response) => response.writeHead(417).end()],
  ])('sends the body to a server that %s', async (_, onExpect) => {
    const { ok, body } = await client().upload(path, await expecting(onExpect), { ...EXPECT, method: 'POST' });
    expect([ok, JSON.parse(String(body)).size]).toEqual([true, size]);
  });
});

it('does not save a body that is still in a transfer coding', async () => {
  const { url } = await listenTcp('http/1.1', certificate, (_, response) =>
    response.writeHead(200, { 'transfer-encoding': 'gzip, chunked' }).end('coded'),
  );
  expect(await client().download(url, tempFile('copy', 'old'))).toMatchObject({ outcome: 'wrong-content' });
});

it('reads a refusal, though its server resets the connection under the upload', async () => {
  // In a process of its own, so that the reset comes while we are writing.
  const script = `
    require('node:tls').createServer(${JSON.stringify({ cert: certificate.cert, key: certificate.key })}, (socket) => {
      socket.on('error', () => {});
      socket.once('data', () => socket.pause().write('HTTP/1.1 413 No\\r\\ncontent-length: 0\\r\\n\\r\\n', () => socket.destroy()));
    }).listen(${await freePort()}, '${LOOPBACK}', function () { console.error(String(this.address().port)); });`;
  const [, port] = await new Program(process.execPath, [tempFile('refuse.cjs', script)]).printed(/(\d+)\n/);
  const [sender, data, statuses] = [client(), Buffer.alloc(20 * MIB), new Set()];
  for (let i = 0; i < 20; i++) statuses.add((await sender.upload(data, `https://${LOOPBACK}:${port}/a`)).status);
  expect([...statuses]).toEqual([413]);
});
