import { randomBytes, X509Certificate } from 'node:crypto';
import type { Socket } from 'node:dgram';
import { networkInterfaces } from 'node:os';
import { PassThrough, Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { chainToPem, selfSignedIdentity } from '../../packages/io/src/self-signed.js';
import { type Client, proxy } from '../../packages/library/src/public.js';
import type { Handler } from '../../packages/server/src/types.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { ROOT } from '../support/cli.js';
import { MIB, sha256 } from '../support/files.js';
import { ca, listen, openClient } from '../support/http3.js';
import { freePort, LOOPBACK, udpSocket } from '../support/ports.js';
import { Program, until } from '../support/program.js';

const HAS_IPV6 = Object.values(networkInterfaces()).some((entries) =>
  entries?.some(({ address }) => address === '::1'),
);

afterEach(async () => {
  await cleanUp();
  vi.restoreAllMocks();
});

const says =
  (name: string): Handler =>
  async ({ body }) => ({ status: 200, body: name + (await text(body)) });

const get = (client: Client, url: string) => client.download(url, new PassThrough().resume());

/** After 20 idle seconds a client makes a new connection. */
function skipIdleTime(): void {
  const now = performance.now.bind(performance);
  vi.spyOn(performance, 'now').mockImplementation(() => now() + 21_000);
}

/** A load balancer: the first connection goes to the first port, the next to the next. Returns its URL. */
async function balancer(...ports: number[]): Promise<string> {
  const front = await udpSocket();
  const backs = await Promise.all(ports.map(async (port) => ({ port, socket: await udpSocket() })));
  const routes = new Map<number, { port: number; socket: Socket } | undefined>();
  front.on('message', (datagram, client) => {
    if (!routes.has(client.port)) {
      routes.set(client.port, backs.shift());
      routes.get(client.port)?.socket.on('message', (reply) => front.send(reply, client.port, LOOPBACK));
    }
    const route = routes.get(client.port);
    route?.socket.send(datagram, route.port, LOOPBACK);
  });
  return `https://${LOOPBACK}:${front.address().port}/`;
}

describe('a request that crosses a GOAWAY', () => {
  async function crossing(body: Uint8Array | Readable) {
    const [old, fresh] = [await listen(says('old ')), await listen(says('new '))];
    const url = await balancer(old.port, fresh.port);
    const client = openClient();
    await get(client, url);
    void old.listener.close(30_000);
    return text((await client.request(url, { body })).body);
  }

  it('is sent again on a new connection', async () => {
    expect(await crossing(Buffer.from('body'))).toBe('new body');
  });

  it('is sent again though its body is a stream', async () => {
    expect(await crossing(Readable.from(['bo', 'dy']))).toBe('new body');
  });
});

describe('a second connection', () => {
  it.each([
    { client: false, server: true, earlyData: false },
    { client: true, server: false, earlyData: false },
    { client: true, server: true, earlyData: true },
  ])('resumes, with 0-RTT $earlyData if the client says $client and the server $server', async (wants) => {
    const { url } = await listen(says('hello'), { earlyData: wants.server });
    const client = openClient({ earlyData: wants.client });
    expect(await get(client, url)).toMatchObject({ resumed: false, earlyData: false });
    skipIdleTime();
    expect(await get(client, url)).toMatchObject({ bytes: 5, resumed: true, earlyData: wants.earlyData });
  });

  it('sends a request again after the handshake, if its 0-RTT is answered 425', async () => {
    const statuses = [200, 425, 200];
    const { url } = await listen(() => ({ status: statuses.shift() ?? 500 }), { earlyData: true });
    const client = openClient({ earlyData: true });
    await get(client, url);
    skipIdleTime();
    expect(await get(client, url)).toMatchObject({ status: 200, resumed: true, earlyData: false });
  });

  it('keeps an upload out of 0-RTT', async () => {
    const { url } = await listen(says(''), { earlyData: true });
    const client = openClient({ earlyData: true });
    await get(client, url);
    skipIdleTime();
    expect(await client.upload(Buffer.from('once'), url)).toMatchObject({ bytes: 4, resumed: true, earlyData: false });
  });

  it('sends its request again to a server that rejects its 0-RTT', async () => {
    const [one, other] = [
      await listen(says('one'), { earlyData: true }),
      await listen(says('other'), { earlyData: true }),
    ];
    const url = await balancer(one.port, other.port);
    const client = openClient({ earlyData: true });
    await get(client, url);
    skipIdleTime();
    expect(await get(client, url)).toMatchObject({ bytes: 'other'.length, resumed: false, earlyData: false });
  });
});

describe('a server that asks for a client certificate', () => {
  it('gets it, and turns away a client that has none', async () => {
    const identity = selfSignedIdentity();
    const seen: string[] = [];
    const { url } = await listen(says('in'), {
      verifyClientCertificate: ([leaf]) => void seen.push(new X509Certificate(leaf ?? '').toString()),
    });
    const [cert, key] = [chainToPem(identity), identity.privateKey.export({ format: 'pem', type: 'pkcs8' })];
    expect((await get(openClient({ cert, key }), url)).status).toBe(200);
    await expect(get(openClient(), url)).rejects.toMatchObject({
      code: 'ERR_HANDSHAKE',
      message: expect.stringContaining('client certificate'),
    });
    expect(seen).toEqual([cert]);
  });
});

describe('migrate()', () => {
  it.each(['directly', 'through a proxy'])('moves an upload that goes %s to a new port, whole', async (route) => {
    const ports = new Set<number>();
    const { url, port } = await listen(async (request) => {
      ports.add(request.remote.port);
      const body = sha256(await buffer(request.body));
      ports.add(request.remote.port);
      return { status: 200, body };
    });
    const relay = await proxy({ listen: `${LOOPBACK}:0`, upstream: `${LOOPBACK}:${port}` });
    onCleanUp(relay.close);
    const direct = route === 'directly';
    const client = openClient({ via: direct ? undefined : `${LOOPBACK}:${relay.address.port}` });
    const [data, source] = [randomBytes(2 * MIB), new PassThrough()];
    let acknowledged = 0;
    const result = client.upload(source, url, { onProgress: ({ bytes }) => (acknowledged = bytes) });
    source.write(data.subarray(0, MIB));
    await until('the upload to start', () => acknowledged > 0);
    await until('the sidekick to be found', () => direct || relay.stats().sessions > 0);
    const { sessions } = relay.stats();
    expect(await client.migrate()).toBe(true);
    source.write(data.subarray(MIB, 1.5 * MIB));
    await until('the sidekick to be found again', () => direct || relay.stats().sessions > sessions);
    source.end(data.subarray(1.5 * MIB));
    expect([(await result).body.toString(), ports.size]).toEqual([sha256(data), 2]);
  });
});

describe.skipIf(!HAS_IPV6)('where loopback has IPv6 too', () => {
  it('uploads to an IPv6 address', async () => {
    const { port } = await listen(says(''), { listen: '[::1]:0' });
    const { body } = await openClient().upload(Buffer.alloc(200_000, 'a'), `https://[::1]:${port}/`);
    expect(body.toString()).toBe('a'.repeat(200_000));
  });

  it.each([
    ['127.0.0.1', '::1'],
    ['[::1]', '127.0.0.1'],
  ])('finds localhost on %s alone, though %s is silent', async (host, other) => {
    const port = await freePort();
    await udpSocket(other, port);
    await listen(says('here'), { listen: `${host}:${port}` });
    expect((await get(openClient(), `https://localhost:${port}/`)).status).toBe(200);
  });
});

it('a client keeps the process alive for its requests, and no longer', async () => {
  const { url } = await listen(says('hello'));
  const script = `import { Client } from 'sidekick-quic';
    const client = new Client({ ca: process.env.CA });
    for (let i = 0; i < 2; i++) for await (const chunk of (await client.request('${url}')).body) console.log(String(chunk));
    setTimeout(() => console.log('still alive'), 10_000).unref();`;
  const program = new Program(process.execPath, ['--input-type=module', '-e', script], { cwd: ROOT, env: { CA: ca } });
  const { code, stdout, stderr } = await program.finish();
  expect([code, stdout.toString(), stderr]).toEqual([0, 'hello\nhello\n', '']);
});

it('sends a request again without Expect, if HTTP/3 answers that 417', async () => {
  const { url } = await listen(({ headers }) => ({ status: headers.expect ? 417 : 200 }));
  const options = { method: 'POST', headers: { expect: '100-continue' }, body: 'once' };
  expect((await openClient().request(url, options)).status).toBe(200);
});
