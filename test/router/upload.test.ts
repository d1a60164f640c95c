/** A plain `sidekick upload` to Caddy, through a masquerading router that runs the proxy. */
import { createHash, randomBytes } from 'node:crypto';
import { cpSync, existsSync } from 'node:fs';
import { join, relative } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, it } from 'vitest';
import { cleanUp } from '../support/cleanup.js';
import { jsonOf, ROOT } from '../support/cli.js';
import { MIB, randomFile, tempDir } from '../support/files.js';
import {
  BUILDS,
  type Family,
  HOSTS,
  Network,
  noNamespaces,
  proxyCommand,
  type RouterProxy,
} from '../support/namespaces.js';
import type { Program } from '../support/program.js';

const CHUNK_SIZE = MIB / 16;
const CHUNKS = 160;

afterAll(cleanUp);

describe.skipIf(noNamespaces()).each(BUILDS)('through a router on %s', (build) => {
  let network: Network;
  let trust: string[];
  let file: ReturnType<typeof randomFile>;
  let proxy: RouterProxy;

  const startUpload = (source: string, family: Family = 4, ...args: string[]): Program => {
    const url = `https://${family === 4 ? HOSTS[4].server : `[${HOSTS[6].server}]`}/file`;
    return network.client.sidekick(['upload', source, url, '--json', '--http3-only', ...trust, ...args]);
  };
  // Caddy 2.6 passes on no body whose length it is not told.
  const startFeeding = () => new Feeder(startUpload('-', 4, '-H', `content-length: ${CHUNKS * CHUNK_SIZE}`));
  /** Checks that it arrived whole, and returns what the client says of the proxy. */
  const finish = async (upload: Program, sha256 = file.sha256) => {
    const result = jsonOf(await upload.finish());
    expect(network.received()).toBe(sha256);
    return result.sidekick;
  };

  beforeAll(async () => {
    network = new Network(build);
    trust = await network.startCaddy();
    file = randomFile(3 * MIB);
  });

  // Each build has both families and both settings, and between them they have every pair.
  describe.each([
    [4, build === 'Node'],
    [6, build !== 'Node'],
  ] as const)('on IPv%i with offloads %s', (family, offloads) => {
    beforeAll(async () => {
      network.setOffloads(offloads);
      proxy = await network.startProxy();
      return () => proxy.program.stop();
    });

    it('finds the proxy and reports near losses', async () => {
      network.dropAtClient('numgen inc mod 16 == 15');
      const sidekick = await finish(startUpload(file.path, family));
      expect(sidekick.active).toBe(true);
      expect(sidekick.nearLosses).toBeGreaterThan(0);
    });

    it('reports no loss where there is none', async () => {
      network.dropAtClient();
      const before = proxy.metrics();
      expect(await finish(startUpload(file.path, family))).toMatchObject({ active: true, nearLosses: 0 });
      const after = proxy.metrics();
      const growth = (name: string): number => Number(after[name]) - Number(before[name]);
      expect(growth('blind_sessions_total')).toBe(0);
      expect(growth('datagrams_total') > growth('ring_packets_total')).toBe(offloads);
    });
  });

  describe('a proxy of its own', () => {
    afterEach(() => proxy?.program.stop());

    it("does not let the client take an overflowing ring's drops for losses", async () => {
      network.setOffloads(false);
      network.dropAtClient();
      proxy = await network.startProxy(['--ring-size', '64KiB']);
      const feeder = startFeeding();
      await feeder.feedUntil('the ring overflows', () => Number(proxy.metrics().ring_drops_total) > 0);
      expect(await finish(feeder.upload, await feeder.feedRest())).toMatchObject({ nearLosses: 0 });
    });

    it.runIf(build === 'Node')('loses nothing when it is killed, and helps again once it is back', async () => {
      network.dropAtClient('numgen inc mod 50 == 49');
      proxy = await network.startProxy();
      const feeder = startFeeding();
      const isHelping = (): boolean => Number(proxy.metrics().quacks_total) > 20;
      await feeder.feedUntil('the proxy helps', isHelping);
      await proxy.program.stop('SIGKILL');
      await feeder.feed();
      proxy = await network.startProxy();
      await feeder.feedUntil('the new proxy helps', isHelping);
      expect(await finish(feeder.upload, await feeder.feedRest())).toMatchObject({ active: true });
    });

    describe('as an unprivileged user', () => {
      const NOBODY = ['setpriv', '--reuid=65534', '--regid=65534', '--clear-groups', '--no-new-privs'];
      let command: string[];

      // The checkout may be where only its owner can read.
      beforeAll(() => {
        const dir = tempDir();
        const [program = ''] = proxyCommand(build);
        const packages = ['koffi', '@koromix'];
        const paths = ['package.json', 'dist/cli', 'dist/vendor', ...packages.map((name) => `node_modules/${name}`)];
        for (const path of (build === 'Node' ? paths : [relative(ROOT, program)]).filter((path) =>
          existsSync(ROOT + path),
        )) {
          cpSync(ROOT + path, join(dir, path), { recursive: true });
        }
        network.router.sh(`chmod -R a+rX ${dir}`);
        command = proxyCommand(build).map((word) => word.replace(ROOT, `${dir}/`));
      });

      it('helps with CAP_NET_RAW alone', async () => {
        network.setOffloads(true);
        network.dropAtClient('numgen inc mod 16 == 15');
        const onlyRaw = ['--bounding-set=-all,+net_raw', '--inh-caps=-all,+net_raw', '--ambient-caps=+net_raw'];
        proxy = await network.startProxy(
          ['--workers', build === 'Node' ? '2' : '1'],
          [...NOBODY, ...onlyRaw, ...command],
        );
        // CAP_NET_RAW is bit 13. The router program has given up even that.
        const capabilities = build === 'Node' ? /CapEff:\s*0+2000\n/ : /CapPrm:\s*0+\n/;
        expect(network.router.sh(`cat /proc/${proxy.program.child.pid}/status`)).toMatch(capabilities);
        expect((await finish(startUpload(file.path))).nearLosses).toBeGreaterThan(0);
        expect((await proxy.program.stop()).code).toBe(0);
      });

      it('names the capability when it has none', async () => {
        const unable = [...NOBODY, '--inh-caps=-all', ...command, '--interface', 'lan'];
        const { code, stderr } = await network.router.start(unable).finish();
        expect([code, stderr]).toEqual([
          45,
          expect.stringMatching(/^sidekick: cannot capture on lan: .*CAP_NET_RAW.*\n$/),
        ]);
      });
    });
  });
});

/** Holds an upload of standard input open until a test has seen what it waits for. */
class Feeder {
  readonly upload: Program;
  readonly #hash = createHash('sha256');
  #left = CHUNKS;

  constructor(upload: Program) {
    this.upload = upload;
  }

  feed(): Promise<unknown> {
    if (this.#left-- === 0) throw new Error('the upload ended too soon');
    const chunk = randomBytes(CHUNK_SIZE);
    this.#hash.update(chunk);
    return new Promise((resolve) => this.upload.child.stdin.write(chunk, resolve));
  }

  feedUntil(what: string, check: () => boolean): Promise<unknown> {
    return this.upload.until(what, () => this.feed().then(check));
  }

  /** Returns the SHA-256 of it all. */
  async feedRest(): Promise<string> {
    while (this.#left > 0) await this.feed();
    return this.#hash.digest('hex');
  }
}
