// Measures `sidekick proxy --interface` in network namespaces of its own, so it needs root.
// `rate`, `repair`, `small` and `help` compare Node with the router program, which `npm run build:router` makes.
// A client, a masquerading router with one worker, and a server are joined by veth pairs.
//
// rate:    Half a million 1,200-byte IPv4 datagrams, not joined, go round 1,000 flows at threshold 10, as fast as the generator
//          can send (about 215,000 a second). The figure is the median of three runs, and counts the user and system time
//          of all the proxy's threads. That includes delivering each quACK to the client's socket. It leaves out the
//          kernel's copy into the ring, which is charged to whatever receives the packet.
// repair:  Datagrams forwarded for each CPU second, in a 25 MiB download from Caddy at 100 Mbit/s, of which the client
//          loses 1%. The median of three, after one to warm up.
// small:   Peak resident size with 200 flows that upload, and are then sent 100,000 datagrams for which no receipt comes.
// help:    The path of `goodput`, both ways. CLIENTS may name the main.js of other releases, with commas between them.
// memory:  Peak resident size, with the ring and metrics. Each flow has an address of its own.
// flood:   Two million discovery requests and forged control messages, from random addresses.
// goodput: 10 MiB to Caddy, over a far link of 10 Mbit/s and 25 ms each way. nftables drops 1% of datagrams at the
//          client. The median of three.
// restart: SIGKILL three times in such an upload, and the time from starting the proxy again to its third quACK.
//
// Transfers use SIDEKICK_PORTABLE=1, because nftables sees an offloaded batch as one packet. Dropping batches makes
// fewer, longer losses, which hurt CUBIC less.
//
//   node bench/router.js [rate] [repair] [small] [help] [memory] [flood] [goodput] [restart]
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { launchers } from '../scripts/launchers.js';
import { cpuSecondsOf, median, peakMiB as peakMiBOf } from './measure.js';

const MIB = 2 ** 20;
const ROUNDS = 3;
const FLOWS = 1000;
const PACKETS_A_FLOW = 500;
const MANY_FLOWS = 100_000;
const FLOOD = 200_000;
const FLOOD_ROUNDS = 10;

const { BUILDS, CLI, cleanUp, HOSTS, jsonOf, Network, noNamespaces, randomFile, sha256, tempDir, Traffic } = launchers;

const cpuSeconds = ({ program }) => cpuSecondsOf(program.child.pid);
const peakMiB = ({ program }) => peakMiBOf(program.child.pid);
const count = (value) => Math.round(value).toLocaleString('en');

/** Runs `measure` on each build `ROUNDS` times, and prints the medians. They take turns, unless it needs little CPU. */
async function compare(title, measure, { format = count, atOnce = false } = {}) {
  const runs = BUILDS.map(() => []);
  const steps = runs.map((values, i) => async () => values.push(await measure(i)));
  for (let round = 0; round < ROUNDS; round++) {
    if (atOnce) await Promise.all(steps.map((step) => step()));
    else for (const step of steps) await step();
  }
  const [node, program] = runs.map(median);
  const each = runs.map((values, i) => `${BUILDS[i]} ${format(median(values))} (${values.map(format).join(' ')})`);
  console.log(`${title}: ${each.join(', ')}: ${(program / node).toFixed(2)} times`);
}

async function rate() {
  for (const interval of [{ packets: 256 }, { packets: 32 }, { packets: 8 }, { ms: 30 }]) {
    const sides = [];
    for (const build of BUILDS) {
      const network = new Network(build);
      const [traffic, proxy] = [new Traffic(network), await network.startProxy()];
      if ((await traffic.ask('open', FLOWS, interval)) !== FLOWS) throw new Error('some flows got no session');
      await traffic.ask('send', PACKETS_A_FLOW / 2);
      sides.push({ traffic, proxy });
    }
    const every = interval.ms ? `${interval.ms} ms` : `${interval.packets} packets`;
    await compare(`Packets a CPU second, with a quACK each ${every}`, async (i) => {
      const { traffic, proxy } = sides[i];
      const [before, cpu] = [proxy.metrics(), cpuSeconds(proxy)];
      await traffic.ask('send', PACKETS_A_FLOW);
      const spent = cpuSeconds(proxy) - cpu;
      const seen = proxy.metrics().datagrams_total - before.datagrams_total;
      if (seen < FLOWS * PACKETS_A_FLOW) console.log(`${BUILDS[i]} saw only ${count(seen)} packets`);
      return seen / spent;
    });
    await cleanUp();
  }
}

async function repair() {
  const sides = [];
  for (const build of BUILDS) {
    const network = new Network(build);
    const { download } = await lossyPath(network, 25 * MIB, ['--delay', '5ms', '--rate', '100mbit']);
    sides.push({ network, download, proxy: await network.startProxy() });
  }
  for (const { download } of sides) await download();
  await compare('Repaired packets a CPU second', async (i) => {
    const { network, download, proxy } = sides[i];
    const forwarded = () => Number(network.router.sh('cat /sys/class/net/lan/statistics/tx_packets'));
    const [before, packets, cpu] = [proxy.metrics(), forwarded(), cpuSeconds(proxy)];
    const { goodputMbps } = await download();
    const [spent, after] = [cpuSeconds(proxy) - cpu, proxy.metrics()];
    const growth = (name) => after[`${name}_total`] - before[`${name}_total`];
    const [copies, receipts, left] = [
      growth('repairs'),
      growth('receipts'),
      growth('congestion_losses') + growth('unrepaired'),
    ];
    console.log(`  ${BUILDS[i]}: ${count(goodputMbps)} Mbit/s, ${copies} copies, ${left} losses left to the server`);
    // Each receipt has drawn a reply.
    return (forwarded() - packets - copies - receipts) / spent;
  });
}

async function small() {
  for (const build of BUILDS) {
    const network = new Network(build);
    const [senders, servers] = [new Traffic(network), new Traffic(network, 'router')];
    const proxy = await network.startProxy();
    await servers.ask('use', 'lan');
    await senders.ask('open', 200, { packets: 8 }, 20, true);
    await senders.ask('send', 500);
    const uploading = peakMiB(proxy);
    await servers.ask('forward', 500, 200);
    const { flows } = proxy.metrics();
    console.log(
      `${build}, ${flows} flows: ${uploading.toFixed(1)} MiB uploading,`,
      `${peakMiB(proxy).toFixed(1)} once sent datagrams`,
    );
  }
}

async function help() {
  const paths = [];
  for (const build of BUILDS) {
    const network = new Network(build);
    paths.push(await lossyPath(network, 10 * MIB));
    await network.startProxy();
  }
  for (const cli of process.env.CLIENTS?.split(',') ?? [CLI]) {
    for (const way of ['upload', 'download']) {
      const goodputOf = async (i) => (await paths[i][way]([], cli)).goodputMbps;
      await compare(`Mbit/s, ${way} by ${cli}`, goodputOf, { format: (value) => value.toFixed(2), atOnce: true });
    }
  }
}

async function memory() {
  const network = new Network();
  const [traffic, proxy] = [new Traffic(network), await network.startProxy(['--idle-timeout', '10min'])];
  const empty = peakMiB(proxy);
  for (let open = 0; open < MANY_FLOWS; open += 10_000) await traffic.ask('open', 10_000, { packets: 32 });
  await traffic.ask('send', 5);
  const late = await traffic.ask('open', 100, { packets: 32 }, 1);
  const helped = (await traffic.ask('poll', 100)).length;
  console.log(
    `${count(proxy.metrics().flows)} flows: ${count(peakMiB(proxy))} MiB at the peak, from ${count(empty)} with none.`,
    `Then ${late} of 100 new flows got help, and ${helped} of 100 old ones kept it.`,
  );
  await Promise.all([traffic.stop(), proxy.program.stop()]);
}

async function flood() {
  const network = new Network();
  const [traffic, proxy] = [new Traffic(network), await network.startProxy()];
  await traffic.ask('open', 1, { packets: 32 });
  const peaks = [peakMiB(proxy)];
  for (let round = 0; round < FLOOD_ROUNDS; round++) {
    for (const kind of ['discover', 'control']) await traffic.ask('flood', kind, FLOOD / 2);
    await traffic.ask('send', 1);
    peaks.push(peakMiB(proxy));
  }
  const [{ count: seen }] = await traffic.ask('poll', 1);
  console.log(
    `Peak MiB before, and after each ${count(FLOOD)} forged messages: ${peaks.map(count).join(', ')}.`,
    `A session saw ${seen} of the ${FLOOD_ROUNDS} datagrams sent between them.`,
  );
}

/** By default the paper's far link. The client loses 1% of datagrams, in the direction of the transfer. */
async function lossyPath(network, size, conditions = ['--delay', '25ms', '--rate', '10mbit']) {
  const [dir, host] = [tempDir(), HOSTS[4].server];
  const [trust, file] = [await network.startCaddy(dir), randomFile(size, dir)];
  await network.server
    .sidekick(['link', '--listen', `${host}:4433`, '--to', `${host}:443`, ...conditions])
    .printed(/Linking/);
  // The rules would otherwise drop whole batches.
  const env = { SIDEKICK_PORTABLE: '1' };
  const run = async (cli, ...args) =>
    jsonOf(
      await network.client
        .start([process.execPath, cli, ...args, '--json', '--http3-only', ...trust], { env })
        .finish(),
    );
  return {
    async upload(args = [], cli = CLI) {
      network.dropAtClient('numgen random mod 100 < 1');
      const result = await run(cli, 'upload', file.path, `https://${host}:4433/file`, ...args);
      if (network.received() !== file.sha256) throw new Error("the server's copy differs");
      return result;
    },
    async download(args = [], cli = CLI) {
      network.setOffloads(false);
      network.dropBothWays('udp length > 1000 numgen random mod 100 < 1');
      const result = await run(
        cli,
        'download',
        `https://${host}:4433/files/${file.name}`,
        '-o',
        `${dir}/copy`,
        ...args,
      );
      if (sha256(readFileSync(`${dir}/copy`)) !== file.sha256) throw new Error("the client's copy differs");
      return result;
    },
  };
}

async function goodput() {
  const network = new Network();
  const { upload } = await lossyPath(network, 10 * MIB);
  await network.startProxy();
  const runs = { cubic: [], siftcubic: [] };
  for (let round = 0; round < ROUNDS; round++) {
    runs.cubic.push((await upload(['--cc', 'cubic', '--sidekick', 'off'])).goodputMbps);
    runs.siftcubic.push((await upload(['--cc', 'siftcubic'])).goodputMbps);
  }
  const [cubic, siftcubic] = [median(runs.cubic), median(runs.siftcubic)];
  console.log(
    `cubic ${cubic.toFixed(2)} Mbit/s, siftcubic ${siftcubic.toFixed(2)}: ${(siftcubic / cubic).toFixed(2)} times`,
  );
}

async function restart() {
  const network = new Network();
  const { upload } = await lossyPath(network, 16 * MIB);
  let proxy = await network.startProxy();
  const uploaded = upload();
  const delays = [];
  for (let round = 0; round < ROUNDS; round++) {
    await sleep(1500);
    await proxy.program.stop('SIGKILL');
    await sleep(500 * round);
    const start = performance.now();
    proxy = await network.startProxy();
    // The first two answer the configure and the renew.
    await proxy.program.until('it helps', () => proxy.metrics().quacks_total > 2);
    delays.push(count(performance.now() - start));
  }
  await uploaded;
  console.log(`Help resumed ${delays.join(', ')} ms after the command was run again, and the file arrived whole.`);
}

const BENCHMARKS = { rate, repair, small, help, memory, flood, goodput, restart };
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(BENCHMARKS);
if (!names.every((name) => Object.hasOwn(BENCHMARKS, name))) {
  console.error(`Choose from ${Object.keys(BENCHMARKS).join(', ')}.`);
  process.exit(2);
}
if (noNamespaces()) process.exit(1);
for (const name of names) {
  try {
    await BENCHMARKS[name]();
  } finally {
    await cleanUp();
  }
}
