/** A folder as a backup: updates, exclusions, files that fail, and the server's folders. */
import { execFileSync } from 'node:child_process';
import {
  appendFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join, posix, relative } from 'node:path';
import { text } from 'node:stream/consumers';
import { afterAll, beforeEach, describe, expect, it, vi } from 'vitest';
import type { Notice, Progress, Source, UploadOptions } from '../../packages/library/src/public.js';
import type { Reply } from '../../packages/server/src/types.js';
import { makeCertificate } from '../support/certificates.js';
import { cleanUp } from '../support/cleanup.js';
import { sidekick } from '../support/cli.js';
import { tempDir, tempFile } from '../support/files.js';
import { listen, openClient, serveFolder } from '../support/http3.js';
import { startNginx } from '../support/nginx.js';
import { scripted } from '../support/scripted.js';
import { listenTcp } from '../support/tcp.js';

afterAll(cleanUp);
afterAll(() => void vi.unstubAllEnvs());

let state: string;
beforeEach(() => {
  state = tempDir();
  vi.stubEnv('XDG_STATE_HOME', state);
});

/** A time that can be put back exactly. */
const LONG_AGO = 1_700_000_000;

/** Each file holds its own name. A name that ends in `/` is a folder. */
function treeOf(...names: string[]): string {
  const root = join(tempDir(), 'top');
  for (const name of names) {
    mkdirSync(name.endsWith('/') ? join(root, name) : dirname(join(root, name)), { recursive: true });
    if (!name.endsWith('/')) utimesSync(tempFile(name, name, root), LONG_AGO, LONG_AGO);
  }
  return root;
}

function filesIn(dir: string): string[] {
  const names = readdirSync(dir, { recursive: true, encoding: 'utf8' });
  return names.filter((name) => !name.startsWith('.sidekick') && statSync(join(dir, name)).isFile()).sort();
}

function rewrite(path: string): void {
  const { size, atime, mtime } = statSync(path);
  writeFileSync(path, '!'.repeat(size));
  utimesSync(path, atime, mtime);
}

/** Uploads what is in `root`, and gives the names of the files that were sent. */
async function send(root: string, url: string, options: UploadOptions = {}, source: Source = `${root}/.`) {
  const [sent, notices]: [string[], Notice[]] = [[], []];
  const result = await openClient({ insecure: true }).upload(source, url, {
    onFile: ({ file }) => sent.push(relative(root, file)),
    onNotice: (notice) => notices.push(notice),
    ...options,
  });
  return { result, sent: sent.sort(), notices };
}

describe('an update', () => {
  const update = { update: true };
  const journal = (): string => join(state, filesIn(state)[0] ?? '');

  it.each([{}, { resume: true }])('sends just what differs, on either side, with %j', async (options) => {
    const root = treeOf('same', 'sub/same', 'edited', 'deleted', 'replaced', 'cut');
    const { url, dir } = await serveFolder();
    await send(root, url, { update: true, ...options });
    rewrite(join(root, 'edited'));
    tempFile('new', '', root);
    rmSync(join(dir, 'deleted'));
    rewrite(join(dir, 'replaced'));
    tempFile('cut', 'c', dir);
    const { sent, result } = await send(root, url, { update: true, ...options });
    expect(sent).toEqual(['cut', 'deleted', 'edited', 'new', 'replaced']);
    expect(result).toMatchObject({ ok: true, offset: 12, files: { sent: 5, skipped: 2, failed: 0 } });
    for (const name of sent) expect(readFileSync(join(dir, name))).toEqual(readFileSync(join(root, name)));
  });

  it('notices a copy on nginx that is replaced as soon as the run has ended', async () => {
    const [root, { url, dir }] = [treeOf('a', 'b'), await startNginx()];
    await send(root, `${url}files/`, update);
    tempFile('b', '!', dir);
    expect((await send(root, `${url}files/`, update)).sent).toEqual(['b']);
  });

  it.each<[string, Reply, Reply, string[]]>([
    ['the same tag and length', { status: 201, headers: { etag: '"1"' } }, head('"1"', 1), []],
    ["another writer's tag", { status: 201, headers: { etag: '"1"' } }, head('"2"', 1), ['a']],
    ['another length', { status: 201, headers: { etag: '"1"' } }, head('"1"', 0), ['a']],
    ['an error page', { status: 201, headers: { etag: '"1"' } }, { ...head('"1"', 1), status: 404 }, ['a']],
    ['no validator', { status: 201 }, head(undefined, 1), ['a']],
    ['an old copy, after a refusal', { status: 403 }, head('"1"', 1), ['a']],
  ])('judges a HEAD with %s', async (_, put, reply, expected) => {
    const { url } = await listen(({ method, body }) => text(body).then(() => (method === 'PUT' ? put : reply)));
    const root = treeOf('a');
    await send(root, url, update);
    expect((await send(root, url, update)).sent).toEqual(expected);
  });

  function head(etag: string | undefined, length: number): Reply {
    return { status: 200, headers: { etag, 'content-length': length } };
  }

  it.each<[string, (lines: string) => string, number]>([
    ['is empty', () => '', 2],
    ['is cut short', (lines) => lines.slice(0, -20), 1],
    ['has noise in it', (lines) => `\0\xff${lines}\n1 x`, 0],
    ['is of another version', (lines) => lines.replace(/^1 /gm, '2 '), 2],
    ['has expired', (lines) => lines.replace(/\d+$/gm, (day) => `${Number(day) - 181}`), 2],
  ])('sends what it cannot vouch for if its journal %s', async (_, damage, count) => {
    const [root, { url }] = [treeOf('a', 'b'), await serveFolder()];
    await send(root, url, update);
    writeFileSync(journal(), damage(readFileSync(journal(), 'utf8')));
    expect((await send(root, url, update)).sent).toHaveLength(count);
    expect((await send(root, url, update)).sent).toEqual([]);
  });

  it('keeps one private journal, which runs share, and drops the lines that later ones replace', async () => {
    const [root, other, { url }] = [treeOf('secret'), treeOf('b'), await serveFolder()];
    await Promise.all([root, other].map((each) => send(each, url, update)));
    const lines = readFileSync(journal(), 'utf8');
    if (process.platform !== 'win32') expect(statSync(journal()).mode & 0o077).toBe(0);
    appendFileSync(journal(), lines.repeat(5));
    for (const each of [root, other]) expect((await send(each, url, update)).sent).toEqual([]);
    expect(readFileSync(journal(), 'utf8')).toBe(lines.trim());
    expect(lines).not.toMatch(/secret/);
  });

  it('warns once, and uploads, if it can keep no journal', async () => {
    vi.stubEnv('XDG_STATE_HOME', tempFile('file', ''));
    const { sent, notices } = await send(treeOf('a', 'b'), (await serveFolder()).url, update);
    expect([sent, notices]).toMatchObject([['a', 'b'], [{ code: 'no-record' }]]);
  });

  it('waits for a file that is locked, and says until when', async () => {
    const { url } = await scripted({ status: 423 }, { status: 201, headers: { etag: '"1"' } });
    const { result, notices } = await send(treeOf('a'), url, { update: true, retryDelayMs: 0 });
    expect([result.ok, notices]).toMatchObject([true, [{ code: 'retry', retryAt: expect.any(Date) }]]);
  });
});

describe('what is sent', () => {
  const NAMES = ['.env', 'a.log', 'build/x', 'cafe\u0301', 'keep.log', 'src/.env', 'src/build', 'src/raw/y'];

  it.each<[string[], string[]]>([
    [['.env'], ['.env', 'src/.env']],
    [['/.env'], ['.env']],
    [['./.env'], ['.env']],
    [['build/'], ['build/x']],
    [['*.log', '!keep.log'], ['a.log']],
    [['src/raw'], ['src/raw/y']],
    [['ROOT/src/raw'], ['src/raw/y']],
    [['caf\u00e9'], ['cafe\u0301']],
    [['*.LOG', 'top', '# a.log'], []],
  ])('under the patterns %j lacks %j', async (patterns, lacking) => {
    const root = treeOf(...NAMES);
    const exclude = patterns.map((pattern) => pattern.replace('ROOT', root));
    const { url, seen } = await scripted();
    const { notices } = await send(root, url, { exclude, dryRun: true }, root);
    expect(notices.map(({ file = '' }) => relative(root, file))).toEqual(NAMES.filter((n) => !lacking.includes(n)));
    expect(seen).toEqual([]);
  });

  it('lacks the named paths that a pattern matches, as when a shell has expanded a star', async () => {
    const root = treeOf('a/x', 'b/x', 'c', 'd');
    const [paths, exclude] = [['a', 'b', 'c', 'd'].map((name) => join(root, name)), ['a/', `${root}/c`]];
    expect((await send(root, (await serveFolder()).url, { exclude }, paths)).sent).toEqual(['b/x', 'd']);
  });

  it('may be a list that keeps its paths, and pass a filter', async () => {
    const [root, { url, dir }] = [treeOf('a/x', 'b/x', 'b/y', 'c/d/x', 'e'), await serveFolder()];
    const filter = async (path: string) => path !== 'c/d';
    await send(root, url, { base: root, filter }, ['a/x', join(root, 'b/x'), 'c']);
    expect(filesIn(dir)).toEqual(['a/x', 'b/x']);
    await expect(send(root, url, { base: root }, ['../x'])).rejects.toThrow('../x is not inside');
    await expect(send(root, url, { base: root }, ['b', 'e', 'b/y'])).rejects.toThrow('two files are named b/y');
    await expect(send(root, url, { exclude: ['*'] })).rejects.toThrow(/no file in .* that is not excluded/);
  });

  it('is listed by --dry-run, with patterns from a file that Windows saved', async () => {
    const root = treeOf('.env', 'a\x1b[2J', 'b.tmp', 'c.tmp', 'd');
    const patterns = tempFile('patterns', Buffer.from('\ufeff.env \r\n# d\r\n  *.tmp\r\n', 'utf16le'));
    const args = ['upload', 'top', (await scripted()).url, '--dry-run', '--exclude-from', patterns, '--exclude', '!c*'];
    const { code, stdout } = await sidekick(args, { cwd: dirname(root) });
    expect([code, stdout.toString()]).toEqual([0, 'top/a?[2J\ntop/c.tmp\ntop/d\n']);
  });

  it('is counted in the progress', async () => {
    const progress: Progress[] = [];
    await send(treeOf('a', 'b/c'), (await serveFolder()).url, { onProgress: (now) => progress.push(now) });
    expect(progress.at(-1)).toMatchObject({ bytes: 4, total: 4, files: { done: 2, total: 2 } });
  });
});

describe.skipIf(process.platform === 'win32')('a file fails alone', () => {
  it.each([{}, { resume: true }])('if it vanishes, grows or becomes a pipe, with %j', async (options) => {
    const root = treeOf('a', 'gone', 'grows', 'pipe', 'void', 'z');
    for (const name of ['empty', 'void']) tempFile(name, '', root);
    const { url, dir } = await serveFolder();
    // The filter is asked once a file has been seen, and before it is read.
    const filter = (name: string): boolean => {
      const path = join(root, name);
      if (['gone', 'pipe', 'void'].includes(name)) rmSync(path);
      if (['pipe', 'void'].includes(name)) execFileSync('mkfifo', [path]);
      if (name === 'grows') appendFileSync(path, 'more');
      return true;
    };
    const failed: string[] = [];
    const onNotice = ({ code, file = '' }: Notice) => code === 'file-failed' && failed.push(relative(root, file));
    // By then it has been found empty, and waits for its turn.
    const onFile = () => tempFile('empty', 'more', root);
    await expect(send(root, url, { ...options, filter, onNotice, onFile, parallelMax: 1 })).rejects.toMatchObject({
      code: 'ERR_READ',
    });
    expect([failed.sort(), filesIn(dir)]).toEqual([
      ['empty', 'gone', 'grows', 'pipe', 'void'],
      ['a', 'z'],
    ]);
  });

  it.runIf(process.platform === 'linux')('if its name, read as Latin-1, would replace another file', async () => {
    const [root, { url, dir }] = [treeOf('\u00e9'), await serveFolder()];
    writeFileSync(Buffer.from(`${root}/\u00e9`, 'latin1'), 'other');
    await expect(send(root, url)).rejects.toThrow('reads the same as another');
    expect(readFileSync(join(dir, '\u00e9'), 'utf8')).toBe('\u00e9');
  });

  it('if the server cuts its request short, as does a folder', async () => {
    const stored: string[] = [];
    const { url } = await listenTcp('h2', makeCertificate(), (request, response) => {
      if (request.url?.includes('bad')) return request.stream.destroy(new Error('no'));
      stored.push(request.url ?? '');
      return request.resume().on('end', () => response.end());
    });
    const cwd = treeOf('a', 'bad', 'bad2/', 'z');
    const { code, stderr } = await sidekick(['upload', '.', url, '-k', '--parallel-max', '1'], { cwd });
    expect([code, stored, stderr]).toEqual([18, ['/a', '/z'], expect.stringContaining('cannot send bad: ')]);
  });

  it('if it cannot be resumed', async () => {
    const [root, { url, dir }] = [treeOf('z'), await serveFolder()];
    const sending = send(root, url, { resume: true }, ['/dev/null', join(root, 'z')]);
    await expect(sending).rejects.toMatchObject({ code: 'ERR_INVALID_ARGUMENT' });
    expect(filesIn(dir)).toEqual(['z']);
  });

  it('and the command names it, and exits with 26', async () => {
    const [cwd, { url, dir }] = [treeOf('a'), await serveFolder()];
    const { code, stderr } = await sidekick(['upload', 'x', 'a', 'y', url, '-k'], { cwd });
    expect([code, filesIn(dir)]).toEqual([26, ['a']]);
    expect(stderr).toMatch(
      /^sidekick: cannot read x: .*\nsidekick: cannot read y: .*\nsidekick: 2 files could not.*\n$/,
    );
  });
});

describe("the server's folders", () => {
  it.each([409, 404, 500])('are made when a PUT gets %i, each once', async (status) => {
    const [folders, made, stored]: [Set<string>, string[], string[]] = [new Set(['/']), [], []];
    const { url } = await listen(async ({ method, path, body }) => {
      await text(body);
      if (method === 'PROPFIND') return folders.has(path) ? { status: 207, body: '<D:collection/>' } : { status: 404 };
      if (!folders.has(posix.join(posix.dirname(path), '/'))) return { status: method === 'PUT' ? status : 409 };
      if (folders.has(path)) return { status: 405 };
      (method === 'PUT' ? stored : made).push(path);
      if (method === 'MKCOL') folders.add(path);
      return { status: 201 };
    });
    const root = treeOf('a/b/1', 'a/b/2', 'a/empty/');
    for (let run = 0; run < 2; run++)
      expect(await send(root, `${url}in/`)).toMatchObject({ result: { ok: true }, notices: [] });
    expect([made.sort(), stored.length]).toEqual([['/in/', '/in/a/', '/in/a/b/', '/in/a/empty/'], 4]);
  });

  it('include an empty one at serve, and that is reported where the server makes none', async () => {
    const [root, { url, dir }] = [treeOf('a', 'b/empty/'), await serveFolder()];
    expect([(await send(root, url)).notices, existsSync(join(dir, 'b/empty'))]).toEqual([[], true]);
    const plain = await listen(({ method, body }) => text(body).then(() => ({ status: method === 'PUT' ? 201 : 405 })));
    expect((await send(root, plain.url)).notices).toMatchObject([{ code: 'left-out', file: join(root, 'b/empty') }]);
  });
});

describe('tus', () => {
  it('tries a later file again, as the server has answered for an earlier one', async () => {
    const created = { status: 201, headers: { location: '/1', 'tus-resumable': '1.0.0' } };
    const taken = { status: 204, headers: { 'upload-offset': 1 } };
    const { url } = await scripted(created, taken, { status: 502 }, created, taken);
    const { result } = await send(treeOf('a', 'b'), url, { resume: true, parallelMax: 1, retryDelayMs: 0 });
    expect(result.files).toEqual({ sent: 2, skipped: 0, failed: 0 });
  });

  it('keeps the files apart at serve, though the endpoint has no final slash', async () => {
    const { url, dir } = await serveFolder();
    await send(treeOf('a', 'b'), `${url}in`, { resume: true });
    expect(filesIn(dir)).toEqual(['in/a', 'in/b']);
  });

  it.each<[number, number | undefined, number[], boolean]>([
    [40_000, undefined, [100_000, 65_536, 32_768, 32_768, 32_768, 1696], true],
    [40_000, 40_000, [40_000, 40_000, 20_000], true],
    [10, 30_000, [30_000, 16_384], false],
  ])('behind a limit of %i bytes, with a chunkSize of %s, sends %j', async (limit, chunkSize, expected, ok) => {
    const root = treeOf('a');
    const content = Array.from({ length: 20_000 }, (_, i) => String(i).padStart(5)).join('');
    tempFile('a', content, root);
    const lengths: number[] = [];
    let stored = '';
    const { url } = await listen(async ({ method, path, headers, body }) => {
      if (path === '/files') return { status: 201, headers: { location: '/1', 'tus-resumable': '1.0.0' } };
      if (path !== '/1') return { status: 404 };
      if (method === 'PATCH') lengths.push(Number(headers['content-length']));
      if (Number(headers['content-length']) > limit) return { status: 413 };
      stored += await text(body);
      return { status: 204, headers: { 'upload-offset': stored.length, 'upload-length': content.length } };
    });
    const { result } = await send(root, `${url}files`, { resume: true, chunkSize });
    expect([lengths, result.ok, stored === content]).toEqual([expected, ok, ok]);
    if (ok) expect(result).toMatchObject({ bytes: 100_000, offset: 0 });
  });
});
