/** What `upload` and `download` do for a program. The command's tests cover the same code through its flags. */
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { afterAll, describe, expect, it, onTestFinished } from 'vitest';
import { Deferred } from '../../packages/io/src/deferred.js';
import { simulate } from '../../packages/lab/src/public.js';
import {
  link,
  type Progress,
  proxy,
  type Source,
  serve,
  serveWebTransport,
  type UploadOptions,
  upload,
  WebTransport,
} from '../../packages/library/src/public.js';
import { Pair } from '../../packages/quic/src/testing/pair.js';
import type { Reply } from '../../packages/server/src/types.js';
import { cleanUp } from '../support/cleanup.js';
import { CLI, jsonOf, ROOT, sidekick } from '../support/cli.js';
import { MIB, randomFile, sha256, tempDir, tempFile } from '../support/files.js';
import { ca, listen, openClient, serveFolder } from '../support/http3.js';
import { Program, until } from '../support/program.js';

afterAll(cleanUp);

/** A server that keeps what it is sent, and gives these replies in turn, and then 200. */
async function recording(...replies: Reply[]) {
  const seen: { method: string; path: string; type: unknown; authorization: unknown; body: Buffer }[] = [];
  const { url } = await listen(async ({ method, path, headers, body }) => {
    const { 'content-type': type, authorization } = headers;
    seen.push({ method, path, type, authorization, body: await buffer(body) });
    return replies.shift() ?? { status: 200 };
  });
  return { url, seen };
}

function folderOf(count: number, size = 1): string {
  const folder = tempDir();
  for (let i = 0; i < count; i++) truncateSync(tempFile(`${i}`, '', folder), size);
  return folder;
}

describe('a source', () => {
  const path = tempFile('a b.txt', 'abc');

  it.each<[string, Source, UploadOptions, string, string | undefined]>([
    ['a path, with no type', path, {}, '/a%20b.txt', undefined],
    ['a path, with a guess', path, { guessType: true }, '/a%20b.txt', 'text/plain'],
    ['a file: URL', pathToFileURL(path), {}, '/a%20b.txt', undefined],
    ['a file: URL as a string', pathToFileURL(path).href, {}, '/a%20b.txt', undefined],
    ['a Blob', new Blob(['abc'], { type: 'a/b' }), {}, '/', 'a/b'],
    ['a File, of any name', new File(['abc'], '../x?y'), { headers: { 'Content-Type': 'c/d' } }, '/x%3Fy', 'c/d'],
  ])('may be %s, and is sent again whole', async (_, source, options, path, type) => {
    const { url, seen } = await recording({ status: 503 });
    expect((await openClient().upload(source, url, { ...options, retry: 1, retryDelayMs: 0 })).ok).toBe(true);
    expect(seen).toEqual(Array(2).fill({ method: 'PUT', path, type, body: Buffer.from('abc') }));
  });

  it("may be FormData, which Node's parser reads back", async () => {
    const { url, seen } = await recording();
    const form = new FormData();
    form.append('title', 'a\nb');
    form.append('file', new File(['abc'], 'é".txt', { type: 'a/b' }));
    await openClient().upload(form, url);
    const [{ method, type, body }] = seen;
    const read = await new Response(body, { headers: { 'content-type': String(type) } }).formData();
    const file = read.get('file') as File;
    expect([method, read.get('title'), file.name, file.type]).toEqual(['POST', 'a\r\nb', 'é".txt', 'a/b']);
    expect(await file.text()).toBe('abc');
  });

  it.each<[unknown, object, RegExp]>([
    [7, {}, /has to be a path/],
    [[], {}, /has to hold paths/],
    [new URL('https://example.com/'), {}, /a path or a file: URL/],
    [new Blob(['a']), { resume: true }, /can be read again, not a Blob/],
    [path, { resume: true, method: 'POST' }, /no method and no output/],
    [[path, path], {}, /two files are named a b.txt/],
    [path, { retry: '3' }, /retry must be a whole number from 0, not '3'/],
    [path, { maxBytesPerSecond: 0 }, /above 0, not 0/],
    [path, { parallelMax: 0.5 }, /from 1, not 0.5/],
    [path, { resume: 'no' }, /true or false/],
  ])('%j with %j is refused before anything is sent', async (source, options, words) => {
    const { url, seen } = await recording();
    await expect(openClient().upload(source as Source, url, options)).rejects.toMatchObject({
      code: 'ERR_INVALID_ARGUMENT',
      message: expect.stringMatching(words),
    });
    expect(seen).toEqual([]);
  });
});

describe('a folder', () => {
  it.each(['its signal', 'close()'])('is scanned no further after %s', async (how) => {
    const { url, seen } = await recording();
    const folder = tempDir();
    // Each link draws a notice, which shows how far the scan has come.
    for (const name of ['a', 'b', 'c']) {
      mkdirSync(join(folder, name));
      symlinkSync(tempFile('file', '', join(folder, name)), join(folder, name, 'link'));
    }
    const [client, controller] = [openClient(), new AbortController()];
    let notices = 0;
    const onNotice = (): void => {
      notices++;
      if (how === 'close()') void client.close();
      else controller.abort();
    };
    const uploading = client.upload(folder, url, { signal: controller.signal, onNotice });
    await expect(uploading).rejects.toMatchObject({ code: 'ERR_ABORTED' });
    expect([notices, seen]).toEqual([1, []]);
  });

  it('has one result and one progress, which a refused file fails, and says what it left out', async () => {
    const { url, dir, certificate } = await serveFolder({ maxSize: 5 });
    const folder = tempDir();
    mkdirSync(join(folder, 'deep'));
    for (const [name, content] of Object.entries({ a: 'abc', b: 'abcdef', 'deep/c': 'ab' }))
      tempFile(name, content, folder);
    symlinkSync('a', join(folder, 'link'));
    const [statuses, notices, progress]: [Record<string, number>, unknown[], Progress[]] = [{}, [], []];
    const options: UploadOptions = {
      onFile: ({ file, status }) => Object.assign(statuses, { [file.slice(folder.length)]: status }),
      onNotice: (notice) => notices.push(notice),
      onProgress: (now) => progress.push(now),
    };
    const client = openClient({ ca: certificate });
    expect(await client.upload(`${folder}/.`, url, options)).toMatchObject({
      ok: false,
      status: 413,
      file: `${folder}/b`,
    });
    expect(statuses).toEqual({ '/a': 201, '/b': 413, '/deep/c': 201 });
    expect(notices).toMatchObject([
      { code: 'left-out', warning: true, message: expect.stringMatching(/link is left out/) },
    ]);
    expect(readFileSync(join(dir, 'deep/c'), 'utf8')).toBe('ab');
    const list = [`${folder}/a`, pathToFileURL(`${folder}/deep`)];
    expect(await client.upload(list, url, options)).toMatchObject({ ok: true, bytes: 5 });
    expect(progress.at(-1)).toMatchObject({ bytes: 5, total: 5 });
  });

  it.each<[string, number, number, UploadOptions, number]>([
    ['small files', 60, 1, {}, 60],
    ['large files', 10, 2 * MIB, {}, 8],
    ['files with parallelMax', 7, 1, { parallelMax: 3 }, 3],
  ])('of %s has as many open as it should', async (_, count, size, options, expected) => {
    const full = new Deferred<void>();
    let [open, most] = [0, 0];
    const { url } = await listen(async ({ body }) => {
      most = Math.max(most, ++open);
      if (open === expected) full.resolve();
      await Promise.all([full.promise, buffer(body)]);
      open--;
      return { status: 200 };
    });
    const { bytes } = await openClient().upload(folderOf(count, size), url, options);
    expect([most, bytes]).toEqual([expected, count * size]);
  });

  it.skipIf(process.platform === 'win32')('needs far fewer descriptors than it has files under way', async () => {
    const { url, seen } = await recording();
    const line = `ulimit -n 100; exec "$@"`;
    const args = ['-c', line, 'sh', process.execPath, CLI, 'upload', folderOf(300), url, '-k'];
    expect(await new Program('sh', args).finish()).toMatchObject({ code: 0, stderr: '' });
    expect(seen).toHaveLength(300);
  });

  it('ends its other files, and starts no more, when one fails', async () => {
    const paths: string[] = [];
    const { url } = await listen(({ path }) => ({ status: paths.push(path) && path === '/0' ? 503 : 200 }));
    const onFile = (): never => {
      throw new Error('enough');
    };
    const options = { parallelMax: 2, retry: 1, retryDelayMs: 1e6, onFile };
    await expect(openClient().upload(`${folderOf(5)}/.`, url, options)).rejects.toThrow('a callback failed: enough');
    expect(paths.filter((path) => path > '/1')).toEqual([]);
  });
});

describe('a transfer', () => {
  it('follows a redirect only if asked, and leaves its credentials behind', async () => {
    const other = await recording();
    const moved = { status: 307, headers: { location: `${other.url}there` } };
    const [{ url }, client] = [await recording(moved, moved), openClient()];
    const options = { headers: { authorization: 'secret' } };
    expect((await client.upload(Buffer.from('abc'), url, options)).status).toBe(307);
    const result = await client.upload(Buffer.from('abc'), url, { ...options, followRedirects: true });
    expect([result.url, other.seen]).toEqual([
      `${other.url}there`,
      [{ method: 'PUT', path: '/there', body: Buffer.from('abc') }],
    ]);
  });

  it('stops waiting to try again when its client is closed', async () => {
    const [{ url }, client] = [await recording({ status: 503 }), openClient()];
    const onNotice = () => void client.close();
    await expect(client.download(url, new PassThrough(), { retry: 1, retryDelayMs: 1e6, onNotice })).rejects.toThrow(
      'the client was closed',
    );
  });

  it('keeps a part of a file that its query asked for, and ends its progress at the total', async () => {
    const headers = { 'content-range': 'bytes 3-5/9', 'content-length': 3 };
    const [{ url }, path] = [await recording({ status: 206, headers, body: 'def' }), join(tempDir(), 'part')];
    const progress: Progress[] = [];
    await openClient().download(`${url}?partNumber=2`, pathToFileURL(path), {
      onProgress: (now) => progress.push(now),
    });
    expect([readFileSync(path, 'utf8'), progress.at(-1)]).toMatchObject(['def', { bytes: 3, total: 3 }]);
  });
});

describe('decompress', () => {
  const plain = randomBytes(300_000).toString('hex');
  const coded = (coding: string, body: Uint8Array): Reply => ({
    status: 200,
    headers: { 'content-encoding': coding },
    body,
  });

  it.each([
    ['gzip', gzipSync(plain)],
    ['gzip', Buffer.concat([gzipSync(plain), Buffer.alloc(MIB)])],
    ['deflate', deflateSync(plain)],
    ['deflate', deflateRawSync(plain)],
    ['br, GZIP', gzipSync(brotliCompressSync(plain, { params: { 1: 1 } }))],
  ])('undoes %s', async (coding, body) => {
    const [{ url }, destination] = [await recording(coded(coding, body)), new PassThrough()];
    const [read] = await Promise.all([
      text(destination),
      openClient().download(url, destination, { decompress: true }),
    ]);
    expect(read === plain).toBe(true);
  });

  it.each([
    ['gzip', gzipSync(plain).subarray(0, -9), /unexpected end/],
    ['compress', Buffer.from('abc'), /its coding is "compress"/],
    ['gzip,'.repeat(6), Buffer.from('abc'), /over 5 codings/],
  ])('leaves no file after a bad body in %s', async (coding, body, words) => {
    const [{ url }, dir] = [await recording(coded(coding, body)), tempDir()];
    await expect(openClient().download(url, join(dir, 'file'), { decompress: true })).rejects.toMatchObject({
      code: 'ERR_DECODE',
      message: expect.stringMatching(words),
    });
    expect(readdirSync(dir)).toEqual([]);
  });
});

describe('a program that is killed', () => {
  const sizesIn = (dir: string): number[] =>
    readdirSync(dir, { recursive: true, encoding: 'utf8' })
      .filter((name) => /(?:^|\/)[^./][^/]*part$/.test(name))
      .map((name) => statSync(join(dir, name), { throwIfNoEntry: false })?.size ?? 0);

  it.concurrent.each([
    ['upload', 'the program'],
    ['upload', 'the command'],
    ['download', 'the command'],
  ])('has its %s finished by %s', async (direction, finisher) => {
    const [server, env] = [await serveFolder(), { XDG_STATE_HOME: tempDir() }];
    const up = direction === 'upload';
    const [file, target] = [randomFile(MIB, up ? undefined : server.dir), up ? server.dir : tempDir()];
    const [from, to] = up ? [file.path, server.url] : [server.url + file.name, join(target, file.name)];
    const start = (maxBytesPerSecond: number): Program => {
      const program = new Program(process.execPath, ['--input-type=module'], { cwd: ROOT, env });
      void program.finish(`
        import { ${direction} as transfer } from 'sidekick-quic';
        const options = { resume: true, insecure: true, maxBytesPerSecond: ${maxBytesPerSecond} };
        console.log(JSON.stringify(await transfer(${JSON.stringify(from)}, ${JSON.stringify(to)}, options)));`);
      return program;
    };
    const first = start(10_000);
    await first.until('some is stored', () => sizesIn(target).some(Boolean));
    await first.stop('SIGKILL');
    expect(existsSync(join(target, file.name))).toBe(false);

    const args = up ? ['upload', from, to, '--resume'] : ['download', from, '-o', to, '--continue'];
    const second = finisher === 'the program' ? start(Infinity).outcome : sidekick([...args, '-k', '--json'], { env });
    const { offset, bytes } = jsonOf(await second);
    expect([offset > 0, offset + bytes]).toEqual([true, MIB]);
    expect(sha256(readFileSync(join(target, file.name)))).toBe(file.sha256);
  });
});

it('warns, once, of each option that it does not know', async () => {
  const messages: string[] = [];
  const onWarning = ({ message }: Error) => messages.push(message);
  process.on('warning', onWarning);
  onTestFinished(() => void process.off('warning', onWarning));
  const { url } = await recording();
  const options = { ca, retry: 1, retries: 3 };
  for (const _ of [1, 2]) await upload(Buffer.from('a'), url, options);
  await openClient().download(url, new PassThrough(), { cc: 'bbr' } as object);
  await serveFolder({ port: 1 } as object);
  await upload(Buffer.from('a'), url, { ca, sidekick: { ackReduction: true, treshold: 5 } as object });
  simulate({ size: 1000, trials: 1, live: true } as object);
  await new WebTransport(url, { ca, requireUnreliable: true, insecure: true } as object).closed.catch(() => {});
  new Pair({ server: { port: 1 } as object, client: { cc: 'bbr' } as object });
  await until('the last warning', () => messages.length >= 8);
  expect(messages).toEqual([
    'upload has no option "retries", and ignores it',
    'client.download has no option "cc", and ignores it',
    'serve has no option "port", and ignores it',
    'a sidekick has no option "treshold", and ignores it',
    'simulate has no option "live", and ignores it',
    'WebTransport has no option "insecure", and ignores it',
    'Endpoint has no option "port", and ignores it',
    'connect has no option "cc", and ignores it',
  ]);
});

it.each<[string, (listen: string) => Promise<AsyncDisposable & { address: { port: number } }>]>([
  ['serve', (listen) => serve({ listen, dir: tempDir() })],
  ['proxy', (listen) => proxy({ listen, upstream: '127.0.0.1:9' })],
  ['link', (listen) => link({ listen, to: '127.0.0.1:9' })],
  ['serveWebTransport', (listen) => serveWebTransport({ listen })],
])('%s gives up its port at the end of `await using`', async (_, start) => {
  let port: number;
  {
    await using server = await start('127.0.0.1:0');
    port = server.address.port;
  }
  await using next = await serveFolder({ listen: `127.0.0.1:${port}` });
  expect(next.address.port).toBe(port);
});
