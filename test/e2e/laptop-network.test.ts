/** A laptop's sockets: node:dgram before a narrow uplink, and a system that refuses datagrams to the proxy. */
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { cleanUp } from '../support/cleanup.js';
import { ROOT } from '../support/cli.js';
import { randomFile, tempDir, tempFile } from '../support/files.js';
import { HOSTS, Network, noNamespaces } from '../support/namespaces.js';

const NO_KOFFI = { SIDEKICK_PORTABLE: '1' };
const NONE = ['0,0', '0,0', '0,0'];

afterAll(cleanUp);

describe.skipIf(noNamespaces())('before an uplink of 1,420 bytes', () => {
  let network: Network;
  let history: string;
  let file: ReturnType<typeof randomFile>;

  const urlOf = (family: 4 | 6) => `https://${family === 4 ? HOSTS[4].server : `[${HOSTS[6].server}]`}:4433/`;
  const run = async (args: string[], env = {}) => {
    const { code, stderr } = await network.client.sidekick([...args, '-k', '--http3-only', '-v'], { env }).finish();
    expect(code, stderr).toBe(0);
    return stderr;
  };
  /** As Windows and macOS have it: koffi, but no fast sockets. */
  const koffiAndDgram = () => {
    const script = `delete require(${JSON.stringify(`${ROOT}node_modules/koffi`)}).node.poll`;
    return { SIDEKICK_PORTABLE: '', NODE_OPTIONS: `--require "${tempFile('no-poll.cjs', script)}"` };
  };
  /** Those that each host has made since the last call, in both families. */
  const fragments = () =>
    [network.client, network.router, network.server].map((host) =>
      host
        .sh(`NSTAT_HISTORY=${history}/${host.name} nstat -z IpFragCreates Ip6FragCreates`)
        .match(/(?<=Creates +)\d+/g)
        ?.join(),
    );

  beforeAll(async () => {
    network = new Network();
    history = tempDir();
    // Both ends have 1,500, so each learns of the narrow link only from the router's ICMP.
    network.router.sh(`ip route change 192.0.2.0/24 dev wan mtu 1420; ip route change 10.1.0.0/24 dev lan mtu 1420
      ip route add ${HOSTS[6].server} dev wan mtu lock 1420`);
    file = randomFile(300_000);
    const serve = ['serve', '--dir', tempDir(), '--listen', '[::]:4433', '--allow-anonymous'];
    await Promise.all([network.server.sidekick(serve, { env: NO_KOFFI }).printed(/Serving/), network.startProxy()]);
  });

  it.each([
    ['without koffi', 4, () => NO_KOFFI, false],
    ['with koffi', 4, koffiAndDgram, true],
    ['with koffi', 6, koffiAndDgram, true],
  ] as const)('an upload %s on IPv%i is never fragmented', async (_, family, env, grows) => {
    network.server.sh(
      'nft -f -',
      `flush ruleset\ntable inet t { chain c { type filter hook input priority 0; udp length > 1300 counter; }; }`,
    );
    expect(await run(['upload', file.path, urlOf(family)], env())).toContain('node:dgram');
    expect(fragments()).toEqual(NONE);
    // With the bit, it finds more than every path carries.
    expect(/packets [1-9]/.test(network.server.sh('nft list ruleset'))).toBe(grows);
  });

  it('nor is a download from a server without koffi', async () => {
    await run(['download', urlOf(4) + file.name, '-o', '/dev/null']);
    expect(fragments()).toEqual(NONE);
  });

  it.each([
    [
      'a firewall',
      'operation not permitted',
      {},
      'nft "table ip t { chain c { type filter hook output priority 0; ip daddr 10.1.0.1 drop; }; }"',
    ],
    ['a firewall, on the portable path', 'operation not permitted', NO_KOFFI, 'true'],
    [
      'a route',
      'host is unreachable',
      {},
      'nft flush ruleset; ip rule add to 10.1.0.1 ipproto udp table 9; ip route add unreachable default table 9',
    ],
  ])('-v says once that %s keeps datagrams from the proxy', async (_, why, env, block) => {
    network.client.sh(block);
    const said = await run(['upload', file.path, urlOf(4)], env);
    expect(said.match(/^\* cannot send.*/gm)).toEqual([expect.stringMatching(`proxy at 10.1.0.1:\\d+: ${why}; check`)]);
  });
});
