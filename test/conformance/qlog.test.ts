import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { cleanUp } from '../support/cleanup.js';
import { jsonOf, sidekick } from '../support/cli.js';
import { MIB, randomFile, tempDir, tempFile } from '../support/files.js';
import { startGtlsserver } from '../support/ngtcp2.js';
import { SLOW, totalBytes } from './cases.js';
import { Wire } from './wire.js';

interface Event {
  time: number;
  name: string;
  data: {
    header?: { packet_type: string; packet_number: number };
    raw?: { length: number };
    frames?: { frame_type: string; stream_id?: number; offset?: number; length?: number }[];
    [field: string]: unknown;
  };
}

afterAll(cleanUp);

/** The whole records of a folder's one trace (RFC 7464). */
function readTrace(dir: string): { header: unknown; events: Event[] } {
  const [name = '', ...others] = readdirSync(dir);
  expect([name, others]).toEqual([expect.stringMatching(/\.sqlog$/), []]);
  const [before, ...texts] = readFileSync(join(dir, name), 'utf8').split('\x1e');
  expect(before).toBe('');
  const [header, ...events] = texts.filter((text) => text.endsWith('\n')).map((text) => JSON.parse(text));
  return { header, events };
}

const named = (events: Event[], name: string) => events.filter((event) => event.name === name).map(({ data }) => data);
const idOf = ({ header }: Event['data']) => `${header?.packet_type} ${header?.packet_number}`;

describe('--qlog', () => {
  let header: unknown;
  let ours: Event[];
  let theirs: Event[];
  let wire: Wire;

  beforeAll(async () => {
    const [ourDir, theirDir] = [join(tempDir(), 'new'), tempDir()];
    const server = await startGtlsserver(['-q', `--qlog-dir=${theirDir}`]);
    tempFile('thanks', 'thanks', server.dir);
    wire = await Wire.to(server, SLOW);
    wire.meddle = (direction, index) => (direction === 'up' && index === 100 ? 'lost' : undefined);
    const args = ['upload', randomFile(MIB / 2).path, `${wire.url}thanks`, '-X', 'POST', '--json', '--sidekick', 'off'];
    jsonOf(await sidekick([...args, '--cacert', server.certificate.certFile, '--qlog', ourDir]));
    await server.program.stop('SIGINT');
    ({ header, events: ours } = readTrace(ourDir));
    theirs = readTrace(theirDir).events;
  });

  it('writes qlog 0.3 in order of time, from the parameters to the close', () => {
    expect(header).toMatchObject({
      qlog_version: '0.3',
      qlog_format: 'JSON-SEQ',
      trace: { vantage_point: { type: 'client' } },
    });
    const times = ours.map(({ time }) => time);
    expect(times).toEqual(times.toSorted((a, b) => a - b));
    expect(named(ours, 'transport:parameters_set')).toMatchObject([
      { owner: 'local' },
      { owner: 'remote', initial_max_data: MIB },
    ]);
    expect(named(ours, 'connectivity:connection_closed')).toMatchObject([{ owner: 'local' }]);
  });

  it("gives each packet the number, size and stream data that the server's own trace does", () => {
    const summary = ({ raw, frames = [] }: Event['data']) => [
      raw?.length,
      frames.filter(({ frame_type }) => frame_type === 'stream').map((f) => [f.stream_id, f.offset, f.length]),
    ];
    for (const [sender, receiver] of [
      [ours, theirs],
      [theirs, ours],
    ] as const) {
      const sent = new Map(named(sender, 'transport:packet_sent').map((packet) => [idOf(packet), summary(packet)]));
      const received = named(receiver, 'transport:packet_received');
      expect(received.length).toBeGreaterThan(10);
      expect(received.map((packet) => sent.get(idOf(packet)))).toEqual(received.map(summary));
    }
  });

  it('accounts for every byte on the wire', async () => {
    const traced = named(ours, 'transport:packet_sent').reduce((sum, { raw }) => sum + (raw?.length ?? 0), 0);
    await expect.poll(() => totalBytes(wire.sent('up')), { timeout: 30_000 }).toBe(traced);
  });

  it('names the packet that never arrived, and shows the window fall', () => {
    const received = new Set(named(theirs, 'transport:packet_received').map(idOf));
    const lost = named(ours, 'recovery:packet_lost').map(idOf);
    expect(lost.filter((id) => id.startsWith('1RTT') && !received.has(id)).length).toBeGreaterThan(0);
    const windows = named(ours, 'recovery:metrics_updated').flatMap(({ congestion_window: size }) => size ?? []);
    expect(windows.some((size, i) => Number(size) < Number(windows[i - 1]))).toBe(true);
  });
});
