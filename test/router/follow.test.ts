/** A router that changes under its proxy. */
import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { afterEach, describe, expect, it } from 'vitest';
import { cleanUp } from '../support/cleanup.js';
import { jsonOf } from '../support/cli.js';
import { MIB, tempFile } from '../support/files.js';
import { BUILDS, HOSTS, Network, noNamespaces, type RouterProxy, Traffic } from '../support/namespaces.js';

const RARELY = { packets: 60_000 };
const ROUTE = `ip route replace 10.128.0.0/9 via ${HOSTS[4].client}`;

afterEach(cleanUp);

/** Waits until the last that the log says of where the proxy is matches. */
function isAt({ program }: RouterProxy, pattern: RegExp): Promise<unknown> {
  const latest = () => program.stderr.match(/^.*"event":"(?:started|changed)".*$/gm)?.at(-1) ?? '';
  return program.until(`it is at ${pattern}`, () => pattern.test(latest()));
}

describe.skipIf(noNamespaces()).each(BUILDS)('the proxy on %s', (build) => {
  const workers = ['--workers', build === 'Node' ? '2' : '1'];

  it("counts each datagram once on a bridge's ports, as they come and go", async () => {
    const network = new Network(build);
    const { client, router } = network;
    const senders = new Traffic(network);
    router.sh(`ip link add br0 address $(cat /sys/class/net/lan/address) type bridge; ip link set br0 up
      ip address flush lan; ip address add ${HOSTS[4].lan}/24 dev br0; ip link set lan master br0; ${ROUTE}`);
    // The port is named twice over, and its datagrams never reach the bridge: Traffic has them dropped on the way.
    const proxy = await network.startProxy(['--interface', 'br0,lan', ...workers]);
    expect(await senders.ask('open', 4, RARELY)).toBe(4);
    await senders.ask('send', 5);
    const before = await senders.ask('poll', 4);
    expect(before).toMatchObject(Array(4).fill({ count: 5 }));

    // The client roams to a port that is new.
    router.sh(`ip link add wlan type veth peer eth1 netns ${client.name}; ip link set wlan master br0 up`);
    client.sh('ip link set eth1 up');
    await isAt(proxy, /"ports":\["lan","wlan"\]/);
    await senders.ask('use', 'eth1');
    await senders.ask('send', 3);
    await senders.ask('use', 'eth0');
    const after = await senders.ask('poll', 4);
    expect(after).toMatchObject(Array(4).fill({ count: 8 }));
    expect(after[0].misses).not.toBe(before[0].misses);

    router.sh('ip link set wlan nomaster');
    await isAt(proxy, /"ports":\["lan"\]/);
    await senders.ask('use', 'eth1');
    await senders.ask('send', 3);
    await senders.ask('use', 'eth0');
    expect(await senders.ask('poll', 4)).toMatchObject(Array(4).fill({ count: 8 }));
  });

  it('waits for a carrier, follows its address and MTU, and outlives its interface', async () => {
    const network = new Network(build);
    const { client, router } = network;
    let senders = new Traffic(network);
    const isHelped = async (): Promise<void> => {
      await proxy.program.until('it is healthy', () => proxy.get('/healthz').status === 200);
      await senders.stop();
      senders = new Traffic(network);
      expect(await senders.ask('open', 1, RARELY)).toBe(1);
      await senders.ask('send', 3);
      expect(await senders.ask('poll', 1)).toMatchObject([{ count: 3 }]);
    };
    client.sh('ip link set eth0 down');
    const proxy = await network.startProxy(workers, undefined, false);
    expect(proxy.get('/healthz')).toEqual({ status: 503, body: 'lan is down\n' });
    expect(proxy.program.stderr).toMatch(/"level":"warn".*lan is down/);
    client.sh('ip link set eth0 up');
    await isHelped();

    router.sh(`ip address flush lan; ip link set lan mtu 9000 address 02:00:00:00:00:09`);
    await proxy.program.printed(/lan has no address/);
    router.sh('ip address add 10.1.0.7/24 dev lan');
    client.sh('ip link set eth0 mtu 9000');
    await isAt(proxy, /"control":\["10\.1\.0\.7:/);
    await isHelped();
    await senders.ask('send', 2, 1, 8000);
    expect(await senders.ask('poll', 1)).toMatchObject([{ count: 5 }]);

    router.sh('nft flush ruleset; ip link delete lan');
    await proxy.program.printed(/lan is gone/);
    router.sh(`ip link add lan type veth peer eth0 netns ${client.name}
      ip address add ${HOSTS[4].lan}/24 dev lan; ip link set lan up`);
    client.sh(`ip address add ${HOSTS[4].client}/24 dev eth0; ip link set eth0 up`);
    await isAt(proxy, /"ports":\["lan"\],"control":\["10\.1\.0\.1:/);
    await isHelped();
    expect((await proxy.program.stop()).code).toBe(0);
  });

  it('outlives an address that goes before it can listen there', async () => {
    const network = new Network(build);
    const proxy = await network.startProxy(workers);
    const descriptors = () => readdirSync(`/proc/${proxy.program.child.pid}/fd`).length;
    const before = descriptors();
    const flaps = 'address flush lan\naddress add 10.1.0.7/24 dev lan\n'.repeat(300);
    network.router.sh('ip -batch -', `${flaps}address flush lan\naddress add 10.1.0.8/24 dev lan\n`);
    await isAt(proxy, /"control":\["10\.1\.0\.8:/);
    await proxy.program.until('it has closed the other sockets', () => descriptors() <= before);
  });

  it.runIf(build === 'Node')('warns when a session sees none of its traffic', async () => {
    const network = new Network(build);
    const { client, router } = network;
    const trust = await network.startCaddy();
    const proxy = await network.startProxy();
    // As under flow offload, only the sidekick messages pass where the proxy looks.
    router.sh(`ip link add bypass address $(cat /sys/class/net/lan/address) type veth peer eth1 netns ${client.name}
      ip link set bypass up; for device in all bypass; do echo 0 > /proc/sys/net/ipv4/conf/$device/rp_filter; done`);
    const chain =
      'type filter hook egress device eth0 priority 0; meta l4proto udp @th,72,32 != 0x726f626e fwd to eth1';
    client.sh(`ip link set eth1 up; nft 'table netdev bypass { chain out { ${chain}; }; }'`);
    const file = tempFile('file', randomBytes(MIB));
    const command = ['upload', file, `https://${HOSTS[4].server}/file`, '--json', '--http3-only', '--limit-rate', '2M'];
    jsonOf(await client.sidekick([...command, ...trust]).finish());
    await proxy.program.printed(/"level":"warn".*\d+ sessions saw no traffic/);
  });
});

it.skipIf(noNamespaces())('the router program keeps no privilege', async () => {
  const { program } = await new Network('QuickJS').startProxy();
  const status = readFileSync(`/proc/${program.child.pid}/status`, 'utf8');
  expect(status).toMatch(/Uid:(\s+65534){4}\nGid:(\s+65534){4}\n.*\nGroups:\s*\n/);
  expect(status).toMatch(/CapInh:\s*0+\nCapPrm:\s*0+\nCapEff:\s*0+\n.*\nCapAmb:\s*0+\nNoNewPrivs:\s*1/);
});
