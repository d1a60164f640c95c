/** `upload --resume`. */
import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { afterAll, describe, expect, it } from 'vitest';
import type { IncomingHeaders } from '../../packages/library/src/public.js';
import type { Reply } from '../../packages/server/src/types.js';
import { cleanUp } from '../support/cleanup.js';
import { jsonOf, sidekick, startServe, startSidekick } from '../support/cli.js';
import { MIB, randomFile, sha256, tempDir, tempFile } from '../support/files.js';
import { startGate } from '../support/gate.js';
import { listen, serveFolder } from '../support/http3.js';
import { closedPort, freePort } from '../support/ports.js';

afterAll(cleanUp);

/** A time that can be put back exactly. */
const WHOLE_SECOND = 1_700_000_000;

function filesIn(folder: string, ending: string): string[] {
  const names = existsSync(folder) ? readdirSync(folder, { recursive: true, encoding: 'utf8' }) : [];
  return names.filter((name) => name.endsWith(ending)).map((name) => join(folder, name));
}

const partsIn = (dir: string) =>
  filesIn(join(dir, '.sidekick-uploads'), '.part').filter((path) => !/\/\.[^/]*$/.test(path));
const hasBytes = (dir: string) => partsIn(dir).some((path) => statSync(path).size > 0);

/** An upload to `serve` that Ctrl-C ended midway. */
async function interrupted() {
  const server = await serveFolder();
  const file = randomFile(MIB);
  utimesSync(file.path, WHOLE_SECOND, WHOLE_SECOND);
  const env = { XDG_STATE_HOME: tempDir() };
  const args = ['upload', file.path, server.url, '--resume', '-k', '--json'];
  const program = startSidekick([...args, '--limit-rate', '10K'], { env });
  await program.until('some is stored', () => hasBytes(server.dir));
  expect(await program.stop('SIGINT')).toMatchObject({
    code: 130,
    stderr: 'sidekick: interrupted; run the same command again to go on\n',
  });
  expect(existsSync(join(server.dir, file.name))).toBe(false);
  const again = async () => {
    const { code, stdout, stderr } = await sidekick(args, { env });
    expect(code).toBe(0);
    expect(sha256(readFileSync(join(server.dir, file.name)))).toBe(sha256(readFileSync(file.path)));
    expect(filesIn(env.XDG_STATE_HOME, '.json')).toEqual([]);
    return { ...JSON.parse(stdout.toString()), stderr };
  };
  return { server, file, again, record: filesIn(env.XDG_STATE_HOME, '.json')[0] ?? '' };
}

describe('another run', () => {
  it('sends only the rest', async () => {
    const { offset, bytes, stderr } = await (await interrupted()).again();
    expect(offset).toBeGreaterThan(0);
    expect([offset + bytes, stderr]).toEqual([MIB, '']);
  });

  it('starts again if the file has changed, though its size and time are as they were', async () => {
    const { server, file, again } = await interrupted();
    writeFileSync(file.path, randomBytes(MIB));
    utimesSync(file.path, WHOLE_SECOND, WHOLE_SECOND);
    expect(await again()).toMatchObject({ offset: 0, stderr: expect.stringMatching(/has changed since/) });
    expect(partsIn(server.dir)).toEqual([]);
  });

  it.each<[string, (record: string) => string]>([
    ['is cut short', (record) => record.slice(0, 30)],
    ['is of another version', (record) => record.replace('"version":1', '"version":2')],
    [
      'names an upload that the server has lost',
      (record) => record.replace(/uploads\/\w+/, `uploads/${'0'.repeat(32)}`),
    ],
  ])('starts again if its record %s', async (_, damage) => {
    const { again, record } = await interrupted();
    writeFileSync(record, damage(readFileSync(record, 'utf8')));
    expect(await again()).toMatchObject({ offset: 0, bytes: MIB });
  });

  it('passes over the files of a folder that were finished', async () => {
    const [folder, env] = [tempDir(), { XDG_STATE_HOME: tempDir() }];
    for (const [name, content] of Object.entries({ empty: '', small: 'abc', large: 'abcdef' }))
      tempFile(name, content, folder);
    const args = ['upload', `${folder}/.`, '--resume', '-k', '--json'];
    const port = await freePort();
    const strict = await serveFolder({ listen: `127.0.0.1:${port}`, maxSize: 5 });
    expect(await sidekick([...args, strict.url], { env })).toMatchObject({
      code: 22,
      stderr: expect.stringMatching(/413 .* for .*large\n$/),
    });
    await strict.close();
    const { url, dir } = await serveFolder({ listen: `127.0.0.1:${port}`, dir: strict.dir });
    const lines = (await sidekick([...args, url], { env })).stdout
      .toString()
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(lines.map(({ offset, bytes }) => [offset, bytes]).sort()).toEqual([
      [0, 0],
      [0, 6],
      [3, 0],
    ]);
    expect(['empty', 'small', 'large'].map((name) => readFileSync(join(dir, name), 'utf8'))).toEqual([
      '',
      'abc',
      'abcdef',
    ]);
  });

  it('sends again the finished files that the server has since lost or changed', async () => {
    const [folder, env] = [tempDir(), { XDG_STATE_HOME: tempDir() }];
    const sent = { deleted: 'abc', empty: '', kept: 'abc', replaced: 'abc' };
    for (const [name, content] of Object.entries({ ...sent, refused: 'abcdef' })) tempFile(name, content, folder);
    const { url, dir } = await serveFolder({ maxSize: 5 });
    const args = ['upload', `${folder}/.`, url, '--resume', '-k'];
    expect((await sidekick(args, { env })).code).toBe(22);
    for (const path of [join(folder, 'refused'), join(dir, 'deleted'), join(dir, 'empty')]) rmSync(path);
    tempFile('replaced', 'xyz', dir);
    const { code, stderr } = await sidekick(args, { env });
    expect([code, stderr.match(/\w+(?=, so it is sent from)/g)?.sort()]).toEqual([0, ['deleted', 'empty', 'replaced']]);
    expect(Object.keys(sent).map((name) => readFileSync(join(dir, name), 'utf8'))).toEqual(Object.values(sent));
  });
});

describe('one run', () => {
  it('carries on after an outage in which the server is killed', async () => {
    const [file, port] = [randomFile(MIB), await freePort()];
    const first = await startServe();
    const gate = await startGate(first.port, { limit: MIB / 2, port });
    const program = startSidekick(['upload', file.path, first.url, '--resume', '-k', '--json', ...gate.via], {
      env: { XDG_STATE_HOME: tempDir() },
    });
    await program.until('half has passed', () => gate.passed >= MIB / 2 && hasBytes(first.dir));
    await first.program.stop('SIGKILL');
    gate.close();
    const second = await serveFolder({ dir: first.dir });
    await program.printed(/lost the connection.*; retry 1 of 10 in 1 s\n/);
    await startGate(second.address.port, { port });
    const { code, stdout } = await program.finish();
    expect(code).toBe(0);
    expect(JSON.parse(stdout.toString()).offset).toBeGreaterThan(0);
    expect(sha256(readFileSync(join(first.dir, file.name)))).toBe(file.sha256);
  });

  it('does not wait for a server that it has never reached', async () => {
    const args = [
      'upload',
      tempFile('file', 'x'),
      `https://127.0.0.1:${await closedPort()}/`,
      '--resume',
      '--http3-only',
    ];
    const { code, stderr } = await sidekick(args, { env: { XDG_STATE_HOME: tempDir() } });
    expect([code, stderr.split('\n').length]).toEqual([7, 2]);
  });

  it('warns, and uploads, if it has nowhere to keep its record', async () => {
    const [{ url, dir }, file] = [await serveFolder(), tempFile('file', 'x')];
    const { code, stderr } = await sidekick(['upload', file, url, '--resume', '-k'], { env: { XDG_STATE_HOME: file } });
    expect([code, readFileSync(join(dir, 'file'), 'utf8')]).toEqual([0, 'x']);
    expect(stderr).toMatch(/^sidekick: warning: cannot write to .*start again\n$/);
  });
});

describe('with a server of our making', () => {
  const file = tempFile('file.txt', 'hello');
  const created = (location: string): Reply => ({ status: 201, headers: { location, 'tus-resumable': '1.0.0' } });

  it('keeps credentials from its record, and from another origin', async () => {
    const seen: IncomingHeaders[] = [];
    const other = await listen(({ headers }) => ({ status: seen.push(headers) && 400 }));
    const home = await listen(({ headers }) =>
      seen.push(headers) ? created(`${other.url}1?key=secret`) : { status: 500 },
    );
    const env = { XDG_STATE_HOME: tempDir() };
    const url = `${home.url.replace('//', '//me:secret@')}?key=secret`;
    expect(
      (await sidekick(['upload', file, url, '--resume', '-k', '-H', 'X-Key: secret', '-H', 'Cookie: secret'], { env }))
        .code,
    ).toBe(22);
    expect(seen.map((headers) => [headers.authorization, headers['x-key'], headers.cookie])).toEqual([
      [`Basic ${btoa('me:secret')}`, 'secret', 'secret'],
      [undefined, undefined, undefined],
    ]);
    const [record = ''] = filesIn(env.XDG_STATE_HOME, '.json');
    expect(readFileSync(record, 'utf8')).toContain(`"${other.url}1"`);
    expect(readFileSync(record, 'utf8')).not.toMatch(/secret/);
    if (process.platform !== 'win32') expect(statSync(record).mode & 0o077).toBe(0);
  });

  it('does not delete a finished upload when its file changes', async () => {
    const [folder, env] = [tempDir(), { XDG_STATE_HOME: tempDir() }];
    const methods: string[] = [];
    const { url } = await listen(({ method, headers }) => {
      if (headers['upload-length'] === '0') return { status: 400 };
      methods.push(method);
      return method === 'POST' ? created('/1') : { status: 204, headers: { 'upload-offset': 1, 'upload-length': 1 } };
    });
    // Its refusal fails the run, so the other file's record stays.
    tempFile('refused', '', folder);
    for (const content of ['a', 'b']) {
      tempFile('taken', content, folder);
      await sidekick(['upload', folder, url, '--resume', '-k'], { env });
    }
    expect(methods).toEqual(['POST', 'PATCH', 'HEAD', 'POST', 'PATCH']);
  });

  it('goes on from where the server says, if that takes less than it was sent', async () => {
    let stored = '';
    const { url } = await listen(async ({ method, body }) => {
      if (method === 'POST') return created('1');
      stored += (await text(body)).slice(0, 2);
      return { status: 204, headers: { 'upload-offset': stored.length } };
    });
    const line = jsonOf(
      await sidekick(['upload', file, url, '--resume', '-k', '--json'], { env: { XDG_STATE_HOME: tempDir() } }),
    );
    expect([stored, line.url]).toEqual(['hello', `${url}1`]);
  });

  it.each([
    [410, 1, 0, 2],
    [404, 3, 0, 4],
    [410, Infinity, 22, 4],
    [403, 1, 22, 1],
  ])('that answers %i to %d PATCHes, exits %i after %i creations', async (status, losses, exitCode, creations) => {
    let made = 0;
    let stored = '';
    const { url } = await listen(async ({ method, path, body }) => {
      if (method === 'POST') return created(`/${++made}`);
      if (Number(path.slice(1)) <= losses) return { status };
      stored = await text(body);
      return { status: 204, headers: { 'upload-offset': stored.length } };
    });
    const { code } = await sidekick(['upload', file, url, '--resume', '-k'], { env: { XDG_STATE_HOME: tempDir() } });
    expect([code, made, stored]).toEqual([exitCode, creations, exitCode === 0 ? 'hello' : '']);
  });

  it('starts again if the upload that it finds has another length', async () => {
    const methods: string[] = [];
    const { url } = await listen(async ({ method, body }) => {
      if (methods.push(method) === 2) return { status: 409 };
      if (method === 'POST') return created('/1');
      await text(body);
      return { status: 204, headers: { 'upload-offset': 5, 'upload-length': method === 'HEAD' ? 9 : 5 } };
    });
    const args = ['upload', file, url, '--resume', '-k', '--retry-delay', '1ms'];
    expect((await sidekick(args, { env: { XDG_STATE_HOME: tempDir() } })).code).toBe(0);
    expect(methods).toEqual(['POST', 'PATCH', 'HEAD', 'POST', 'PATCH']);
  });

  it.each<[string, Reply, number, RegExp]>([
    ['speaks no tus', { status: 200 }, 2, /not as a tus server does; the file was not sent/],
    ['points to plain http elsewhere', created('http://127.0.0.1:1/1'), 1, /not an https URL/],
    ['confirms nothing', created('/1'), 18, /did not confirm any of/],
  ])('fails if it %s', async (_, reply, exitCode, words) => {
    const { url } = await listen(() => reply);
    const { code, stderr } = await sidekick(['upload', file, url, '--resume', '-k', '--retry', '0'], {
      env: { XDG_STATE_HOME: tempDir() },
    });
    expect([code, stderr]).toEqual([exitCode, expect.stringMatching(words)]);
  });
});
