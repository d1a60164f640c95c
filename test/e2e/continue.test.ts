/** `download --continue`, `--retry` and `-L`. */
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, it } from 'vitest';
import type { Reply } from '../../packages/server/src/types.js';
import { startCaddy } from '../support/caddy.js';
import { cleanUp } from '../support/cleanup.js';
import { jsonOf, sidekick, startSidekick } from '../support/cli.js';
import { MIB, randomFile, sha256, tempDir, tempFile } from '../support/files.js';
import { serveFolder } from '../support/http3.js';
import { closedPort } from '../support/ports.js';
import { cut, part, scripted } from '../support/scripted.js';

afterAll(cleanUp);

const RETRY = ['-k', '--retry', '2', '--retry-delay', '1ms'];

describe('--continue', () => {
  async function killAndContinue(url: string, file: { name: string; size: number; sha256: string }): Promise<void> {
    const [cwd, env] = [tempDir(), { XDG_STATE_HOME: tempDir() }];
    const args = ['download', url + file.name, '-o', 'copy', '--continue', '-k', '--json'];
    const killed = startSidekick([...args, '--limit-rate', '10K'], { cwd, env });
    const kept = (): number => statSync(join(cwd, 'copy.sidekick-part'), { throwIfNoEntry: false })?.size ?? 0;
    await killed.until('some is written', kept);
    await killed.stop('SIGKILL');
    const offset = kept();
    expect(existsSync(join(cwd, 'copy'))).toBe(false);
    expect(jsonOf(await sidekick(args, { cwd, env }))).toMatchObject({
      status: 206,
      offset,
      bytes: file.size - offset,
    });
    expect([readdirSync(cwd), sha256(readFileSync(join(cwd, 'copy')))]).toEqual([['copy'], file.sha256]);
  }

  it('fetches from serve only what a killed run lacked', async () => {
    const { url, dir } = await serveFolder();
    await killAndContinue(url, randomFile(3 * MIB, dir));
  });

  it('fetches from Caddy only what a killed run lacked', async () => {
    const { url, dir } = await startCaddy();
    await killAndContinue(`${url}files/`, randomFile(3 * MIB, dir));
  });

  const [ONE, TWO] = [{ etag: '"1"' }, { etag: '"2"' }];
  const MODIFIED = { 'last-modified': 'Sun, 06 Nov 1994 08:49:37 GMT' };
  const NEW: Reply = { status: 200, headers: TWO, body: 'abcdefghij' };

  it.each<[string, object, Reply[], (string | undefined)[], string]>([
    [
      'joins ranges that come short',
      ONE,
      [part('5-6/10', '56', ONE), part('7-9/10', '789', ONE)],
      ['"1"', '"1"'],
      '0123456789',
    ],
    [
      'goes by a date that is in the past',
      { ...MODIFIED, date: 'Sun, 06 Nov 1994 08:49:38 GMT' },
      [part('5-9/10', '56789', MODIFIED)],
      [MODIFIED['last-modified']],
      '0123456789',
    ],
    ['takes a new version whole', ONE, [NEW], ['"1"'], 'abcdefghij'],
    [
      'refuses the range of another version',
      ONE,
      [part('5-9/10', 'fghij', TWO), NEW],
      ['"1"', undefined],
      'abcdefghij',
    ],
    [
      'refuses a range of another size of file',
      ONE,
      [part('5-10/11', 'fghijk', ONE), NEW],
      ['"1"', undefined],
      'abcdefghij',
    ],
    [
      'refuses a range that starts elsewhere',
      ONE,
      [part('4-9/10', '456789', ONE), NEW],
      ['"1"', undefined],
      'abcdefghij',
    ],
    ['starts again at 416', ONE, [{ status: 416 }, NEW], ['"1"', undefined], 'abcdefghij'],
    ['does not go by a weak tag', { etag: 'W/"1"' }, [NEW], [undefined], 'abcdefghij'],
    [
      'does not go by a date in the same second',
      { ...MODIFIED, date: MODIFIED['last-modified'] },
      [NEW],
      [undefined],
      'abcdefghij',
    ],
  ])('%s', async (_, headers, later, validators, content) => {
    const cwd = tempDir();
    const received = () => readdirSync(cwd).some((name) => statSync(join(cwd, name)).size === 5);
    const { url, seen } = await scripted(cut(headers, received), ...later);
    const args = ['download', url, '-o', 'copy', '--continue', '-k', '--retry-delay', '1ms'];
    expect((await sidekick(args, { cwd, env: { XDG_STATE_HOME: tempDir() } })).code).toBe(0);
    expect(seen.slice(1).map((request) => request['if-range'])).toEqual(validators);
    expect([readdirSync(cwd), readFileSync(join(cwd, 'copy'), 'utf8')]).toEqual([['copy'], content]);
  });

  it('takes no part that it has no record of', async () => {
    const cwd = tempDir();
    tempFile('copy.sidekick-part', 'stale', cwd);
    const { url, seen } = await scripted(NEW);
    await sidekick(['download', url, '-o', 'copy', '--continue', '-k'], { cwd, env: { XDG_STATE_HOME: tempDir() } });
    expect([seen[0]?.range, readFileSync(join(cwd, 'copy'), 'utf8')]).toEqual([undefined, 'abcdefghij']);
  });

  it.each<[string, Reply, number, string]>([
    ['with the rest of the same version', part('5-9/10', '56789', ONE), 0, '0123456789'],
    ['but not with another version', NEW, 18, '01234'],
  ])('is what --retry does on standard output, %s', async (_, second, code, output) => {
    let received = false;
    const { url, seen } = await scripted(
      cut(ONE, () => received),
      second,
    );
    const program = startSidekick(['download', url, ...RETRY]);
    program.child.stdout.once('data', () => (received = true));
    const outcome = await program.finish();
    expect([outcome.code, outcome.stdout.toString(), seen.length]).toEqual([code, output, 2]);
  });

  it('is not needed to refuse a part that nobody asked for', async () => {
    const [{ url }, cwd] = [await scripted(part('0-4/10', '01234', ONE)), tempDir()];
    expect([(await sidekick(['download', url, '-o', 'copy', '-k'], { cwd })).code, readdirSync(cwd)]).toEqual([18, []]);
  });
});

describe('--retry', () => {
  const file = tempFile('file', 'hello');

  it('sends the whole file again, no sooner than Retry-After says', async () => {
    const { url, seen } = await scripted(
      { status: 429, headers: { 'retry-after': 1 }, body: 'no' },
      { status: 201, body: 'yes' },
    );
    const { code, stdout, stderr } = await sidekick(['upload', file, url, ...RETRY]);
    expect([code, stdout.toString(), seen.map(({ body }) => body)]).toEqual([0, 'yes', ['hello', 'hello']]);
    expect(stderr).toMatch(/^sidekick: \S+ answered 429; retry 1 of 2 in 1 s\n$/);
    expect(Number(seen[1]?.at) - Number(seen[0]?.at)).toBeGreaterThan(990);
  });

  it.each<[number, number, string, string[]]>([
    [3, 502, 'a PUT', [file]],
    [1, 404, 'a PUT', [file]],
    [1, 502, 'a POST', [file, '-X', 'POST']],
    [1, 503, 'a form', ['-F', `f=@${file}`]],
    [3, 429, 'a form', ['-F', `f=@${file}`]],
    [3, 503, 'a short standard input', ['-']],
  ])('makes %i attempts when %i answers %s', async (attempts, status, _, args) => {
    const { url, seen } = await scripted({ status });
    const { code } = await sidekick(['upload', ...args, url, ...RETRY], { input: 'hello' });
    expect([code, seen.length]).toEqual([22, attempts]);
  });

  it('sends a short standard input again, whole', async () => {
    const { url, seen } = await scripted({ status: 503 }, { status: 200 });
    const { code } = await sidekick(['upload', '-', url, ...RETRY], { input: 'hello' });
    expect([code, ...seen.map(({ body }) => body)]).toEqual([0, 'hello', 'hello']);
  });

  it('does not send again a standard input whose start it has let go', async () => {
    const { url, seen } = await scripted({ status: 503 });
    const { code } = await sidekick(['upload', '-', url, ...RETRY], { input: Buffer.alloc(12 * 2 ** 20) });
    expect([code, seen.length]).toEqual([22, 1]);
  });

  it('tries again with standard input that it has not read', async () => {
    const args = ['upload', '-', `https://127.0.0.1:${await closedPort()}/`, '--http3-only', ...RETRY];
    expect(await sidekick(args, { input: Buffer.alloc(3 * 2 ** 20) })).toMatchObject({
      code: 7,
      stderr: expect.stringMatching(/retry 2 of 2/),
    });
  });

  it('stops waiting at Ctrl-C', async () => {
    const { url } = await scripted({ status: 503, headers: { 'retry-after': 3000 } });
    const program = startSidekick(['download', url, ...RETRY]);
    await program.printed(/in 3000 s/);
    expect((await program.stop('SIGINT')).code).toBe(130);
  });
});

describe('-L', () => {
  it('sends the file on, and the credentials only to their own origin', async () => {
    const other = await scripted({ status: 201 });
    const home = await scripted(
      { status: 308, headers: { location: 'next' } },
      { status: 307, headers: { location: `${other.url}a/./b?c='` } },
    );
    const { code } = await sidekick(['upload', tempFile('file', 'hello'), home.url, '-kL', '-u', 'me:secret']);
    expect([
      code,
      ...[...home.seen, ...other.seen].map(({ path, authorization, body }) => [path, authorization, body]),
    ]).toEqual([
      0,
      ['/file', `Basic ${btoa('me:secret')}`, 'hello'],
      ['/next', `Basic ${btoa('me:secret')}`, 'hello'],
      ["/a/b?c='", undefined, 'hello'],
    ]);
  });

  it('gives up on a loop', async () => {
    const { url, seen } = await scripted({ status: 302, headers: { location: '/' } });
    expect([(await sidekick(['download', url, '-kL'])).code, seen.length]).toEqual([47, 21]);
  });
});
