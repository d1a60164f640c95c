/** How a transfer ends, or does not: signals, closed terminals and blocked threads. */
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, it } from 'vitest';
import { Deferred } from '../../packages/io/src/deferred.js';
import { cleanUp } from '../support/cleanup.js';
import { CLI, startSidekick } from '../support/cli.js';
import { tempDir, tempFile } from '../support/files.js';
import { listen } from '../support/http3.js';
import { Namespace, noNamespaces } from '../support/namespaces.js';
import { missing, Program, requireProgram, until } from '../support/program.js';

afterAll(cleanUp);

/** As a shell reports it. */
async function exitCodeOf({ child, outcome }: Program): Promise<number | null> {
  const { code } = await outcome;
  return child.signalCode ? 128 + constants.signals[child.signalCode] : code;
}

async function interrupt(program: Program): Promise<unknown[]> {
  const { stderr } = await program.stop('SIGINT');
  return [await exitCodeOf(program), stderr];
}

/** A download that stops halfway until it is released. */
async function halfway() {
  const [dir, rest] = [tempDir(), new Deferred<void>()];
  async function* body(): AsyncGenerator<Uint8Array> {
    yield Buffer.from('01234');
    await rest.promise;
    yield Buffer.from('56789');
  }
  const { url } = await listen(() => ({ status: 200, body }));
  return {
    dir,
    args: ['download', url, '-k', '-o', join(dir, 'file')],
    begun: () => until('the part file', () => readdirSync(dir).length > 0),
    release: () => rest.resolve(),
  };
}

describe.skipIf(process.platform !== 'linux')('a download to a file', () => {
  it('outlives SIGHUP under nohup', async () => {
    const { dir, args, begun, release } = await halfway();
    const program = new Program('nohup', [process.execPath, CLI, ...args]);
    await begun();
    program.child.kill('SIGHUP');
    release();
    expect(await program.outcome).toMatchObject({ code: 0 });
    expect(readFileSync(join(dir, 'file'), 'utf8')).toBe('0123456789');
  });

  it.each<[NodeJS.Signals[], number[]]>([
    [['SIGINT'], [130]],
    [['SIGQUIT'], [131]],
    [['SIGALRM'], [142]],
    [
      ['SIGINT', 'SIGTERM'],
      [130, 143],
    ],
  ])('leaves nothing after %j', async (signals, codes) => {
    const { dir, args, begun } = await halfway();
    const program = startSidekick(args, { cwd: tempDir(), env: { SIDEKICK_PORTABLE: '1' } });
    await begun();
    for (const signal of signals) program.child.kill(signal);
    expect(codes).toContain(await exitCodeOf(program));
    expect(readdirSync(dir)).toEqual([]);
  });

  it.each(['process.exit(1)', 'throw new Error("oops")'])('leaves nothing after %s', async (statement) => {
    const { dir, args, begun } = await halfway();
    const hook = tempFile('hook.cjs', `process.on('SIGUSR2', () => { ${statement} })`);
    const program = new Program(process.execPath, ['-r', hook, CLI, ...args]);
    await begun();
    expect([(await program.stop('SIGUSR2')).code, readdirSync(dir)]).toEqual([1, []]);
  });

  describe.skipIf(missing('script'))('whose terminal closes', () => {
    /** Resolves to the command's exit code. The shell outlives the terminal, and runs `onHangUp`. */
    async function closeTerminal({ args, begun, release }: Awaited<ReturnType<typeof halfway>>, onHangUp: string) {
      const cwd = tempDir();
      const job = `${[process.execPath, CLI, ...args].join(' ')} -v &`;
      const shell = `trap : HUP; ${job} wait $!; ${onHangUp}; : > closed; wait $!; echo $? > new; mv new code`;
      const terminal = new Program('script', ['-qc', shell, '/dev/null'], { cwd, env: { SHELL: '/bin/sh' } });
      await begun();
      await terminal.stop('SIGKILL');
      await until('the hang-up', () => existsSync(join(cwd, 'closed')));
      if (onHangUp === ':') release();
      await until('the exit code', () => existsSync(join(cwd, 'code')));
      return Number(readFileSync(join(cwd, 'code'), 'utf8'));
    }

    it('ends at the SIGHUP, and leaves nothing', async () => {
      const download = await halfway();
      expect([await closeTerminal(download, 'kill -HUP $!'), readdirSync(download.dir)]).toEqual([129, []]);
    });

    it('finishes if it gets no SIGHUP', async () => {
      const download = await halfway();
      expect([await closeTerminal(download, ':'), readdirSync(download.dir)]).toEqual([0, ['file']]);
    });
  });
});

const SILENT_NAME_SERVER = `require('node:dgram').createSocket('udp4')
  .on('message', () => console.error('asked')).bind(53, '127.0.0.1', () => console.error('listening'))`;

/** Nothing here ever unblocks, so a command that waited would reach the test's timeout. */
describe.skipIf(noNamespaces()).each([
  ['the fast path', process.execPath, '0'],
  ['the portable path', process.execPath, '1'],
  ['the portable path of Node 24', 'node24', '1'],
])('a blocked thread, on %s,', (_, node, SIDEKICK_PORTABLE) => {
  const env = { SIDEKICK_PORTABLE };
  const url = 'https://name.test/';

  async function withSilentNameServer(args: string[]) {
    const namespace = new Namespace('dns');
    const server = namespace.start([process.execPath, '-e', SILENT_NAME_SERVER]);
    await server.printed(/listening/);
    const files = {
      'resolv.conf': 'nameserver 127.0.0.1\noptions timeout:30 attempts:5\n',
      'nsswitch.conf': 'hosts: files dns\n',
      hosts: '127.0.0.1 listed.test\n',
    };
    const mounts = Object.entries(files).map(([name, text]) => `mount --bind ${tempFile(name, text)} /etc/${name}`);
    const shell = ['unshare', '--mount', 'sh', '-ec', `${mounts.join('; ')}; exec "$@"`, 'sh'];
    return { server, program: namespace.start([...shell, requireProgram(node), CLI, 'download', ...args], { env }) };
  }

  it('does not hold up --max-time in a name look-up', async () => {
    const { program } = await withSilentNameServer([url, '-m', '1']);
    expect(await program.finish()).toMatchObject({ code: 28, stderr: expect.stringMatching(/timed out after 1 s/) });
  });

  it("is avoided without losing the system's hosts file", async () => {
    const { program } = await withSilentNameServer(['https://listed.test/', '-m', '50']);
    expect(await program.finish()).toMatchObject({ code: 7 });
  });

  it('does not hold up Ctrl-C in a name look-up', async () => {
    const { server, program } = await withSilentNameServer([url]);
    await server.printed(/asked/);
    expect(await interrupt(program)).toEqual([130, 'sidekick: interrupted\n']);
  });

  it('does not hold up Ctrl-C in opening a pipe that has no reader', async () => {
    const [pipe, server] = [join(tempDir(), 'pipe'), await listen(() => ({ status: 200, body: 'abc' }))];
    execFileSync('mkfifo', [pipe]);
    const program = new Program(node, [CLI, 'download', server.url, '-k', '-o', pipe], { env });
    const tasks = `/proc/${program.child.pid}/task`;
    const waitsIn = (task: string) => readFileSync(join(tasks, task, 'wchan'), 'utf8');
    await program.until('it blocks', () =>
      readdirSync(tasks).some((task) => /wait_for_partner|fifo_open/.test(waitsIn(task))),
    );
    expect(await interrupt(program)).toEqual([130, 'sidekick: interrupted\n']);
  });
});

it.skipIf(process.platform !== 'linux')(
  'exits after a finished transfer though a thread is still blocked',
  async () => {
    const [pipe, { url }] = [join(tempDir(), 'pipe'), await listen(() => ({ status: 200, body: 'abc' }))];
    execFileSync('mkfifo', [pipe]);
    const hook = tempFile('hook.cjs', `require('node:fs').open(${JSON.stringify(pipe)}, () => {})`);
    const { code, stdout } = await new Program('node24', ['-r', hook, CLI, 'download', url, '-k']).finish();
    expect([code, String(stdout)]).toEqual([0, 'abc']);
  },
);
