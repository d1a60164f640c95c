// Measures `sidekick proxy --interface` in network namespaces of its own, so it needs root.
// A client, a masquerading router with one worker, and a server are joined by veth pairs.
//
// rate:    A million 1,200-byte IPv4 datagrams, not joined, go round 1,000 flows at threshold 10, as fast as the generator
//          can send (about 215,000 a second). The figure is the median of three runs, and counts the user and system time
//          of all the proxy's threads. That includes delivering each quACK to the client's socket. It leaves out the
//          kernel's copy into the ring, which is charged to whatever receives the packet.
// memory:  Peak resident size, with the ring and metrics. Each flow has an address of its own.
// flood:   Two million discovery requests and forged control messages, from random addresses.
// goodput: 10 MiB to Caddy, over a far link of 10 Mbit/s and 25 ms each way. nftables drops 1% of datagrams at the
//          client. The median of three.
// restart: SIGKILL three times in such an upload, and the time from starting the proxy again to its third quACK.
//
// The last two use SIDEKICK_PORTABLE=1, because nftables sees an offloaded batch as one packet. Dropping batches makes
// fewer, longer losses, which hurt CUBIC less.
//
//   node bench/router.js [rate] [memory] [flood] [goodput] [restart]
import { setTimeout as sleep } from 'node:timers/promises';
import { launchers } from '../scripts/launchers.js';
import { cpuSecondsOf, median, peakMiB as peakMiBOf } from './measure.js';

const MIB = 2 ** 20;
const ROUNDS = 3;
const FLOWS = 1000;
const PACKETS_A_FLOW = 1000;
const MANY_FLOWS = 100_000;
const FLOOD = 200_000;
const FLOOD_ROUNDS = 10;

const { cleanUp, HOSTS, jsonOf, Network, noNamespaces, randomFile, Traffic } = launchers;

const cpuSeconds = ({ program }) => cpuSecondsOf(program.child.pid);
const peakMiB = ({ program }) => peakMiBOf(program.child.pid);
const count = (value) => Math.round(value).toLocaleString('en');

async function rate(network) {
  for (const interval of [{ packets: 256 }, { packets: 32 }, { packets: 8 }, { ms: 30 }]) {
    const [traffic, proxy] = [new Traffic(network), await network.startProxy()];
    if ((await traffic.ask('open', FLOWS, interval)) !== FLOWS) throw new Error('some flows got no session');
    await traffic.ask('send', PACKETS_A_FLOW / 4);
    const runs = [];
    for (let round = 0; round < ROUNDS; round++) {
      const [before, cpu, start] = [proxy.metrics(), cpuSeconds(proxy), performance.now()];
      await traffic.ask('send', PACKETS_A_FLOW);
      const [spent, seconds, after] = [cpuSeconds(proxy) - cpu, (performance.now() - start) / 1000, proxy.metrics()];
      const [seen, quacks] = ['datagrams_total', 'quacks_total'].map((name) => after[name] - before[name]);
      runs.push({ seen, rate: seen / spent, offered: (FLOWS * PACKETS_A_FLOW) / seconds, each: seen / quacks });
    }
    const of = (field) => count(median(runs.map((run) => run[field])));
    console.log(
      `A quACK each ${interval.ms ? `${interval.ms} ms` : `${interval.packets} packets`}: ${of('rate')} packets a CPU second`,
      `(${of('offered')} sent a second, ${of('seen')} of ${count(FLOWS * PACKETS_A_FLOW)} seen, ${of('each')} a quACK)`,
    );
    await Promise.all([traffic.stop(), proxy.program.stop()]);
  }
}

async function memory(network) {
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

async function flood(network) {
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

/** The paper's far link, and 1% of datagrams lost at the client. Returns what starts an upload. */
async function lossyPath(network, size) {
  const [trust, file, host] = [await network.startCaddy(), randomFile(size), HOSTS[4].server];
  const conditions = ['--delay', '25ms', '--rate', '10mbit'];
  await network.server
    .sidekick(['link', '--listen', `${host}:4433`, '--to', `${host}:443`, ...conditions])
    .printed(/Linking/);
  network.dropAtClient('numgen random mod 100 < 1');
  return async (...args) => {
    const command = ['upload', file.path, `https://${host}:4433/file`, '--json', '--http3-only', ...trust, ...args];
    // The rule would otherwise drop whole batches.
    const result = jsonOf(await network.client.sidekick(command, { env: { SIDEKICK_PORTABLE: '1' } }).finish());
    if (network.received() !== file.sha256) throw new Error("the server's copy differs");
    return result;
  };
}

async function goodput(network) {
  const upload = await lossyPath(network, 10 * MIB);
  await network.startProxy();
  const runs = { cubic: [], siftcubic: [] };
  for (let round = 0; round < ROUNDS; round++) {
    runs.cubic.push((await upload('--cc', 'cubic', '--sidekick', 'off')).goodputMbps);
    runs.siftcubic.push((await upload('--cc', 'siftcubic')).goodputMbps);
  }
  const [cubic, siftcubic] = [median(runs.cubic), median(runs.siftcubic)];
  console.log(
    `cubic ${cubic.toFixed(2)} Mbit/s, siftcubic ${siftcubic.toFixed(2)}: ${(siftcubic / cubic).toFixed(2)} times`,
  );
}

async function restart(network) {
  const upload = await lossyPath(network, 16 * MIB);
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

const BENCHMARKS = { rate, memory, flood, goodput, restart };
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(BENCHMARKS);
if (!names.every((name) => Object.hasOwn(BENCHMARKS, name))) {
  console.error(`Choose from ${Object.keys(BENCHMARKS).join(', ')}.`);
  process.exit(2);
}
if (noNamespaces()) process.exit(1);
for (const name of names) {
  try {
    await BENCHMARKS[name](new Network());
  } finally {
    await cleanUp();
  }
}
