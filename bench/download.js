// Measures the repair of downloads, with unmodified servers. docs/downloads.md has the method. `router` needs root.
//
//   node bench/download.js [relay] [router] [nginx] [cpu] [proxy]
import { createHash } from 'node:crypto';
import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { launchers } from '../scripts/launchers.js';
import { ManyDownloads } from './many-downloads.js';
import { cpuSecondsOf, measure, median, peakMiB, sidekick } from './measure.js';

const MIB = 2 ** 20;
const ROUNDS = Number(process.env.ROUNDS ?? 3);
const LOSSES = [1, 4, 8];
const CPU_SIZE = 256 * MIB;
const CPU_ROUNDS = 15;
const FLOWS = 1000;
const FAR_LINK = ['--delay', '25ms', '--rate', '10mbit'];

const { cleanUp, HOSTS, jsonOf, makeCertificate, Network, noNamespaces, randomFile, tempDir } = launchers;
const { addressOf, startCaddy, startGtlsserver, startNginx, startSidekick } = launchers;

/** Starts a command that listens on a free port and passes datagrams on. */
async function hop(command, ...args) {
  const program = startSidekick([command, '--listen', '127.0.0.1:0', ...args]);
  return { program, address: await addressOf(program) };
}

/** Prints the median goodput of `download`, and checks what it saves. */
async function report(title, file, rounds, download) {
  const output = join(tempDir(), 'file');
  const rates = [];
  for (let round = 0; round < rounds; round++) {
    rates.push(
      jsonOf(await download('-o', output, '--json', '--http3-only', '--max-time', '120').finish()).goodputMbps,
    );
    if (createHash('sha256').update(readFileSync(output)).digest('hex') !== file.sha256) throw new Error('it differs');
  }
  console.log(`${title}: ${median(rates).toFixed(2)} Mbit/s (${rates.map((rate) => rate.toFixed(2)).join(', ')})`);
}

async function servers(file) {
  const [caddy, ngtcp2] = [await startCaddy(), await startGtlsserver(['-q', '--cc=cubic'])];
  for (const { dir } of [caddy, ngtcp2]) copyFileSync(file.path, join(dir, 'file'));
  return [
    { name: 'Caddy', ...caddy, url: `${caddy.url}files/file` },
    { name: 'gtlsserver', ...ngtcp2, url: `${ngtcp2.url}file` },
  ];
}

async function relay() {
  const file = randomFile(10 * MIB);
  for (const { name, port, url, certificate } of await servers(file)) {
    const far = await hop('link', '--to', `127.0.0.1:${port}`, ...FAR_LINK);
    const proxy = await hop('proxy', '--upstream', far.address);
    for (const loss of LOSSES) {
      const near = await hop(
        'link',
        '--to',
        proxy.address,
        '--delay',
        '1ms',
        '--rate',
        '100mbit',
        '--loss',
        `${loss}%`,
      );
      const command = ['download', url, '--cacert', certificate.certFile, '--via', near.address];
      await report(`${name}, relay, ${loss}%`, file, ROUNDS, (...args) => startSidekick([...command, ...args]));
      if (loss === 1)
        await report('  unaided', file, 1, (...args) => startSidekick([...command, ...args, '--sidekick', 'off']));
    }
  }
}

/** By default nginx keeps 64 KiB unacknowledged and hardly slows for loss, so a held ACK only stalls it. */
async function nginx() {
  const { port, url, certificate, dir } = await startNginx();
  const file = randomFile(10 * MIB, dir);
  for (const delay of ['25ms', '5ms']) {
    const far = await hop('link', '--to', `127.0.0.1:${port}`, '--delay', delay, '--rate', '50mbit');
    const proxy = await hop('proxy', '--upstream', far.address);
    const near = await hop('link', '--to', proxy.address, '--delay', '15ms', '--rate', '100mbit', '--loss', '3%');
    const command = ['download', `${url}files/${file.name}`, '--cacert', certificate.certFile, '--via', near.address];
    for (const mode of ['off', 'auto']) {
      const download = (...args) => startSidekick([...command, ...args, '--sidekick', mode]);
      await report(`nginx, 15ms + ${delay}, --sidekick ${mode}`, file, ROUNDS, download);
    }
  }
}

async function router() {
  if (noNamespaces()) return;
  const [network, file, host, dir] = [new Network(), randomFile(10 * MIB), HOSTS[4].server, tempDir()];
  copyFileSync(file.path, join(dir, 'file'));
  const { certFile, keyFile } = makeCertificate('ecdsa', `IP:${host}`);
  network.server.start(['gtlsserver', '-q', '--cc=cubic', '--htdocs', dir, host, '444', keyFile, certFile]);
  const targets = [
    { name: 'Caddy', port: 443, path: 'files/file', trust: await network.startCaddy(dir) },
    { name: 'gtlsserver', port: 444, path: 'file', trust: ['--cacert', certFile] },
  ];
  await network.startProxy();
  // nftables would otherwise drop whole batches.
  network.setOffloads(false);
  for (const { name, port, path, trust } of targets) {
    const far = `${host}:${4000 + port}`;
    await network.server.sidekick(['link', '--listen', far, '--to', `${host}:${port}`, ...FAR_LINK]).printed(/Linking/);
    for (const loss of LOSSES) {
      network.dropBothWays(`numgen random mod 100 < ${loss}`);
      const download = (...args) => network.client.sidekick(['download', `https://${far}/${path}`, ...trust, ...args]);
      await report(`${name}, router, ${loss}%`, file, ROUNDS, download);
    }
  }
}

/** With no loss, as fast as the machine goes, and then at the paper's rate. */
async function cpu() {
  for (const [size, rounds, link] of [
    [CPU_SIZE, CPU_ROUNDS, undefined],
    [10 * MIB, 9, FAR_LINK],
  ]) {
    const [, { port, url, certificate }] = await servers(randomFile(size));
    const far = link ? (await hop('link', '--to', `127.0.0.1:${port}`, ...link)).address : `127.0.0.1:${port}`;
    const { address } = await hop('proxy', '--upstream', far);
    const command = ['download', url, '--cacert', certificate.certFile, '--via', address, '-o', '/dev/null'];
    const runs = { off: [], auto: [] };
    for (let round = 0; round < rounds; round++) {
      for (const mode of ['off', 'auto'])
        runs[mode].push((await measure(sidekick(...command, '--sidekick', mode))).cpuSeconds);
    }
    const [off, auto] = [median(runs.off), median(runs.auto)];
    const title = `${size / MIB} MiB${link ? ' at 10 Mbit/s' : ''}`;
    console.log(
      `${title}: ${off.toFixed(2)} CPU seconds unaided, ${auto.toFixed(2)} helped: ${(auto / off).toFixed(2)} times`,
    );
  }
}

async function proxy() {
  for (const cacheSize of ['0', '256MiB']) {
    const load = await ManyDownloads.open();
    const limits = ['--discovery-rate', '100000', '--cache-size', cacheSize];
    const { program, address } = await hop('proxy', '--upstream', load.server, ...limits);
    const { pid } = program.child;
    const empty = peakMiB(pid);
    await load.connect(address, FLOWS);
    await load.send(64);
    const before = cpuSecondsOf(pid);
    const { sent, dropped, missing } = await load.send(512);
    console.log(
      `--cache-size ${cacheSize}: ${Math.round(sent / (cpuSecondsOf(pid) - before))} packets a CPU second;`,
      `${Math.round(peakMiB(pid))} MiB at the peak, from ${Math.round(empty)}; ${dropped} dropped, ${missing} never arrived`,
    );
    load.close();
    await program.stop();
  }
}

const BENCHMARKS = { relay, router, nginx, cpu, proxy };
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(BENCHMARKS);
if (!names.every((name) => Object.hasOwn(BENCHMARKS, name))) {
  console.error(`Choose from ${Object.keys(BENCHMARKS).join(', ')}.`);
  process.exit(2);
}
for (const name of names) {
  try {
    await BENCHMARKS[name]();
  } finally {
    await cleanUp();
  }
}
