// Uploads to Caddy on real sockets, against Linux's TCP, through the lab's link model. It runs in a network namespace
// of its own, which ends with it, so it needs root. A late process distorts the link, so give it real-time priority.
//
//   chrt -r 10 node bench/tcp.js [alone|share|loss|PATH]... [--cc NAME|FILE] [--seconds 20] [--rounds 3]
//
// alone  bbr1 and Linux's BBR in turn: goodput, queue delay and drops.
// share  What the default controller takes beside one Linux CUBIC flow, which is spared the random loss.
// loss   What four flows of it lose to the queue, and what four of cubic lose.
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { truncateSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { connect, createServer } from 'node:net';
import { networkInterfaces } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { DEFAULT_CONTROLLER } from '../dist/recovery/src/index.js';
import { HOST, IpPath, PEERS } from './ip-path.js';

const [QUIC_PORT, RELAY_PORT, TCP_PORT] = [4433, 4434, 5001];
const ZEROS = Buffer.alloc(2 ** 16);

/** A first hop of 10 Mbit/s, which is the bottleneck, on a round trip of 44 ms. */
const home = (near) => ({
  near: { delayMs: 2, bitsPerSecond: 10e6, queueBytes: 55_000, ...near },
  far: { delayMs: 20 },
});
const POLICED = home({ bitsPerSecond: 100e6, policer: { bitsPerSecond: 10e6, burstBytes: 30_000 } });
const CODEL = home({ delayMs: 10, queueBytes: 500_000, jitterMs: 8, discipline: 'codel' });

const times = (count, flow) => Array(count).fill(flow);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const mean = (values) => sum(values) / values.length;
const GOODPUT = { 'Mbit/s': ({ mbps }) => sum(mbps) };
const DROPS = { 'dropped %': ({ dropped }) => 100 * dropped };

/** Each row is the flows of one run. */
const CASES = {
  alone: {
    paths: {
      clean: home(),
      'loss-1': home({ loss: 0.01 }),
      'loss-4': home({ loss: 0.04 }),
      'deep-queue': home({ queueBytes: 500_000 }),
      'short-queue': home({ queueBytes: 12_000 }),
      policer: POLICED,
    },
    rows: (cc = 'bbr1') => ({ 'Linux BBR': [{ tcp: PEERS.tcpBbr }], [cc]: [{ cc }] }),
    columns: {
      ...GOODPUT,
      'mean queue ms': ({ waits }) => mean(waits),
      '95% queue ms': ({ waits }) => waits.toSorted((a, b) => a - b)[Math.floor(0.95 * waits.length)],
      ...DROPS,
    },
  },
  share: {
    paths: { 'share-0': home(), 'share-2': home({ loss: 0.02 }), 'share-codel': CODEL },
    rows: (cc = DEFAULT_CONTROLLER) => ({
      [`${cc}, no proxy`]: [{ cc }, { tcp: PEERS.tcpCubic }],
      [`${cc}, proxy`]: [{ cc, proxy: true }, { tcp: PEERS.tcpCubic }],
    }),
    columns: { 'share %': ({ mbps }) => (100 * mbps[0]) / sum(mbps), ...GOODPUT },
  },
  loss: {
    paths: { 'four-7kB': home({ queueBytes: 7000 }), 'four-policer': POLICED },
    rows: (cc = DEFAULT_CONTROLLER) => ({
      cubic: times(4, { cc: 'cubic' }),
      [`${cc}, no proxy`]: times(4, { cc }),
      [`${cc}, proxy`]: times(4, { cc, proxy: true }),
    }),
    columns: { ...DROPS, ...GOODPUT },
  },
};

const { values, positionals: chosen } = parseArgs({
  allowPositionals: true,
  options: {
    cc: { type: 'string' },
    seconds: { type: 'string', default: '20' },
    rounds: { type: 'string', default: '3' },
  },
});
const [seconds, rounds] = [Number(values.seconds), Number(values.rounds)];
const names = Object.entries(CASES).flatMap(([name, { paths }]) => [name, ...Object.keys(paths)]);
if (!chosen.every((name) => names.includes(name)) || !(seconds > 0 && rounds >= 1)) {
  console.error(`usage: node bench/tcp.js [${names.join('|')}]... [--cc NAME|FILE] [--seconds N] [--rounds N]`);
  process.exit(2);
}
// In a new namespace, no interface is up.
if (Object.keys(networkInterfaces()).length > 0) {
  process.exit(spawnSync('unshare', ['--net', ...process.argv], { stdio: 'inherit' }).status ?? 1);
}

process.env.no_proxy = [PEERS.server.address, process.env.no_proxy].join();
process.env.PATH += ':/usr/sbin';
const path = new IpPath();
const { launchers } = await import('../scripts/launchers.js');
const { cleanUp, makeCertificate, startCaddy, startSidekick, tempFile } = launchers;

/** The bytes that have arrived, by a QUIC flow's URL or a TCP flow's port. */
const received = new Map();
function count(key, stream) {
  stream.on('data', ({ length }) => received.set(key, (received.get(key) ?? 0) + length)).on('error', () => {});
}

const certificate = makeCertificate('ecdsa', `IP:${PEERS.server.address}`);
const endless = tempFile('zeros', '');
truncateSync(endless, 2 ** 32);
let uploads = 0;

async function startQuic({ cc, proxy }) {
  const key = `/${uploads++}`;
  const route = proxy ? ['--via', `${PEERS.relay.address}:${RELAY_PORT}`] : ['--sidekick', 'off'];
  const options = ['--cc', cc, '--cacert', certificate.certFile, '--http3-only', ...route];
  const upload = startSidekick(['upload', endless, `https://${PEERS.server.address}:${QUIC_PORT}${key}`, ...options]);
  await upload.until('its first bytes arrive', () => received.has(key));
  const stop = async () => {
    const { code, stderr } = await upload.stop('SIGKILL');
    if (code !== null) throw new Error(`an upload ended early: ${stderr}`);
  };
  return { key, stop };
}

async function connectTcp({ tcp }) {
  const socket = connect(TCP_PORT, tcp.address);
  await once(socket, 'connect');
  const fill = () => {
    while (socket.write(ZEROS));
  };
  socket.on('drain', fill);
  return { key: socket.localPort, fill, stop: () => socket.resetAndDestroy() };
}

/** The time counts from when every flow has begun. A process is slow to start, so TCP connects and waits for QUIC. */
async function run(links, flows) {
  path.setLinks(links);
  const connected = await Promise.all(flows.filter(({ tcp }) => tcp).map(connectTcp));
  const started = [...(await Promise.all(flows.filter(({ cc }) => cc).map(startQuic))), ...connected];
  for (const { fill } of connected) fill();
  const { up } = path.segments.near;
  const counters = () => [up.packets, up.queueDrops, ...started.map(({ key }) => received.get(key) ?? 0)];
  const [before, waits] = [counters(), []];
  up.onQueued = (waitMs) => waits.push(waitMs);
  await sleep(1000 * seconds);
  up.onQueued = undefined;
  const [packets, drops, ...bytes] = counters().map((value, i) => value - before[i]);
  await Promise.all(started.map(({ stop }) => stop()));
  return { mbps: bytes.map((each) => (8 * each) / 1e6 / seconds), waits, dropped: drops / packets };
}

/** Prints each column's mean, and the range of the first. */
async function compare(title, links, rows, columns) {
  const line = (name, cells) => console.log(name.padEnd(26) + cells.map((cell) => cell.padStart(15)).join(''));
  line(`\n${title.padEnd(26)}`, [...Object.keys(columns), 'range']);
  for (const [name, flows] of Object.entries(rows)) {
    const results = [];
    for (let round = 0; round < rounds; round++) results.push(await run(links, flows));
    const series = Object.values(columns).map((of) => results.map(of));
    const range = [Math.min, Math.max].map((end) => end(...series[0]).toFixed(1)).join(' to ');
    line(name, [...series.map((each) => mean(each).toFixed(2)), range]);
  }
}

try {
  const backend = createHttpServer({ requestTimeout: 0 }, (request) => count(request.url, request));
  await once(backend.listen(0, '127.0.0.1').unref(), 'listening');
  const sink = createServer((socket) => count(socket.unref().remotePort, socket));
  await once(sink.listen(TCP_PORT, HOST).unref(), 'listening');
  await startCaddy({ certificate, port: QUIC_PORT, directives: `bind ${HOST}`, backendPort: backend.address().port });
  const upstream = `${PEERS.pastRelay.address}:${QUIC_PORT}`;
  await startSidekick(['proxy', '--listen', `${HOST}:${RELAY_PORT}`, '--upstream', upstream]).printed(/Relaying/);
  console.log(`Means of ${rounds} runs of ${seconds} s`);
  for (const [kind, { paths, rows, columns }] of Object.entries(CASES)) {
    for (const [name, links] of Object.entries(paths)) {
      const wanted = chosen.length === 0 || chosen.includes(kind) || chosen.includes(name);
      if (wanted) await compare(name, links, rows(values.cc), columns);
    }
  }
} finally {
  await cleanUp();
  path.close();
}
