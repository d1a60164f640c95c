// The servers that the benchmarks run against, all on loopback.
import { execFileSync, spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { sidekick } from './measure.js';

const START_MS = 1500;
const children = [];

/** In memory where that is possible, so that no disk is being measured. */
export const dir = mkdtempSync(join(existsSync('/dev/shm') ? '/dev/shm' : tmpdir(), 'sidekick-bench-'));
export const [cert, key] = ['cert.pem', 'key.pem'].map((name) => join(dir, name));

process.on('SIGINT', () => process.exit(130));
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
  rmSync(dir, { recursive: true, force: true });
});
execFileSync(
  'openssl',
  `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=bench -addext subjectAltName=IP:127.0.0.1`
    .split(' ')
    .concat('-keyout', key, '-out', cert),
  { stdio: 'ignore' },
);

export async function freePort() {
  const socket = createSocket('udp4');
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  const { port } = socket.address();
  socket.close();
  return port;
}

async function start(commandFor) {
  const port = await freePort();
  const [program, ...args] = commandFor(port, `127.0.0.1:${port}`);
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin`, XDG_CONFIG_HOME: dir, XDG_DATA_HOME: dir };
  const child = spawn(program, args, { env, stdio: 'ignore' });
  child.on('error', () => {}).unref();
  children.push(child);
  await setTimeout(START_MS);
  if (child.pid === undefined || child.exitCode !== null) throw new Error(`${program} is missing, or would not start`);
  return { port, address: `127.0.0.1:${port}`, url: `https://127.0.0.1:${port}/` };
}

/** It serves `dir`, and discards what is posted. */
export const startGtlsserver = () => start((port) => ['gtlsserver', '-q', '-d', dir, '127.0.0.1', port, key, cert]);

export const startServe = () =>
  start((_, address) => sidekick('serve', '--dir', dir, '--listen', address, '--cert', cert, '--key', key));

export const startSink = () =>
  start((_, address) => [process.execPath, fileURLToPath(new URL('sink.js', import.meta.url)), address, cert, key]);

export const startProxy = (server) =>
  start((_, address) => sidekick('proxy', '--listen', address, '--upstream', server.address));

/** It serves `dir`, and answers an upload with its size, and with its SHA-256 if the path is /hash. */
export async function startCaddy() {
  const backend = createServer({ requestTimeout: 0 }, (request, response) => {
    const hash = request.url === '/hash' ? createHash('sha256') : undefined;
    let size = 0;
    request.on('data', (chunk) => {
      hash?.update(chunk);
      size += chunk.length;
    });
    request.on('end', () => response.end(JSON.stringify({ size, sha256: hash?.digest('hex') })));
  });
  await once(backend.listen(0, '127.0.0.1').unref(), 'listening');
  return start((port) => {
    const config = join(dir, 'Caddyfile');
    const global = '{\nadmin off\nauto_https off\n}';
    const routes = `@upload not method GET\nreverse_proxy @upload 127.0.0.1:${backend.address().port}\nroot * ${dir}\nfile_server`;
    writeFileSync(config, `${global}\nhttps://:${port} {\nbind 127.0.0.1\ntls ${cert} ${key}\n${routes}\n}\n`);
    return ['caddy', 'run', '--config', config];
  });
}
