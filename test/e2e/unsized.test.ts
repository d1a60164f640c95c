import { randomBytes } from 'node:crypto';
import { appendFileSync, createReadStream, readdirSync, readFileSync } from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { json } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { type Caddy, startCaddy } from '../support/caddy.js';
import { cleanUp } from '../support/cleanup.js';
import { CLI, sidekick } from '../support/cli.js';
import { MIB, randomFile, sha256, tempDir } from '../support/files.js';
import { listen, openClient } from '../support/http3.js';
import { startNginx } from '../support/nginx.js';
import { Program, until } from '../support/program.js';
import { firewall, listenTcp } from '../support/tcp.js';

afterAll(cleanUp);

const long = randomBytes(3 * MIB);
const stored = (data: Uint8Array | string) => ({ size: data.length, sha256: sha256(data) });
const piecesOf = (data: Buffer) =>
  Readable.from(
    Array.from({ length: 48 }, (_, i) => data.subarray((i * data.length) / 48, ((i + 1) * data.length) / 48)),
  );

describe.concurrent('a body of unknown length, behind Caddy 2.6', () => {
  let caddy: Caddy;
  beforeAll(async () => {
    caddy = await startCaddy();
  });
  const upload = async (source, { url = caddy.url, http3Only = false } = {}) => {
    const { protocol, ok, body } = await openClient({ insecure: true, http3Only }).upload(source, url);
    return [protocol, ok, JSON.parse(String(body))];
  };
  /** Runs a line of shell in which `sidekick` uploads standard input. */
  const shell = async (line: string) => {
    const out = `${tempDir()}/out`;
    const command = `${process.execPath} ${CLI} upload - ${caddy.url}x -k --json -o ${out} -u a:b -H "Cookie: a=b"`;
    const { code, stdout, stderr } = await new Program('bash', ['-c', line.replace('sidekick', command)]).finish();
    expect([code, stderr]).toEqual([0, '']);
    return [JSON.parse(String(stdout)).protocol, JSON.parse(readFileSync(out, 'utf8'))];
  };

  it('goes by HTTP/3 from a short, slow pipe', async () => {
    expect(await shell('(sleep 1.5; printf small) | sidekick')).toEqual(['h3', stored('small')]);
  });

  it.runIf(process.platform === 'linux')('goes by HTTP/3 from what is left of a redirected file', async () => {
    const { path } = randomFile(3 * MIB);
    const outcome = await shell(`(head -c 10 >/dev/null; sidekick) < ${path}`);
    expect(outcome).toEqual(['h3', stored(readFileSync(path).subarray(10))]);
  });

  it.each([{}, { start: 5, end: 2.5 * MIB }])('goes by HTTP/3 from createReadStream with %j', async (range) => {
    const { path } = randomFile(3 * MIB);
    const wanted = readFileSync(path).subarray(range.start, range.end && range.end + 1);
    expect(await upload(createReadStream(path, range))).toEqual(['h3', true, stored(wanted)]);
  });

  it('sends a file that grows as it was when measured', async () => {
    const { path, size, sha256 } = randomFile(3 * MIB);
    const stream = createReadStream(path);
    const read = stream._read;
    stream._read = (bytes) => {
      if (stream.bytesRead === 0) appendFileSync(path, 'more');
      read.call(stream, bytes);
    };
    expect(await upload(stream)).toEqual(['h3', true, { size, sha256 }]);
  });

  it.each([MIB, 3 * MIB])('loses none of %d bytes to a listener that counts them', async (bytes) => {
    const { path, size, sha256 } = randomFile(bytes);
    let counted = 0;
    const body = createReadStream(path).on('data', ({ length }) => (counted += length));
    const response = await openClient({ insecure: true }).request(caddy.url, { body });
    expect([await json(response.body), counted]).toEqual([{ size, sha256 }, size]);
  });

  it('streams over TCP if it is long', async () => {
    expect(await upload(piecesOf(long))).toEqual(['http/1.1', true, stored(long)]);
  });

  it('streams over HTTP/3 to a server that has no such fault', async () => {
    expect(await upload(piecesOf(long), await startNginx())).toEqual(['h3', true, stored(long)]);
  });

  it('is measured in a file where TCP cannot be had', async () => {
    const { url } = await firewall(caddy.port, { tcp: false });
    expect(await upload(piecesOf(long), { url })).toEqual(['h3', true, stored(long)]);
  });

  it('leaves no file behind when it must keep to HTTP/3, and fails if it can make none', async () => {
    const TMPDIR = tempDir();
    const args = ['upload', '-', caddy.url, '-k', '--http3-only'];
    const done = await sidekick(args, { input: long, env: { TMPDIR, NODE_DISABLE_COMPILE_CACHE: '1' } });
    expect([done.code, JSON.parse(String(done.stdout)), readdirSync(TMPDIR)]).toEqual([0, stored(long), []]);
    const failed = await sidekick(args, { input: long, env: { TMPDIR: `${TMPDIR}/missing` } });
    expect(failed).toMatchObject({ code: 23, stderr: expect.stringContaining('give a content-length header') });
  });

  it('gets a connection, though 32 others are streaming', async () => {
    let begun = 0;
    const backend = await listenTcp('http/1.1', undefined, () => begun++);
    const { url } = await startCaddy({ backendPort: backend.port });
    const client = openClient({ insecure: true, http3Only: false });
    for (let i = 0; i < 33; i++) {
      const body = new PassThrough();
      body.write('the start');
      client.request(url, { body }).catch(() => {});
    }
    expect(await until('all to begin', () => begun === 33)).toBe(true);
  });

  it('holds up no other request while it is measured', async () => {
    const client = openClient({ insecure: true });
    const body = new Readable({ read() {} });
    const slow = client.request(caddy.url, { body });
    expect(await json((await client.request(caddy.url, { body: 'quick' })).body)).toEqual(stored('quick'));
    body.push('slow');
    body.push(null);
    expect(await json((await slow).body)).toEqual(stored('slow'));
  });
});

it('is not ok if the server answers 200 without taking the upload', async () => {
  const { url } = await listen(() => ({ status: 200 }));
  expect(await openClient().upload(randomBytes(30 * MIB), url)).toMatchObject({
    status: 200,
    complete: false,
    ok: false,
  });
});
