import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { afterAll, describe, expect, it } from 'vitest';
import { readScenarioFile } from '../../packages/cli/src/scenario-file.js';
import { simulate } from '../../packages/lab/src/public.js';
import { type CompareOptions, compare, link, proxy } from '../../packages/library/src/public.js';
import { cubic } from '../../packages/recovery/src/index.js';
import type { Reply } from '../../packages/server/src/types.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { sidekick, startSidekick } from '../support/cli.js';
import { tempDir, tempFile } from '../support/files.js';
import { ca, listen, serveFolder } from '../support/http3.js';
import { until } from '../support/program.js';
import { hashBody, listenTcp } from '../support/tcp.js';

afterAll(cleanUp);

/** `answer` gets each request's method and number. By default the server takes everything, and has nothing. */
async function server(answer: (method: string, count: number) => Reply | Promise<Reply> | undefined = () => undefined) {
  const seen: { method: string; path: string; size: number; condition: unknown; token: unknown }[] = [];
  const listening = await listen(async ({ method, path, headers, body }) => {
    const { length: size } = await buffer(body);
    const count = seen.push({ method, path, size, condition: headers['if-none-match'], token: headers.authorization });
    return answer(method, count) ?? { status: method === 'HEAD' ? 404 : 201 };
  });
  return { ...listening, seen, methods: () => seen.map(({ method }) => method).join(' ') };
}

function run(url: string, options: CompareOptions = {}) {
  const notices: string[] = [];
  const onNotice = ({ message }) => notices.push(message);
  const comparing = compare({ url, ca, size: 20_000, trials: 2, variants: ['cubic', 'bbr'], onNotice, ...options });
  return Object.assign(comparing, { notices });
}

describe("compare on the user's server", () => {
  it('says what it will send, takes turns on new connections, and removes its one file', async () => {
    const { url, seen } = await server();
    const order: string[] = [];
    const noting = (name: string) => ({
      name,
      sidekick: false,
      controller(path) {
        order.push(name);
        return cubic(path);
      },
    });
    const comparing = run(url, { variants: ['a', 'b', 'c'].map(noting), headers: { authorization: 'secret' } });
    const { mode, rows } = await comparing;
    const path = seen[0]?.path ?? '';
    expect([path, order.join('')]).toEqual([expect.stringMatching(/^\/sidekick-compare-\w{24}\.bin$/), 'abcbca']);
    const put = { method: 'PUT', path, size: 20_000, token: 'secret' };
    expect(seen).toEqual([{ ...put, condition: '*' }, ...Array(5).fill(put), { ...put, method: 'DELETE', size: 0 }]);
    const name = url + path.slice(1);
    expect(comparing.notices).toEqual([`uploading 120 kB, in 6 × 20 kB, to ${name}`, `removed ${name}`]);
    expect([mode, rows.map(({ runs }) => runs.length)]).toEqual(['url', [2, 2, 2]]);
  });

  it('says what it left on a server that cannot delete', async () => {
    const { url, dir } = await serveFolder();
    const comparing = run(String(url), { insecure: true, ca: undefined, trials: 1 });
    await comparing;
    expect(comparing.notices[1]).toBe(`left ${url}${readdirSync(dir)} on the server, as DELETE got 405`);
  });

  it.each([200, 302, 403, 500])('sends nothing to a name whose HEAD gets %d', async (status) => {
    const { url, methods } = await server(() => ({ status }));
    await expect(run(`${url}mine`)).rejects.toThrow('is never overwritten');
    expect(methods()).toBe('HEAD');
  });

  it.each([412, 409, 307])('neither deletes nor makes anything after a first PUT gets %d', async (status) => {
    const { url, methods } = await server((method) => (method === 'PUT' ? { status } : undefined));
    await expect(run(`${url}folder/mine`)).rejects.toThrow(`answered ${status}`);
    expect(methods()).toBe('HEAD PUT');
  });

  it("deletes nothing under the user's name unless the server said that it stored ours", async () => {
    const { url, methods } = await server((method) => (method === 'PUT' ? { status: 500 } : undefined));
    const comparing = run(`${url}mine`);
    await expect(comparing).rejects.toThrow('answered 500');
    expect([methods(), comparing.notices[1]]).toEqual(['HEAD PUT', expect.stringMatching(/^may have left \S+\/mine /)]);
    await expect(run(url)).rejects.toThrow('answered 500');
    expect(methods()).toBe('HEAD PUT PUT DELETE');
  });

  it('shares no connection and no cache file between trials', async () => {
    const ports = new Set<number>();
    const { url } = await listen(async ({ remote, body }) => {
      ports.add(remote.port);
      await buffer(body);
      return { status: 201 };
    });
    const dir = tempDir();
    // An option of the client's that compare does not have.
    await run(url, { variants: ['siftcubic'], ...{ cacheFile: join(dir, 'paths.json') } });
    expect([ports.size, readdirSync(dir)]).toEqual([3, []]);
  });

  it('counts no refusal as a result, and stops after three in a row', async () => {
    const { url, methods } = await server((_, count) => ([1, 4].includes(count) ? undefined : { status: 507 }));
    const { rows, advice } = await run(`${url}secret/`, { trials: 4 });
    expect(JSON.stringify(rows)).not.toContain('secret');
    expect(rows.map(({ runs, failures }) => [runs.length, failures.length])).toEqual([
      [2, 2],
      [0, 4],
    ]);
    expect([rows[1]?.goodputMbps, methods(), advice]).toEqual([
      undefined,
      `${'PUT '.repeat(7)}DELETE`,
      expect.stringMatching(/^Some trials failed/),
    ]);
  });

  it('counts no upload that the server answered without taking', async () => {
    const { url } = await listen(() => ({ status: 200 }));
    await expect(run(url, { size: 2 ** 30 })).rejects.toThrow('answered 200, but the bytes did not all arrive');
  });

  it('never falls back to TCP, and has nothing to remove where it could not connect', async () => {
    const { port, sockets } = await listenTcp('http/1.1', undefined, hashBody);
    const comparing = run(`https://127.0.0.1:${port}/`);
    await expect(comparing).rejects.toMatchObject({ code: 'ERR_NO_CONNECTION' });
    expect([sockets.length, comparing.notices.length]).toEqual([0, 1]);
  });

  it('gives cubic no sidekick, though a proxy is there', async () => {
    const { url, port } = await server();
    const relay = await proxy({ listen: '127.0.0.1:0', upstream: `127.0.0.1:${port}` });
    onCleanUp(() => relay.close());
    await run(url, { via: `127.0.0.1:${relay.address.port}`, variants: ['cubic'], size: 300_000, trials: 1 });
    expect(relay.stats().quacks).toBe(0);
  });

  it('cuts off a download that ignores the range, but takes no error page for one', async () => {
    async function* body() {
      for (;;) yield Buffer.alloc(10_000);
    }
    const [endless, missing] = [
      await server(() => ({ status: 200, body })),
      await server(() => ({ status: 404, body })),
    ];
    const options = { download: true, variants: ['cubic'], trials: 1 };
    expect((await run(endless.url, options)).rows[0]?.bytes).toBeGreaterThan(20_000);
    await expect(run(missing.url, options)).rejects.toThrow('answered 404');
  });

  it('counts no download that is shorter than another, and says if all are short', async () => {
    const { url } = await server((_, count) => ({ status: 200, body: Buffer.alloc(count === 1 ? 100 : 5000) }));
    const comparing = run(url, { download: true, variants: ['cubic'] });
    const [row] = (await comparing).rows;
    expect([row?.runs.map(({ bytes }) => bytes), row?.failures, comparing.notices[1]]).toEqual([
      [5000],
      ['the server sent 100 B, and 5 kB in another trial'],
      'the file has only 5 kB, so no trial fetched more',
    ]);
  });

  it('downloads whatever condition the headers give', async () => {
    const { url, seen } = await server(() => ({ status: 200, body: Buffer.alloc(20_000) }));
    await run(url, { download: true, variants: ['cubic'], trials: 1, headers: { 'If-None-Match': '*' } });
    expect(seen).toMatchObject([{ method: 'GET', condition: undefined }]);
  });

  it('finds the proxy for the variant that looks, sees the path, and saves a scenario like it', async () => {
    const { url, port } = await server();
    const relay = await proxy({ listen: '127.0.0.1:0', upstream: `127.0.0.1:${port}` });
    const near = await link({
      listen: '127.0.0.1:0',
      to: `127.0.0.1:${relay.address.port}`,
      delayMs: 10,
      bitsPerSecond: 2e6,
    });
    onCleanUp(() => Promise.all([near.close(), relay.close()]));
    const cwd = tempDir();
    const flags = ['--via', `127.0.0.1:${near.address.port}`, '--cacert', tempFile('ca.pem', ca), '-u', 'me:secret'];
    const outputs = ['--report', 'page.html', '--csv', 'rows.csv', '--save-scenario', 'path.json'];
    const what = ['--url', `${url}secret/?secret`, '--cc', 'cubic,siftcubic', '--size', '60kB', '--trials', '1'];
    const env = { XDG_CACHE_HOME: cwd };
    const { code, stdout } = await sidekick(['compare', ...what, ...flags, ...outputs], { cwd, env });
    expect(readdirSync(cwd)).toEqual(['page.html', 'path.json', 'rows.csv']);
    expect([code, String(stdout)]).toEqual([
      0,
      expect.stringMatching(/\ncubic .* - +\S+\nsiftcubic .* found +\S+\n\n[A-Z][^\n]+\.\n$/),
    ]);
    for (const name of readdirSync(cwd)) expect(readFileSync(join(cwd, name), 'utf8')).not.toContain('secret');
    const { rows } = simulate(await readScenarioFile(join(cwd, 'path.json')));
    // Neither can be faster than the link, nor the round trip shorter than its delay.
    expect(rows.map((row) => [row.variant, Number(row.goodputMbps) < 2.4, Number(row.rttP50Ms) > 19])).toEqual([
      ['cubic', true, true],
      ['siftcubic', true, true],
    ]);
  });

  it('removes its file at Ctrl-C', async () => {
    const { url, seen, methods } = await server((_, count) => (count === 2 ? new Promise(() => {}) : undefined));
    const program = startSidekick(['compare', '--url', url, '-k', '--size', '1kB']);
    await until('the second upload', () => seen.length === 2);
    const { code, stderr } = await program.stop('SIGINT');
    expect([code, methods()]).toEqual([130, 'PUT PUT DELETE']);
    expect(stderr).toMatch(/\nsidekick: removed \S+\nsidekick: interrupted\n$/);
  });

  it.each<[CompareOptions, string]>([
    [{ nearLoss: [0] }, 'leave out nearLoss'],
    [{ variants: ['split'] }, 'split exists only in virtual time'],
    [{ saveScenario: 'missing/path.json' }, 'cannot write the scenario'],
    [{ url: undefined, download: true }, 'give a URL'],
  ])('refuses %j before it sends', async (options, message) => {
    const { url, seen } = await server();
    await expect(run(url, options)).rejects.toThrow(message);
    expect(seen).toEqual([]);
  });
});
