/** What a connection learns of its path, as the next one uses it. */
import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, it, vi } from 'vitest';
import { PathCache } from '../../packages/client/src/cache/path-cache.js';
import { link } from '../../packages/library/src/public.js';
import { makeCertificate } from '../support/certificates.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { jsonOf, sidekick } from '../support/cli.js';
import { randomFile, tempDir } from '../support/files.js';
import { listen } from '../support/http3.js';
import { startNginx } from '../support/nginx.js';
import { LOOPBACK, udpSocket } from '../support/ports.js';
import { hashBody, listenTcp, udpGate } from '../support/tcp.js';

const network = vi.hoisted(() => ({ name: 'home' }));
vi.mock('../../packages/client/src/cache/network.js', () => ({ currentNetwork: () => network.name }));

afterAll(cleanUp);

/** Runs of the command that share a cache. Each gives its result, and the events of its last connection. */
function runs() {
  const env = { XDG_CACHE_HOME: tempDir() };
  const run = async (...args: string[]) => {
    const qlog = tempDir();
    const result = jsonOf(await sidekick(['upload', ...args, '-k', '--json', '--qlog', qlog], { env }));
    const traces = readdirSync(qlog).map((name) => readFileSync(join(qlog, name), 'utf8'));
    return { ...result, trace: traces.join() };
  };
  return { run, file: join(env.XDG_CACHE_HOME, 'sidekick-quic', 'paths.json') };
}

describe.concurrent('the command', () => {
  it('jumps to a large window when it is run again, unless it has --no-cache', async () => {
    const { port } = await listen(async ({ body }) => ({ status: 200, body: `${(await body.toArray()).length}` }));
    const slow = await link({ listen: '127.0.0.1:0', to: `127.0.0.1:${port}`, delayMs: 150 });
    onCleanUp(() => slow.close());
    const operands = [randomFile(600_000).path, `https://127.0.0.1:${slow.address.port}/file`, '--http3-only'];
    const { run, file } = runs();
    /** Slow start at most doubles the window on one ACK. */
    const jumps = async (...flags: string[]) => {
      const { trace } = await run(...operands, ...flags);
      const windows = [...trace.matchAll(/"congestion_window":(\d+)/g)].map(([, bytes]) => Number(bytes));
      return windows.some((window, i) => window > 2.1 * (windows[i - 1] ?? Infinity));
    };
    expect(await jumps()).toBe(false);
    const saved = readFileSync(file, 'utf8');
    expect(await jumps('--no-cache')).toBe(false);
    expect(readFileSync(file, 'utf8')).toBe(saved);
    // A busy machine may delay the first burst, which then looks like a slower path.
    expect((await jumps()) || (await jumps()) || (await jumps())).toBe(true);
  });

  it('is spared Retry by the token of the last run, and connects though nginx has restarted and refuses it', async () => {
    const options = { directives: 'quic_retry on;', certificate: makeCertificate() };
    const { port, program } = await startNginx(options);
    const relay = await udpSocket();
    const seen = { client: 0, retry: false };
    relay.on('message', (datagram, from) => {
      if (from.port !== port) seen.client = from.port;
      // RFC 9000 §17.2.5.
      else seen.retry ||= datagram[0] >= 0xf0;
      relay.send(datagram, from.port === port ? seen.client : port, LOOPBACK);
    });
    const { run } = runs();
    const operands = [randomFile(10).path, `https://${LOOPBACK}:${relay.address().port}/file`, '--http3-only'];
    const retries = async () => {
      seen.retry = false;
      await run(...operands);
      return seen.retry;
    };
    expect([await retries(), await retries()]).toEqual([true, false]);
    await program.stop();
    const restarted = await startNginx({ ...options, port });
    expect(await retries()).toBe(true);
    expect(restarted.program.stderr).toMatch(/quic (?:garbage|invalid) token/);
  });

  it('tries QUIC only once where UDP went unanswered', async () => {
    const { url, port } = await listenTcp('h2', makeCertificate(), hashBody);
    const gate = await udpGate(port);
    const { run } = runs();
    const operands = [randomFile(10).path, `${url}file`];
    expect([(await run(...operands)).protocol, gate.clients()]).toEqual(['h2', 3]);
    expect([(await run(...operands)).protocol, gate.clients()]).toEqual(['h2', 4]);
  });
});

describe('a visit', () => {
  const window = { bytes: 500_000, rttMs: 50, firstRttMs: 52 };
  const token = randomBytes(40);
  const ROUTE = { local: () => '10.0.0.2', remote: { host: '192.0.2.1', port: 443 }, serverName: 'a.test' };
  const ended = (learned = {}, packetsSent = 1000) => ({
    learned: { window, windowAt: performance.now(), randomLoss: 0.02, isRefuted: false, ...learned },
    session: { token, version: 1 },
    stats: () => ({ maxDatagramSize: 1392, packetsSent }),
  });
  const found = (visit) => [visit.hints.claimWindow(), visit.takeToken(1), visit.hints.mtu, visit.hints.randomLoss];
  const [ALL, NOTHING] = [[window, token, 1392, 0.02], Array(4).fill(undefined)];
  function filled(file?: string, learned = {}) {
    const cache = new PathCache(file);
    cache.visit(ROUTE).save(ended(learned));
    return cache;
  }

  it('gives the window and the token to one connection, and the rest to all', () => {
    const cache = filled();
    for (const other of [{ serverName: 'b' }, { local: () => '10.0.0.3' }, { remote: { host: '::1', port: 443 } }]) {
      expect(found(cache.visit({ ...ROUTE, ...other }))).toEqual(NOTHING);
    }
    expect(cache.visit(ROUTE).takeToken(2)).toBeUndefined();
    expect(found(cache.visit(ROUTE))).toEqual(ALL);
    expect(found(cache.visit(ROUTE))).toEqual([undefined, undefined, 1392, 0.02]);
  });

  it('gives no window that was measured over ten minutes ago, though the machine slept through them', () => {
    expect(
      filled(undefined, { windowAt: performance.now() - 601_000 })
        .visit(ROUTE)
        .hints.claimWindow(),
    ).toBeUndefined();
    const cache = new PathCache();
    const visit = cache.visit(ROUTE);
    const asleep = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 601_000);
    visit.save(ended());
    expect(found(cache.visit(ROUTE))).toEqual([undefined, token, 1392, 0.02]);
    asleep.mockRestore();
  });

  it.each([
    [false, window],
    [true, undefined],
  ])('after a small transfer that is refuted: %s, the window is %j and the loss is as it was', (isRefuted, kept) => {
    const cache = filled();
    const visit = cache.visit(ROUTE);
    visit.hints.claimWindow();
    visit.save(ended({ window: undefined, randomLoss: 0.01, isRefuted }, 50));
    expect(found(cache.visit(ROUTE))).toEqual([kept, token, 1392, 0.02]);
  });

  it('keeps to the network that it was made on', () => {
    const cache = filled(join(tempDir(), 'paths.json'));
    const begunAtHome = cache.visit(ROUTE);
    network.name = 'train';
    expect(begunAtHome.hints.claimWindow()).toBeUndefined();
    begunAtHome.save(ended({ randomLoss: 0.1 }));
    expect(found(cache.visit(ROUTE))).toEqual(NOTHING);
    network.name = 'home';
    expect(found(cache.visit(ROUTE))).toEqual(ALL);
  });
});
