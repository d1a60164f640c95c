// Times an unmodified gtlsclient's upload to Caddy over a lossy stretch, with and without two LOOPS nodes.
// The TUN mode runs in network namespaces of its own, so it needs root.
//
// The upload is 10 MiB over 25 ms and 10 Mbit/s, with 2% loss each way between the nodes, and its hash is checked. A figure
// is the median of three runs. Between relays, `sidekick link` gives the loss and 5 ms of the delay. Between TUN nodes, a
// veth pair and nftables give the loss and none of the delay.
//
//   node bench/loops.js [relay] [tun]
import { launchers } from '../scripts/launchers.js';
import { median } from './measure.js';

const SIZE = 10 * 2 ** 20;
const ROUNDS = 3;
const LOSS_PERCENT = 2;

const { cleanUp, countersOf, randomFile, relayPath, tunPath } = launchers;

const MODES = { relay: relayPath, tun: tunPath };
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(MODES);
if (!chosen.every((mode) => Object.hasOwn(MODES, mode))) {
  console.error('usage: node bench/loops.js [relay] [tun]');
  process.exit(2);
}

async function medianGoodput(mode, loops) {
  try {
    const { upload, nodes } = await MODES[mode]({ loops, lossPercent: LOSS_PERCENT });
    const rates = [];
    for (let round = 0; round < ROUNDS; round++) {
      const file = randomFile(SIZE);
      const start = performance.now();
      if ((await upload(file.path)) !== file.sha256) throw new Error('the file did not arrive whole');
      rates.push((8 * SIZE) / (performance.now() - start) / 1000);
    }
    const shown = rates.map((rate) => rate.toFixed(2)).join(', ');
    console.log(`${mode} ${loops ? 'with' : 'without'} LOOPS: ${median(rates).toFixed(2)} Mbit/s (${shown})`);
    if (loops) console.log(`  near node: ${JSON.stringify(await countersOf(nodes[0]))}`);
    return median(rates);
  } finally {
    await cleanUp();
  }
}

for (const mode of chosen) {
  const gain = (await medianGoodput(mode, true)) / (await medianGoodput(mode, false));
  console.log(`${mode}: ${gain.toFixed(2)} times the goodput\n`);
}
