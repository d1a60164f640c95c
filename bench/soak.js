// Uploads a large file to Caddy, directly and through the proxy, checks its SHA-256, and prints peak memory.
// It exits with 1 if a hash differs or a process reaches 200 MiB. It needs caddy and openssl.
//
//   npm run soak -- [SIZE]      the default is 1GiB
import { createHash, randomBytes } from 'node:crypto';
import { createReadStream, readFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { launchers } from '../scripts/launchers.js';

const MIB = 2 ** 20;
const MAX_RSS = 200 * MIB;
/** Preloaded into a command, it prints the process's own peak as it exits. */
const REPORT_PEAK = "process.on('exit', () => console.error('peak', process.resourceUsage().maxRSS));";

/** Random bytes at every MiB of a sparse file, so that it takes little disk and a misplaced range still shows. */
async function makeFile(path, size) {
  const file = await open(path, 'w');
  await file.truncate(size);
  for (let at = 0; at < size; at += MIB) await file.write(randomBytes(4096), 0, Math.min(4096, size - at), at);
  await file.close();
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(path, { highWaterMark: MIB })) hash.update(chunk);
  return hash.digest('hex');
}

function peakOf({ code, stderr }) {
  if (code !== 0) throw new Error(stderr.trim());
  const peak = Number(/^peak (\d+)$/m.exec(stderr)[1]) * 1024;
  if (peak >= MAX_RSS) process.exitCode = 1;
  return formatSize(peak) + (peak >= MAX_RSS ? ' (TOO MUCH)' : '');
}

const { cleanUp, formatSize, missing, parseSize, sidekick, startCaddy, startProxy, tempDir, tempFile } = launchers;
try {
  const size = parseSize(process.argv[2] ?? '1GiB');
  if (missing('caddy', 'openssl')) throw new Error('nothing was measured');
  const [path, reply] = [join(tempDir(), 'soak.bin'), join(tempDir(), 'reply.json')];
  const sha256 = await makeFile(path, size);
  const options = { env: { NODE_OPTIONS: `--require "${tempFile('peak.cjs', REPORT_PEAK)}"` } };
  const caddy = await startCaddy();
  const proxy = await startProxy(caddy.port, options);
  const upload = [
    'upload',
    path,
    caddy.url,
    '--cacert',
    caddy.certificate.certFile,
    '--json',
    '--http3-only',
    '-o',
    reply,
  ];
  for (const [route, args] of Object.entries({ direct: [], proxied: ['--via', proxy.via] })) {
    const outcome = await sidekick([...upload, ...args], options);
    const peak = peakOf(outcome);
    const { seconds, goodputMbps, sidekick: help } = JSON.parse(outcome.stdout);
    const whole = JSON.parse(readFileSync(reply)).sha256 === sha256;
    if (!whole) process.exitCode = 1;
    const speed = `${formatSize(size)} in ${seconds.toFixed(1)} s (${goodputMbps.toFixed(0)} Mbit/s)`;
    console.log(
      `${route}: ${speed}, ${help.quacks} quACKs, SHA-256 ${whole ? 'matches' : 'DIFFERS'}, peak RSS ${peak}`,
    );
  }
  console.log(`the proxy: peak RSS ${peakOf(await proxy.program.stop())}`);
} catch (error) {
  console.error(`soak: ${error.message}`);
  process.exitCode = 1;
} finally {
  await cleanUp();
}
