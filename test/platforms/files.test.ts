/** Files on Windows and macOS. On Windows the system is the real one. Elsewhere its rules are put over Linux's. */
import { closeSync, mkdirSync, openSync, readdirSync, readFileSync } from 'node:fs';
import { open, realpath } from 'node:fs/promises';
import { join, sep } from 'node:path';
import { afterAll, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { outputFile } from '../../packages/cli/src/response.js';
import { sourceOf } from '../../packages/cli/src/sources.js';
import { ResumableFile } from '../../packages/client/src/body/resumable-file.js';
import { matcherOf } from '../../packages/client/src/transfer/exclude.js';
import { StateStore } from '../../packages/client/src/transfer/state.js';
import { systemPath } from '../../packages/io/src/index.js';
import { download, serve, upload } from '../../packages/library/src/public.js';
import { checkNames } from '../../packages/server/src/file-store.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { sidekick } from '../support/cli.js';
import { tempDir, tempFile } from '../support/files.js';
import { ON_WINDOWS, pretend } from './system.js';

/** libuv's flag for an open that shares nothing, as Office's does. Without it, an open shares everything. */
const UV_FS_O_EXLOCK = 0x1000_0000;

const { held, checkRename, checkOpen } = vi.hoisted(() => {
  const held = new Map<string, 'shared' | 'exclusive'>();
  const refuse = (code: string) => {
    throw Object.assign(new Error(code), { code });
  };
  const checkOpen = (path: string) => held.get(path) === 'exclusive' && refuse('EBUSY');
  const checkRename = (from: string, to: string) => {
    checkOpen(from);
    if (held.has(to)) refuse('EPERM');
    held.delete(from);
  };
  return { held, checkRename, checkOpen };
});

vi.mock('node:fs', async (original) => {
  const fs = await original();
  return { ...fs, renameSync: (from, to) => checkRename(from, to) ?? fs.renameSync(from, to) };
});
vi.mock('node:fs/promises', async (original) => {
  const fs = await original();
  return {
    ...fs,
    realpath: vi.fn(fs.realpath),
    rename: async (from, to) => checkRename(from, to) ?? fs.rename(from, to),
    open: async (path, ...rest) => checkOpen(path) || fs.open(path, ...rest),
  };
});

/** Opens the file as another program would. Returns the way to close it. */
function hold(path: string, how: 'shared' | 'exclusive'): () => void {
  let fd = ON_WINDOWS ? openSync(path, how === 'shared' ? 'r' : UV_FS_O_EXLOCK) : undefined;
  if (!ON_WINDOWS) held.set(path, how);
  const close = () => {
    held.delete(path);
    if (fd !== undefined) closeSync(fd);
    fd = undefined;
  };
  onTestFinished(close);
  return close;
}

const contentsOf = (dir: string) =>
  Object.fromEntries(readdirSync(dir).map((name) => [name, readFileSync(join(dir, name), 'utf8')]));
const insecure = true;

async function serving(name: string, text: string) {
  const dir = tempDir();
  const path = tempFile(name, text, dir);
  const server = await serve({ dir, listen: '127.0.0.1:0' });
  onCleanUp(() => server.close());
  return { dir, path, root: server.url, url: server.url + name };
}

afterAll(cleanUp);

describe('on Windows', () => {
  beforeEach(() => {
    pretend('win32');
    vi.stubEnv('XDG_STATE_HOME', tempDir());
  });

  describe('a file that another program has open', () => {
    it.each([
      ['shares it', 'shared'],
      ['lets go a moment later', 'exclusive'],
    ] as const)('is replaced by a download and by a PUT, if that program %s', async (_, how) => {
      const holdBriefly = (path: string) => setTimeout(hold(path, how), how === 'shared' ? 2 ** 30 : 400).unref();
      const { dir, path, url } = await serving('a.txt', 'old');
      holdBriefly(path);
      expect((await upload(Buffer.from('new'), url, { insecure })).status).toBe(200);
      const local = tempFile('a.txt', 'old');
      holdBriefly(local);
      await download(url, local, { insecure });
      expect([readFileSync(join(dir, 'a.txt'), 'utf8'), readFileSync(local, 'utf8')]).toEqual(['new', 'new']);
    });

    it('loses no download, and gets 423 from the server, if that program keeps it to itself', async () => {
      const [source, locked] = [await serving('a.txt', 'new'), await serving('a.txt', 'old')];
      const [plain, continued] = [tempDir(), tempDir()];
      const paths = [tempFile('a.txt', 'old', plain), tempFile('a.txt', 'old', continued), locked.path];
      const closes = paths.map((path) => hold(path, 'exclusive'));
      const again = () => download(source.url, paths[1], { insecure, resume: true });
      const [first, second, put, get] = await Promise.all([
        download(source.url, paths[0], { insecure }).catch((error) => error),
        again().catch((error) => error),
        upload(Buffer.from('new'), locked.url, { insecure }),
        download(locked.url, join(tempDir(), 'a.txt'), { insecure }),
      ]);
      for (const close of closes) close();

      const [, kept] = /: another program has it open; the download is kept as .*(a\.\w{8}\.txt)$/.exec(first.message);
      expect([first.code, contentsOf(plain)]).toEqual(['ERR_WRITE', { 'a.txt': 'old', [kept]: 'new' }]);
      expect(second.message).toContain(`kept as ${paths[1]}.sidekick-part`);
      expect([(await again()).offset, contentsOf(continued)]).toEqual([2, { 'a.txt': 'new' }]);
      expect([put.status, get.status, contentsOf(locked.dir)]).toEqual([423, 423, { 'a.txt': 'old' }]);
    });
  });

  it.each([
    ['NUL', '\\\\.\\NUL'],
    ['nul:', '\\\\.\\nul'],
    ['out\\CON', '\\\\.\\CON'],
    ['C:\\dir\\..\\null.txt', 'C:\\dir\\..\\null.txt'],
    ['\\\\server\\share\\a.txt', '\\\\server\\share\\a.txt'],
    ['\\\\?\\C:\\odd.', '\\\\?\\C:\\odd.'],
  ])('%s is opened as %s', (typed, opened) => {
    expect(systemPath(typed)).toBe(opened);
  });

  it.each([
    ['a:b.txt', 'Windows takes a: for a drive, and has none'],
    ['ab:c.txt', 'Windows allows no ":" in a name'],
    ['what?.txt', 'Windows allows no "?" in a name'],
    ['a|b/c.txt', 'Windows allows no "|" in a name'],
    ['end.', 'Windows allows no dot or space at the end of a name'],
    ['aux.tar.gz', 'Windows keeps the name aux for a device'],
  ])('a download to %s is refused before it connects', async (path, why) => {
    for (const resume of [false, true]) {
      await expect(download('https://127.0.0.1:1/', path, { resume })).rejects.toThrow(`cannot write ${path}: ${why}`);
    }
  });

  it('a download replaces a file on a drive whose files the system cannot name', async () => {
    const [{ url }, local] = [await serving('a.txt', 'new'), tempFile('a.txt', 'old')];
    const real = vi.mocked(realpath).getMockImplementation();
    onTestFinished(() => void vi.mocked(realpath).mockReset());
    vi.mocked(realpath).mockImplementation((path) =>
      local.startsWith(path) ? Promise.reject(new Error('EISDIR')) : real(path),
    );
    await download(url, local, { insecure });
    expect(readFileSync(local, 'utf8')).toBe('new');
  });

  it('the server says which rule a name breaks', async () => {
    const { root } = await serving('a.txt', '');
    for (const name of ['a:b.txt', 'what?.txt', 'nul', 'end ']) {
      const { status, body } = await upload(Buffer.from('x'), root + encodeURIComponent(name), { insecure });
      expect([status, String(body)]).toEqual([400, expect.stringMatching(/^Windows /)]);
    }
  });

  it.each([
    ['c:evil.txt', 'c_evil.txt'],
    ['nul', '_nul'],
    ['a*b.', 'a_b_'],
  ])('-O saves %s as %s', (name, saved) => {
    expect(outputFile({ remoteName: true }, `https://example.com/${name}?q`)).toBe(saved);
  });

  it.runIf(ON_WINDOWS)('NUL is no file to any option (needs the real device)', async () => {
    const { url } = await serving('a.txt', 'text');
    const cwd = tempDir();
    for (const args of [['download'], ['curl', '--http3-only', '-D', 'nul', '-c', 'NUL']]) {
      const { code, stdout, stderr } = await sidekick([...args, url, '-k', '-o', 'NUL'], { cwd });
      expect([code, String(stdout), stderr, readdirSync(cwd)]).toEqual([0, '', '', []]);
    }
  });

  it.each([
    ['tree/*.txt', ['tree/B.TXT', 'tree/a[1].txt']],
    ['tree/a[1].???', ['tree/a[1].txt']],
    ['t*e/*/*.*', ['tree/sub/c.txt', 'tree/sub/no-dot']],
    ['tree/*/c.txt', ['tree/sub/c.txt']],
    ['tree/sub', ['tree/sub']],
    ['tree/*.jpg', 'no file matches'],
  ])('upload %s sends %j', async (pattern, expected) => {
    const dir = tempDir();
    mkdirSync(join(dir, 'tree', 'sub'), { recursive: true });
    for (const name of ['a[1].txt', 'B.TXT', 'a.txt2', 'sub/c.txt', 'sub/no-dot']) tempFile(`tree/${name}`, '', dir);
    const found = sourceOf([join(dir, pattern)]).then(({ roots }) => roots.map(({ path }) => String(path)));
    if (typeof expected === 'string') await expect(found).rejects.toThrow(expected);
    else expect(await found).toEqual(expected.map((name) => join(dir, name)));
  });

  it.each([
    ['.\\photos\\raw\\', '.\\photos\\'],
    ['photos\\raw', 'photos'],
    ['raw\\*', 'C:\\photos'],
  ])('--exclude %s applies within %s', (pattern, folder) => {
    const excludes = matcherOf([pattern], 'photos', folder);
    expect([excludes('photos/raw/a.cr2', false), excludes('photos/a.jpg', false)]).toEqual([true, false]);
  });
});

it('a path that ends in a separator names a folder', async () => {
  await expect(download('https://127.0.0.1:1/', join(tempDir(), 'new') + sep)).rejects.toThrow('it is a folder');
});

describe('on macOS', () => {
  it.each(['.ſidekick-uploads', '.side\u200ckick-uploads', '.ſidekick-0123456789abcdef.part'])(
    'the server hides %s, which is one of its own names there',
    (name) => expect(() => checkNames([name])).toThrow('not allowed'),
  );

  it('a download continues on a FAT disk, where a file gets its inode number with its first byte', async () => {
    const path = join(tempDir(), 'a.txt');
    const probe = await open(tempFile('probe', ''));
    const { stat } = Object.getPrototypeOf(probe);
    await probe.close();
    const spy = vi.spyOn(Object.getPrototypeOf(probe), 'stat').mockImplementation(async function () {
      const stats = await stat.call(this);
      return Object.assign(stats, stats.size === 0 && { ino: 999_999_999 });
    });
    onTestFinished(() => spy.mockRestore());
    const state = new StateStore(undefined, tempDir());
    const start = () => ResumableFile.open(path, new URL('https://example.com/a.txt'), state);
    const first = await start();
    await first.restart({ validator: '"1"', resource: 'a', size: 4 });
    await first.write([Buffer.from('ab')]);
    await first.discard();
    const second = await start();
    expect(second.size).toBe(2);
    await second.write([Buffer.from('cd')]);
    await second.commit();
    expect(readFileSync(path, 'utf8')).toBe('abcd');
  });
});
