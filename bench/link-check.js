// Checks the link model's drop-tail queue against Linux's tbf, and its policer against nftables' limit: the same upload
// crosses the kernel's, `sidekick link`'s, and virtual time's. It runs in network namespaces of its own, so it needs
// root, `ip`, `tc`, `nft`, `ethtool` and `setpriv`. A process that wakes late sends a burst, which overflows a short
// queue, so give it an idle machine or real-time priority.
//
// A client uploads 4 MiB with CUBIC through a router, over a round trip of 40 ms. A figure is the median goodput of three
// uploads, and fails if it is over 5% from Linux's. It all takes about four minutes.
//
//   chrt -r 1 node bench/link-check.js [NAME...]
import { setTimeout as sleep } from 'node:timers/promises';
import { simulate } from '../dist/lab/src/public.js';
import { launchers } from '../scripts/launchers.js';
import { median } from './measure.js';

const SIZE = 4 * 2 ** 20;
const ROUNDS = 3;
const DELAY_MS = 20;
const TOLERANCE = 0.05;
const [SERVER_PORT, LINK_PORT] = [4433, 5000];

const queue = (bitsPerSecond, queueBytes) => ({
  model: { bitsPerSecond, queueBytes },
  flags: ['--up', `rate=${bitsPerSecond}bit`, '--up', `queue=${queueBytes}`],
  // The size table takes off the Ethernet header, which the model does not count. The model's queue counts the packet
  // on the wire, which tbf has already let go.
  kernel: `tc qdisc add dev wan root stab overhead -14 tbf rate ${bitsPerSecond}bit burst 1600 limit ${queueBytes - 1500}`,
});
const policer = (bitsPerSecond, extraBytes) => {
  // The bucket of `limit` holds a second's worth of bytes as well as its burst.
  const burstBytes = bitsPerSecond / 8 + extraBytes;
  const rule = `oifname wan limit rate over ${bitsPerSecond / 8} bytes/second burst ${extraBytes} bytes drop`;
  return {
    model: { policer: { bitsPerSecond, burstBytes } },
    flags: ['--up', `policer=${bitsPerSecond}bit`, '--up', `policer-burst=${burstBytes}`],
    kernel: `nft 'table inet police { chain through { type filter hook forward priority 0; ${rule}; }; }'`,
  };
};
const CASES = {
  'deep-queue': queue(5e6, 65_000),
  'short-queue': queue(5e6, 8000),
  'slow-policer': policer(3e6, 10_000),
  'fast-policer': policer(6e6, 10_000),
};
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(CASES);
if (!chosen.every((name) => Object.hasOwn(CASES, name))) {
  console.error(`usage: node bench/link-check.js [${Object.keys(CASES).join('] [')}]`);
  process.exit(2);
}

const { HOSTS, Network, cleanUp, makeCertificate, noNamespaces, randomFile, tempDir } = launchers;
if (noNamespaces()) process.exit(1);

/** The delay is `sidekick link`'s in both, beside the server. The bottleneck is that link's too, or else the router's. */
async function onSockets({ kernel, flags = [] }) {
  try {
    const network = new Network();
    network.setOffloads(false);
    if (kernel) network.router.sh(kernel);
    const { server: host } = HOSTS[4];
    const [origin, via] = [`${host}:${SERVER_PORT}`, `${host}:${LINK_PORT}`];
    const { certFile, keyFile } = makeCertificate('ecdsa', `IP:${host}`);
    const access = ['--cert', certFile, '--key', keyFile, '--allow-anonymous'];
    await Promise.all([
      network.server.sidekick(['serve', '--dir', tempDir(), '--listen', origin, ...access]).printed(/https:/),
      network.server
        .sidekick(['link', '--listen', via, '--to', origin, '--delay', `${DELAY_MS}ms`, ...flags])
        .printed(/Linking/),
    ]);
    const rates = [];
    for (let round = 0; round < ROUNDS; round++) {
      // Lets a policer's bucket fill.
      await sleep(1100);
      const options = ['--via', via, '--cacert', certFile, '--cc', 'cubic', '--sidekick', 'off', '--json'];
      const upload = network.client.sidekick(['upload', randomFile(SIZE).path, `https://${origin}/`, ...options]);
      const { code, stdout, stderr } = await upload.finish();
      if (code !== 0) throw new Error(stderr);
      rates.push(JSON.parse(stdout).goodputMbps);
    }
    return median(rates);
  } finally {
    await cleanUp();
  }
}

async function inVirtualTime(up) {
  const [near, far] = [0, DELAY_MS].map((delayMs) => ({ delayMs, bitsPerSecond: Infinity, loss: 0 }));
  const { rows } = await simulate({ variants: ['cubic'], size: SIZE, trials: ROUNDS, near, far: { ...far, up } });
  return rows[0].goodputMbps;
}

for (const name of chosen) {
  const { kernel, flags, model } = CASES[name];
  const linux = await onSockets({ kernel });
  const ours = { 'sidekick link': await onSockets({ flags }), 'virtual time': await inVirtualTime(model) };
  const shown = Object.entries(ours).map(([where, rate]) => {
    if (!(Math.abs(rate / linux - 1) <= TOLERANCE)) process.exitCode = 1;
    return `${where} ${rate.toFixed(2)} (${(100 * (rate / linux - 1)).toFixed(1)}%)`;
  });
  console.log(`${name}, in Mbit/s: Linux ${linux.toFixed(2)}, ${shown.join(', ')}`);
}
