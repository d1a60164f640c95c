/** A listener on `0.0.0.0` or `::` answers from the address that was dialled. Only Linux has all of 127.0.0.0/8. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { afterAll, afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { formatAddress } from '../../packages/io/src/address.js';
import { fastPath } from '../../packages/io/src/fast/index.js';
import { DialledAddresses, REMEMBERED_SENDERS } from '../../packages/io/src/udp/dialled.js';
import { listenUdp } from '../../packages/io/src/udp.js';
import { link, proxy, serve, upload } from '../../packages/library/src/public.js';
import { openFarRelay, openNearRelay } from '../../packages/proxy/src/loops/relay.js';
import { makeCertificate } from '../support/certificates.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { ROOT } from '../support/cli.js';
import { MIB, tempDir } from '../support/files.js';
import { Namespace, noNamespaces } from '../support/namespaces.js';

vi.mock('../../packages/io/src/fast/index.js', { spy: true });

const FAST = fastPath();
const PATHS = { fast: FAST, portable: { ...FAST, openSocket: undefined } };

afterEach(cleanUp);

async function kept<Part extends { close(): unknown }>(opening: Promise<Part>): Promise<Part> {
  const part = await opening;
  onCleanUp(() => part.close());
  return part;
}

async function echo(listen: string) {
  const socket = await kept(listenUdp(listen, { onDatagram: (data, { remote }) => socket.send(data, { remote }) }));
  return socket;
}

function newClient(host = '127.0.0.1') {
  const client = createSocket(host.includes(':') ? 'udp6' : 'udp4');
  onCleanUp(() => client.close());
  return client;
}

/** Where the answer comes from. */
async function ask(host: string, port: number, client = newClient(host)): Promise<string> {
  client.send('hello', port, host);
  const [, from] = await once(client, 'message');
  return from.address;
}

describe.skipIf(process.platform !== 'linux').each(['fast', 'portable'] as const)('on the %s path', (path) => {
  beforeAll(() => void vi.mocked(fastPath).mockReturnValue(PATHS[path]));
  afterAll(() => void vi.mocked(fastPath).mockReturnValue(FAST));

  describe.each(['0.0.0.0', '[::]'])('a listener on %s', (wildcard) => {
    const listen = `${wildcard}:0`;

    it('follows one sender from address to address', async () => {
      const { port } = (await echo(listen)).address;
      const client = newClient();
      for (const host of ['127.0.0.2', '127.0.0.1', '127.0.1.1']) expect(await ask(host, port, client)).toBe(host);
      if (wildcard === '[::]') expect(await ask('::1', port)).toBe('::1');
    });

    it.each(['127.9.8.7', '::ffff:127.9.8.7'])(
      'answers the first datagram to %s, which is not listed',
      async (host) => {
        const { port } = (await echo(listen)).address;
        const client = newClient(host);
        client.connect(port, host);
        await once(client, 'connect');
        client.send('hello');
        expect(String((await once(client, 'message'))[0])).toBe('hello');
      },
    );

    it('has its port to itself, until it is closed', async () => {
      const first = await echo(listen);
      const again = formatAddress(first.address);
      await expect(echo(again)).rejects.toThrow(/already in use/);
      first.close();
      expect(await ask('127.0.0.2', (await echo(again)).address.port)).toBe('127.0.0.2');
    });

    it('is what a link and both LOOPS nodes have', async () => {
      const upstream = formatAddress((await echo('0')).address);
      const far = await kept(openFarRelay({ listen, upstream }));
      const between = await kept(link({ listen, to: `127.0.0.2:${far.address.port}` }));
      const near = await kept(openNearRelay({ listen, peer: `127.0.0.3:${between.address.port}` }));
      expect(await ask('127.0.0.4', near.address.port)).toBe('127.0.0.4');
    });

    it('serves an upload through a relay, whose quACKs arrive', async () => {
      const { cert, key } = makeCertificate('ecdsa', 'IP:127.0.0.2');
      const server = await kept(serve({ dir: tempDir(), listen, cert, key, allowAnonymous: true }));
      const upstream = `127.0.0.2:${server.address.port}`;
      const relay = await kept(proxy({ listen, upstream }));
      const options = { ca: cert, via: `127.0.0.3:${relay.address.port}`, http3Only: true };
      const { status, sidekick } = await upload(Buffer.alloc(MIB), `https://${upstream}/file`, options);
      expect(status).toBe(201);
      expect(sidekick.quacks).toBeGreaterThan(0);
    });
  });

  it.skipIf(noNamespaces())('answers from second, link-local and newly added addresses', async () => {
    const [server, client] = [new Namespace('server'), new Namespace('client')];
    const add = (...hosts: string[]) => hosts.map((host) => `ip address add ${host} dev eth0`).join('\n');
    server.sh(`ip link add eth0 type veth peer eth0 netns ${client.name}; ip link set eth0 up
      ${add('10.1.0.1/24', '10.1.0.2/24', 'fd00::1/64', 'fd00::2/64', 'fe80::1/64', 'fe80::2/64')}`);
    client.sh(`ip link set eth0 up; ${add('10.1.0.9/24', 'fd00::9/64', 'fe80::9/64')}`);
    const script = [process.execPath, `${ROOT}test/runtime/echo.js`];
    const env = { SIDEKICK_PORTABLE: path === 'portable' ? '1' : '' };
    await server.start([...script, 'listen'], { env }).printed(/listening/);
    server.sh(add('10.1.0.3/24', '10.1.0.4/24'));
    const hosts = ['10.1.0.4', '10.1.0.3', '10.1.0.2', 'fd00::1', 'fd00::2', 'fe80::1%eth0', 'fe80::2%eth0'];
    const { stdout, stderr } = await client.start([...script, ...hosts]).finish();
    expect(stdout.toString().trim().split('\n'), stderr).toEqual(hosts);
  });
});

it('remembers what the latest senders dialled, and no more than twice the stated number', () => {
  const addresses = new DialledAddresses();
  const local = { host: '192.0.2.1', port: 443 };
  const sender = (port: number) => ({ host: '198.51.100.1', port });
  for (let i = 0; i < 2 * REMEMBERED_SENDERS; i++) addresses.note({ remote: sender(i), local });
  expect([0, REMEMBERED_SENDERS].map((i) => addresses.dialledBy(sender(i)))).toEqual([undefined, local]);
});
