/** What people hand to the command, and what it tells them back. */
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { afterAll, describe, expect, it } from 'vitest';
import { noConnection, together } from '../../packages/client/src/policy/unreachable.js';
import { link } from '../../packages/library/src/public.js';
import { startCaddy } from '../support/caddy.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { CLI, jsonOf, sidekick, startServe, startSidekick } from '../support/cli.js';
import { MIB, randomFile, tempDir, tempFile } from '../support/files.js';
import { listen } from '../support/http3.js';
import { startNginx } from '../support/nginx.js';
import { closedPort, freePort, LOOPBACK, udpSocket } from '../support/ports.js';
import { Program } from '../support/program.js';

afterAll(cleanUp);

describe.concurrent('-H @FILE', () => {
  const text = 'Authorization: Bearer x\r\n\r\nX-Empty;\r\nConnection: keep-alive\r\n';
  const headersSeen = async (argument: string, input?: string) => {
    const { url } = await listen(({ headers }) => ({ status: 200, body: JSON.stringify(headers) }));
    return jsonOf(await sidekick(['download', url, '-k', '-H', argument], { input }));
  };
  const wanted = { accept: '*/*', authorization: 'Bearer x', 'x-empty': '', 'user-agent': 'sidekick-quic' };

  it.each([
    ['plain text', Buffer.from(text)],
    ['UTF-8 with a mark', Buffer.from(`\ufeff${text}`)],
    ['UTF-16', Buffer.from(`\ufeff${text}`, 'utf16le')],
  ])('sends a header for each line of %s', async (_, content) => {
    expect(await headersSeen(`@${tempFile('headers', content)}`)).toEqual(wanted);
  });

  it('reads standard input for -', async () => {
    expect(await headersSeen('@-', text)).toEqual(wanted);
  });

  it('refuses standard input that is also what is uploaded', async () => {
    const outcome = await sidekick(['upload', '-', `https://${LOOPBACK}:1/x`, '-H', '@-'], { input: text });
    expect(outcome).toMatchObject({ code: 2, stderr: expect.stringContaining('cannot be both') });
  });

  it('names a bad line without showing it', async () => {
    const { code, stderr } = await sidekick([
      'download',
      `https://${LOOPBACK}:1/`,
      '-H',
      `@${tempFile('h', 'A: b\nsecret')}`,
    ]);
    expect([code, stderr]).toEqual([2, expect.stringMatching(/^(?!.*secret)sidekick: line 2 of /)]);
  });
});

it.runIf(process.platform === 'linux').concurrent.each(['in', 'in/*'])(
  'uploads Latin-1 names, given as %s',
  async (given) => {
    const [cwd, served] = [tempDir(), await startServe()];
    const latin1 = (name: string) => Buffer.from(`${cwd}/in/${name}`, 'latin1');
    mkdirSync(latin1('d\xe9j\xe0'), { recursive: true });
    for (const name of ['caf\xe8', 'caf\xe9', 'd\xe9j\xe0/vu', 'plain']) writeFileSync(latin1(name), name);
    const line = `${process.execPath} ${CLI} upload ${given} ${served.url}${given === 'in' ? '' : 'in/'} -k`;
    const { code, stderr } = await new Program('bash', ['-c', line], { cwd }).finish();
    expect([code, stderr.match(/read as Latin-1/g)?.length]).toEqual([0, 3]);
    expect(readdirSync(`${served.dir}/in`).sort()).toEqual(['cafè', 'café', 'déjà', 'plain']);
    for (const name of ['cafè', 'café', 'déjà/vu']) expect(readFileSync(`${served.dir}/in/${name}`, 'utf8')).toBe(name);
  },
);

it.concurrent('writes through a link to a file that is not there yet', async () => {
  const [dir, { url }] = [tempDir(), await listen(() => ({ status: 200, body: 'new' }))];
  symlinkSync('target', `${dir}/link`);
  await sidekick(['download', url, '-k', '-o', `${dir}/link`]);
  expect(readFileSync(`${dir}/target`, 'utf8')).toBe('new');
});

describe('what limited an upload', () => {
  const through = async (server, options, args: string[]) => {
    const path = await link({ listen: `${LOOPBACK}:0`, to: `${LOOPBACK}:${server.port}`, ...options });
    onCleanUp(() => path.close());
    const via = ['--via', `${LOOPBACK}:${path.address.port}`];
    const { stdout, stderr } = await sidekick(['upload', ...args, server.url, '-k', '--json', '-v', ...via]);
    return { ...JSON.parse(String(stdout)), stderr };
  };

  it("is default nginx's window", async () => {
    const line = await through(await startNginx(), { delayMs: 40 }, [randomFile(1.5 * MIB).path]);
    expect(line).toMatchObject({
      limitedBy: 'server-window',
      stderr: expect.stringContaining('http3_stream_buffer_size'),
    });
    expect(line.serverWindow).toBeGreaterThan(32 * 1024);
    expect(line.serverWindow).toBeLessThanOrEqual(64 * 1024);
  });

  it('is congestion on a slow link', async () => {
    const line = await through(await startCaddy(), { bitsPerSecond: 2e6 }, [randomFile(300_000).path]);
    expect(line).toMatchObject({ limitedBy: 'congestion', serverWindow: null });
  });

  it('is the source under a rate limit', async () => {
    const line = await through(await startCaddy(), {}, [randomFile(30_000).path, '--limit-rate', '20K']);
    expect(line).toMatchObject({ limitedBy: 'source' });
  });
});

describe('a failure to connect', () => {
  const hasIpv6 = Object.values(networkInterfaces())
    .flat()
    .some((entry) => entry?.address === '::1');

  it.runIf(hasIpv6).concurrent('names an address that refuses, and one that is silent', async () => {
    const port = await freePort();
    await udpSocket(LOOPBACK, port);
    const { code, stderr } = await sidekick(['download', `https://localhost:${port}/`, '--http3-only']);
    expect([code, stderr]).toEqual([
      7,
      expect.stringMatching(/refused at ::1 and no handshake within 10 s at 127\.0\.0\.1;/),
    ]);
  });

  it('names both transports where they differ', () => {
    const miss = (transport, cause: string) => noConnection('h:1', [{ transport, host: '::1', cause }]);
    expect(together(miss('UDP', 'refused'), miss('TCP', 'silence')).message).toMatch(
      /: by UDP, refused, and by TCP, silence;/,
    );
    expect(together(miss('UDP', 'refused'), miss('TCP', 'refused')).message).toMatch(/h:1: refused;/);
  });
});

describe.concurrent('with its standard input still open, the command ends', () => {
  it('when it cannot connect', async () => {
    expect((await startSidekick(['upload', '-', `https://${LOOPBACK}:${await closedPort()}/x`]).outcome).code).toBe(7);
  });

  it('when the server says no', async () => {
    const { url } = await listen(() => ({ status: 401 }));
    expect((await startSidekick(['upload', '-', `${url}x`, '-k']).outcome).code).toBe(22);
  });

  it('though its controller has left a timer running', async () => {
    const { url } = await listen(() => ({ status: 200 }));
    const controller =
      'setInterval(() => {}, 1000); export default () => ({ congestionWindow: 1e5, onAck() {}, onCongestion() {} });';
    expect((await startSidekick(['download', url, '-k', '--cc', tempFile('cc.mjs', controller)]).outcome).code).toBe(0);
  });
});
