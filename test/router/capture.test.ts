/** The router's proxy against senders played by hand. */
import { existsSync, readFileSync } from 'node:fs';
import { afterAll, afterEach, beforeAll, describe, expect, it } from 'vitest';
import { decodeMessage, encodeMessage } from '../../packages/sidekick/src/messages.js';
import { cleanUp } from '../support/cleanup.js';
import { MIB } from '../support/files.js';
import {
  BUILDS,
  HOSTS,
  Network,
  noNamespaces,
  proxyCommand,
  type RouterProxy,
  Traffic,
} from '../support/namespaces.js';
import { until } from '../support/program.js';
import { u16, udpPacket } from './packets.js';

const RARELY = { packets: 60_000 };

afterAll(cleanUp);

describe.skipIf(noNamespaces()).each(BUILDS)('sidekick proxy --interface on %s', (build) => {
  let network: Network;
  let proxy: RouterProxy;
  let traffic: Traffic | undefined;

  const start = async (...args: string[]): Promise<Traffic> => {
    traffic = new Traffic(network);
    proxy = await network.startProxy(args);
    return traffic;
  };
  const counts = async (senders: Traffic, flows: number): Promise<number[]> =>
    (await senders.ask('poll', flows)).map(({ count }: { count: number }) => count);

  beforeAll(() => {
    network = new Network(build);
  });
  afterEach(() => Promise.all([proxy?.program.stop(), traffic?.stop()]));

  it.runIf(build === 'Node')('spreads flows over its workers, and keeps each on one', async () => {
    const senders = await start('--workers', '3', '--control-port', '7000');
    expect(await senders.ask('open', 90, RARELY)).toBe(90);
    await senders.ask('send', 7);
    const answers = await senders.ask('poll', 90);
    expect(answers).toMatchObject(Array(90).fill({ count: 7 }));
    expect(new Set(answers.map(({ port }: { port: number }) => port))).toEqual(new Set([7000, 7001, 7002]));
    expect(proxy.metrics()).toMatchObject({ flows: 90, datagrams_total: 630 });
  });

  it.runIf(build === 'Node')(
    'leaves new flows unaided when its table is full, and keeps helping the others',
    async () => {
      const senders = await start('--max-clients', '5');
      expect([await senders.ask('open', 5, RARELY), await senders.ask('open', 3, RARELY, 1)]).toEqual([5, 0]);
      await senders.ask('send', 4);
      expect(await counts(senders, 8)).toEqual([4, 4, 4, 4, 4]);
      expect(proxy.metrics()).toMatchObject({ flows: 5, refused_total: 3 });
    },
  );

  it('tells a sender of drops from the ring, though no packet has followed them', async () => {
    const senders = await start('--ring-size', '64KiB');
    await senders.ask('open', 1, RARELY);
    const [before] = await senders.ask('poll', 1);
    proxy.program.child.kill('SIGSTOP');
    await until('it stops', () => /State:\s*T/.test(network.router.sh(`cat /proc/${proxy.program.child.pid}/status`)));
    await senders.ask('send', 100);
    proxy.program.child.kill('SIGCONT');
    const [after] = await senders.ask('poll', 1);
    // The ring has 32 frames of 2 KiB.
    expect(after.count).toBe(32);
    expect(after.misses).not.toBe(before.misses);
    await proxy.program.printed(/"level":"warn".*missed \d+ packets/);
  });

  it('sends a timed quACK and its two repeats, with no traffic to wake it', async () => {
    const senders = await start('--cache-size', '0');
    await senders.ask('open', 1, { ms: 5 });
    network.client.sh(
      `nft 'table ip quacks { chain in { type filter hook input priority 0; udp dport 5001 counter; }; }'`,
    );
    await senders.ask('send', 1);
    await until('three have come', () => /packets [3-9]/.test(network.client.sh('nft list table ip quacks')));
  });

  it.runIf(build === 'QuickJS')('closes the oldest connection to its metrics when a 33rd comes', async () => {
    proxy = await network.startProxy();
    const [, port] = await proxy.program.printed(/127\.0\.0\.1:(\d+)/);
    const socket = `/dev/tcp/127.0.0.1/${port}`;
    const script = `exec 3<>${socket}; for i in {1..32}; do exec {fd}<>${socket}; done; timeout 20 cat <&3`;
    expect([network.router.sh('bash', script), proxy.get('/healthz').status]).toEqual(['', 200]);
  });

  it('refuses a control host that the machine does not have', async () => {
    const command = [...proxyCommand(build), '--interface', 'lan', '--control-host', '10.1.0.9'];
    const program = network.router.start(command);
    await program.printed(/cannot listen on 10\.1\.0\.9:0: .*choose an address of this machine/);
    expect((await program.outcome).code).toBe(45);
  });

  it('is not grown, disturbed or made an amplifier by floods', async () => {
    const senders = await start();
    await senders.ask('open', 1, RARELY);
    const rule = 'ip daddr 10.192.0.0/10 counter';
    network.client.sh(`nft 'table ip replies { chain in { type filter hook input priority 0; ${rule}; }; }'`);
    const drawn = (): number => Number(/bytes (\d+)/.exec(network.client.sh('nft list table ip replies'))?.[1]);
    const flood = async (count: number): Promise<number> => {
      for (const kind of ['discover', 'control']) {
        const before = drawn();
        const sent = await senders.ask('flood', kind, count);
        await senders.ask('poll', 1);
        expect(drawn() - before).toBeGreaterThan(0);
        expect(drawn() - before).toBeLessThan(sent);
      }
      return 1024 * Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${proxy.program.child.pid}/status`, 'utf8'))?.[1]);
    };
    await senders.ask('send', 10);
    // A session for each would take over twice the limit. QuickJS frees at once, so less shows there.
    const [count, limit] = build === 'Node' ? [60_000, 16 * MIB] : [15_000, 4 * MIB];
    const warm = await flood(count / 3);
    expect((await flood(count)) - warm).toBeLessThan(limit);
    await senders.ask('send', 10);
    expect(await counts(senders, 1)).toEqual([20]);
    expect(proxy.metrics()).toMatchObject({ flows: 1, sessions_total: 1 });
  });

  describe.skipIf(!existsSync('/dev/net/tun'))('answers from the server, and lets only UDP into the ring,', () => {
    const [NEIGHBOUR, ROUTER] = ['020000000002', '020000000001'];

    it.each([
      ['with no link header', 'tun', [[]]],
      ['under no, one or two VLAN tags', 'tap', [[], [0x8100, 0x2005], [0x88a8, 7, 0x8100, 9]]],
    ])('%s', async (_, mode, tagSets) => {
      const device = `${mode}0`;
      const address = mode === 'tap' ? 'address 02:00:00:00:00:01' : '';
      network.router.sh(`ip tuntap add ${device} mode ${mode}; ip link set ${device} ${address} up`);
      traffic = new Traffic(network, 'router');
      // With no cache the ring gets nothing that leaves, so what it holds can be counted.
      proxy = await network.startProxy(['--interface', device, '--control-host', HOSTS[4].lan, '--cache-size', '0']);
      for (const tags of tagSets) {
        for (const [type, client, server, protocolAt] of [
          [0x0800, { host: '10.2.0.2', port: 4000 }, { host: '198.51.100.1', port: 443 }, 9],
          [0x86dd, { host: 'fd00:2::2', port: 4000 }, { host: '2001:db8:9::1', port: 443 }, 6],
        ] as const) {
          const framed = (to: string, from: string, packet: Buffer): string =>
            (mode === 'tap' ? to + from + u16(...tags, type).toString('hex') : '') + packet.toString('hex');
          const request = udpPacket(client, server, encodeMessage({ type: 'discover', nonce: 77n }));
          const tcp = Buffer.from(request).fill(6, protocolAt, protocolAt + 1);
          const frames = [tcp, request].map((packet) => framed(ROUTER, NEIGHBOUR, packet));
          const reply = await traffic.ask('inject', device, mode, frames);
          const offer = Buffer.from(reply.slice(reply.indexOf('c0726f626e')), 'hex');
          expect(decodeMessage(offer)).toMatchObject({ nonce: 77n, address: { host: HOSTS[4].lan } });
          expect(reply).toBe(framed(NEIGHBOUR, ROUTER, udpPacket(server, client, offer)));
        }
      }
      const metrics = proxy.metrics();
      expect(metrics.ring_packets_total).toBe(metrics.discoveries_total);
    });
  });

  it('is unhealthy while its interface is down, and helps again after', async () => {
    const senders = await start('--allow', '10.128.0.0/31');
    expect(proxy.get('/healthz')).toEqual({ status: 200, body: 'ok\n' });
    network.router.sh('echo 1 > /proc/sys/net/ipv6/conf/lan/keep_addr_on_down; ip link set lan down');
    expect(proxy.get('/healthz')).toEqual({ status: 503, body: 'lan is down\n' });
    network.router.sh(`ip link set lan up; ip route replace 10.128.0.0/9 via ${HOSTS[4].client}`);
    await until('it is healthy', () => proxy.get('/healthz').status === 200);
    // The third is outside the allowed network.
    expect([await senders.ask('open', 2, RARELY), await senders.ask('open', 1, RARELY, 1)]).toEqual([2, 0]);
    expect(proxy.metrics()).toMatchObject({ denied_total: 1 });
  });
});
