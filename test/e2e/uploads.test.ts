/** Uploads as people do them, and the ways in which files and disks let them down. */
import { X509Certificate } from 'node:crypto';
import {
  appendFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import type { IncomingRequest } from '../../packages/server/src/types.js';
import { cleanUp } from '../support/cleanup.js';
import { CLI, jsonOf, sidekick, startSidekick } from '../support/cli.js';
import { MIB, randomFile, sha256, tempDir, tempFile } from '../support/files.js';
import { ca, listen, openClient, serveFolder } from '../support/http3.js';
import { Program } from '../support/program.js';

let url: string;
let last: Pick<IncomingRequest, 'method' | 'path' | 'headers'> & { body: Buffer };
const cwd = tempDir();
tempFile('photo.PNG', 'pixels', cwd);
tempFile('notes', 'line\r\n', cwd);

beforeAll(async () => {
  ({ url } = await listen(async ({ method, path, headers, body }) => {
    last = { method, path, headers, body: await buffer(body) };
    return { status: 200, body: 'ok' };
  }));
});

afterAll(cleanUp);

async function sent(args: string[], input?: string): Promise<typeof last> {
  expect(await sidekick(['upload', ...args, '-k'], { cwd, input })).toMatchObject({ code: 0, stderr: '' });
  return last;
}

describe('a folder', () => {
  it.each([[[]], [['--resume']]])(
    'keeps its paths, goes over one connection, and leaves out links, with %j',
    async (args) => {
      const ports = new Set<number>();
      const server = await serveFolder({ onResponse: ({ remote }) => ports.add(remote.port) });
      const folder = join(tempDir(), 'my #1');
      mkdirSync(join(folder, '50% a?b', 'фото'), { recursive: true });
      const names = [
        '.hidden',
        'same',
        '50% a?b/same',
        '50% a?b/фото/%2e%2e',
        ...Array.from({ length: 20 }, (_, i) => `n${i}`),
      ];
      for (const name of names) tempFile(name, name, folder);
      symlinkSync(join(cwd, 'notes'), join(folder, 'link'));
      const { code, stderr } = await sidekick(['upload', folder, `${server.url}in/`, '-k', ...args], {
        env: { XDG_STATE_HOME: tempDir() },
      });
      expect([code, ports.size]).toEqual([0, 1]);
      expect(stderr).toMatch(/^sidekick: warning: .*link is left out, as it is a symbolic link\n$/);
      expect(names.map((name) => readFileSync(join(server.dir, 'in/my #1', name), 'utf8'))).toEqual(names);
      expect(existsSync(join(server.dir, 'in/my #1/link'))).toBe(false);
    },
  );
});

describe('a request', () => {
  const SIGNED = '/a/./b/../%2e%2E//{c}|^`%7e%2f?x=\'1\'&y="<>"&z=%2f%2F+&&Signature=a%3D';

  it('has a presigned path and query byte for byte, and no type that could break the signature', async () => {
    const { path, headers } = await sent(['photo.PNG', `${url}${SIGNED.slice(1)}#fragment`]);
    expect([path, headers['content-type']]).toEqual([SIGNED, undefined]);
  });

  it('has them so from the library too, which escapes only what cannot be sent', async () => {
    await openClient().upload(join(cwd, 'notes'), `${url}é d/./?q='é 1'`);
    expect(last.path).toBe("/%C3%A9%20d/./notes?q='%C3%A9%201'");
  });

  it.each<[string[], string | undefined]>([
    [['photo.PNG'], 'image/png'],
    [['notes'], undefined],
    [['photo.PNG', '-H', 'Content-Type: text/x-mine'], 'text/x-mine'],
    [['photo.PNG', '-H', 'Content-Type:'], undefined],
  ])('for %j has the type %s', async (args, type) => {
    expect((await sent([...args, url])).headers['content-type']).toBe(type);
  });

  it('has the credentials of -u as RFC 7617 encodes them', async () => {
    expect((await sent(['notes', url, '-u', 'test:123£'])).headers.authorization).toBe('Basic dGVzdDoxMjPCow==');
  });

  it('takes no less time than --limit-rate allows', async () => {
    const { seconds } = jsonOf(
      await sidekick(['upload', randomFile(100 * 1024).path, url, '-k', '--json', '--limit-rate', '200K']),
    );
    expect(seconds).toBeGreaterThan(0.45);
  });
});

describe('a form', () => {
  const FIELDS = [
    ['-F', 'title=Grüße'],
    ['-F', 'file=@photo.PNG'],
    ['--form-string', 'raw=@x;type=y'],
    ['-F', 'text=<notes'],
    ['-F', 'a"b=@notes;filename="x;\\"y\\".bin";type=text/x-a; charset=utf-8'],
    ['-F', 'colors="red; green";type=text/x-b'],
    ['-F', 'empty='],
    ['-F', 'plain=@notes'],
  ].flat();

  it('is byte for byte what curl sends, but for its boundary', async () => {
    const server = createServer(async (request, response) => response.end(await buffer(request)));
    await new Promise<void>((listening) => server.listen(0, '127.0.0.1', listening));
    const { port } = server.address() as AddressInfo;
    const curl = await new Program('curl', ['-qs', '--noproxy', '*', ...FIELDS, `http://127.0.0.1:${port}/`], {
      cwd,
    }).finish();
    server.close();
    const { method, headers, body } = await sent([...FIELDS, url]);
    const boundary = /^multipart\/form-data; boundary=(.+)$/.exec(String(headers['content-type']))?.[1] ?? '';
    const theirs = curl.stdout.toString();
    expect(body.toString()).toBe(theirs.replaceAll(theirs.slice(2, theirs.indexOf('\r')), boundary));
    expect([method, headers['content-length']]).toEqual(['POST', String(body.length)]);
  });

  it('carries large files and standard input whole, and a line break in a name as text', async () => {
    const file = randomFile(8 * MIB);
    const { headers, body } = await sent(
      ['-F', `a=@${file.path}`, '-F', 'b\r\nc=<-', '-F', `d=@${file.path}`, url],
      'piped',
    );
    const form = await new Response(body, { headers: { 'content-type': String(headers['content-type']) } }).formData();
    const values = [...form].map(async ([name, value]) => [
      name,
      typeof value === 'string' ? value : sha256(Buffer.from(await value.arrayBuffer())),
    ]);
    expect(await Promise.all(values)).toEqual([
      ['a', file.sha256],
      ['b\r\nc', 'piped'],
      ['d', file.sha256],
    ]);
  });
});

it.each<[string[], RegExp]>([
  [['upload', '-F', 'a=one;two'], /quote the value, or use --form-string/],
  [['upload', '-F', 'a=b;type=x\r\ny: z'], /has a line break/],
  [['upload', 'notes', '-F', 'a=b'], /give only the URL/],
  [['upload', '-', '--resume'], /can be read again, not standard input/],
  [['upload', 'notes', '-u', 'me'], /NAME:PASSWORD/],
  [['upload', 'notes', '--limit-rate', '10mb/s'], /10Mbit\/s or 10MB\/s/],
  [['download', '--continue'], /give -o FILE/],
  [['download', '-O', '-o', 'a'], /-o or -O, not both/],
  [['upload', '-T', 'notes', 'notes'], /only one URL/],
])('%j is refused in one line', async (args, words) => {
  const { code, stderr } = await sidekick([...args, url], { cwd });
  expect([code, stderr]).toEqual([2, expect.stringMatching(words)]);
  expect(stderr).toMatch(/^sidekick: .*\n$/);
});

it.each([
  ['a bundle with CRLF and comments', `# Ours\n${ca}\n## The same again\n${ca}`.replaceAll('\n', '\r\n')],
  ['DER', new X509Certificate(ca).raw],
])('--cacert takes %s', async (_, content) => {
  expect(await sidekick(['download', url, '--cacert', tempFile('ca', content)])).toMatchObject({ code: 0, stderr: '' });
});

describe('a file that changes while it is sent is an error, and is not stored', () => {
  it.each<[string, string[], (path: string) => void, RegExp]>([
    ['overwritten', [], (path) => writeFileSync(path, 'x', { flag: 'r+' }), /it changed while/],
    ['grown', [], (path) => appendFileSync(path, 'x'), /it changed while/],
    ['shrunk under --resume', ['--resume'], (path) => truncateSync(path, 1000), /it shrank from/],
  ])('%s', async (_, args, change, words) => {
    const { url, dir } = await serveFolder();
    const { path, name } = tempSparseFile();
    const program = startSidekick(['upload', path, url, '-k', '--limit-rate', '2M', ...args], {
      env: { XDG_STATE_HOME: tempDir() },
    });
    await program.until('the upload has begun', () => readdirSync(dir).length > 0);
    change(path);
    expect(await program.finish()).toMatchObject({ code: 26, stderr: expect.stringMatching(words) });
    expect(existsSync(join(dir, name))).toBe(false);
  });

  /** Too large to be sent before the test has changed it. */
  function tempSparseFile(): { path: string; name: string } {
    const path = tempFile('sparse', '');
    truncateSync(path, 200 * MIB);
    return { path, name: 'sparse' };
  }
});

describe.skipIf(process.platform !== 'linux')('a full disk', () => {
  it('fails a download', async () => {
    expect(await sidekick(['download', url, '-k', '-o', '/dev/full'])).toMatchObject({
      code: 23,
      stderr: 'sidekick: cannot write /dev/full: no space left on device\n',
    });
  });

  /** A limit on the size of files fails a write just as a full disk does, and needs no privilege. */
  const cramped = (args: string[], env = {}) =>
    new Program('sh', ['-c', 'ulimit -f 100; exec "$@"', 'sh', process.execPath, CLI, ...args], { cwd, env });

  it('leaves no short file, and --continue goes on once there is room', async () => {
    const [server, dir, env] = [await serveFolder(), tempDir(), { XDG_STATE_HOME: tempDir() }];
    const file = randomFile(MIB, server.dir);
    const args = ['download', server.url + file.name, '-k', '-o', join(dir, 'copy'), '--continue', '--json'];
    expect(await cramped(args, env).finish()).toMatchObject({
      code: 23,
      stderr: expect.stringMatching(/^sidekick: cannot write .*copy: .*\n$/),
    });
    expect(readdirSync(dir)).toEqual(['copy.sidekick-part']);
    expect(jsonOf(await sidekick(args, { env })).offset).toBeGreaterThan(0);
    expect(sha256(readFileSync(join(dir, 'copy')))).toBe(file.sha256);
  });

  it('on the server is 507, by PUT or by tus', async () => {
    const [dir, file] = [tempDir(), randomFile(MIB)];
    const server = cramped(['serve', '--dir', dir, '--listen', '127.0.0.1:0']);
    const [, url = ''] = await server.printed(/ at (\S+) /);
    for (const args of [[], ['--resume']]) {
      const { code, stderr } = await sidekick(['upload', file.path, url, '-k', ...args], {
        env: { XDG_STATE_HOME: tempDir() },
      });
      expect([code, stderr]).toEqual([22, expect.stringMatching(/answered 507 Insufficient Storage/)]);
    }
    await server.stop();
    expect(readdirSync(dir)).toEqual(['.sidekick-uploads']);
  });
});
