import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { Deferred } from '../../packages/io/src/deferred.js';
import { selfSignedIdentity } from '../../packages/io/src/self-signed.js';
import { cleanUp } from '../support/cleanup.js';
import { CLI, sidekick, startSidekick } from '../support/cli.js';
import { tempDir, tempFile } from '../support/files.js';
import { ca, listen } from '../support/http3.js';
import { closedPort, udpSocket } from '../support/ports.js';
import { type Outcome, Program, until } from '../support/program.js';

const cwd = tempDir();
const TRUST = ['--cacert', tempFile('ca.pem', ca, cwd)];
tempFile('file', 'hello', cwd);

/** Stand for the addresses that `beforeAll` finds. */
const places = { SERVER: '', STRANGER: '', CLOSED: '', SILENT: '' };

async function* cutShort(): AsyncGenerator<Uint8Array> {
  yield Buffer.from('the start');
  throw new Error('no more');
}

const over = new Deferred<void>();

async function* stalled(): AsyncGenerator<Uint8Array> {
  yield Buffer.from('the start');
  await over.promise;
}

beforeAll(async () => {
  const server = await listen(({ path }) => {
    if (path === '/cut') return { status: 200, body: cutShort() };
    if (path === '/moved') return { status: 301, headers: { location: '/new\x9b31m' } };
    if (path === '/stall') return { status: 200, body: stalled() };
    return { status: Number(path.slice(1, 4)), body: 'sorry' };
  });
  const stranger = await listen(() => ({ status: 200 }), { identity: selfSignedIdentity() });
  const ports = [server.port, stranger.port, await closedPort(), (await udpSocket()).address().port];
  Object.assign(places, Object.fromEntries(Object.keys(places).map((name, i) => [name, `127.0.0.1:${ports[i]}`])));
});

afterAll(() => {
  over.resolve();
  return cleanUp();
});

function run(line: string): Promise<Outcome> {
  const filled = Object.entries(places).reduce((text, [name, address]) => text.replaceAll(name, address), line);
  return sidekick(
    filled.split(' ').flatMap((word) => (word === 'TRUST' ? TRUST : word)),
    { cwd },
  );
}

function expectFailure({ code, stderr }: Outcome, exitCode: number, words: RegExp): void {
  expect(stderr).toMatch(/^sidekick: \P{Cc}+\n$/u);
  expect(stderr).toMatch(words);
  expect(code).toBe(exitCode);
}

/** RFC 1035 §2.3.4: no query can hold a label this long, so none leaves the machine. */
const UNRESOLVABLE = `${'a'.repeat(64)}.invalid`;

describe('a failure gets one line and its exit code', () => {
  it.each<[string, number, RegExp]>([
    ['uplaod', 2, /unknown command 'uplaod'.*upload/],
    ['upload file https://SERVER/ --fast', 2, /unknown option '--fast'.*sidekick upload --help/],
    ['upload file', 2, /a file and then a URL/],
    ['upload file SERVER', 3, /is not a URL: write https:/],
    ['download http://SERVER/', 3, /starts https:/],
    ['upload file file https://SERVER/one', 2, /would replace the last/],
    ['upload file ./file https://SERVER/', 2, /two files are named file/],
    ['upload file https://SERVER/ -H nonsense', 2, /Name: value/],
    ['upload file https://SERVER/ -H a:b\r\nc:d', 2, /has a line break/],
    ['upload file https://SERVER/ --cc vegas', 2, /no controller named vegas.*cubic/],
    ['upload file https://SERVER/ --via nowhere', 2, /write HOST:PORT/],
    ['upload file https://SERVER/ --cacert file', 2, /certificates to trust/],
    ['upload file https://SERVER/ --output=', 2, /file to write is empty/],
    ['serve --dir . --listen 127.0.0.1:0 --max-size 10M', 2, /10MB or 10MiB/],
    ['compare --trials 1 --scenario nothing', 2, /nothing/],
    [`download https://${UNRESOLVABLE}/`, 6, /cannot resolve a+\.invalid/],
    ['upload file https://CLOSED/', 7, /connection refused; check that a server listens/],
    ['upload file https://SERVER/ --via CLOSED', 7, /through 127\.0\.0\.1:\d+: connection refused/],
    ['download https://SERVER/cut TRUST', 18, /cut short/],
    ['download https://SERVER/404?secret TRUST', 22, /\/404 answered 404 Not Found/],
    ['upload file https://SERVER/500 TRUST', 22, /answered 500/],
    ['download https://SERVER/200 TRUST -o absent/file', 23, /cannot write absent\/file: no such file/],
    ['upload absent https://SERVER/', 26, /cannot read absent: no such file/],
    ['upload . https://SERVER/one', 2, /end the URL with \//],
    ['upload file https://SERVER/ --cacert absent', 77, /cannot read absent, given to --cacert/],
    ['upload file https://SILENT/ --max-time 0.2', 28, /timed out after 0.2 s/],
    ['serve --dir . --listen SILENT', 45, /already in use; choose another port/],
    ['download https://SERVER/moved TRUST', 47, /follow it with -L, or try \/new\?31m/],
    ['upload file https://SERVER/', 60, /refused the certificate.*--cacert FILE/],
    ['upload file https://STRANGER/ TRUST', 60, /refused the certificate/],
    ['upload file https://other.test/ --via SERVER TRUST', 60, /refused the certificate of other\.test.*localhost/],
  ])('sidekick %j exits with %i', async (line, exitCode, words) => {
    expectFailure(await run(line), exitCode, words);
  });
});

describe.skipIf(process.platform !== 'linux')('an upload from a shell', () => {
  it('refuses a folder as standard input, rather than send nothing', async () => {
    const command = [process.execPath, CLI, 'upload', '-', `https://${places.SERVER}/201`, ...TRUST];
    expectFailure(await new Program('sh', ['-c', 'exec "$@" < .', 'sh', ...command], { cwd }).finish(), 26, /folder/);
  });

  it('ends at an error status, though its pipe is still waiting for a writer', async () => {
    execFileSync('mkfifo', [join(cwd, 'pipe')]);
    expectFailure(await run('upload pipe https://SERVER/401 TRUST'), 22, /answered 401/);
  });
});

describe('a download that fails leaves the old file as it was', () => {
  it.each(['404', 'cut'])('after /%s', async (path) => {
    const dir = tempDir();
    const { code } = await run(`download https://SERVER/${path} TRUST -o ${tempFile('old', 'precious', dir)}`);
    expect(code).toBe(path === 'cut' ? 18 : 22);
    expect([readdirSync(dir), readFileSync(join(dir, 'old'), 'utf8')]).toEqual([['old'], 'precious']);
  });

  it('after Ctrl-C', async () => {
    const dir = tempDir();
    const old = tempFile('old', 'precious', dir);
    const program = startSidekick(['download', `https://${places.SERVER}/stall`, ...TRUST, '-o', old]);
    await until('the first bytes', () =>
      readdirSync(dir).some((name) => readFileSync(join(dir, name), 'utf8') === 'the start'),
    );
    expectFailure(await program.stop('SIGINT'), 130, /interrupted/);
    expect([readdirSync(dir), readFileSync(old, 'utf8')]).toEqual([['old'], 'precious']);
  });
});
