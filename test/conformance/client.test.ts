/** The cases of the QUIC interop runner, with our client and ngtcp2's server. The evidence is the server's log. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { fastPath } from '../../packages/io/src/index.js';
import type { Client, ClientOptions } from '../../packages/library/src/public.js';
import { makeCertificate, type TestCertificate } from '../support/certificates.js';
import { cleanUp } from '../support/cleanup.js';
import { MIB, randomFile, sha256, tempDir } from '../support/files.js';
import { openClient } from '../support/http3.js';
import { type Gtlsserver, startGtlsserver } from '../support/ngtcp2.js';
import { freePort } from '../support/ports.js';
import { Program, until } from '../support/program.js';
import { bareGet } from './bare.js';
import * as cases from './cases.js';
import { distinct, KIB, LOGGED, longVersions, SLOW, totalBytes } from './cases.js';
import { Wire } from './wire.js';

type File = ReturnType<typeof randomFile>;

vi.setConfig({ maxConcurrency: 8 });
afterAll(cleanUp);

describe.concurrent('our client with gtlsserver', () => {
  let certificate: TestCertificate;

  beforeAll(() => {
    certificate = makeCertificate();
  });

  const start = (...args: string[]) => startGtlsserver([...LOGGED, ...args], certificate);
  const clientWith = (options?: ClientOptions) => openClient({ ca: certificate.cert, sidekick: 'off', ...options });

  /** A request with `upload` bytes one way and `file` the other. */
  async function exchange(url: string, file: File, { client = clientWith(), upload = 0 } = {}) {
    const result = await client.upload(Buffer.alloc(upload), url + file.name, { method: 'POST' });
    expect(result).toMatchObject({ status: 200, bytes: upload, complete: true });
    expect(sha256(result.body)).toBe(file.sha256);
    return result;
  }

  async function get(url: string, file: File, client: Client = clientWith()): Promise<void> {
    const { status, body } = await client.request(url + file.name);
    expect([status, sha256(await buffer(body))]).toEqual([200, file.sha256]);
  }

  /** All that it has logged. */
  const logOf = async ({ program }: Gtlsserver) => (await program.stop('SIGKILL')).stderr;

  /** A client with a ticket and no connection, since its first has reached the server's idle timeout. */
  async function clientWithTicket(server: Gtlsserver, file: File, options?: ClientOptions): Promise<Client> {
    const qlog = tempDir();
    const client = clientWith({ ...options, qlog });
    const closed = (trace: string) => readFileSync(trace, 'utf8').includes('connection_closed');
    expect(await exchange(server.url, file, { client })).toMatchObject({ resumed: false });
    await until('the idle timeout', () => readdirSync(qlog).some((name) => closed(join(qlog, name))));
    return client;
  }

  it('blackhole: an exchange outlasts 2 s in which nothing passes', async () => {
    const server = await start('-q');
    const wire = await cases.blackHole(server);
    const { seconds } = await exchange(wire.url, randomFile(KIB, server.dir), { upload: MIB });
    expect(seconds).toBeGreaterThan(2);
    expect(wire.sent('up', 'lost').length).toBeGreaterThan(0);
  });

  it('longrtt: the handshake completes over a round trip of 1.5 s', async () => {
    const server = await start();
    await get((await Wire.to(server, { delayMs: 750 })).url, randomFile(KIB, server.dir));
    const log = await logOf(server);
    expect(log.match(/QUIC handshake has completed/g)).toHaveLength(1);
    expect(Number(/latest_rtt=(\d+)/.exec(log)?.[1])).toBeGreaterThanOrEqual(1500);
  });

  it('resumption: the second connection resumes, and is sent no certificate', async () => {
    const server = await start('--timeout=5s');
    const file = randomFile(KIB, server.dir);
    const client = await clientWithTicket(server, file);
    expect(await exchange(server.url, file, { client })).toMatchObject({ resumed: true, earlyData: false });
    const log = await logOf(server);
    const flights = distinct(log, /frm tx \d+ Handshake CRYPTO\S+ offset=0 len=(\d+)/).map(Number);
    expect(flights[0]).toBeGreaterThan(500);
    expect(flights.at(-1)).toBeLessThan(300);
    expect(log).not.toContain('0RTT');
  });

  it('zerortt: the server reads 40 requests from 0-RTT data', async () => {
    const server = await start('--timeout=5s');
    const file = randomFile(32, server.dir);
    const client = await clientWithTicket(server, file, { earlyData: true });
    await Promise.all(Array.from({ length: 40 }, () => get(server.url, file, client)));
    const log = await logOf(server);
    expect(distinct(log, /frm rx \d+ 0RTT STREAM\S+ id=(\w+) .*uni=0/)).toHaveLength(40);
  });

  it.each([
    ['handshakeloss: nine handshakes each get through the loss of one datagram in three', 'lost'],
    ['handshakecorruption: nine handshakes each get through damage to one datagram in three', 'corrupted'],
  ] as const)('%s', async (_, fate) => {
    const server = await start('-q', ...cases.PATIENT_PEER);
    const file = randomFile(KIB, server.dir);
    await cases.spoilHandshakes(server, fate, async (url) => {
      expect(sha256((await bareGet(url + file.name, cases.PATIENT)).body)).toBe(file.sha256);
    });
  });

  it('amplificationlimit: the client frees a server that has sent all it may', async () => {
    const large = makeCertificate('ecdsa', cases.MANY_NAMES);
    const server = await startGtlsserver(['-q', ...cases.PATIENT_PEER], large);
    const wire = await cases.silenceAfterHello(server);
    const file = randomFile(KIB, server.dir);
    expect(sha256((await bareGet(wire.url + file.name, cases.PATIENT)).body)).toBe(file.sha256);
    expect(cases.amplification(wire)).toBeLessThanOrEqual(3);
    expect(totalBytes(wire.sent('down'))).toBeGreaterThan(9000);
  });

  // This one runs alone, to part the cases above, which wait on timers, from the busy ones below.
  it('handshake: one handshake in version 1, with no Retry', { concurrent: false }, async () => {
    const server = await start();
    await get(server.url, randomFile(KIB, server.dir));
    const log = await logOf(server);
    expect(log.match(/QUIC handshake has completed/g)).toHaveLength(1);
    expect(distinct(log, /version=(\w+) type=/)).toEqual(['0x00000001']);
    expect(log).not.toMatch(/retry packet/i);
  });

  it('transfer: both sides raise their flow-control limits, and the client closes with no error', async () => {
    const server = await start('--max-data=64K', '--max-stream-data-bidi-remote=32K');
    const client = clientWith();
    const downloads = [2, 3].map((size) => get(server.url, randomFile(size * MIB, server.dir), client));
    await Promise.all([...downloads, exchange(server.url, randomFile(KIB, server.dir), { client, upload: MIB })]);
    await client.close();
    await server.program.printed(/frm rx \d+ 1RTT CONNECTION_CLOSE\(0x1d\) error_code=\S*\(0x100\)/);
    for (const way of ['rx', 'tx']) {
      const raised = distinct(server.program.stderr, new RegExp(`frm ${way} \\d+ 1RTT (MAX_\\w*DATA)`));
      expect(raised.sort()).toEqual(['MAX_DATA', 'MAX_STREAM_DATA']);
    }
  });

  it('chacha20: a server that takes only ChaCha20-Poly1305 gets it', async () => {
    const server = await start(cases.ONLY_CHACHA20);
    await exchange(server.url, randomFile(100 * KIB, server.dir), { upload: 100 * KIB });
    expect(await logOf(server)).toContain('Negotiated cipher suite is CHACHA20-POLY1305');
  });

  it('multiplexing: 2,000 requests share one connection that allows 100 at a time', async () => {
    const server = await start('--max-streams-bidi=100');
    const [file, client] = [randomFile(32, server.dir), clientWith()];
    await Promise.all(Array.from({ length: 2000 }, () => get(server.url, file, client)));
    const log = await logOf(server);
    expect(log.match(/QUIC handshake has completed/g)).toHaveLength(1);
    expect(distinct(log, /frm rx \d+ 1RTT STREAM\S+ id=(\w+) .*uni=0/)).toHaveLength(2000);
  });

  it('retry: the client returns the token of a Retry', async () => {
    const server = await start('--validate-addr');
    await get(server.url, randomFile(10 * KIB, server.dir));
    expect(await logOf(server)).toMatch(/Sending Retry packet.*Verifying Retry token.*successfully validated/s);
  });

  it('http3: three requests run side by side', async () => {
    const server = await start();
    const client = clientWith();
    const files = [5, 10, 500].map((size) => randomFile(size * KIB, server.dir));
    await Promise.all(files.map((file) => get(server.url, file, client)));
    const log = await logOf(server);
    expect(log).toContain('Negotiated ALPN is h3');
    expect(distinct(log, /http: stream (\w+) \[:path: /)).toEqual(['0x0', '0x4', '0x8']);
  });

  it('keyupdate: the client updates its keys in mid-transfer, and the server follows', async () => {
    const server = await start();
    const file = randomFile(MIB, server.dir);
    let asked = false;
    const { body, stats } = await bareGet((await Wire.to(server, SLOW)).url + file.name, {
      onChunk(quic, received) {
        if (asked || received < 100 * KIB) return;
        asked = true;
        quic.updateKeys();
      },
    });
    expect([sha256(body), stats.keyUpdates]).toEqual([file.sha256, 1]);
    const log = await logOf(server);
    expect(distinct(log, /pkt (.x) .* type=1RTT k=1/)).toEqual(['rx', 'tx']);
  });

  it.skipIf(!fastPath().openSocket)('ecn: each side marks its packets, and echoes congestion marks', async () => {
    const server = await start();
    const wire = await Wire.to(server, cases.MARKING);
    let validated = false;
    const file = randomFile(300 * KIB, server.dir);
    const { body } = await clientWith().upload(Buffer.alloc(300 * KIB), wire.url + file.name, {
      method: 'POST',
      onProgress: ({ stats }) => {
        validated = stats.ecn;
      },
    });
    expect([sha256(body), validated]).toEqual([file.sha256, true]);
    const log = await logOf(server);
    expect(log).toContain('path is ECN capable');
    expect(distinct(log, /frm (.x) \d+ 1RTT ACK\S+ ect0=[1-9]\d* ect1=0 ce=[1-9]/).sort()).toEqual(['rx', 'tx']);
  });

  it.each([
    ['transferloss: an exchange is whole through 2% loss', { loss: 0.02 }, 'lost'],
    ['transfercorruption: an exchange is whole through 2% corruption', { corrupt: 0.02 }, 'corrupted'],
  ] as const)('%s', async (_, conditions, fate) => {
    const server = await start('-q');
    const wire = await Wire.to(server, { ...SLOW, ...conditions });
    await exchange(wire.url, randomFile(MIB, server.dir), { upload: MIB });
    expect(Math.min(wire.sent('up', fate).length, wire.sent('down', fate).length)).toBeGreaterThan(5);
  });

  it('ipv6: an exchange over IPv6', async () => {
    const [dir, port] = [tempDir(), await freePort()];
    const operands = ['::1', `${port}`, certificate.keyFile, certificate.certFile];
    const program = new Program('gtlsserver', ['--htdocs', dir, ...LOGGED, ...operands]);
    const url = `https://[::1]:${port}/`;
    const file = randomFile(100 * KIB, dir);
    // It does not say when it is listening.
    await program.until('answering', () =>
      clientWith()
        .request(url)
        .then(Boolean, () => false),
    );
    await exchange(url, file, { upload: 100 * KIB });
    expect(distinct(program.stderr, /Received packet: .* remote=\[(.*?)\]/)).toEqual(['::1']);
  });

  it('versionnegotiation: a client told that version 2 is not spoken starts again in version 1', async () => {
    const server = await start('-q');
    const wire = await Wire.to(server);
    const result = await exchange(wire.url, randomFile(KIB, server.dir), { client: clientWith({ quicVersion: 2 }) });
    expect(result.quicVersion).toBe(1);
    expect([...new Set(longVersions(wire.sent('up')))]).toEqual([0x6b3343cf, 1]);
    expect([...new Set(longVersions(wire.sent('down')))]).toEqual([0, 1]);
  });

  it('multiconnect: 50 connections at once each fetch a file', async () => {
    const server = await start();
    const file = randomFile(KIB, server.dir);
    await Promise.all(Array.from({ length: 50 }, () => get(server.url, file)));
    expect((await logOf(server)).match(/QUIC handshake has completed/g)).toHaveLength(50);
  });

  it.each([
    ['rebind-port: an upload goes on through two changes of port', ['127.0.0.1', '127.0.0.1']],
    ['rebind-addr: an upload goes on through two changes of address', ['127.0.0.2', '127.0.0.3']],
  ])('%s', async (_, hosts) => {
    const server = await start();
    await exchange((await cases.rebindingNat(server, hosts)).url, randomFile(KIB, server.dir), { upload: 2 * MIB });
    const log = await logOf(server);
    const validated = distinct(log, /Path validation against path \{.*remote:(\S+)\} succeeded/);
    expect(validated.map((address) => /[\d.]+/.exec(address)?.[0])).toEqual(hosts);
  });

  it('connectionmigration: the client moves to a new socket and a new connection id in mid-upload', async () => {
    const server = await start();
    const [wire, client] = [await Wire.to(server, cases.SHORT_QUEUE), clientWith()];
    let moved: Promise<boolean> | undefined;
    wire.after(MIB / 4, () => {
      moved = client.migrate();
    });
    await exchange(wire.url, randomFile(KIB, server.dir), { client, upload: MIB });
    expect(await moved).toBe(true);
    const log = await logOf(server);
    expect(log).toMatch(/Path validation against path .* succeeded/);
    expect(distinct(log, /pkt rx pkn=\d+ dcid=(\w+) type=1RTT/)).toHaveLength(2);
  });

  it('connectionmigration: a connection moves to the preferred address', async () => {
    const port = await freePort();
    const server = await start(`--preferred-ipv4-addr=127.0.0.2:${port}`);
    const file = randomFile(2 * MIB, server.dir);
    expect(sha256((await bareGet(server.url + file.name)).body)).toBe(file.sha256);
    const sources = distinct(await logOf(server), /Sent packet: local=(\S+)/);
    expect(sources).toEqual([`[127.0.0.1]:${server.port}`, `[127.0.0.2]:${port}`]);
    expect(server.program.stderr.match(/Sent packet: local=\S+/g)?.at(-1)).toContain('127.0.0.2');
  });

  it('completes a download with `Client` from a server that has a preferred address', async () => {
    const server = await start(`--preferred-ipv4-addr=127.0.0.2:${await freePort()}`);
    const [file, client] = [randomFile(100 * KIB, server.dir), clientWith()];
    const moved = /Sent packet: local=\[127.0.0.2\]/g;
    await until('the move', async () => {
      await get(server.url, file, client);
      return (server.program.stderr.match(moved)?.length ?? 0) > 20;
    });
  });
});
