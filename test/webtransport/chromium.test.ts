/** Chromium's own WebTransport against our server. */
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import type { Page } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { WebTransportError, type WebTransportServer } from '../../packages/library/src/public.js';
import { launchChromium } from '../support/browser.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { LOOPBACK } from '../support/ports.js';
import { echo, next, sendAll, startServer } from './peers.js';

afterAll(cleanUp);

describe('Chromium', () => {
  let page: Page;
  let server: WebTransportServer;
  let origin: string;

  /** Runs the body of an async function in the page, where `session` is the latest one opened. */
  const run = (code: string): Promise<unknown> => page.evaluate(`(async () => { ${code} })()`);

  const open = ({ url, certificateHash }: WebTransportServer, path = ''): Promise<unknown> =>
    run(`const hash = { algorithm: 'sha-256', value: Uint8Array.of(${certificateHash.value}) };
      window.session = new WebTransport('${url}${path}', { serverCertificateHashes: [hash], protocols: ['b', 'a'] });
      await session.ready;`);

  beforeAll(async () => {
    // Loopback is a secure context.
    const site = createServer((_request, response) => response.setHeader('content-type', 'text/html').end());
    await once(site.listen(0, LOOPBACK), 'listening');
    onCleanUp(() => site.close());
    origin = `http://${LOOPBACK}:${(site.address() as AddressInfo).port}`;
    server = await startServer({ origins: [origin], protocols: ['a'], accept: ({ path }) => path === '/' });
    const browser = await launchChromium([]);
    onCleanUp(() => browser.close());
    page = await browser.newPage();
    await page.goto(origin);
  });

  it('opens a session, and has streams and datagrams echoed', async () => {
    await open(server);
    const far = await next(server.sessions);
    echo(far);
    expect(far.request.origin).toBe(origin);
    const result = await run(`
      const sent = Uint8Array.from({ length: 3e6 }, (_, i) => i % 251);
      const both = await session.createBidirectionalStream();
      new Blob([sent]).stream().pipeTo(both.writable);
      const got = new Uint8Array(await new Response(both.readable).arrayBuffer());

      await new Blob(['one way']).stream().pipeTo(await session.createUnidirectionalStream());
      const { value: answer } = await session.incomingUnidirectionalStreams.getReader().read();
      const oneWay = await new Response(answer).text();

      await session.datagrams.writable.getWriter().write(Uint8Array.of(1, 2, 3));
      const { value: datagram } = await session.datagrams.readable.getReader().read();
      session.close({ closeCode: 9, reason: 'done' });
      return [got.length, got.every((byte, i) => byte === sent[i]), oneWay, [...datagram], session.protocol];`);
    expect(result).toEqual([3e6, true, 'one way', [1, 2, 3], 'a']);
    expect(await far.closed).toEqual({ closeCode: 9, reason: 'done' });
  });

  it("answers the server's stream, and agrees on error codes and on why the server closed", async () => {
    await open(server);
    const far = await next(server.sessions);
    const ours = await far.createBidirectionalStream();
    const echoed = run(`window.incoming = session.incomingBidirectionalStreams.getReader();
      const { value } = await incoming.read();
      await value.readable.pipeTo(value.writable);`);
    expect((await Promise.all([text(ours.readable), sendAll(ours.writable, 'ping'), echoed]))[0]).toBe('ping');

    const second = await far.createBidirectionalStream();
    await run('window.stream = (await incoming.read()).value;');
    await second.writable.abort(new WebTransportError('', { streamErrorCode: 200 }));
    const code = await run(`const error = await stream.readable.getReader().read().catch((error) => error);
      stream.writable.abort(new WebTransportError({ streamErrorCode: 31 })).catch(() => {});
      return error.streamErrorCode;`);
    expect(code).toBe(200);
    await expect(text(second.readable)).rejects.toMatchObject({ streamErrorCode: 31 });

    far.close({ closeCode: 4_000_000_000, reason: 'adiós' });
    expect(await run('return session.closed;')).toEqual({ closeCode: 4_000_000_000, reason: 'adiós' });
  });

  it('is refused by path, and by origin', async () => {
    await expect(open(server, 'elsewhere')).rejects.toThrow('handshake failed');
    await expect(open(await startServer())).rejects.toThrow('handshake failed');
  });

  it('learns that the server is shutting down', async () => {
    const closing = await startServer({ origins: '*' });
    await open(closing);
    await closing.close();
    expect(await run('return session.closed;')).toEqual({ closeCode: 0, reason: 'the server is shutting down' });
  });
});
