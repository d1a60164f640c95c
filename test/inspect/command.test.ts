import { gzipSync } from 'node:zlib';
import { afterAll, describe, expect, it } from 'vitest';
import { CLIENT, pcap, SERVER, udp } from '../../packages/inspect/src/testing/captures.js';
import { googleQuic } from '../../packages/inspect/src/testing/samples.js';
import { isSidekickMessage } from '../../packages/sidekick/src/index.js';
import { Wire } from '../conformance/wire.js';
import { addressOf } from '../loops/paths.js';
import { cleanUp } from '../support/cleanup.js';
import { sidekick, startProxy, startSidekick } from '../support/cli.js';
import { tempDir, tempFile } from '../support/files.js';
import { openClient, serveFolder } from '../support/http3.js';
import { type Json, jsonLines, recorded } from './support.js';

afterAll(cleanUp);

const CAPTURE = pcap(googleQuic('Q035'));
const portOf = (address: string) => ({ port: Number(address.split(':')[1]) });

async function inspectJson(packets: Buffer[]): Promise<Json[]> {
  const { code, stdout, stderr } = await sidekick(['inspect', '--json', '-'], { input: pcap(packets) });
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return jsonLines(stdout);
}

describe.concurrent('sidekick inspect', () => {
  it('prints the same timeline from a file and from gzip on standard input', async () => {
    const [file, piped] = await Promise.all([
      sidekick(['inspect', tempFile('a.pcap', CAPTURE)]),
      sidekick(['inspect', '-'], { input: gzipSync(CAPTURE) }),
    ]);
    expect(piped).toEqual(file);
    expect(file).toMatchObject({ code: 0, stderr: '' });
    expect(file.stdout.toString()).toMatch(/CHLO for example\.org.*public reset.*\n\n8 frames: 8 Google QUIC\n$/s);
  });

  it('prints a packet while its input is still open', async () => {
    const program = startSidekick(['inspect', '--json', '-']);
    let printed = '';
    program.child.stdout.on('data', (chunk) => (printed += chunk));
    program.child.stdin.write(pcap([udp(CLIENT, SERVER, Buffer.of(0))]));
    await program.until('a line', () => printed.endsWith('\n'));
    expect(JSON.parse(printed)).toMatchObject({ version: 1, type: 'packet', frame: 1, time: '1700000000.000000000' });
    expect((await program.finish()).code).toBe(0);
  });

  it.each([
    [
      'cut short',
      CAPTURE.subarray(0, -1),
      18,
      `is cut short at byte ${CAPTURE.length - 1}, after packet 7`,
      '7 frames',
    ],
    ['cut within gzip', gzipSync(CAPTURE, { level: 0 }).subarray(0, -20), 18, 'is cut short: its gzip', '7 frames'],
    ['damaged', Buffer.concat([CAPTURE, Buffer.alloc(16, 0xff)]), 26, 'is damaged near byte', '8 frames'],
    ['of Wi-Fi frames', pcap([Buffer.alloc(9)], { linkType: 127 }), 26, 'has link type 127, and only', '1 frame'],
    ['that is text', Buffer.from('hello'), 26, 'is not a pcap or pcapng capture', undefined],
  ])('gives a capture %s one line, after what could be read', async (_, capture, exitCode, message, read) => {
    const path = tempFile('capture', capture);
    const { code, stdout, stderr } = await sidekick(['inspect', path]);
    expect(code).toBe(exitCode);
    expect(stderr.split('\n')).toEqual([expect.stringContaining(`sidekick: ${path} ${message}`), '']);
    expect(/^\d+ frames?/m.exec(stdout.toString())?.[0]).toBe(read);
  });

  it('says why a path cannot be read', async () => {
    const { code, stderr } = await sidekick(['inspect', `${tempDir()}/none`]);
    expect(code).toBe(26);
    expect(stderr).toMatch(/^sidekick: cannot read \S+none: no such file[^\n]*\n$/);
  });

  it('shows as missing only what a real upload lost before the proxy', async () => {
    const server = await serveFolder();
    const wire = await Wire.to(portOf((await startProxy(server.address.port)).via), { delayMs: 2 });
    wire.meddle = (direction, index) => (direction === 'up' && index % 40 === 39 ? 'lost' : undefined);
    const client = openClient({ via: new URL(wire.url).host, insecure: true });
    await client.upload(Buffer.alloc(600_000), `${server.url}file`);
    const shown = (await inspectJson(recorded(wire))).flatMap(({ reading }) => reading?.missing ?? []);
    expect(shown.length).toBeGreaterThan(0);
    for (const { frame } of shown) {
      const crossing = wire.crossings[frame - 1];
      expect(crossing).toMatchObject({ direction: 'up', fate: 'lost' });
      expect(crossing && isSidekickMessage(crossing.data)).toBe(false);
    }
  });

  it('shows the repairs between two real LOOPS relays, and the QUIC within', async () => {
    const server = await serveFolder();
    const node = (...args: string[]) => addressOf(startSidekick(['loops', '--listen', '127.0.0.1:0', ...args]));
    const wire = await Wire.to(portOf(await node('--upstream', `127.0.0.1:${server.address.port}`)), { delayMs: 2 });
    wire.meddle = (direction, index) => (direction === 'up' && index % 20 === 19 ? 'lost' : undefined);
    const client = openClient({ via: await node('--peer', new URL(wire.url).host), insecure: true, sidekick: 'off' });
    await client.upload(Buffer.alloc(200_000), `${server.url}file`);
    const lines = await inspectJson(recorded(wire));
    expect(lines.pop()).toMatchObject({ loops: lines.length, other: 0, incomplete: 0 });
    expect(lines[0].packets[0].clientHello.alpn).toEqual(['h3']);
    const loops = lines.map(({ srv6 }) => srv6.loops);
    const lost = loops.filter((_, i) => wire.crossings[i]?.fate === 'lost').map(({ psn }) => psn);
    const reported = loops.flatMap(({ acks }) => acks?.missing ?? []);
    expect(loops.filter(({ psn, repeats }) => repeats && lost.includes(psn) && reported.includes(psn))).not.toEqual([]);
  });
});
