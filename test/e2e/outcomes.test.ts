/** Success means the right bytes in the right place, and good bytes are not thrown away. */
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import type { DownloadOptions } from '../../packages/library/src/public.js';
import type { Reply } from '../../packages/server/src/types.js';
import { startCaddy } from '../support/caddy.js';
import { cleanUp } from '../support/cleanup.js';
import { sidekick } from '../support/cli.js';
import { MIB, tempDir, tempFile } from '../support/files.js';
import { listen, openClient } from '../support/http3.js';
import { cut, part, scripted } from '../support/scripted.js';

const stateHome = tempDir();
beforeAll(() => void vi.stubEnv('XDG_STATE_HOME', stateHome));
afterAll(() => void vi.unstubAllEnvs());
afterAll(cleanUp);

const TAG = { etag: '"1"' };
const DATED = { 'last-modified': 'Sun, 06 Nov 1994 08:49:37 GMT', date: 'Mon, 07 Nov 1994 08:49:37 GMT' };
const OTHER: Reply = { status: 200, body: 'abcdefghij' };
const to = (location: string): Reply => ({ status: 302, headers: { location } });
const unsized = (reply: Reply): Reply => ({ ...reply, body: () => [Buffer.from(String(reply.body))] });

/** A file that holds `old`, and the first half of its replacement. */
function replacing(headers: object = TAG) {
  const path = tempFile('copy', 'old');
  const dir = dirname(path);
  const half = cut(headers, () => readdirSync(dir).some((name) => statSync(join(dir, name)).size === 5));
  const fetch = async (url: string, options: DownloadOptions = {}) => {
    const { ok } = await openClient()
      .download(url, path, { followRedirects: true, retryDelayMs: 0, ...options })
      .catch((error) => ({ ok: error.code }));
    return [ok, readFileSync(path, 'utf8')];
  };
  return { path, half, fetch };
}

describe('a download that is cut', () => {
  it.each<[string, Reply, false | string]>([
    ['204', { status: 204 }, false],
    ['205', { status: 205 }, false],
    ['202', { status: 202, body: 'soon' }, false],
    ['304', { status: 304 }, false],
    ['302 with no Location', { status: 302 }, false],
    ['200 with the tail and its range', { ...part('5-9/10', '56789', TAG), status: 200 }, false],
    ['several ranges', { status: 206, headers: { ...TAG, 'content-type': 'multipart/byteranges; boundary=b' } }, false],
    ['a range that is shorter than its body', part('5-6/10', '56xyz', TAG), false],
    ['the same with no length', unsized(part('5-6/10', '56xyz', TAG)), 'ERR_INTERRUPTED'],
    ['a range in another coding', part('5-9/10', 'vwxyz', { ...TAG, 'content-encoding': 'gzip' }), false],
  ])('keeps the old file when the server then answers %s', async (_, reply, ok) => {
    const { half, fetch } = replacing();
    const { url } = await scripted(half, reply);
    expect(await fetch(url, { retry: 1 })).toEqual([ok, 'old']);
  });

  it('with no validator is not finished by 204', async () => {
    const { half, fetch } = replacing({});
    expect(await fetch((await scripted(half, { status: 204 })).url, { retry: 1 })).toEqual([false, 'old']);
  });

  it.each(['56789', '567', ''])('does not take the bare tail %j for the whole', async (body) => {
    const { half, fetch } = replacing();
    const { url } = await scripted(half, { status: 200, headers: TAG, body }, OTHER);
    expect(await fetch(url, { retry: 1 })).toEqual([true, 'abcdefghij']);
  });

  it('is not joined when its redirect now leads to another server, with the same tag', async () => {
    const { half, fetch } = replacing();
    const [first, second] = [await scripted(half), await scripted(part('5-9/10', 'fghij', TAG), OTHER)];
    const { url } = await scripted(to(first.url), to(second.url));
    expect(await fetch(url, { retry: 1 })).toEqual([true, 'abcdefghij']);
  });

  it.each([
    ['?id=A', '?id=B', DATED],
    ['?id=A&sig=1', '?id=B&sig=2', TAG],
    ['?token=A', '?token=B', DATED],
  ])('is not joined when its redirect to %s now leads to %s, with %j', async (first, second, headers) => {
    const { half, fetch } = replacing(headers);
    const { url } = await scripted(to(first), half, to(second), part('5-9/10', 'fghij', headers), to(second), OTHER);
    expect(await fetch(url, { retry: 1 })).toEqual([true, 'abcdefghij']);
  });

  it.each<[string, string, string, object, object]>([
    ['a renewed signature', '?v=1&X-Amz-Signature=a&X-Amz-Date=1', '?v=1&X-Amz-Signature=b&X-Amz-Date=2', TAG, TAG],
    ['a renewed token', '?token=a', '?token=b', TAG, TAG],
    ["Azure's tag and signature", '?se=1&sig=a', '?se=2&sig=b', { ...DATED, etag: '0x8D' }, { ...DATED, etag: '0x8D' }],
    ['a 206 with no date', '', '', DATED, {}],
  ])('is continued by another run despite %s', async (_, first, second, headers, later) => {
    const { half, fetch } = replacing(headers);
    const { url } = await scripted(half, part('5-9/10', '56789', later));
    expect(await fetch(url + first, { resume: true, retry: 0 })).toEqual(['ERR_INTERRUPTED', 'old']);
    expect(await fetch(url + second, { resume: true, retry: 0 })).toEqual([true, '0123456789']);
  });

  it('keeps its part through an answer that is no use', async () => {
    const { half, fetch } = replacing();
    const { url } = await scripted(half, { status: 204 }, { status: 204 }, part('5-9/10', '56789', TAG));
    expect(await fetch(url, { resume: true })).toEqual([false, 'old']);
    expect(await fetch(url, { resume: true })).toEqual([true, '0123456789']);
  });

  it('is continued from a record that has the whole URL and only the path', async () => {
    const digest = (...parts: string[]) => createHash('sha256').update(JSON.stringify(parts)).digest('hex');
    const { path, half, fetch } = replacing();
    const url = `${(await scripted(half, part('5-9/10', '56789', TAG))).url}file?id=1&sig=2`;
    await fetch(url, { resume: true, retry: 0 });
    const { ino } = statSync(`${path}.sidekick-part`);
    const record = { version: 1, validator: '"1"', size: 10, resource: digest('/file'), source: digest(url), ino };
    writeFileSync(
      join(stateHome, 'sidekick-quic/transfers', `${digest('download', path)}.json`),
      JSON.stringify(record),
    );
    expect(await fetch(url, { resume: true, retry: 0 })).toEqual([true, '0123456789']);
  });
});

it.each<[string, Record<string, string>, Reply, string]>([
  ['a part that nobody asked for', {}, part('0-4/10', '01234', {}), 'old'],
  ['the same as 200', {}, { ...part('0-4/10', '01234', {}), status: 200 }, 'old'],
  ['a part that is the whole', {}, part('0-4/5', '01234', {}), '01234'],
  ['a page of items', {}, { status: 200, headers: { 'content-range': 'items 0-1/9' }, body: '[1,2]' }, '[1,2]'],
  ['the whole, for a range', { range: 'bytes=2-3' }, OTHER, 'abcdefghij'],
  ['no content, for a range', { range: 'bytes=0-' }, { status: 204 }, 'old'],
  ['another range', { range: 'bytes=2-3' }, part('0-1/10', '01', {}), 'old'],
  ['less of a range', { range: 'bytes=2-' }, part('2-3/10', '23', {}), 'old'],
  ['the last bytes', { range: 'bytes=-2' }, part('8-9/10', '89', {}), '89'],
])('a download answered by %s, with the headers %j', async (_, headers, reply, content) => {
  expect(await replacing().fetch((await scripted(reply)).url, { headers })).toEqual([content !== 'old', content]);
});

describe('the exit code', () => {
  const file = tempFile('file', 'hello');
  const SEE_OTHER: Reply = { status: 303, headers: { location: '/next' } };

  it.each<[number, string[], Reply]>([
    [47, ['upload', file], SEE_OTHER],
    [47, ['upload', file, '-L'], SEE_OTHER],
    [0, ['upload', '-F', 'a=b'], SEE_OTHER],
    [47, ['upload', file], { status: 307 }],
    [47, ['download'], { status: 304 }],
    [0, ['download', '-H', 'If-None-Match: "1"'], { status: 304 }],
    [0, ['download'], { status: 204 }],
  ])('is %i for %j, answered by %j', async (exitCode, args, reply) => {
    const { url, seen } = await scripted(reply, OTHER);
    expect([(await sidekick([...args, url, '-k'])).code, seen.length]).toEqual([exitCode, 1]);
  });

  it('is 18 for a large upload that Caddy sends to a login page', async () => {
    const { url } = await startCaddy({ directives: 'redir /in /login 303\nredir /form /login 302' });
    const large = tempFile('large', '');
    truncateSync(large, 30 * MIB);
    for (const args of [
      [large, `${url}in`],
      ['-LF', `a=@${large}`, `${url}in`],
      ['-LF', `a=@${large}`, `${url}form`],
    ]) {
      const { code, stderr } = await sidekick(['upload', ...args, '-k']);
      expect([code, stderr]).toEqual([18, expect.stringMatching(/without taking all of/)]);
    }
  });
});

it('does not believe a tus server that claims bytes it was never sent, in this run or the next', async () => {
  const path = tempFile('large', '');
  truncateSync(path, 100 * MIB);
  const headers = { 'tus-resumable': '1.0.0', location: '/1', 'upload-offset': 100 * MIB, 'upload-length': 100 * MIB };
  const { url } = await listen(({ method }) => ({ status: method === 'POST' ? 201 : 204, headers }));
  for (const _ of [1, 2]) {
    expect(await openClient().upload(path, url, { resume: true })).toMatchObject({ ok: false, complete: false });
  }
});
