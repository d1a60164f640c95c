// megabyte.js ROUNDS MB RTT_MS: times a small upload over shaped-path.js. run.js starts it in a network namespace of its own.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { launchers } from '../scripts/launchers.js';
import { startDiscarding } from './discard.js';
import { compare, measure, sidekick, TIME } from './measure.js';

const [NEAR, FAR, PORT, MBITS] = ['192.0.2.1', '192.0.2.2', 4433, 100];
const [ROUNDS, MB, RTT_MS] = process.argv.slice(2).map(Number);
const { cleanUp, makeCertificate, Program, randomFile, startCaddy, tempDir } = launchers;

process.env.no_proxy = FAR;
process.env.PATH += ':/usr/sbin';
try {
  execFileSync('ip', ['link', 'set', 'lo', 'up']);
  const shaper = fileURLToPath(new URL('shaped-path.js', import.meta.url));
  await new Program(process.execPath, [shaper, NEAR, FAR, PORT, RTT_MS, MBITS]).printed(/ready/);
  const certificate = makeCertificate('ecdsa', `IP:${FAR}`);
  await startCaddy({ certificate, port: PORT, directives: `bind ${NEAR}`, backendPort: await startDiscarding() });
  const operands = [randomFile(MB * 1e6).path, `https://${FAR}:${PORT}/file`, '--cacert', certificate.certFile];
  const cache = { XDG_CACHE_HOME: tempDir() };
  const ours = (...flags) => measure(sidekick('upload', ...operands, '--http3-only', ...flags), cache);
  await ours();
  await compare(`${MB} MB to Caddy, over ${RTT_MS} ms and ${MBITS} Mbit/s`, ROUNDS, TIME, {
    'curl, HTTP/2': () => measure(['curl', '-sf', '--http2', '-T', ...operands]),
    'sidekick, repeated': () => ours(),
    'sidekick --no-cache': () => ours('--no-cache'),
  });
} finally {
  await cleanUp();
}
process.exit();
