/** A plain `sidekick download` from Caddy, through a masquerading router that runs the proxy. */
import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { cleanUp } from '../support/cleanup.js';
import { jsonOf } from '../support/cli.js';
import { MIB, randomFile, tempDir } from '../support/files.js';
import { BUILDS, HOSTS, Network, noNamespaces, type RouterProxy } from '../support/namespaces.js';
import { missing } from '../support/program.js';

afterAll(cleanUp);

describe.skipIf(noNamespaces()).each(BUILDS)('a download through a router on %s', (build) => {
  let network: Network;
  let trust: string[];
  let proxy: RouterProxy;
  let dir: string;

  beforeAll(async () => {
    network = new Network(build);
    dir = tempDir();
    copyFileSync(randomFile(2 * MIB).path, join(dir, 'file'));
    trust = await network.startCaddy(dir);
    proxy = await network.startProxy(['--workers', build === 'Node' ? '2' : '1']);
    network.dropBothWays('udp length > 1000 numgen inc mod 25 == 24');
    // A queue that a busy machine makes would count as a full link, so the server is kept slow.
    const conditions = ['--delay', '5ms', '--rate', '40mbit', '--to', `${HOSTS[4].server}:443`];
    await network.server.sidekick(['link', '--listen', '[::]:4433', ...conditions]).printed(/Linking/);
  });

  /** Returns how many holes filled at the client, and how many copies the proxy sent. */
  async function download(host: string) {
    const [before, output] = [proxy.metrics(), join(dir, 'copy')];
    const command = ['download', `https://${host}:4433/files/file`, '-o', output, '--json', '--http3-only', ...trust];
    const { sidekick } = jsonOf(await network.client.sidekick(command).finish());
    expect(readFileSync(output).equals(readFileSync(join(dir, 'file')))).toBe(true);
    return { filled: sidekick.repairs, copies: Number(proxy.metrics().repairs_total) - Number(before.repairs_total) };
  }

  // Now and then a busy machine's delays pass for a queue, and a whole download's losses are left to the server.
  const BUSY = { retry: 2 };

  it.each([
    [HOSTS[4].server, false],
    [`[${HOSTS[6].server}]`, true],
  ])('from %s is repaired, with offloads %s', BUSY, async (host, offloads) => {
    network.setOffloads(offloads);
    const { filled, copies } = await download(host);
    expect(filled, JSON.stringify(proxy.metrics())).toBeGreaterThan(0);
    expect(copies).toBeGreaterThan(0);
  });

  it.skipIf(missing('tc'))(
    "takes about one copy for a loss, though copies wait in the router's own queue",
    BUSY,
    async () => {
      network.setOffloads(false);
      network.router.sh('tc qdisc add dev lan root tbf rate 10mbit burst 3000 latency 60ms');
      onTestFinished(() => void network.router.sh('tc qdisc delete dev lan root'));
      const { filled, copies } = await download(HOSTS[4].server);
      expect(filled).toBeGreaterThan(0);
      expect(copies).toBeLessThan(2 * filled);
    },
  );
});
