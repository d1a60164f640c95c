/** What goes out again after a redirect, a failure or a shortage of descriptors, and what does not. */
import { readdirSync, truncateSync } from 'node:fs';
import { PassThrough } from 'node:stream';
import { afterAll, describe, expect, it } from 'vitest';
import type { Reply } from '../../packages/server/src/types.js';
import { makeCertificate } from '../support/certificates.js';
import { cleanUp } from '../support/cleanup.js';
import { CLI, sidekick } from '../support/cli.js';
import { tempDir, tempFile } from '../support/files.js';
import { openClient, serveFolder } from '../support/http3.js';
import { Program } from '../support/program.js';
import { scripted } from '../support/scripted.js';
import { listenTcp } from '../support/tcp.js';

afterAll(cleanUp);

const BODY = Buffer.from('hello');
const OPTIONS = { followRedirects: true, retry: 2, retryDelayMs: 0 };
const moved = (status: number, location = '/next'): Reply => ({ status, headers: { location } });

it.each<[string, Reply[], string[], boolean]>([
  ['POST', [moved(301), { status: 200 }], ['POST'], false],
  ['POST', [moved(302), { status: 200 }], ['POST', 'GET'], true],
  ['POST', [moved(303), moved(307), { status: 200 }], ['POST', 'GET', 'GET'], true],
  ['POST', [moved(303), { status: 503 }], ['POST', 'GET'], false],
  ['POST', [moved(303), { status: 429 }], ['POST', 'GET'], false],
  ['POST', [moved(307), { status: 200 }], ['POST', 'POST'], true],
  ['POST', [{ status: 502 }], ['POST'], false],
  ['POST', [{ status: 503 }], ['POST'], false],
  ['POST', [{ status: 503, headers: { 'retry-after': 0 } }, { status: 200 }], ['POST', 'POST'], true],
  ['PATCH', [moved(302), { status: 200 }], ['PATCH'], false],
  ['PUT', [moved(302), { status: 200 }], ['PUT', 'PUT'], true],
  ['PUT', [moved(303), { status: 200 }], ['PUT'], false],
])('a %s answered by %j goes out as %j', async (method, replies, methods, ok) => {
  const [up, down, client] = [await scripted(...replies), await scripted(...replies), openClient()];
  const uploaded = await client.upload(BODY, up.url, { ...OPTIONS, method });
  expect([up.seen.map((request) => request.method), uploaded.ok, uploaded.bytes]).toEqual([methods, ok, 5]);
  const downloaded = await client.download(down.url, new PassThrough(), { ...OPTIONS, method });
  expect([down.seen.map((request) => request.method), downloaded.ok]).toEqual([methods, ok]);
});

describe('a redirect', () => {
  const KEPT = {
    ...{ 'if-none-match': '*', 'if-match': '"1"', 'if-range': '"1"', 'if-unmodified-since': 'then' },
    ...{ 'content-range': 'bytes 0-4/9', 'content-language': 'de', 'content-md5': 'sum' },
  };
  const headers = { ...KEPT, authorization: 'secret', cookie: 'secret', 'x-key': 'secret' };

  it('takes conditions and the description of the body to another origin, and no credentials', async () => {
    const other = await scripted({ status: 201 });
    const { url } = await scripted(moved(307, other.url.replace('//', '//me:secret@')));
    await openClient().upload(BODY, url, { ...OPTIONS, headers });
    expect(other.seen).toMatchObject([KEPT]);
    expect([other.seen[0]?.authorization, JSON.stringify(other.seen).includes('secret')]).toEqual([undefined, false]);
  });

  it('takes neither to the page of a result', async () => {
    const { url, seen } = await scripted(moved(302), { status: 200, body: 'thanks' });
    const { code, stdout } = await sidekick(['upload', '-kL', '-F', 'a=b', '-H', 'If-None-Match: *', url]);
    expect([code, stdout.toString()]).toEqual([0, 'thanks']);
    expect(Object.keys(seen[1] ?? {}).filter((name) => /^(?:if|content)-/.test(name))).toEqual([]);
  });
});

it.each<[string[], string | undefined]>([
  [['download'], '*/*'],
  [['download', '-H', 'Accept: a/b'], 'a/b'],
  [['download', '-H', 'Accept:'], undefined],
  [['upload', '-F', 'a=b'], '*/*'],
  [['upload', '-F', 'a=b', '-H', 'Accept:'], undefined],
])('%j sends Accept: %s', async (args, accept) => {
  const { url, seen } = await scripted({ status: 200 });
  await sidekick([...args, url, '-k']);
  expect(seen.map((request) => request.accept)).toEqual([accept]);
});

describe.skipIf(process.platform !== 'linux')('a folder, with few descriptors to spare,', () => {
  async function upload(size: number, url: string) {
    const folder = tempDir();
    for (let i = 0; i < 20; i++) truncateSync(tempFile(`${i}`, '', folder), size);
    const args = ['--nofile=34', process.execPath, CLI, 'upload', `${folder}/.`, url, '-k'];
    return new Program('prlimit', args).finish();
  }

  it.each([0, 1000, 300_000])('is stored by HTTP/3 when its files have %i bytes', async (size) => {
    const { url, dir } = await serveFolder();
    expect(await upload(size, url)).toMatchObject({ code: 0, stderr: '' });
    expect(readdirSync(dir)).toHaveLength(20);
  });

  it.each(['h2', 'http/1.1'] as const)('is stored by %s', async (protocol) => {
    const stored = new Map<unknown, number>();
    const { url } = await listenTcp(protocol, makeCertificate(), (request, response) => {
      let size = 0;
      request.on('data', (chunk) => (size += chunk.length));
      request.on('end', () => stored.set(request.url, size) && response.end());
    });
    expect(await upload(300_000, url)).toMatchObject({ code: 0, stderr: '' });
    expect([...stored.values()]).toEqual(Array(20).fill(300_000));
  });
});
