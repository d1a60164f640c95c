/** Our tus client against the tus project's server, and its client against `serve`. */
import { once } from 'node:events';
import { readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { FileStore } from '@tus/file-store';
import { Server } from '@tus/server';
import { type HttpStack, Upload, type UploadOptions } from 'tus-js-client';
import { afterAll, describe, expect, it } from 'vitest';
import type { Client } from '../../packages/library/src/public.js';
import { startCaddy } from '../support/caddy.js';
import { makeCertificate } from '../support/certificates.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { jsonOf, sidekick, startSidekick } from '../support/cli.js';
import { MIB, randomFile, sha256, tempDir, tempFile } from '../support/files.js';
import { startGate } from '../support/gate.js';
import { openClient, serveFolder } from '../support/http3.js';
import { LOOPBACK } from '../support/ports.js';
import { listenTcp } from '../support/tcp.js';

afterAll(cleanUp);

function storedIn(directory: string): string[] {
  return readdirSync(directory).flatMap((name) => (name.endsWith('.json') ? [] : join(directory, name)));
}

describe('@tus/server behind Caddy', () => {
  it('is sent only the rest of an upload that was killed at 60%, and the hashes match', async () => {
    const directory = tempDir();
    // It is left to take itself for http, as it does unless told of the proxy.
    const backend = new Server({ path: '/tus', datastore: new FileStore({ directory }), lockDrainTimeout: 100 }).listen(
      0,
      LOOPBACK,
    );
    const patches: { offset: number; length: number }[] = [];
    backend.on('request', ({ method, headers }) => {
      if (method === 'PATCH')
        patches.push({ offset: Number(headers['upload-offset']), length: Number(headers['content-length']) });
    });
    await once(backend, 'listening');
    onCleanUp(() => backend.close().closeAllConnections());
    const caddy = await startCaddy({ backendPort: (backend.address() as AddressInfo).port });
    const file = randomFile(10 * MIB);
    const env = { XDG_STATE_HOME: tempDir() };
    const args = ['upload', file.path, `${caddy.url}tus`, '--resume', '--json', '--cacert', caddy.certificate.certFile];

    // However slowly this test runs, the upload cannot finish before it is killed.
    const first = await startGate(caddy.port, { limit: 0.95 * file.size });
    const killed = startSidekick([...args, ...first.via, '--limit-rate', '8M'], { env });
    await killed.until('60% is stored', () =>
      storedIn(directory).some((path) => statSync(path).size >= 0.6 * file.size),
    );
    expect((await killed.stop('SIGKILL')).code).toBeNull();

    const second = await startGate(caddy.port);
    const { offset, bytes, status } = jsonOf(await sidekick([...args, ...second.via, '--limit-rate', '8M'], { env }));
    expect(offset / file.size).toBeGreaterThanOrEqual(0.6);
    expect([status, bytes]).toEqual([204, file.size - offset]);
    expect(patches).toEqual([
      { offset: 0, length: file.size },
      { offset, length: file.size - offset },
    ]);
    expect(second.passed).toBeLessThan(0.6 * file.size);
    expect(storedIn(directory).map((path) => sha256(readFileSync(path)))).toEqual([file.sha256]);
    expect(JSON.parse(readFileSync(`${storedIn(directory)[0]}.json`, 'utf8')).metadata.filename).toBe(file.name);
  });
});

describe('@tus/server with no HTTP/3', () => {
  it('is sent the rest over TCP after its connection drops, unless --http3-only forbids TCP', async () => {
    const directory = tempDir();
    class Dropping extends FileStore {
      override async write(body: Readable, id: string, offset: number): Promise<number> {
        if (offset > 0) return super.write(body, id, offset);
        const { value } = await body[Symbol.asyncIterator]().next();
        await super.write(Readable.from([value]), id, 0);
        for (const socket of server.sockets) socket.destroy();
        throw new Error('the connection has dropped');
      }
    }
    const backend = new Server({ path: '/tus', datastore: new Dropping({ directory }) });
    const server = await listenTcp('http/1.1', makeCertificate(), (request, response) =>
      backend.handle(request, response),
    );
    const file = randomFile(MIB);
    const args = ['upload', file.path, `${server.url}tus`, '--resume', '--json', '-k', '--retry-delay', '1ms'];
    const env = { XDG_STATE_HOME: tempDir() };
    expect([(await sidekick([...args, '--http3-only'], { env })).code, server.sockets.length]).toEqual([7, 0]);
    const { protocol, offset } = JSON.parse((await sidekick(args, { env })).stdout.toString());
    expect([protocol, offset > 0]).toEqual(['http/1.1', true]);
    expect(storedIn(directory).map((path) => sha256(readFileSync(path)))).toEqual([file.sha256]);
  });

  it('is sent a finished file again once it has lost it', async () => {
    const [directory, folder, env] = [tempDir(), tempDir(), { XDG_STATE_HOME: tempDir() }];
    const backend = new Server({ path: '/tus', datastore: new FileStore({ directory }), maxSize: 5 });
    const server = await listenTcp('http/1.1', makeCertificate(), backend.handle.bind(backend));
    const args = ['upload', folder, `${server.url}tus/`, '--resume', '-k'];
    const [, refused = ''] = [tempFile('small', 'abc', folder), tempFile('large', 'abcdef', folder)];
    expect((await sidekick(args, { env })).code).toBe(22);
    for (const path of [refused, ...storedIn(directory)]) rmSync(path);
    expect((await sidekick(args, { env })).code).toBe(0);
    expect(storedIn(directory).map((path) => readFileSync(path, 'utf8'))).toEqual(['abc']);
  });
});

/** Carries the library's requests over HTTP/3, which it has no way to speak. */
function stackOf(client: Client): HttpStack {
  return {
    getName: () => 'h3',
    createRequest: (method, url) => {
      const headers: Record<string, string> = {};
      return {
        getMethod: () => method,
        getURL: () => url,
        setHeader: (name, value) => Object.assign(headers, { [name]: value }),
        getHeader: (name) => headers[name],
        setProgressHandler: () => {},
        abort: async () => {},
        getUnderlyingObject: () => undefined,
        send: async (body) => {
          const response = await client.request(url, { method, headers, body: body ?? undefined });
          const answer = await text(response.body);
          return {
            getStatus: () => response.status,
            getHeader: (name) => response.headers[name.toLowerCase()]?.toString(),
            getBody: () => answer,
            getUnderlyingObject: () => response,
          };
        },
      };
    },
  };
}

describe('serve stores what tus-js-client sends', () => {
  const file = randomFile(250_000);

  it.each<[string, UploadOptions]>([
    ['in chunks', {}],
    ['with data in its first request', { uploadDataDuringCreation: true }],
    ['with POST in place of PATCH', { overridePatchMethod: true }],
    ['from a stream of unknown length', { uploadLengthDeferred: true }],
  ])('%s', async (_, options) => {
    const { url, dir, certificate } = await serveFolder();
    const data = readFileSync(file.path);
    await new Promise((onSuccess, onError) => {
      const httpStack = stackOf(openClient({ ca: certificate }));
      const common = {
        endpoint: `${url}in/`,
        metadata: { filename: 'naïve 日本.bin' },
        chunkSize: 100_000,
        retryDelays: null,
      };
      const source = options.uploadLengthDeferred ? Readable.from([data], { objectMode: false }) : data;
      new Upload(source, { ...common, ...options, httpStack, onSuccess, onError }).start();
    });
    expect(sha256(readFileSync(join(dir, 'in', 'naïve 日本.bin')))).toBe(file.sha256);
  });
});
