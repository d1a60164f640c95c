import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { afterAll, expect, it } from 'vitest';
import { startCaddy } from '../support/caddy.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { jsonOf, ROOT } from '../support/cli.js';
import { tempDir } from '../support/files.js';
import { LOOPBACK } from '../support/ports.js';
import { Program } from '../support/program.js';

afterAll(cleanUp);

/** Returns its port. */
async function startEchoingBackend(): Promise<number> {
  const server = createServer(async (request, response) => {
    const { method, headers } = request;
    const body = await text(request);
    response.end(JSON.stringify({ method, body, type: headers['content-type'], length: headers['content-length'] }));
  });
  await once(server.listen(0, LOOPBACK), 'listening');
  onCleanUp(() => server.close().closeAllConnections());
  return (server.address() as AddressInfo).port;
}

it.each([
  ['bun', []],
  ['deno', ['run', '--allow-all', '--v8-flags=--expose-gc']],
])("on %s, our fetch speaks HTTP/3, and takes and gives the runtime's own classes", async (runtime, flags) => {
  const { url, certificate } = await startCaddy({
    backendPort: await startEchoingBackend(),
    directives: 'redir /moved /here',
  });
  const env = { DENO_DIR: tempDir(), DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };
  const args = [...flags, `${ROOT}test/runtime/other-fetch.js`, url, certificate.certFile];
  expect(jsonOf(await new Program(runtime, args, { env }).finish())).toMatchObject({
    request: { method: 'PUT', body: 'four', type: 'a/b', length: '4' },
    stream: { body: 'streamed' },
    form: { type: expect.stringMatching(/^multipart/), body: expect.stringMatching(/filename="talk.txt".*words/s) },
    moved: [true, true, `${url}here`, 'GET'],
    aborted: 'AbortError',
    data: 1,
    protocols: ['h3'],
  });
});
