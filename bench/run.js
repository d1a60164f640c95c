// npm run bench -- [SECTION...] [--mib 1024] [--rounds 3]. docs/performance.md gives the method.
import { spawn, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { appendFileSync, existsSync, linkSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { Client } from 'sidekick-quic';
import { launchers } from '../scripts/launchers.js';
import { delayed } from './delay.js';
import { startDiscarding } from './discard.js';
import { compare, contest, measure, median, sidekick, TIME } from './measure.js';

const MIB = 2 ** 20;
const { values, positionals } = parseArgs({
  options: { mib: { type: 'string', default: '1024' }, rounds: { type: 'string', default: '3' } },
  allowPositionals: true,
});
const [size, rounds] = [Number(values.mib) * MIB, Number(values.rounds)];

const { addressOf, cleanUp, makeCertificate, Program, tempDir } = launchers;
const { startCaddy, startGtlsserver, startProxy, startServe, startSidekick } = launchers;
const script = (name) => fileURLToPath(new URL(name, import.meta.url));

// Every folder is in memory where that is possible, so that no disk is being measured.
if (existsSync('/dev/shm')) process.env.TMPDIR = '/dev/shm';
const dir = tempDir();
const certificate = makeCertificate();
const { certFile: cert, keyFile: key } = certificate;

function makeFile(name, bytes) {
  const path = join(dir, name);
  const block = randomBytes(MIB);
  writeFileSync(path, '');
  for (let left = bytes; left > 0; left -= MIB) appendFileSync(path, block.subarray(0, left));
  return path;
}
const file = makeFile('file', size);
const small = makeFile('small', 1);

/** Starts a server when it is first needed, and gives it the files to serve. */
function memo(start) {
  let started;
  const stock = (server) => {
    for (const path of [file, small]) linkSync(path, join(server.dir, basename(path)));
    return server;
  };
  return () => (started ??= start().then(stock));
}
const gtlsserver = memo(() => startGtlsserver(['-q'], certificate));
const serve = memo(() => startServe(['--cert', cert, '--key', key]));
const caddy = memo(async () => startCaddy({ certificate, backendPort: await startDiscarding() }));

async function startSink() {
  const program = new Program(process.execPath, [script('sink.js'), cert, key]);
  const [, port] = await program.printed(/listening on port (\d+)\n/);
  return { url: `https://127.0.0.1:${port}/` };
}

const gtlsclient = ({ port, url }, name, ...flags) => [
  'gtlsclient',
  '-q',
  '--exit-on-all-streams-close',
  ...flags,
  '127.0.0.1',
  port,
  url + name,
];
const theirUpload = (server) => () => measure(gtlsclient(server, 'small', '-m', 'POST', '-d', file));

function ourUpload(server, { flags = [], env, path = file, name = 'small' } = {}) {
  return async () => {
    const result = await measure(
      sidekick('upload', path, server.url + name, '-X', 'POST', '--cacert', cert, '--json', '--http3-only', ...flags),
      env,
    );
    const { bytes, sidekick: help } = JSON.parse(result.stdout);
    if (bytes !== statSync(path).size) throw new Error(`only ${bytes} bytes were taken`);
    if (flags.includes('auto') && !help.active) throw new Error('the sidekick was not helping');
    return { ...result, bytes };
  };
}

function makeFolder(count) {
  const folder = tempDir();
  for (let i = 1; i <= count; i++) writeFileSync(join(folder, `${i}.bin`), randomBytes(2000));
  return folder;
}

/** One of requests.js's jobs, done by Node's own client and by ours. */
async function compareRequests(title, job, peer, warmUp) {
  const url = `${(await caddy()).url}files/small`;
  const by = (who) => () =>
    measure([process.execPath, script('requests.js'), job, who, url, warmUp], { NODE_EXTRA_CA_CERTS: cert });
  const columns = { 'CPU µs each': ({ stdout }) => 1000 * Number(stdout) };
  await compare(`${title}, after the first ${warmUp}`, rounds, columns, {
    [peer]: by('node'),
    sidekick: by('sidekick'),
  });
}

const SECTIONS = {
  async gtlsserver() {
    const server = await gtlsserver();
    await contest('Upload to gtlsserver', size, rounds, {
      gtlsclient: theirUpload(server),
      sidekick: ourUpload(server),
      'sidekick, as on laptops': ourUpload(server, {
        env: { NODE_OPTIONS: `--require "${script('as-on-laptops.cjs')}"` },
      }),
      'sidekick, portable': ourUpload(server, { env: { SIDEKICK_PORTABLE: '1' } }),
    });
  },

  async caddy() {
    const server = await caddy();
    await contest('Upload to Caddy', size, rounds, {
      gtlsclient: theirUpload(server),
      sidekick: ourUpload(server),
      'curl, TLS over TCP': () =>
        measure(['curl', '-sf', '--http1.1', '--cacert', cert, '-T', file, `${server.url}small`]),
    });
  },

  async pair() {
    await contest('Upload to a server of the same stack', size, rounds, {
      'ngtcp2, which discards it': theirUpload(await gtlsserver()),
      'sidekick, likewise': ourUpload(await startSink()),
      'sidekick serve, to a file': ourUpload(await serve(), { name: 'copy' }),
    });
    rmSync(join((await serve()).dir, 'copy'));
  },

  async download() {
    const server = await gtlsserver();
    await contest('Download from gtlsserver', size, rounds, {
      gtlsclient: () => measure(gtlsclient(server, 'file')),
      sidekick: () =>
        measure(sidekick('download', `${server.url}file`, '--cacert', cert, '--http3-only', '-o', '/dev/null')),
    });
  },

  async proxy() {
    const server = await gtlsserver();
    const via = ['--via', (await startProxy(server.port)).via, '--sidekick'];
    await contest('Upload to gtlsserver through sidekick proxy', size, rounds, {
      '--sidekick off': ourUpload(server, { flags: [...via, 'off'] }),
      '--sidekick auto': ourUpload(server, { flags: [...via, 'auto'] }),
    });
  },

  async 'near-loss'() {
    const server = await gtlsserver();
    const proxy = await startProxy(server.port);
    // The limit holds both to a like rate. Otherwise the quicker would gain by sending longer runs.
    const near = ['--loss', '1%', '--rate', '100mbit'];
    const via = await addressOf(startSidekick(['link', '--listen', '127.0.0.1:0', '--to', proxy.via, ...near]));
    const path = makeFile('sixteenth', size / 16);
    const upload = (mode) => ourUpload(server, { path, flags: ['--via', via, '--sidekick', mode] });
    await contest('The same at 100 Mbit/s, with 1% loss before the proxy', size, rounds, {
      '--sidekick off': upload('off'),
      '--sidekick auto': upload('auto'),
    });
  },

  async scale() {
    const server = await gtlsserver();
    await contest('Upload to gtlsserver, by size', size, rounds, {
      [`${size / 10 / MIB} MiB`]: ourUpload(server, { path: makeFile('tenth', Math.floor(size / 10)) }),
      [`${size / MIB} MiB`]: ourUpload(server),
    });
  },

  async 'many-files'() {
    const { url } = await caddy();
    const upload = (folder) => () => measure(sidekick('upload', folder, url, '--cacert', cert, '--http3-only'));
    const columns = { ...TIME, 'peak MiB': (result) => result.peakMiB };
    await compare('Files of 2 kB to Caddy, by number', rounds, columns, {
      '1,500 files': upload(makeFolder(1500)),
      '15,000 files': upload(makeFolder(15_000)),
    });
  },

  async folder() {
    const folder = makeFolder(1500);
    const url = `https://127.0.0.1:${await delayed((await caddy()).port, 50)}/`;
    const files = join(folder, '[1-1500].bin');
    const cache = { XDG_CACHE_HOME: tempDir() };
    await compare('1,500 files of 2 kB to Caddy, over a 50 ms round trip', rounds, TIME, {
      'curl --parallel, HTTP/2': () =>
        measure(['curl', '-sf', '--http2', '--parallel', '--cacert', cert, '-T', files, url]),
      sidekick: () => measure(sidekick('upload', folder, url, '--cacert', cert, '--http3-only'), cache),
    });
  },

  megabyte() {
    const command = ['--map-root-user', '--net', process.execPath, script('megabyte.js'), 3 * rounds];
    spawnSync('unshare', [...command, 3, 100], { stdio: 'inherit' });
    spawnSync('unshare', [...command, 1, 50], { stdio: 'inherit' });
  },

  async connections() {
    // By the second, V8 has finished compiling.
    for (const warmUp of [100, 3000])
      await compareRequests('A new connection to Caddy, with one request', 'connections', 'node:https', warmUp);
  },

  requests: () => compareRequests('Small requests to Caddy, 32 at a time', 'requests', "Node's fetch", 3000),

  async 'long-path'() {
    const simulated = (rttMs) => async () => {
      const result = await measure([process.execPath, script('long-path.js'), rttMs, size]);
      return { ...result, seconds: Number(result.stdout) };
    };
    await contest('Both ends and a 500 Mbit/s link, in virtual time', size, rounds, {
      '4 ms round trip': simulated(4),
      '100 ms round trip': simulated(100),
    });
  },

  async handshakes() {
    console.log('\nFull handshakes a second, each with a request, one after another');
    for (const [name, server] of Object.entries({ gtlsserver, Caddy: caddy, 'sidekick serve': serve })) {
      const url = `${(await server()).url}${server === caddy ? 'files/' : ''}`;
      const start = performance.now();
      let count = 0;
      for (; performance.now() - start < 3000; count++) {
        const client = new Client({ ca: certificate.cert, http3Only: true });
        await (await client.request(`${url}small`)).body.toArray();
        await client.close();
      }
      console.log(name.padEnd(26) + (count / ((performance.now() - start) / 1000)).toFixed(0).padStart(18));
    }
  },

  async 'start-up'() {
    // The runs below are killed, and so would never fill the code cache.
    await ourUpload(await serve(), { path: small })();
    const socket = createSocket('udp4');
    await once(socket.bind(0, '127.0.0.1'), 'listening');
    const { port } = socket.address();
    const untilFirstPacket = async ([program, ...args]) => {
      const start = performance.now();
      const child = spawn(program, args, { stdio: 'ignore' });
      await once(socket, 'message');
      const elapsed = performance.now() - start;
      child.kill('SIGKILL');
      await once(child, 'close');
      await new Promise((resolve) => setTimeout(resolve, 20));
      return elapsed;
    };
    const [bare, ours] = [[], []];
    for (let round = 0; round < 7 * rounds; round++) {
      bare.push(
        await untilFirstPacket([
          process.execPath,
          '-e',
          `require('dgram').createSocket('udp4').send('x', ${port}, '127.0.0.1')`,
        ]),
      );
      ours.push(await untilFirstPacket(sidekick('upload', small, `https://127.0.0.1:${port}/`)));
    }
    socket.close();
    console.log(
      `\nFirst packet: a bare Node ${median(bare).toFixed(0)} ms, sidekick upload ${median(ours).toFixed(0)} ms`,
    );
  },

  quack() {
    console.log();
    spawnSync(process.execPath, [script('quack.js')], { stdio: 'inherit' });
  },
};

try {
  const unknown = positionals.find((name) => !Object.hasOwn(SECTIONS, name));
  if (unknown) throw new Error(`there is no section ${unknown}: choose from ${Object.keys(SECTIONS).join(', ')}`);
  for (const name of positionals.length > 0 ? positionals : Object.keys(SECTIONS)) await SECTIONS[name]();
} finally {
  await cleanUp();
}
process.exit();
