/** The tools that surround Node's `fetch`, each with its real package, in a process of its own. */
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { pipeline } from 'node:stream';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { type Caddy, startCaddy } from '../support/caddy.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { ROOT } from '../support/cli.js';
import { closedPort, LOOPBACK } from '../support/ports.js';
import { Program } from '../support/program.js';

afterAll(cleanUp);

const REAL = ['real', 'h3'];

describe.concurrent('our fetch', () => {
  const methods: unknown[] = [];
  let caddy: Caddy;
  let backendPort: number;
  let tunnels = 0;

  beforeAll(async () => {
    const server = createServer(
      ({ method, headers }, response) => methods.push(method) && response.end(`real ${headers.traceparent}`),
    );
    server.on('upgrade', ({ headers }, socket) => {
      // RFC 6455 §4.2.2, then a text frame and a close frame.
      const accept = createHash('sha1')
        .update(`${headers['sec-websocket-key']}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`)
        .digest('base64');
      socket.write(
        `HTTP/1.1 101 OK\r\nupgrade: websocket\r\nconnection: upgrade\r\nsec-websocket-accept: ${accept}\r\n\r\n`,
      );
      socket
        .on('error', () => {})
        .once('data', () => socket.end(Buffer.from([0x88, 0])))
        .write(Buffer.from('\x81\x02hi', 'latin1'));
    });
    server.on('connect', (_, socket) => {
      tunnels++;
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      pipeline(socket, connect(caddy.port, LOOPBACK), socket, () => {});
    });
    await once(server.listen(0, LOOPBACK), 'listening');
    onCleanUp(() => server.close().closeAllConnections());
    backendPort = server.address().port;
    caddy = await startCaddy({ backendPort });
  });

  async function run(node: string, name: string, extra: unknown = '', trusted = caddy.certificate.certFile) {
    const env = { NODE_EXTRA_CA_CERTS: trusted, no_proxy: undefined };
    const args = [`${ROOT}test/runtime/tools.js`, name, caddy.url, String(extra)];
    const { stdout, stderr } = await new Program(node === 'node' ? process.execPath : node, args, { env }).finish();
    return stdout.length > 0 ? JSON.parse(String(stdout)) : stderr;
  }

  it.each([
    ['node', 'MockAgent', [REAL, ['mock', null], ['failed', null], REAL]],
    ['node24', 'MockAgent of undici 8', [REAL, ['mock', null], ['failed', null], REAL]],
    ['node', "the program's own dispatcher", [REAL, ['bbr']]],
    ['node24', 'an interceptor', [['real', null], ['/thing']]],
    ['node24', 'nock', ['mock', 'mock', 'failed', REAL]],
    ['node', 'msw', ['mock', 'real', REAL]],
    ['node24', 'msw, with ours as the global fetch', ['mock', 'real', REAL]],
    ['node', 'connect.lookup', [true, 'ERR_NAME_NOT_RESOLVED']],
    ['node', 'an upgrade that is not answered', ['ERR_ABORTED', 'UND_ERR_HEADERS_TIMEOUT']],
    ['node', 'connectTimeout', ['ERR_TIMEOUT']],
    ['node24', "node:test's fake timers", [REAL, REAL]],
  ])('on %s, works with %s', async (node, name, expected) => {
    expect(await run(node, name)).toEqual(expected);
    expect(methods).not.toContain('DELETE');
  });

  it('gives OpenTelemetry a span for each request, and sends its traceparent', async () => {
    expect(await run('node', 'OpenTelemetry', await closedPort())).toEqual([
      true,
      [200, 'ERR_NO_CONNECTION'],
      LOOPBACK,
    ]);
  });

  it.each(['node', 'node24'])('on %s, carries WebSocket as the global dispatcher', async (node) => {
    expect(await run(node, 'WebSocket', caddy.certificate.certFile, '')).toEqual(['hi']);
  });

  it('follows http.setGlobalProxyFromEnv, as upload does', async () => {
    expect([await run('node24', 'setGlobalProxyFromEnv', backendPort), tunnels]).toEqual([
      [
        [null, 'h2'],
        ['h3', 'h3'],
      ],
      2,
    ]);
  });
});
