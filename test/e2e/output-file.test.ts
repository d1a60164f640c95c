/** What `-o` does to a file that exists. Each outcome is curl's, except that a failure leaves the old contents. */
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import {
  chmodSync,
  chownSync,
  closeSync,
  linkSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
} from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, it } from 'vitest';
import { cleanUp } from '../support/cleanup.js';
import { CLI, jsonOf, ROOT, startServe } from '../support/cli.js';
import { MIB, randomFile, sha256, tempDir, tempFile } from '../support/files.js';
import { listen, openClient } from '../support/http3.js';
import { noNamespaces } from '../support/namespaces.js';
import { Program } from '../support/program.js';
import { scripted } from '../support/scripted.js';

afterAll(cleanUp);

const OTHER_USER = 12345;
/** Root without its capabilities is bound by permissions. */
const UNPRIVILEGED = ['setpriv', '--bounding-set=-all', '--inh-caps=-all'];
const BODY = randomBytes(MIB + 1).toString('hex');

function stage(name = 'file', old = 'old') {
  const dir = tempDir();
  const env = { TMPDIR: tempDir(), XDG_STATE_HOME: tempDir(), NODE_DISABLE_COMPILE_CACHE: '1' };
  const path = tempFile(name, old, dir);
  const start = (prefix: string[], url: string, flags: string[]): Program => {
    const [command = '', ...args] = [...prefix, process.execPath, CLI, 'download', url, '-k', '-o', path, ...flags];
    return new Program(command, args, { env });
  };
  const parts = () => [dir, env.TMPDIR].flatMap((at) => readdirSync(at).map((found) => join(at, found)));
  return { dir, path, start, others: () => parts().filter((found) => found !== path) };
}

const afterShell = (script: string): string[] => ['unshare', '--mount', 'sh', '-ec', `${script}; exec "$@"`, 'sh'];

function attributesOf(path: string) {
  const { uid, gid, mode } = statSync(path);
  return { uid, gid, mode };
}

describe.skipIf(noNamespaces())('an output file', () => {
  describe.each([[[]], [['--continue']]])('with the flags %j', (flags: string[]) => {
    const serve = async () => (await listen(() => ({ status: 200, body: BODY }))).url;

    /** `prepare` returns the command to run under, if any. */
    it.each<[string, (path: string, dir: string) => string[]]>([
      ['has a mode that the umask would change', (path) => afterShell(`chmod 666 ${path}; umask 077`)],
      ["is another user's", (path) => afterShell(`chown ${OTHER_USER}:${OTHER_USER} ${path}`)],
      ['is set-group-ID', (path) => afterShell(`chmod 2755 ${path}`)],
      ['is in a set-group-ID folder', (_, dir) => afterShell(`chgrp ${OTHER_USER} ${dir}; chmod g+s ${dir}`)],
      ['is in a read-only folder', (_, dir) => [...afterShell(`chmod 555 ${dir}`), ...UNPRIVILEGED]],
      [
        'cannot be given back to its owner',
        (path) => [...afterShell(`chown ${OTHER_USER} ${path}; chmod 666 ${path}`), ...UNPRIVILEGED],
      ],
      [
        "is in another user's sticky folder",
        (path, dir) => [
          ...afterShell(`chown ${OTHER_USER} ${path} ${dir}; chmod 666 ${path}; chmod 1777 ${dir}`),
          ...UNPRIVILEGED,
        ],
      ],
    ])('keeps its owner and mode when it %s', async (_, prepare) => {
      const { path, dir, start, others } = stage();
      const prefix = prepare(path, dir);
      execFileSync(prefix[0] ?? '', [...prefix.slice(1), 'true']);
      const before = attributesOf(path);
      expect(await start(prefix, await serve(), flags).finish()).toMatchObject({ code: 0, stderr: '' });
      expect([sha256(readFileSync(path)), attributesOf(path), others()]).toEqual([sha256(BODY), before, []]);
    });

    it.each([
      ['', () => 'true'],
      [' in a read-only mount', (dir: string) => `mount --bind -o ro ${dir} ${dir}`],
    ])('may be bind-mounted%s', async (_, first) => {
      const [{ path, dir, start, others }, real] = [stage(), tempFile('real', 'old')];
      const { code } = await start(
        afterShell(`${first(dir)}; mount --bind ${real} ${path}`),
        await serve(),
        flags,
      ).finish();
      expect([code, sha256(readFileSync(real)), others()]).toEqual([0, sha256(BODY), []]);
    });

    it('has the new contents under its other names, though the old were longer', async () => {
      const [{ path, start }, link] = [stage('file', 'x'.repeat(3 * MIB)), join(tempDir(), 'link')];
      linkSync(path, link);
      const { code } = await start([], await serve(), flags).finish();
      expect([code, sha256(readFileSync(link))]).toEqual([0, sha256(BODY)]);
    });

    it('may have a name of 255 bytes', async () => {
      const { path, start, others } = stage(`${'é'.repeat(127)}x`);
      const { code } = await start([], await serve(), flags).finish();
      expect([code, sha256(readFileSync(path)), others()]).toEqual([0, sha256(BODY), []]);
    });

    it('is refused if it is read-only', async () => {
      const { path, start, others } = stage();
      chmodSync(path, 0o444);
      const { code } = await start(UNPRIVILEGED, await serve(), flags).finish();
      expect([code, sha256(readFileSync(path)), others()]).toEqual([23, sha256('old'), []]);
    });

    it('keeps its old contents if its disk fills during the copy', async () => {
      const [{ path, start }, disk, kept] = [stage(), tempDir(), join(tempDir(), 'kept')];
      const script = `mount -t tmpfs -o size=1m none ${disk}; printf old > ${disk}/real; mount --bind ${disk}/real ${path}
        "$@" || status=$?; cp ${path} ${kept}; exit $status`;
      const { code, stderr } = await start(afterShell(script), await serve(), flags).finish();
      expect([code, stderr, readFileSync(kept, 'utf8')]).toEqual([23, expect.stringMatching(/no space/), 'old']);
    });
  });

  it.each([
    ['continues from a part in the temporary folder', 0, 206],
    ["starts again if that part is another user's", OTHER_USER, 200],
  ])('in a read-only folder %s', async (_, owner, status) => {
    const [{ path, dir, start, others }, server] = [stage(), await startServe()];
    const file = randomFile(3 * MIB, server.dir);
    const run = (...flags: string[]) => start(UNPRIVILEGED, server.url + file.name, ['--continue', ...flags]);
    chmodSync(dir, 0o555);
    const first = run('--limit-rate', '10K');
    const part = await first.until('some is written', () => others().find((found) => statSync(found).size > 0));
    await first.stop();
    expect([readFileSync(path, 'utf8'), statSync(part).mode & 0o777]).toEqual(['old', 0o600]);
    chownSync(part, owner, 0);
    chmodSync(part, 0o666);
    expect(jsonOf(await run('--json').finish())).toMatchObject({ status });
    expect([sha256(readFileSync(path)), others()]).toEqual([file.sha256, []]);
  });
});

it.runIf(process.platform === 'linux')('writes to a descriptor under /proc whose file has no name', async () => {
  const [path, { url }] = [tempFile('unnamed', ''), await scripted({ status: 200, body: 'new' })];
  const fd = openSync(path, 'r+');
  rmSync(path);
  await openClient().download(url, `/proc/self/fd/${fd}`);
  expect(readFileSync(fd, 'utf8')).toBe('new');
  closeSync(fd);
});

it.runIf(process.platform === 'linux')('refuses a name that is not UTF-8, and writes no other', async () => {
  const [cwd, { url }] = [tempDir(), await scripted({ status: 200, body: 'new' })];
  const args = ['-c', `"$@" -o "$(printf '\\351')"`, 'sh', process.execPath, CLI, 'download', url, '-k'];
  expect([(await new Program('sh', args, { cwd }).finish()).code, readdirSync(cwd)]).toEqual([23, []]);
});

it.skipIf(process.platform === 'win32')('writes a new file whose path has `..` after a link', async () => {
  const [here, there, { url }] = [tempDir(), tempDir(), await scripted({ status: 200, body: 'new' })];
  mkdirSync(join(there, 'in'));
  symlinkSync(join(there, 'in'), join(here, 'link'));
  await openClient().download(url, `${here}/link/../in/file`);
  expect(readFileSync(join(there, 'in/file'), 'utf8')).toBe('new');
});

it('finishes a copy in place when the process exits in the middle of it', async () => {
  const [dir, source] = [tempDir(), randomFile(8 * MIB)];
  const path = tempFile('file', 'old', dir);
  mkdirSync(join(dir, 'stage'));
  const script = `
    import { readFileSync, statSync } from 'node:fs';
    import { PartialFile } from ${JSON.stringify(`${ROOT}dist/io/src/index.js`)};
    const partial = await PartialFile.create('stage');
    await partial.write([readFileSync(process.argv[1])]);
    const watch = () => (statSync('file').size > 3 ? process.exit(7) : setImmediate(watch));
    watch();
    await partial.replaceContentsOf('file');
    process.exit(0);`;
  const { code } = await new Program(process.execPath, ['--input-type=module', '-e', script, source.path], {
    cwd: dir,
  }).finish();
  expect([code, sha256(readFileSync(path)), readdirSync(join(dir, 'stage'))]).toEqual([7, source.sha256, []]);
});
