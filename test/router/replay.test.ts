/**
 * The router programs' C against the TypeScript that it stands in for: the same traffic has to draw the same bytes.
 * `ROUTER_CPUS=mips,arm` runs those programs too, under qemu.
 */
import { execFileSync } from 'node:child_process';
import { closeSync, copyFileSync, openSync, readFileSync } from 'node:fs';
import { machine } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { loadHost } from '../../packages/proxy/src/router/host.js';
import { cleanUp } from '../support/cleanup.js';
import { jsonOf, ROOT } from '../support/cli.js';
import { MIB, randomFile, tempDir, tempFile } from '../support/files.js';
import { built, HOSTS, Network, noNamespaces } from '../support/namespaces.js';
import { requireProgram } from '../support/program.js';
import { oddTraffic } from './odd-traffic.js';
import { replay } from './replay.js';

const CPUS = process.env.ROUTER_CPUS?.split(',') ?? [machine()];

afterAll(cleanUp);

/** Returns what Node sends, once each program has been seen to send the same. */
async function compare(cpu: string, recording: object[]) {
  const program = built(`.router-build/replay-${cpu}`);
  const parts: Buffer[] = [];
  let size = 0;
  const place = (hex: string): number[] => {
    parts.push(Buffer.from(hex, 'hex'));
    size += hex.length / 2;
    return [size - hex.length / 2, size];
  };
  const text = JSON.stringify(recording, (key, value) =>
    key === 'random' ? value.map(place) : key === 'bytes' || key === 'control' ? place(value) : value,
  );
  const expected: string[] = await replay(loadHost(), JSON.parse(text), Buffer.concat(parts));
  const input = openSync(tempFile('recording', Buffer.concat([Buffer.from(text), ...parts])), 'r');
  const [command = '', ...args] = [...(cpu === machine() ? [] : [requireProgram(`qemu-${cpu}`)]), program];
  const output = execFileSync(command, [...args, `${text.length}`, `${size}`], {
    stdio: [input, 'pipe', 'inherit'],
    maxBuffer: 256 * MIB,
  });
  closeSync(input);
  const lines = output.toString().trimEnd().split('\n');
  const first = expected.findIndex((line, i) => line !== lines[i]);
  expect([lines[first], lines.length]).toEqual([expected[first], expected.length]);
  return JSON.parse(expected.at(-1) ?? '');
}

describe.skipIf(process.platform !== 'linux')('odd and damaged traffic', () => {
  it.each(CPUS)('draws the same from the %s program as from Node', async (cpu) => {
    built(`.router-build/replay-${cpu}`);
    const counters = await compare(cpu, oddTraffic(Number(process.env.SEED ?? 1), 4000));
    expect(counters.sessions).toBeGreaterThan(10);
    expect(counters.quacks).toBeGreaterThan(500);
    expect(counters.repairs).toBeGreaterThan(10);
    expect(counters.truncated).toBeGreaterThan(0);
  });
});

describe.skipIf(noNamespaces())('recorded uploads and downloads', () => {
  let recording: object[];

  beforeAll(async () => {
    built(`.router-build/replay-${CPUS[0]}`);
    const [network, dir, file] = [new Network(), tempDir(), randomFile(MIB)];
    copyFileSync(file.path, join(dir, 'file'));
    const options = ['--json', '--http3-only', ...(await network.startCaddy(dir))];
    const conditions = ['--delay', '5ms', '--rate', '20mbit', '--to', `${HOSTS[4].server}:443`];
    const link = network.server.sidekick(['link', '--listen', '[::]:4433', ...conditions]);
    const recorder = network.router.start([process.execPath, `${ROOT}test/router/record.js`, join(dir, 'recording')]);
    await Promise.all([link.printed(/Linking/), recorder.printed(/recording/)]);
    network.dropBothWays('udp length > 1000 numgen inc mod 25 == 24');
    for (const [args, offloads] of [
      [['upload', file.path, `https://[${HOSTS[6].server}]:4433/file`], true],
      [['download', `https://${HOSTS[4].server}:4433/files/file`, '-o', join(dir, 'copy')], false],
    ] as const) {
      network.setOffloads(offloads);
      jsonOf(await network.client.sidekick([...args, ...options]).finish());
    }
    await recorder.stop();
    recording = JSON.parse(readFileSync(join(dir, 'recording'), 'utf8'));
  });

  it.each(CPUS)('draw the same from the %s program as from Node', async (cpu) => {
    const counters = await compare(cpu, recording);
    expect(counters.quacks).toBeGreaterThan(10);
    expect(counters.repairs).toBeGreaterThan(0);
  });
});
