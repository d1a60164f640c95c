/** The cases of the QUIC interop runner, with our server and ngtcp2's client. The evidence is the client's log. */
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { fastPath } from '../../packages/io/src/index.js';
import type { ServeOptions } from '../../packages/library/src/public.js';
import { loadIdentity } from '../../packages/tls/src/index.js';
import { makeCertificate } from '../support/certificates.js';
import { cleanUp } from '../support/cleanup.js';
import { MIB, randomFile, sha256, tempDir } from '../support/files.js';
import { listen, serveFolder } from '../support/http3.js';
import { gtlsclient } from '../support/ngtcp2.js';
import { Program } from '../support/program.js';
import { listenWithPreferredAddress } from './bare.js';
import * as cases from './cases.js';
import { distinct, KIB, LOGGED, longVersions, SLOW, totalBytes } from './cases.js';
import { Wire } from './wire.js';

type File = { name: string; sha256: string };

vi.setConfig({ maxConcurrency: 8 });
afterAll(cleanUp);

/** Fetches `files` on one connection, checks them, and returns the client's log. */
async function get(url: string, files: File[], ...args: string[]): Promise<string> {
  const into = tempDir();
  const { hostname, port } = new URL(url);
  const operands = [hostname.replace(/^\[|\]$/g, ''), port, ...files.map(({ name }) => url + name)];
  const options = ['--exit-on-all-streams-close', ...cases.PATIENT_PEER, `--download=${into}`, ...LOGGED];
  const { stderr } = await new Program('gtlsclient', [...options, ...args, ...operands]).finish();
  for (const file of files) expect(sha256(readFileSync(join(into, file.name)))).toBe(file.sha256);
  return stderr;
}

async function start(options?: Partial<ServeOptions>) {
  const server = await serveFolder(options);
  return { ...server, port: server.address.port };
}

/** A handler that answers every request with the same random bytes. */
function constant(size: number) {
  const body = randomBytes(size);
  return { handler: () => ({ status: 200, body }), file: { name: 'file', sha256: sha256(body) } };
}

describe.concurrent('our server with gtlsclient', () => {
  let server: Awaited<ReturnType<typeof start>>;
  let small: File;
  let large: File;

  beforeAll(async () => {
    server = await start();
    [small, large] = [randomFile(KIB, server.dir), randomFile(MIB, server.dir)];
  });

  /** Uploads `size` bytes, checks what was stored, and returns the client's log. */
  async function put(url: string, size: number, ...args: string[]): Promise<string> {
    const [file, name] = [randomFile(size), randomBytes(8).toString('hex')];
    const { stderr } = await gtlsclient(url + name, [...LOGGED, '--http-method=PUT', `--data=${file.path}`, ...args]);
    expect(sha256(readFileSync(join(server.dir, name)))).toBe(file.sha256);
    return stderr;
  }

  /** The arguments with which a second connection resumes, once a first has been made with them. */
  async function earnTicket(url: string, file: File): Promise<string[]> {
    const dir = tempDir();
    const args = [`--session-file=${join(dir, 'session')}`, `--tp-file=${join(dir, 'parameters')}`];
    const log = await get(url, [file], ...args);
    expect(Number(/frm rx \d+ Handshake CRYPTO\S+ offset=0 len=(\d+)/.exec(log)?.[1])).toBeGreaterThan(500);
    return args;
  }

  it('blackhole: a download outlasts 2 s in which nothing passes', async () => {
    const wire = await cases.blackHole(server);
    const log = await get(wire.url, [large]);
    expect(Number(distinct(log, /I(\d+) \w+ frm rx \d+ 1RTT STREAM/).at(-1))).toBeGreaterThan(2000);
    expect(wire.sent('down', 'lost').length).toBeGreaterThan(0);
  });

  it('longrtt: the handshake completes over a round trip of 1.5 s', async () => {
    const log = await get((await Wire.to(server, { delayMs: 750 })).url, [small]);
    expect(Number(/latest_rtt=(\d+)/.exec(log)?.[1])).toBeGreaterThanOrEqual(1500);
  });

  it.each([
    ['handshakeloss: nine handshakes each get through the loss of one datagram in three', 'lost'],
    ['handshakecorruption: nine handshakes each get through damage to one datagram in three', 'corrupted'],
  ] as const)('%s', async (_, fate) => {
    const { handler, file } = constant(KIB);
    // Two MTU probes between each copy of the client's Finished would have every copy spoilt.
    const args = ['-q', '--initial-rtt=100ms', '--no-pmtud'];
    await cases.spoilHandshakes(await listen(handler, cases.PATIENT), fate, (url) => get(url, [file], ...args));
  });

  it('amplificationlimit: a server with a 9 kB certificate sends three times what it got, and no more', async () => {
    const { cert, key } = makeCertificate('ecdsa', cases.MANY_NAMES);
    const { handler, file } = constant(KIB);
    const identity = loadIdentity(cert, key);
    const wire = await cases.silenceAfterHello(await listen(handler, { ...cases.PATIENT, identity }));
    await get(wire.url, [file], '-q', '--initial-rtt=100ms');
    expect(cases.amplification(wire)).toBeGreaterThan(2);
    expect(cases.amplification(wire)).toBeLessThanOrEqual(3);
    expect(totalBytes(wire.sent('down'))).toBeGreaterThan(9000);
  });

  // This one runs alone, to part the cases above, which wait on timers, from the busy ones below.
  it('handshake: one handshake in version 1, with no Retry', { concurrent: false }, async () => {
    const log = await get(server.url, [small]);
    expect(log).toContain('QUIC handshake has been confirmed');
    expect(distinct(log, /pkt rx .* version=(\w+ type=\w+)/)).toEqual([
      '0x00000001 type=Initial',
      '0x00000001 type=Handshake',
    ]);
  });

  it('transfer: the server keeps to small windows, and raises its own', async () => {
    const files = [large, randomFile(MIB / 2, server.dir), randomFile(MIB / 4, server.dir)];
    const windows = ['--max-data=64K', '--max-stream-data-bidi-local=32K', '--max-window=0', '--max-stream-window=0'];
    const raised = (log: string, way: string) =>
      distinct(log, new RegExp(`frm ${way} \\d+ 1RTT (MAX_\\w*DATA)`)).sort();
    expect(raised(await get(server.url, files, ...windows), 'tx')).toEqual(['MAX_DATA', 'MAX_STREAM_DATA']);
    expect(raised(await put(server.url, 3 * MIB), 'rx')).toEqual(['MAX_DATA', 'MAX_STREAM_DATA']);
  });

  it('chacha20: a client that offers only ChaCha20-Poly1305 gets it', async () => {
    const log = await get(server.url, [large], cases.ONLY_CHACHA20);
    expect(log).toContain('Negotiated cipher suite is CHACHA20-POLY1305');
  });

  it('multiplexing: 2,000 requests share one connection, as the server raises its limit', async () => {
    const { url } = await listen(constant(32).handler);
    const { stderr } = await gtlsclient(url, [...LOGGED, '--nstreams=2000']);
    expect(distinct(stderr, /http: stream (\w+) \[:status: 200\]/)).toHaveLength(2000);
    expect(stderr).toContain('initial_max_streams_bidi=100\n');
    expect(stderr).toMatch(/frm rx \d+ 1RTT MAX_STREAMS/);
  });

  it('retry: the server sends a Retry, and takes its token', async () => {
    const { handler, file } = constant(10 * KIB);
    const log = await get((await listen(handler, { retry: true })).url, [file]);
    expect(log).toMatch(/pkt rx .* type=Retry.*retry_source_connection_id=0x/s);
  });

  it('resumption: the second connection resumes, and is sent no certificate', async () => {
    const log = await get(server.url, [small], ...(await earnTicket(server.url, small)), '--disable-early-data');
    const pieces = distinct(log, /frm rx \d+ Handshake CRYPTO\S+ (offset=\d+ len=\d+)/);
    expect(pieces).toEqual([expect.stringMatching(/^offset=0 len=[12]\d\d$/)]);
    expect(log).not.toContain('0RTT');
  });

  it('zerortt: the server takes 40 requests as 0-RTT data, and none is sent again', async () => {
    const early = await start({ earlyData: true, dir: server.dir });
    const args = await earnTicket(early.url, small);
    const log = await get((await Wire.to(early, { delayMs: 50 })).url, [small], ...args, '--nstreams=40');
    expect(distinct(log, /frm tx \d+ 0RTT STREAM\S+ id=(\w+) .*uni=0/)).toHaveLength(40);
    expect(distinct(log, /http: stream (\w+) \[:status: 200\]/)).toHaveLength(40);
    expect(log).not.toMatch(/Early data was rejected|frm tx \d+ 1RTT STREAM.*uni=0/);
  });

  it('http3: three requests run side by side', async () => {
    const log = await get(
      server.url,
      [5, 10, 500].map((size) => randomFile(size * KIB, server.dir)),
    );
    expect(log).toContain('Negotiated ALPN is h3');
    expect(distinct(log, /http: stream (\w+) \[:status: 200\]/).sort()).toEqual(['0x0', '0x4', '0x8']);
  });

  it('keyupdate: the server follows a client that updates its keys', async () => {
    const log = await get((await Wire.to(server, cases.SHORT_QUEUE)).url, [large], '--key-update=200ms');
    expect(distinct(log, /pkt (.x) .* type=1RTT k=1/)).toEqual(['tx', 'rx']);
    expect(log).toContain('key update confirmed');
  });

  it.skipIf(!fastPath().openSocket)('ecn: each side marks its packets, and echoes congestion marks', async () => {
    const { url } = await Wire.to(server, cases.MARKING);
    const up = await put(url, 300 * KIB);
    expect(up).toContain('path is ECN capable');
    expect(up).toMatch(/frm rx \d+ 1RTT ACK\S+ ect0=[1-9]\d* ect1=0 ce=[1-9]/);
    const down = await get(url, [randomFile(300 * KIB, server.dir)]);
    expect(down).toMatch(/frm tx \d+ 1RTT ACK\S+ ect0=[1-9]\d\d ect1=0 ce=[1-9]/);
  });

  it.each([
    ['transferloss: a download is whole through 2% loss', { loss: 0.02 }, 'lost'],
    ['transfercorruption: a download is whole through 2% corruption', { corrupt: 0.02 }, 'corrupted'],
  ] as const)('%s', async (_, conditions, fate) => {
    const wire = await Wire.to(server, { ...SLOW, ...conditions });
    await get(wire.url, [large], '-q');
    expect(wire.sent('down', fate).length).toBeGreaterThan(5);
  });

  it('ipv6: a download over IPv6', async () => {
    const log = await get((await start({ listen: '[::1]:0', dir: server.dir })).url, [large]);
    expect(distinct(log, /Received packet: .* remote=\[(.*?)\]/)).toEqual(['::1']);
  });

  it('versionnegotiation: a client with an unknown version is offered 1 and 2, and starts again in 1', async () => {
    const wire = await Wire.to(server);
    const log = await get(wire.url, [small], '--version=0x1a2a3a4a', '--preferred-versions=v1');
    expect(distinct(log, /VN v=(\w+)/)).toEqual(expect.arrayContaining(['0x00000001', '0x6b3343cf']));
    expect([...new Set(longVersions(wire.sent('up')))]).toEqual([0x1a2a3a4a, 1]);
  });

  it('multiconnect: 50 connections at once each fetch a file', async () => {
    const ports: number[] = [];
    const { url } = await start({ dir: server.dir, onResponse: ({ remote }) => ports.push(remote.port) });
    await Promise.all(Array.from({ length: 50 }, () => get(url, [small], '-q')));
    expect(ports).toHaveLength(50);
  });

  it.each([
    ['rebind-port: the server validates and follows two changes of port', ['127.0.0.1', '127.0.0.1']],
    ['rebind-addr: the server validates and follows two changes of address', ['127.0.0.2', '127.0.0.3']],
  ])('%s', async (_, hosts) => {
    const seen: string[] = [];
    const { port } = await start({ dir: server.dir, onResponse: ({ remote }) => seen.push(remote.host) });
    const log = await put((await cases.rebindingNat({ port }, hosts)).url, 2 * MIB);
    expect(distinct(log, /frm rx \d+ 1RTT PATH_CHALLENGE\S+ data=(\w+)/).length).toBeGreaterThanOrEqual(2);
    expect(seen).toEqual([hosts[1]]);
  });

  it('connectionmigration: the server follows a client to a new socket, with a new connection id', async () => {
    const log = await get((await Wire.to(server, cases.SHORT_QUEUE)).url, [large], '--change-local-addr=200ms');
    expect(log).toMatch(/Path validation against path .* succeeded/);
    expect(distinct(log, /Received packet: local=(\S+)/)).toHaveLength(2);
    expect(distinct(log, /pkt rx pkn=\d+ dcid=(\w+) type=1RTT/)).toHaveLength(2);
  });

  it('connectionmigration: the client moves to the preferred address, and the server with it', async () => {
    const { handler, file } = constant(2 * MIB);
    const { url, preferredAddress, bytesFrom } = await listenWithPreferredAddress(handler);
    const log = await get(url, [file], '--delay-stream=200ms');
    expect(log).toMatch(new RegExp(`Path validation against path .*${preferredAddress.port}\\} succeeded`));
    expect(bytesFrom.preferred).toBeGreaterThan(MIB);
  });
});
