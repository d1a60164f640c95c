// `rclone copy` to WebDAV and S3 behind Caddy: by Linux's TCP, and through the gateway. The path has a round trip of
// 50 ms and 20 Mbit/s, and loses 2% of all packets each way. It runs in a network namespace of its own, which ends with
// it, so it needs root. A late process distorts the link, so use a quiet machine.
//
//   node bench/gateway.js [webdav|s3]... [--files 8] [--size 4MiB] [--rounds 3]
import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { networkInterfaces } from 'node:os';
import { parseArgs } from 'node:util';
import { HOST, IpPath, PEERS } from './ip-path.js';
import { compare, measure } from './measure.js';

/** The queue holds one round trip. */
const LINKS = { near: { delayMs: 2, bitsPerSecond: 20e6, queueBytes: 125_000, loss: 0.02 }, far: { delayMs: 23 } };
const PORTS = { webdav: 4433, s3: 4434 };

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    files: { type: 'string', default: '8' },
    size: { type: 'string', default: '4MiB' },
    rounds: { type: 'string', default: '3' },
  },
});
const [files, rounds] = [Number(values.files), Number(values.rounds)];
if (!positionals.every((name) => Object.hasOwn(PORTS, name)) || !(files >= 1 && rounds >= 1)) {
  console.error('usage: node bench/gateway.js [webdav|s3]... [--files N] [--size SIZE] [--rounds N]');
  process.exit(2);
}
// In a new namespace, no interface is up.
if (Object.keys(networkInterfaces()).length > 0) {
  process.exit(spawnSync('unshare', ['--net', ...process.argv], { stdio: 'inherit' }).status ?? 1);
}

process.env.PATH += ':/usr/sbin';
const path = new IpPath();
const { launchers } = await import('../scripts/launchers.js');
const { CREDENTIALS, cleanUp, makeCertificate, parseSize, requireProgram, startGateway, startRclone } = launchers;
const { tempDir, tempFile } = launchers;

const size = parseSize(values.size);
const names = Object.values(PEERS).map(({ address }) => `IP:${address}`);
const certificate = makeCertificate('ecdsa', names.join());
const folder = tempDir();
let copies = 0;

/** With no HTTP proxy, unless `env` names one. */
function rclone(args, env) {
  const command = [requireProgram('rclone'), ...args, '--config', '', '--ca-cert', certificate.certFile];
  return measure(command, { HTTPS_PROXY: '', https_proxy: '', NO_PROXY: '', no_proxy: '', ...env });
}

/** Times a copy to a new folder at `url`, and then checks its bytes on a path that is not in the way. */
async function copy(protocol, url, proxy = '') {
  const env = {
    HTTP_PROXY: proxy,
    http_proxy: proxy,
    RCLONE_WEBDAV_URL: url,
    RCLONE_WEBDAV_USER: 'me',
    RCLONE_WEBDAV_PASS: (await rclone(['obscure', CREDENTIALS.PASSWORD])).stdout.trim(),
    RCLONE_S3_ENDPOINT: url,
    RCLONE_S3_PROVIDER: 'Other',
    RCLONE_S3_ACCESS_KEY_ID: CREDENTIALS.KEY,
    RCLONE_S3_SECRET_ACCESS_KEY: CREDENTIALS.SECRET,
  };
  const remote = `:${protocol}:copy-${copies++}`;
  path.setLinks(LINKS);
  const result = await rclone(['copy', folder, remote], env);
  path.setLinks({});
  await rclone(['check', '--download', folder, remote], env);
  return result;
}

/** A new gateway for each copy, so that it too starts with a handshake. */
async function throughGateway(protocol) {
  const server = `${PEERS.server.address}:${PORTS[protocol]}`;
  const flags = ['--cacert', certificate.certFile, '--http3-only', '--noproxy', '*'];
  const { program, address } = await startGateway(
    protocol === 's3' ? flags : [...flags, '--upstream', `https://${server}`],
  );
  const urls = protocol === 's3' ? [`http://${server}`, `http://${address}`] : [`http://${address}`];
  return copy(protocol, ...urls).finally(() => program.stop());
}

try {
  for (let i = 0; i < files; i++) tempFile(`${i}.bin`, randomBytes(size), folder);
  for (const protocol of positionals.length > 0 ? positionals : Object.keys(PORTS)) {
    const port = PORTS[protocol];
    await startRclone(protocol, { certificate, port, directives: `bind ${HOST}` });
    const columns = { 'Mbit/s': ({ seconds }) => (8 * files * size) / 1e6 / seconds };
    await compare(`${protocol}: ${files} files of ${values.size}, medians of ${rounds}`, rounds, columns, {
      'TCP CUBIC': () => copy(protocol, `https://${PEERS.tcpCubicLossy.address}:${port}`),
      'TCP BBR': () => copy(protocol, `https://${PEERS.tcpBbr.address}:${port}`),
      gateway: () => throughGateway(protocol),
    });
  }
  console.log('\nrclone check passed for every copy');
} finally {
  await cleanUp();
  path.close();
}
