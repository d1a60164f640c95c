/** Moves, pauses and unread responses, on real sockets. */
import { buffer } from 'node:stream/consumers';
import { afterAll, describe, expect, it } from 'vitest';
import type { Client } from '../../packages/library/src/public.js';
import { LONG_HEADER } from '../../packages/quic/src/index.js';
import { startCaddy } from '../support/caddy.js';
import { cleanUp } from '../support/cleanup.js';
import { MIB, randomFile, sha256 } from '../support/files.js';
import { listen, openClient } from '../support/http3.js';
import { NGINX, startNginx } from '../support/nginx.js';
import { GTLSSERVER_V2, startGtlsserver } from '../support/ngtcp2.js';
import { bareGet } from './bare.js';
import { Wire } from './wire.js';

afterAll(cleanUp);

async function digestOf(client: Client, url: string): Promise<string> {
  return sha256(await buffer((await client.request(url)).body));
}

describe.concurrent.each([
  [NGINX, 'files/', () => startNginx()],
  [GTLSSERVER_V2, '', () => startGtlsserver(['-q'], undefined, GTLSSERVER_V2)],
])('%s', (_, folder, start) => {
  async function connected() {
    const server = await start();
    const [wire, file] = [await Wire.to(server, { delayMs: 2 }), randomFile(50_000, server.dir)];
    const client = openClient({ ca: server.certificate.cert, sidekick: 'off' });
    const get = async () => expect(await digestOf(client, wire.url + folder + file.name)).toBe(file.sha256);
    await get();
    await get();
    // No other connection can take the place of this one.
    wire.meddle = () => ((wire.crossings.at(-1)?.data.readUInt8(0) ?? 0) & LONG_HEADER ? 'lost' : undefined);
    return { wire, client, get };
  }

  it('follows twelve migrations, back to back and with requests between', async () => {
    const { client, get } = await connected();
    for (let i = 0; i < 4; i++) {
      expect(await Promise.all([client.migrate(), client.migrate()])).toEqual([true, true]);
      await Promise.all([get(), expect(client.migrate()).resolves.toBe(true)]);
    }
  });

  it('follows five changes of port by a NAT', async () => {
    const { wire, get } = await connected();
    for (let i = 0; i < 5; i++) {
      wire.rebind();
      await get();
      await get();
    }
  });

  it('is reached on the old socket again when a new one is blocked', async () => {
    const { wire, client, get } = await connected();
    wire.takesNewClients = false;
    expect((await Promise.all([client.migrate(), get()]))[0]).toBe(false);
    await get();
    wire.takesNewClients = true;
    expect(await client.migrate()).toBe(true);
    await get();
  });
});

it('four unread responses from Caddy hold up no other, and lose nothing', async () => {
  const caddy = await startCaddy();
  const [large, small] = [randomFile(5 * MIB, caddy.dir), randomFile(10, caddy.dir)];
  const client = openClient({ ca: caddy.certificate.cert });
  const unread = await Promise.all([1, 2, 3, 4].map(() => client.request(`${caddy.url}files/${large.name}`)));
  // This takes long enough for the others to fill their windows.
  expect(await digestOf(client, `${caddy.url}files/${large.name}`)).toBe(large.sha256);
  expect(await digestOf(client, `${caddy.url}files/${small.name}`)).toBe(small.sha256);
  for (const { body } of unread) expect(sha256(await buffer(body))).toBe(large.sha256);
});

it('a handshake outlasts a pause of the program that is longer than its timeout', async () => {
  const wire = await Wire.to(await listen(() => ({ status: 200, body: 'here' })));
  wire.after(1, () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3200));
  expect((await bareGet(wire.url, { handshakeTimeoutMs: 3000 })).body.toString()).toBe('here');
});
