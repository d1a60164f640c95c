/** The tasks of docs/library.md, compiled and run as they are written. Their servers speak only HTTP/3. */
import { createHmac, randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { afterAll, expect, it } from 'vitest';
import type { IncomingRequest } from '../../packages/server/src/types.js';
import { cleanUp } from '../support/cleanup.js';
import { ROOT } from '../support/cli.js';
import { sha256, tempDir, tempFile } from '../support/files.js';
import { ca, listen, serveFolder } from '../support/http3.js';
import { Program } from '../support/program.js';

afterAll(cleanUp);

const PACKAGES = ['@types', '@aws-sdk', '@smithy', 'axios', 'ky', 'tus-js-client', 'undici'];

/** AWS Signature Version 4, worked out from what arrived. */
function isSigned({ method, path, authority, headers }: IncomingRequest): boolean {
  const given = /Credential=KEY\/(\S+), SignedHeaders=(\S+), Signature=(\w+)/.exec(String(headers.authorization));
  const [, scope = '', names = '', signature] = given ?? [];
  const [pathname, query = ''] = path.split('?');
  const fields = names.split(';').map((name) => `${name}:${name === 'host' ? authority : headers[name]}\n`);
  const request = [method, pathname, query, fields.join(''), names, headers['x-amz-content-sha256']].join('\n');
  const text = ['AWS4-HMAC-SHA256', headers['x-amz-date'], scope, sha256(request)].join('\n');
  const hmac = (key: Buffer, data: string): Buffer => createHmac('sha256', key).update(data).digest();
  return [...scope.split('/'), text].reduce(hmac, Buffer.from('AWS4SECRET')).toString('hex') === signature;
}

it('runs the tasks of docs/library.md, in order', async () => {
  const objects = new Map<string, Buffer>();
  const s3 = await listen(async (request) => {
    const [key = ''] = request.path.split('?');
    if (!isSigned(request)) return { status: 403 };
    if (request.method === 'GET') return { status: 200, body: objects.get(key) };
    if (request.headers['content-length'] === undefined) return { status: 411 };
    objects.set(key, await buffer(request.body));
    return { status: 200 };
  });
  const [server, cwd, talk] = [await serveFolder(), tempDir(), randomBytes(300_000)];
  for (const folder of ['node_modules', 'photos']) mkdirSync(join(cwd, folder));
  symlinkSync(ROOT, join(cwd, 'node_modules/sidekick-quic'));
  for (const name of PACKAGES) symlinkSync(join(ROOT, 'node_modules', name), join(cwd, 'node_modules', name));
  for (const name of ['talk.mp4', 'photos/a.jpg']) tempFile(name, talk, cwd);

  const tasks = readFileSync(join(ROOT, 'docs/library.md'), 'utf8');
  const samples = Array.from(tasks.matchAll(/^```ts\n(.*?)^```/gms), ([, code = '']) =>
    code.replaceAll('https://example.com/', server.url).replaceAll('https://s3.example.com', s3.url),
  );
  expect(samples.join().match(/https?:\/\/(?!127\.0\.0\.1:)\S+/g)).toBeNull();
  const files = samples.map((code, i) => tempFile(`${i}.mts`, code, cwd));
  const flags = ['--strict', '--skipLibCheck', '--module', 'nodenext', '--target', 'es2023', '--types', 'node'];
  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
  expect(String((await new Program(process.execPath, [tsc, ...flags, ...files], { cwd }).finish()).stdout)).toBe('');

  const env = {
    NODE_EXTRA_CA_CERTS: tempFile('ca.pem', ca + server.certificate),
    XDG_STATE_HOME: tempDir(),
    HOME: cwd,
    AWS_EC2_METADATA_DISABLED: 'true',
  };
  const main = samples.map((_, i) => `await import('./${i}.mjs');`).join('\n');
  const program = new Program(process.execPath, ['--input-type=module'], { cwd, env });
  const { code, stdout, stderr } = await program.finish(main);
  expect(code, stderr).toBe(0);
  expect(stderr).not.toMatch(/SIDEKICK/);
  expect(String(stdout)).toMatch(/\n201\n(\{ title: 'Talk' \}\n){2}300000\nsome notes\n$/);
  const stored = ['videos', 'slow', 'resumable', 'tus'].map((folder) => `${folder}/talk.mp4`);
  const copies = [
    ...[...stored, 'backup/photos/a.jpg', 'fetched.mp4'].map((name) => readFileSync(join(server.dir, name))),
    ...['copy.mp4', 'resumed.mp4'].map((name) => readFileSync(join(cwd, name))),
    objects.get('/videos/my%20talk%20%281%29.mp4') ?? '',
  ];
  expect(copies.map(sha256)).toEqual(copies.map(() => sha256(talk)));
  expect(readFileSync(join(server.dir, 'submit')).includes(talk)).toBe(true);
});
