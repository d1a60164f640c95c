import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { afterEach, describe, expect, it } from 'vitest';
import { bodyOf } from '../../packages/client/src/body/source.js';
import { Settings } from '../../packages/client/src/settings.js';
import { Call } from '../../packages/client/src/transport/call.js';
import { Pool } from '../../packages/client/src/transport/pool.js';
import type { ServeOptions } from '../../packages/library/src/public.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { startServe } from '../support/cli.js';
import { MIB, tempDir, tempFile } from '../support/files.js';
import { openClient, serveFolder } from '../support/http3.js';
import { until } from '../support/program.js';

afterEach(cleanUp);

const NEW = Buffer.from('new');

/** A served folder, and beside it a file that is not to be reached. */
async function setUp(options: Partial<ServeOptions> = {}) {
  const outside = tempDir();
  const secret = tempFile('secret', 'secret', outside);
  const { dir, address, certificate, close } = await serveFolder({ ...options, dir: join(outside, 'served') });
  const url = `https://127.0.0.1:${address.port}/`;
  const pool = new Pool(new Settings({ ca: certificate }));
  onCleanUp(() => pool.close());
  return {
    ...{ outside, secret, dir, url, close },
    client: openClient({ ca: certificate }),
    /** Sends `path` as it is, where a URL would resolve its dots. */
    async statusOf(method: 'GET' | 'PUT', path: string): Promise<number> {
      const head = { method, scheme: 'https', authority: 'localhost', path, headers: [] };
      const call = new Call(head, method === 'PUT' ? bodyOf(NEW) : undefined, {});
      pool.submit(new URL(url), call);
      return (await call.response).status;
    },
    expectOutsideUntouched(): void {
      expect([readdirSync(outside).sort(), readFileSync(secret, 'utf8')]).toEqual([['secret', 'served'], 'secret']);
    },
  };
}

/** Resolves to the name of the hidden file, once an upload has put bytes in it. */
function partialIn(dir: string): Promise<string> {
  return until('a partial file', () =>
    readdirSync(dir).find((name) => name.endsWith('.part') && statSync(join(dir, name)).size > 0),
  );
}

describe('serve stays inside its folder', () => {
  it('refuses dots and separators, however they are written', async () => {
    const { statusOf, dir, expectOutsideUntouched } = await setUp();
    mkdirSync(join(dir, 'sub'));
    const paths = ['/../secret', '/sub/../../secret', '/%2e%2e/secret', '/.%2E/secret', '/..%2fsecret', '/..%5csecret'];
    for (const path of [...paths, '/a%00b', '/%c0%ae%c0%ae/secret', '/%']) {
      expect([path, await statusOf('GET', path), await statusOf('PUT', path)]).toEqual([path, 400, 400]);
    }
    expect(readdirSync(dir, { recursive: true })).toEqual(['sub']);
    expectOutsideUntouched();
  });

  it('takes an absolute path for one inside', async () => {
    const { statusOf, secret, expectOutsideUntouched } = await setUp();
    expect([await statusOf('GET', `/${secret}`), await statusOf('PUT', `/${secret}`)]).toEqual([404, 400]);
    expectOutsideUntouched();
  });

  it('neither reads nor writes through a symbolic link that leads out', async () => {
    const { statusOf, dir, outside, secret, expectOutsideUntouched } = await setUp();
    symlinkSync(secret, join(dir, 'file'));
    symlinkSync(outside, join(dir, 'folder'));
    symlinkSync(join(outside, 'absent'), join(dir, 'dangling'));
    expect([await statusOf('GET', '/file'), await statusOf('GET', '/folder/secret')]).toEqual([404, 404]);
    expect([await statusOf('PUT', '/folder/secret'), await statusOf('PUT', '/folder/a/b')]).toEqual([403, 403]);
    expect(await statusOf('PUT', '/dangling/a')).toBe(409);
    // These replace the link itself.
    expect([await statusOf('PUT', '/file'), await statusOf('PUT', '/dangling')]).toEqual([200, 200]);
    expectOutsideUntouched();
  });

  it('follows a symbolic link that stays inside', async () => {
    const { statusOf, dir } = await setUp();
    mkdirSync(join(dir, 'real'));
    symlinkSync('real', join(dir, 'alias'));
    expect([await statusOf('PUT', '/alias/a'), await statusOf('GET', '/real/a')]).toEqual([201, 200]);
  });
});

describe('an unfinished upload', () => {
  it('shows under no name until it ends', async () => {
    const { client, url, dir, statusOf } = await setUp();
    const source = new PassThrough();
    const result = client.upload(source, `${url}sub/file`);
    source.write('half ');
    const hidden = await partialIn(dir);
    expect(readdirSync(dir)).toEqual([hidden]);
    expect([await statusOf('GET', '/sub/file'), await statusOf('GET', `/${hidden}`)]).toEqual([404, 400]);
    source.end('and half');
    expect((await result).status).toBe(201);
    expect([readdirSync(dir), readFileSync(join(dir, 'sub/file'), 'utf8')]).toEqual([['sub'], 'half and half']);
  });

  it.each([
    ['is aborted', 'ERR_ABORTED'],
    ['loses its source', 'ERR_READ'],
    ['loses its client', 'ERR_ABORTED'],
    ['loses its server', 'ERR_INTERRUPTED'],
  ] as const)('leaves the old file, and nothing else, if it %s', async (how, code) => {
    const { client, url, dir, close } = await setUp();
    const old = tempFile('file', 'old', dir);
    const [source, controller] = [new PassThrough(), new AbortController()];
    const failure = client.upload(source, `${url}file`, { signal: controller.signal }).catch((error) => error);
    source.write('half');
    await partialIn(dir);
    await {
      'is aborted': () => controller.abort(),
      'loses its source': () => source.destroy(new Error('disk fault')),
      'loses its client': () => client.close(),
      'loses its server': close,
    }[how]();
    expect(await failure).toMatchObject({ code });
    await until('the partial file to go', () => readdirSync(dir).length === 1);
    expect(readFileSync(old, 'utf8')).toBe('old');
  });
});

describe('who may store what', () => {
  it('takes a file of the size limit, and none larger, whether or not its length is stated', async () => {
    const { client, url, dir } = await setUp({ maxSize: 1000 });
    for (const [size, status] of [
      [1000, 201],
      [1001, 413],
      [8 * MIB, 413],
    ] as const) {
      expect((await client.upload(Buffer.alloc(size), `${url}stated-${size}`)).status).toBe(status);
      expect((await client.upload(Readable.from([Buffer.alloc(size)]), `${url}streamed-${size}`)).status).toBe(status);
    }
    expect(readdirSync(dir).sort()).toEqual(['stated-1000', 'streamed-1000']);
  });

  it('asks for its token on every request', async () => {
    const { client, url, dir } = await setUp({ token: 'sesame' });
    tempFile('there', 'there', dir);
    for (const authorization of [undefined, 'Bearer sesam', 'Bearer sesame2', 'Basic sesame', 'sesame']) {
      const headers = { authorization };
      expect((await client.upload(NEW, `${url}file`, { headers })).status).toBe(401);
      expect((await client.request(`${url}there`, { headers })).status).toBe(401);
    }
    expect(readdirSync(dir)).toEqual(['there']);
    const headers = { authorization: 'bearer sesame' };
    expect((await client.upload(NEW, `${url}file`, { headers })).status).toBe(201);
    expect(await text((await client.request(`${url}file`, { headers })).body)).toBe('new');
  });

  it.each([
    [[], {}, 403],
    [['--allow-anonymous'], {}, 201],
    [[], { SIDEKICK_TOKEN: 'sesame' }, 201],
  ])(
    'on every address, with the arguments %j and environment %j, answers an upload with %i',
    async (args, env, status) => {
      const { program, port, dir, trust } = await startServe(['--listen', '0.0.0.0:0', ...args], { env });
      const client = openClient({ ca: readFileSync(trust[1] ?? '') });
      const headers = { authorization: 'Bearer sesame' };
      expect((await client.upload(NEW, `https://127.0.0.1:${port}/file`, { headers })).status).toBe(status);
      expect(existsSync(join(dir, 'file'))).toBe(status === 201);
      const { code, stderr } = await program.stop();
      expect([code, stderr.includes('Uploads are refused'), stderr.includes('sesame')]).toEqual([
        0,
        status === 403,
        false,
      ]);
    },
  );
});
