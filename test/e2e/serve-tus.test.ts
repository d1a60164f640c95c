/** `serve` as a tus server, and as a server of ranges. */
import { existsSync, readdirSync, readFileSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { afterAll, describe, expect, it } from 'vitest';
import { cleanUp } from '../support/cleanup.js';
import { tempDir, tempFile } from '../support/files.js';
import { serveAndAsk } from '../support/http3.js';
import { until } from '../support/program.js';

afterAll(cleanUp);

const named = (name: string) => ({
  'upload-length': 0,
  'upload-metadata': `filename ${Buffer.from(name).toString('base64')}`,
});

describe('a tus upload', () => {
  it('shows under no name until it is whole, and is known as whole afterwards', async () => {
    const { dir, plain, tus, create, patch } = await serveAndAsk();
    tempFile('file', 'old', dir);
    const at = await create('/file', 10);
    expect(await patch(at, 0, 'hello')).toMatchObject({ status: 204, headers: { 'upload-offset': '5' } });
    symlinkSync(join(dir, '.sidekick-uploads'), join(dir, 'link'));
    expect((await plain('GET', '/file')).body).toBe('old');
    expect((await plain('GET', `${at}.part`)).status).toBe(400);
    expect((await plain('GET', `${at.replace('.sidekick-uploads', 'link')}.part`)).status).toBe(404);
    expect((await plain('PUT', '/link/planted', {}, 'x')).status).toBe(403);
    expect((await patch(at, 4, 'oworld')).status).toBe(409);
    expect((await patch(at, 5, 'world!')).status).toBe(413);
    await patch(at, 5, 'world');
    expect((await plain('GET', '/file')).body).toBe('helloworld');
    expect((await tus('HEAD', at)).headers).toMatchObject({
      'upload-offset': '10',
      'upload-length': '10',
      'cache-control': 'no-store',
    });
  });

  it('is taken over from a request that has stalled', async () => {
    const { dir, tus, create, patch } = await serveAndAsk();
    const at = await create('/file', 10);
    const body = new PassThrough();
    body.write('hello');
    const stalled = patch(at, 0, body);
    await until('the first bytes', () => readFileSync(join(dir, `${at}.part`), 'utf8') === 'hello');
    expect((await tus('HEAD', at)).headers['upload-offset']).toBe('5');
    await patch(at, 5, 'world');
    expect((await stalled).headers['upload-offset']).toBe('5');
    expect(readFileSync(join(dir, 'file'), 'utf8')).toBe('helloworld');
  });

  it('stays inside the folder, whatever its metadata says', async () => {
    const outside = tempDir();
    const { dir, tus } = await serveAndAsk({ dir: join(outside, 'served') });
    symlinkSync(outside, join(dir, 'out'));
    const names = ['../up', '/root', 'a\\b', 'a\nb', '', '.sidekick-uploads/x', 'out/x', 'x'.repeat(256), 'fine'];
    const statuses = [];
    for (const name of names) statuses.push((await tus('POST', '/', named(name))).status);
    expect(statuses).toEqual([400, 400, 400, 400, 400, 400, 403, 414, 201]);
    expect([readdirSync(outside), readdirSync(dir).sort()]).toEqual([['served'], ['.sidekick-uploads', 'fine', 'out']]);
  });

  it('needs the token, and no web page is told that it may upload', async () => {
    const { tus } = await serveAndAsk({ token: 'sesame' });
    expect((await tus('POST', '/', named('file'))).status).toBe(401);
    const { status, headers } = await tus('OPTIONS', '/', {
      authorization: 'Bearer sesame',
      origin: 'https://page.test',
    });
    expect([status, headers['tus-version']]).toEqual([204, '1.0.0']);
    expect(Object.keys(headers).filter((name) => name.startsWith('access-control'))).toEqual([]);
  });

  it('is refused where PUT is', async () => {
    const { tus } = await serveAndAsk({ listen: '0.0.0.0:0' });
    expect((await tus('POST', '/', named('file'))).status).toBe(403);
  });

  it.each([0, 4])('keeps to a size limit of %i, whether or not its length is stated', async (maxSize) => {
    const { dir, tus, patch } = await serveAndAsk({ maxSize });
    expect((await tus('POST', '/file', { 'upload-length': 5 })).status).toBe(413);
    const { location } = (await tus('POST', '/file', { 'upload-defer-length': 1 })).headers;
    expect((await patch(String(location), 0, new PassThrough().end('hello'))).status).toBe(413);
    expect(existsSync(join(dir, 'file'))).toBe(false);
  });

  it('is refused in another version of tus, or with another type of body', async () => {
    const { tus, create } = await serveAndAsk();
    expect(await tus('POST', '/', { 'tus-resumable': '0.2.2' })).toMatchObject({
      status: 412,
      headers: { 'tus-version': '1.0.0' },
    });
    expect((await tus('PATCH', await create('/file', 1), { 'upload-offset': 0 }, 'x')).status).toBe(415);
  });
});

describe('after a restart', () => {
  it('serve goes on with an upload, unless it is a week old, damaged or of another format', async () => {
    const before = await serveAndAsk();
    const [live = '', old = '', damaged = '', newer = '', whole = ''] = await Promise.all(
      [...'abcde'].map((name) => before.create(`/${name}`, 2)),
    );
    await before.patch(live, 0, '1');
    await before.close();
    const { dir } = before;
    const weekAgo = Date.now() / 1000 - 7 * 86_400 - 60;
    for (const extension of ['json', 'part']) utimesSync(join(dir, `${old}.${extension}`), weekAgo, weekAgo);
    writeFileSync(join(dir, `${damaged}.json`), '{"version":1,"na');
    writeFileSync(join(dir, `${newer}.json`), '{"version":2,"names":["d"],"size":2}');
    // As if the server had died between the last byte and the renaming.
    writeFileSync(join(dir, `${whole}.part`), '34');

    const { tus, patch } = await serveAndAsk({ dir });
    expect(existsSync(join(dir, `${old}.part`))).toBe(false);
    const heads = await Promise.all([live, old, damaged, newer, whole].map((at) => tus('HEAD', at)));
    expect(heads.map(({ status, headers }) => headers['upload-offset'] ?? status)).toEqual(['1', 404, 404, 404, '2']);
    await patch(live, 1, '2');
    expect(['a', 'e'].map((name) => readFileSync(join(dir, name), 'utf8'))).toEqual(['12', '34']);
  });

  it('serve holds 1,024 unfinished uploads, and forgets no finished one to take more', async () => {
    const before = await serveAndAsk();
    const finished = await before.create('/empty', 0);
    await before.close();
    for (let i = 1; i < 1024; i++)
      tempFile(`${String(i).padStart(32, '0')}.part`, '', join(before.dir, '.sidekick-uploads'));
    const { tus, create } = await serveAndAsk({ dir: before.dir });
    const last = await create('/last', 1);
    expect([(await tus('HEAD', last)).status, (await tus('HEAD', finished)).status]).toEqual([200, 200]);
    expect((await tus('POST', '/more', { 'upload-length': 1 })).status).toBe(503);
    await tus('DELETE', last);
    expect((await tus('POST', '/more', { 'upload-length': 1 })).status).toBe(201);
  });
});

describe('a range', () => {
  it('is answered, refused or ignored as RFC 9110 has it', async () => {
    const { dir, plain } = await serveAndAsk();
    tempFile('digits', '0123456789', dir);
    const expected = [
      ['bytes=2-4', 206, 'bytes 2-4/10', '234'],
      ['bytes=7-', 206, 'bytes 7-9/10', '789'],
      ['bytes=8-99', 206, 'bytes 8-9/10', '89'],
      ['bytes=-3', 206, 'bytes 7-9/10', '789'],
      ['bytes=-99', 206, 'bytes 0-9/10', '0123456789'],
      ['bytes=10-', 416, 'bytes */10', 'the file has 10 bytes\n'],
      ['bytes=-0', 416, 'bytes */10', 'the file has 10 bytes\n'],
      ['bytes=4-2', 200, undefined, '0123456789'],
      ['bytes=0-1,4-5', 200, undefined, '0123456789'],
      ['lines=1-2', 200, undefined, '0123456789'],
    ];
    for (const row of expected) {
      const { status, headers, body } = await plain('GET', '/digits', { range: row[0] });
      expect([row[0], status, headers['content-range'], body]).toEqual(row);
    }
  });

  it('gives way to the whole file once that has changed', async () => {
    const { plain } = await serveAndAsk();
    await plain('PUT', '/file', {}, 'first');
    const headers = { range: 'bytes=2-', 'if-range': (await plain('HEAD', '/file')).headers.etag };
    expect((await plain('GET', '/file', headers)).body).toBe('rst');
    await plain('PUT', '/file', {}, 'other');
    expect(await plain('GET', '/file', headers)).toMatchObject({ status: 200, body: 'other' });
  });
});
