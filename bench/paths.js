// paths.js [ROUNDS [PATH...]] [--cc NAME|FILE] [--seconds 20]: uploads to Caddy on real sockets over hard paths, with no
// proxy and with one, beside ngtcp2's BBR2 with none. Each file would take that many seconds at the path's full rate.
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { launchers } from '../scripts/launchers.js';
import { measure, median, sidekick } from './measure.js';

const { cleanUp, startCaddy, startProxy, startSidekick, tempDir } = launchers;
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { cc: { type: 'string' }, seconds: { type: 'string', default: '20' } },
});
const [rounds, seconds] = [Number(positionals[0] ?? 3), Number(values.seconds)];
const controller = values.cc ? ['--cc', values.cc] : [];
/** What it is, Mbit/s, and the flags of the near and the far link. */
const PATHS = {
  'near-loss': ['2% near loss, before the bottleneck', 10, '--delay 1ms --loss 2%', '--delay 25ms --rate 10mbit'],
  'near-bottleneck': [
    'A near bottleneck, 4% loss',
    15,
    '--delay 2ms --loss 4% --rate 15mbit --queue 85kB',
    '--delay 20ms',
  ],
  'far-loss': ['1% far loss', 20, '--delay 1ms', '--delay 25ms --loss 1% --rate 20mbit --queue 130kB'],
  wifi: ['Wi-Fi with stalls, 3.6% loss', 10, '--wifi busy --loss 3.6% --queue 250kB', '--delay 25ms --rate 10mbit'],
  'long-hop': [
    'A 12 ms first hop, 1.5% loss',
    25,
    '--delay 12ms --loss 1.5%',
    '--delay 20ms --rate 25mbit --queue 200kB',
  ],
  reordered: ['3% reordered, no loss', 20, '--delay 20ms --reorder 3%', '--delay 15ms --rate 20mbit --queue 100kB'],
};
const chosen = positionals.length > 1 ? positionals.slice(1) : Object.keys(PATHS);
if (!(rounds >= 1 && seconds > 0) || !chosen.every((name) => Object.hasOwn(PATHS, name))) {
  console.error(
    `usage: node bench/paths.js [ROUNDS [${Object.keys(PATHS).join('|')}]...] [--cc NAME|FILE] [--seconds N]`,
  );
  process.exit(2);
}

async function startLink(port, flags) {
  const link = startSidekick(['link', '--listen', '127.0.0.1:0', '--to', `127.0.0.1:${port}`, ...flags.split(' ')]);
  const [, own] = await link.printed(/127\.0\.0\.1:(\d+)/);
  return own;
}

try {
  const { port, url } = await startCaddy();
  const file = join(tempDir(), 'file');
  for (const [name, mbps, near, far] of chosen.map((key) => PATHS[key])) {
    writeFileSync(file, randomBytes((mbps * 1e6 * seconds) / 8));
    const farPort = await startLink(port, far);
    const helped = await startLink((await startProxy(farPort)).via.split(':')[1], near);
    const plain = await startLink(farPort, near);
    const flags = ['-q', '--exit-on-all-streams-close', '--cc=bbr2', '-m', 'PUT', '-d', file];
    const ours = (via) => sidekick('upload', file, `${url}ours`, '-k', '--via', `127.0.0.1:${via}`, ...controller);
    const commands = {
      'no proxy': ours(plain),
      proxy: ours(helped),
      BBR2: ['gtlsclient', ...flags, '127.0.0.1', plain, `${url}theirs`],
    };
    const runs = Object.entries(commands).map(([who, command]) => ({ who, command, rates: [] }));
    for (let round = 0; round < rounds; round++) {
      for (const { command, rates } of runs) rates.push((mbps * seconds) / (await measure(command)).seconds);
    }
    const shown = runs.map(({ who, rates }) => `${who} ${median(rates).toFixed(1)}`);
    console.log(`${name}, of ${mbps} Mbit/s: ${shown.join(', ')}`);
  }
} finally {
  await cleanUp();
}
