import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, test } from 'vitest';
import { cleanUp } from '../support/cleanup.js';
import { CLI } from '../support/cli.js';
import { randomFile, tempDir } from '../support/files.js';
import { Namespace, noNamespaces } from '../support/namespaces.js';
import { countersOf, SIDS, tunPath } from './paths.js';
import { expectedKinds, srv6Summary } from './tshark.js';

afterEach(cleanUp);

function noTun(): boolean {
  if (existsSync('/dev/net/tun')) return false;
  process.stderr.write('Skipping the tests of LOOPS on a TUN device: there is no /dev/net/tun.\n');
  return true;
}

describe.skipIf(noTun() || noNamespaces())('on a TUN device', () => {
  test.each([
    [4, 4],
    [6, 41],
  ] as const)(
    'gtlsclient uploads to Caddy over IPv%i, in SRv6 that tshark finds well formed',
    async (family, nextHeader) => {
      const { upload, nodes, network } = await tunPath({ loops: true, lossPercent: 4 }, family);
      const capture = join(tempDir(), 'lan.pcapng');
      const dumpcap = network.router.start(['dumpcap', '-i', 'lan', '-w', capture]);
      await dumpcap.printed(/File: /);
      const file = randomFile(600_000);
      expect(await upload(file.path)).toBe(file.sha256);
      const [near, far] = await Promise.all(nodes.map(countersOf));
      expect(near?.retransmitted).toBeGreaterThan(0);
      expect(far?.repaired).toBeGreaterThan(0);
      await dumpcap.stop();
      expect(await srv6Summary(capture)).toEqual({
        kinds: expectedKinds(SIDS.client, SIDS.router, nextHeader),
        complaints: [],
      });
    },
  );

  test('a node says what stops it, and leaves no device or route behind', async () => {
    const host = new Namespace('loops');
    const args = ['loops', '--tun', 'loops0', '--sid', SIDS.client, '--peer', SIDS.router, '--route', '192.0.2.0/24'];
    const failure = (message: RegExp) => ({ code: 45, stderr: expect.stringMatching(message) });
    const unprivileged = host.start(['setpriv', '--bounding-set=-net_admin', process.execPath, CLI, ...args]);
    expect(await unprivileged.finish()).toMatchObject(failure(/run as root, or use --listen/));
    host.sh('echo 0 > /proc/sys/net/ipv6/conf/all/forwarding');
    expect(await host.sidekick(args).finish()).toMatchObject(failure(/forwarding is off; run sysctl/));

    host.sh('echo 1 > /proc/sys/net/ipv6/conf/all/forwarding');
    const first = host.sidekick(args);
    await first.printed(/Repairing/);
    expect(host.sh('ip route')).toMatch(/192.0.2.0\/24 dev loops0 .*mtu lock 1420/);
    expect(await host.sidekick(args).finish()).toMatchObject(failure(/choose another name/));
    await first.stop('SIGKILL');
    expect(host.sh('ip link; ip route; ip -6 route')).not.toContain('loops0');

    const second = host.sidekick(args);
    await second.printed(/Repairing/);
    host.sh('ip link delete loops0');
    expect(await second.finish()).toMatchObject(failure(/loops0 has gone/));
  });
});
