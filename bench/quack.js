// The quACK's arithmetic, the sender's and the proxy's cost for each datagram, and the proxy's memory.
// Usage, after a build: node bench/quack.js [kernel|widths|sender|proxy|memory]...
// A time is the best of many short rounds, so other work on the machine hardly changes it.
import { execFileSync } from 'node:child_process';
import { randomBytes, randomFillSync } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { Quack, SidekickProxy, SidekickSender } from '../dist/sidekick/src/index.js';
import { decodeMessage, encodeMessage } from '../dist/sidekick/src/messages.js';

const MIB = 2 ** 20;
const ADJACENT = { host: '192.0.2.1', port: 5001 };
const identifiers = (length) => Array.from(randomFillSync(new Uint32Array(length)));
const node = (...args) => Number(execFileSync(process.execPath, args, { encoding: 'utf8' }));
const child = (job, ...flags) => node(...flags, fileURLToPath(import.meta.url), '--child', job);

function timed(work) {
  const start = performance.now();
  work();
  return (performance.now() - start) * 1e6;
}

/** The least of what `round` returns in `ms`. */
function least(round, ms = 250) {
  let best = Infinity;
  for (const end = performance.now() + ms; performance.now() < end; ) best = Math.min(best, round());
  return best;
}

/** Nanoseconds a call, in rounds of about 0.2 ms. */
function perCall(work) {
  const calls = Math.ceil(2e5 / least(() => timed(work), 20));
  const round = () => {
    for (let i = 0; i < calls; i++) work();
  };
  return least(() => timed(round)) / calls;
}

function table(title, header, rows) {
  console.log(`\n${title}`);
  const cell = (value) =>
    typeof value === 'number' && !Number.isInteger(value) ? Number(value.toPrecision(3)) : value;
  for (const row of [header, ...rows]) console.log(row.map((value) => `${cell(value)}`.padStart(14)).join(''));
}

function encode(threshold, batch) {
  const quack = new Quack(threshold);
  const list = identifiers(batch);
  return perCall(() => quack.insertAll(list)) / batch;
}

function decode(missing, candidates) {
  const list = identifiers(candidates);
  const [sent, received] = [new Quack(missing), new Quack(missing)];
  sent.insertAll(list);
  received.insertAll(withoutSome(list, missing));
  return perCall(() => check(sent.missing(received, list)?.length === missing)) / 1000;
}

/** Leaves out `count`, evenly spread. */
function withoutSome(list, count) {
  const gone = new Set(Array.from({ length: count }, (_, i) => Math.floor((i * list.length) / count)));
  return list.filter((_, i) => !gone.has(i));
}

function check(condition) {
  if (!condition) throw new Error('The benchmark got a wrong result');
}

function kernel() {
  const batches = [1000, 16, 1];
  table(
    'Encode, 32 bits: ns a packet',
    ['threshold', ...batches.map((batch) => `${batch} at once`)],
    [10, 20, 32, 50, 255].map((threshold) => [threshold, ...batches.map((batch) => encode(threshold, batch))]),
  );
  const candidates = [25, 100, 300, 1000];
  table(
    'Decode, 32 bits: µs a quACK',
    ['missing', ...candidates.map((count) => `among ${count}`)],
    [1, 10, 20].map((missing) => [missing, ...candidates.map((count) => decode(missing, count))]),
  );
  const loads = Array.from({ length: 7 }, () => child('load'));
  console.log(`\nLoading the kernel, on first use: ${Math.min(...loads).toFixed(2)} ms`);
}

async function widths() {
  // Imported here, so that the memory of the lab's code is not counted as the proxy's.
  const { PowerSums } = await import('../dist/lab/src/constructions/power-sums.js');
  const row = (bytes, threshold) => {
    const list = Array.from(randomFillSync(new BigUint64Array(300)), (value) => BigInt.asUintN(8 * bytes, value));
    const sums = new PowerSums(bytes, threshold);
    const decodeAmong = (count) => {
      // A collision could hide a hole behind the last value.
      const sent = [...new Set(list)].slice(0, count);
      const received = new PowerSums(bytes, threshold);
      for (const identifier of withoutSome(sent, 10)) received.insert(identifier);
      const [body, known] = [received.serialize(), new PowerSums(bytes, threshold)];
      return perCall(() => check(known.additions(body, sent)?.length === sent.length - 10)) / 1000;
    };
    return [8 * bytes, threshold, Math.round(perCall(() => sums.insert(list[0]))), decodeAmong(25), decodeAmong(300)];
  };
  table(
    "By width, in the lab's BigInt code: ns to encode a packet, and µs to sum the candidates and find 10 missing",
    ['bits', 'threshold', 'encode', 'among 25', 'among 300'],
    [2, 4, 8].flatMap((bytes) => [10, 50].map((threshold) => row(bytes, threshold))),
  );
}

/** Everything that a sender does for a stream of datagrams, with a real proxy's quACKs. The proxy is not timed. */
function senderCost(packetsPerMs, loss) {
  const count = 1024;
  const proxy = new SidekickProxy({ random: randomBytes });
  const sender = new SidekickSender({ random: randomBytes }, 0);
  const bytes = Buffer.alloc(32 * count);
  let now = 0;
  let tag = 0;
  let settled = 0;
  const talk = () => {
    for (let out = sender.pollTransmit(now); out; out = sender.pollTransmit(now)) {
      if (proxy.observe('flow', out.data, 0, out.data.length, now)) proxy.handleMessage(out.data, ADJACENT, now);
    }
  };
  const hear = (message) => {
    sender.handleMessage(message, now);
    for (let event = sender.pollEvent(); event; event = sender.pollEvent()) {
      if (event.type === 'report') settled += event.received.length + event.lost.length;
    }
  };
  const burst = Math.min(packetsPerMs, 32);
  const send = (first) => {
    for (let i = first; i < first + burst; i++) sender.onDatagramSent(bytes, 32 * i, 32 * i + 32, tag++, now);
    if (sender.nextTimeout() <= now) sender.handleTimeout(now);
  };
  const round = () => {
    randomFillSync(bytes);
    let total = 0;
    for (let first = 0; first < count; first += burst) {
      total += timed(() => send(first));
      for (let i = first; i < first + burst; i++) {
        if (Math.random() >= loss) proxy.observe('flow', bytes, 32 * i, 32 * i + 32, now);
      }
      talk();
      now += burst / packetsPerMs;
      for (let out = proxy.pollTransmit(); out; out = proxy.pollTransmit()) total += timed(() => hear(out.data));
    }
    return total / count;
  };
  const best = least(round, 1000);
  check(settled > 0.95 * tag);
  return [Math.round(tag / sender.quacks), best];
}

function sender() {
  table(
    'Sender, adaptive settings',
    ['packets/s', 'loss', 'packets/quACK', 'ns a packet'],
    [160, 8].flatMap((rate) => [0, 0.01].map((loss) => [rate * 1000, `${loss * 100}%`, ...senderCost(rate, loss)])),
  );
}

/** A proxy with a session for each of `count` flows, from as many hosts. */
function proxyWith(count, threshold, interval, onFlow = () => {}) {
  const proxy = new SidekickProxy({ random: randomBytes });
  const discover = encodeMessage({ type: 'discover', nonce: 1n });
  for (let i = 0; i < count; i++) {
    const from = { host: [10, i >> 16, (i >> 8) & 0xff, i & 0xff].join('.'), port: 50_001 };
    const key = [from.host, 50_000, '203.0.113.1', 443].join(' ');
    const answer = (message) => {
      const { session, proof } = decodeMessage(proxy.pollTransmit().data);
      proxy.handleMessage(encodeMessage({ session, proof, interval, ...message }, 50 + 4 * threshold), from, 0);
    };
    proxy.observe(key, discover, 0, discover.length, 0);
    answer({ type: 'configure', poll: 1, epoch: 1, threshold, identifier: { offset: 21 } });
    answer({ type: 'renew', poll: 2, quota: 0xffff, sums: threshold });
    proxy.pollTransmit();
    onFlow(key, proxy);
  }
  check(proxy.counters.flows === count);
  return proxy;
}

/** A million datagrams a second of virtual time, each from a flow picked at random; quACKs are made and taken. */
function proxyCost(threshold, interval) {
  const keys = [];
  const proxy = proxyWith(1000, threshold, interval, (key) => keys.push(key));
  const order = identifiers(2 ** 16).map((value) => keys[value % keys.length]);
  const bytes = randomBytes(2 ** 16 + 32);
  const count = 4096;
  let sent = 0;
  const round = () => {
    for (const end = sent + count; sent < end; sent++) {
      const at = sent & 0xffff;
      proxy.observe(order[at], bytes, at, at + 32, sent / 1000);
      if (sent % 64 !== 0) continue;
      proxy.handleTimeout(sent / 1000);
      while (proxy.pollTransmit());
    }
  };
  // The first rounds end before any quACK is due.
  while (sent < 200_000) round();
  const before = { sent, cpu: process.cpuUsage() };
  const best = least(() => timed(round), 700) / count;
  const { user, system } = process.cpuUsage(before.cpu);
  return [Math.round(sent / proxy.counters.quacks), best, ((user + system) * 1000) / (sent - before.sent)];
}

function proxy() {
  const settings = [
    [10, { ms: 30 }],
    [32, { packets: 16 }],
    [32, { packets: 4 }],
    [32, { packets: 1 }],
  ];
  table(
    'Proxy, 1,000 flows: ns a datagram',
    ['threshold', 'packets/quACK', 'best round', 'mean CPU'],
    settings.map(([threshold, interval]) => [threshold, ...proxyCost(threshold, interval)]),
  );
}

function memory() {
  const bare = node('-p', 'process.memoryUsage.rss()');
  const above = (...flags) => Math.round((child('flows', ...flags) - bare) / MIB);
  // By default V8 grows its young generation to 32 MiB while sessions are being made, and keeps it.
  table(
    'Proxy, 100,000 sessions at threshold 32: MiB resident',
    ['bare Node', 'above that', '2 MiB semi'],
    [[Math.round(bare / MIB), above(), above('--max-semi-space-size=2')]],
  );
}

/** What needs a fresh process. */
const CHILD_JOBS = {
  load: () => timed(() => new Quack(10).insert(1)) / 1e6,
  flows() {
    const bytes = randomBytes(64);
    const held = proxyWith(100_000, 32, { packets: 32 }, (key, proxy) => {
      for (let i = 0; i < 20; i++) proxy.observe(key, bytes, i, i + 32, 0.5);
    });
    const rss = process.memoryUsage.rss();
    check(held.counters.datagrams === 2e6);
    return rss;
  },
};

const PARTS = { kernel, widths, sender, proxy, memory };
const args = process.argv.slice(2);
if (args[0] === '--child') console.log(String(CHILD_JOBS[args[1]]()));
else if (args.every((name) => Object.hasOwn(PARTS, name))) {
  for (const name of args.length > 0 ? args : Object.keys(PARTS)) await PARTS[name]();
} else {
  console.error(`Usage: node bench/quack.js [${Object.keys(PARTS).join('|')}]...`);
  process.exitCode = 2;
}
