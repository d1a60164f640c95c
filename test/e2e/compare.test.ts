import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { transformSync } from 'esbuild';
import { afterAll, describe, expect, it } from 'vitest';
import { simulate } from '../../packages/lab/src/public.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { jsonOf, ROOT, sidekick, startServe, startSidekick } from '../support/cli.js';
import { randomFile, sha256, tempDir, tempFile } from '../support/files.js';

afterAll(cleanUp);

function exampleController(): string {
  return transformSync(readFileSync(join(ROOT, 'examples/controller.ts'), 'utf8'), { loader: 'ts' }).code;
}

const SMALL = ['compare', '--size', '50kB'];
/** Long enough to find the proxy and then lose a packet. BBR does not slow down for it. */
const LOSSY_LIVE = ['compare', '--live', '--size', '200kB', '--near-loss', '8%', '--json'];

describe('compare', () => {
  it('gives on its workers the very numbers that one thread gives with plain ciphers', async () => {
    const flags = ['--cc', 'cubic,twincubic', '--near-loss', '0%,4%', '--trials', '2', '--seed', '7', '--json'];
    const expected = simulate({
      variants: ['cubic', 'twincubic'],
      nearLoss: [0, 0.04],
      size: 50_000,
      trials: 2,
      seed: 7,
    });
    expect(jsonOf(await sidekick([...SMALL, ...flags]))).toEqual(expected);
    expect(expected).toMatchObject({ scenario: 'upload', mode: 'virtual', rows: { length: 4 } });
  });

  it('runs a suite beside the real cubic, and keeps a trace for each path', async () => {
    const cwd = tempDir();
    tempFile('cubic.mjs', 'export default () => ({ congestionWindow: 3000, onAck() {}, onCongestion() {} });', cwd);
    const flags = ['--path', 'upload-20kB,paper-clean', '--duration', '300ms', '--trials', '1', '--qlog', 'traces'];
    const { code, stdout } = await sidekick(['compare', '--cc', './cubic.mjs', ...flags], { cwd });
    expect(String(stdout)).toMatch(/^scorecard +cubic +\.\/cubic\.mjs\npaper-clean +pass +FAIL use of the link$/m);
    // `bbr` and `bbr1` run on `paper-clean` too.
    expect([code, readdirSync(join(cwd, 'traces')).length]).toEqual([0, 6]);
  });

  it("keeps the order given, and names a user's file by its path when a built-in controller has its name", async () => {
    const cwd = tempDir();
    for (const name of ['mine.mjs', 'cubic.mjs']) tempFile(name, exampleController(), cwd);
    const flags = ['--cc', 'bbr,./mine.mjs,cubic,./cubic.mjs', '--trials', '1', '--json'];
    const { rows } = jsonOf(await sidekick([...SMALL, ...flags], { cwd }));
    expect(rows.map(({ variant }) => variant)).toEqual(['bbr', 'mine', 'cubic', './cubic.mjs']);
    expect([rows[0], rows[2]]).toEqual(simulate({ variants: ['bbr', 'cubic'], size: 50_000, trials: 1 }).rows);
  });

  it('prints a table and writes its files, with siftcubic for people and twincubic for programs', async () => {
    const cwd = tempDir();
    const outputs = ['--report', 'my report.html', '--csv', 'rows.csv', '--plots', 'plots', '--qlog', 'traces'];
    const { code, stdout } = await sidekick([...SMALL, '--trials', '1', ...outputs], { cwd });
    expect(code).toBe(0);
    expect(String(stdout)).toMatch(/^variant +near loss +Mbit\/s +vs cubic.*\ncubic +1% +\d\.\d\d +1\.00x.*\npacubic/m);
    // A link that saves a plot has its file's name.
    const page = readFileSync(join(cwd, 'my report.html'), 'utf8').replace(/<\/?span>|download="[^"]*"/g, '');
    expect(page).toContain("sidekick compare --size 50kB --trials 1 --report 'my report.html'");
    const help = await sidekick(['compare', '--help']);
    for (const text of [stdout, help.stdout, page])
      expect(new Set(String(text).match(/(sift|twin)cubic/g))).toEqual(new Set(['siftcubic']));
    expect(readFileSync(join(cwd, 'rows.csv'), 'utf8')).toContain(',twincubic,');
    expect(readdirSync(join(cwd, 'plots'))).toContain('history-twincubic.svg');
    expect(readdirSync(join(cwd, 'traces'))).toEqual(
      ['bbr', 'cubic', 'pacubic', 'twincubic'].map((name) => `${name}-loss1%-seed1.sqlog`),
    );
  });

  it('keeps the trace of the spared cubic apart where only the far link loses', async () => {
    const cwd = tempDir();
    const flags = ['--path', 'lossy-far', '--cc', 'cubic', '--duration', '200ms', '--trials', '1', '--qlog', 'traces'];
    await sidekick(['compare', ...flags], { cwd });
    expect(readdirSync(join(cwd, 'traces')).filter((name) => name.includes('cubic'))).toEqual([
      'lossy-far-cubic-loss0%-far1%-seed1.sqlog',
      'lossy-far-cubic-loss0%-seed1.sqlog',
    ]);
  });

  it('on sockets, gives a sidekick only to the variant that takes one', async () => {
    const { mode, rows } = jsonOf(await sidekick([...LOSSY_LIVE, '--cc', 'bbr,twincubic']));
    expect(mode).toBe('live');
    expect(rows.map(({ nearLosses }) => nearLosses > 0)).toEqual([false, true]);
    // The far link carries 10 Mbit/s.
    for (const { goodputMbps } of rows) expect(goodputMbps).toBeLessThan(10);
  });

  it('on sockets, repairs only the download that takes a sidekick', async () => {
    const flags = ['--scenario', 'download', '--cc', 'bbr,bbr+sidekick'];
    const { mode, rows } = jsonOf(await sidekick([...LOSSY_LIVE, ...flags]));
    expect(mode).toBe('live');
    expect(rows).toMatchObject([{ failures: [], proxyPackets: 0, repairs: 0 }, { failures: [] }]);
    expect(rows[1]?.repairs).toBeGreaterThan(0);
  });

  it("on sockets, names the suite's paths that it leaves out", async () => {
    const flags = ['--live', '--path', 'paper-clean,media', '--duration', '100ms', '--cc', 'cubic'];
    const { stdout } = await sidekick(['compare', ...flags]);
    expect(String(stdout)).toMatch(/^full: 1 path on loopback.*\n.*\nleft out, since only one flow runs live: media$/m);
  });

  it('sweeps a field of a scenario into the table, the CSV, a curve and traces of their own', async () => {
    const cwd = tempDir();
    const flags = ['--cc', 'cubic,bbr', '--sweep', 'far.delay=5ms,40ms', '--size', '30kB', '--trials', '2'];
    const { stdout } = await sidekick(
      ['compare', ...flags, '--csv', 'rows.csv', '--report', 'curve.svg', '--qlog', 'traces'],
      { cwd },
    );
    const [, bbr] = simulate({ variants: ['cubic', 'bbr'], far: { delayMs: 40 }, size: 30_000, trials: 2 }).rows;
    const [low, high] = bbr?.intervals.goodputMbps ?? [];
    expect(String(stdout)).toMatch(
      new RegExp(`\\nbbr +40ms .*\\(${low?.toFixed(2)}-${high?.toFixed(2)}\\) +[\\d.]+x \\(`),
    );
    expect(readFileSync(join(cwd, 'rows.csv'), 'utf8').split('\n')[4]).toContain(`,40ms,${low},${high},`);
    expect(readFileSync(join(cwd, 'curve.svg'), 'utf8')).toContain('>far.delay<');
    expect(readdirSync(join(cwd, 'traces'))).toHaveLength(8);
  });

  it('fails, after the table, when a trial does', async () => {
    const { code, stdout, stderr } = await sidekick([
      ...SMALL,
      '--cc',
      'cubic',
      '--near-loss',
      '0%,100%',
      '--trials',
      '1',
    ]);
    expect(stdout.toString()).toMatch(/cubic +0% +\d.*\ncubic +100% +-/);
    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(/^sidekick: cubic at 100% near loss failed 1 of 1 trials: .+\n$/),
    ]);
  });

  it.each([
    [['--cc', 'vegas'], 2, /no variant "vegas"; choose from (?!.*twincubic).*siftcubic/],
    [['--scenario', 'moon'], 2, /no scenario named moon/],
    [['--near-loss', '0.01'], 2, /0.01% or 1%/],
    [['--live', '--scenario', 'media'], 2, /only an upload with no competitors runs live/],
    [['--sweep', 'far.delay=20,80ms'], 2, /could mean 20.80ms or 20ms,80ms/],
    [['--sweep', 'size=1kB,2kB'], 2, /size is swept/],
    [['--via', '127.0.0.1:9'], 2, /--via needs --url/],
    [['--live', '--cc', 'split'], 2, /split exists only in virtual time/],
    [['--report', 'missing/report.html'], 23, /cannot write the report/],
  ])('refuses %j in one line', async (flags, exitCode, message) => {
    const { code, stdout, stderr } = await sidekick([...SMALL, ...flags], { cwd: tempDir() });
    expect([code, stdout.length, stderr.split('\n').length]).toEqual([exitCode, 0, 2]);
    expect(stderr).toMatch(message);
  });
});

describe('the demonstration', () => {
  it("uploads the user's file with each controller, from where npm was run", async () => {
    const dir = tempDir();
    const content = Buffer.alloc(10_000, 'sidekick');
    tempFile('my file', content, dir);
    const { code, stdout } = await sidekick(['demo', 'my file'], {
      env: { npm_lifecycle_event: 'start', INIT_CWD: dir },
    });
    expect(code).toBe(0);
    expect(stdout.toString()).toMatch(
      /\nCUBIC.* cubic .* 1\.0x\nBBR.* bbr .*\nBBR.* bbr1 .*\nOurs, with no proxy .*\nOurs, with a sidekick proxy +siftcubic +\d/,
    );
    expect(stdout.toString()).toContain(`my file arrived whole in 5 of 5 uploads.\nSHA-256 ${sha256(content)}`);
  });

  it('says so when the file is missing', async () => {
    expect(await sidekick(['demo', 'nothing'], { cwd: tempDir() })).toMatchObject({
      code: 26,
      stderr: expect.stringMatching(/cannot read .*nothing/),
    });
  });
});

describe('link', () => {
  async function startLink(port, ...flags) {
    const program = startSidekick(['link', '--listen', '127.0.0.1:0', '--to', `127.0.0.1:${port}`, ...flags]);
    const [, address] = await program.printed(/Linking UDP (\S+) to/);
    return { program, address };
  }

  it('holds an upload to its rate, and delivers it whole through loss', async () => {
    const server = await startServe();
    const { address } = await startLink(server.port, '--delay', '5ms', '--loss', '2%', '--rate', '4mbit');
    const file = randomFile(300_000);
    const result = jsonOf(
      await sidekick(['upload', file.path, server.url, ...server.trust, '--via', address, '--json']),
    );
    expect(result.goodputMbps).toBeLessThan(4);
    expect(sha256(readFileSync(join(server.dir, file.name)))).toBe(file.sha256);
  });

  it('sends away from the clients only when its trace allows, and takes settings for one direction', async () => {
    const [echo, client] = [createSocket('udp4'), createSocket('udp4')];
    onCleanUp(() => [echo.close(), client.close()]);
    echo.on('message', (data, from) => echo.send(data, from.port, from.address));
    await once(echo.bind(0, '127.0.0.1'), 'listening');
    const flags = ['--trace', tempFile('slow.trace', '100\r\n'), '--down', 'mtu=1000', '--down', 'discipline=codel'];
    const { address } = await startLink(echo.address().port, ...flags);
    const sentAt = performance.now();
    // Two full packets take two chances, and are too large to come back. The third waits for a third.
    for (const size of [1472, 1472, 4]) client.send(Buffer.alloc(size), Number(address.split(':')[1]), '127.0.0.1');
    expect((await once(client, 'message'))[0]).toHaveLength(4);
    expect(performance.now() - sentAt).toBeGreaterThan(198);
  });

  it('delays each direction', async () => {
    const [echo, client] = [createSocket('udp4'), createSocket('udp4')];
    onCleanUp(() => [echo.close(), client.close()]);
    echo.on('message', (data, from) => echo.send(data, from.port, from.address));
    await once(echo.bind(0, '127.0.0.1'), 'listening');
    const { program, address } = await startLink(echo.address().port, '--delay', '100ms');
    const sentAt = performance.now();
    client.send('ping', Number(address.split(':')[1]), '127.0.0.1');
    expect(String((await once(client, 'message'))[0])).toBe('ping');
    expect(performance.now() - sentAt).toBeGreaterThan(198);
    expect((await program.stop()).stderr).toContain('Packets up: 1, down: 1');
  });
});
