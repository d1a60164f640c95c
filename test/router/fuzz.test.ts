/** The router programs' C, under the address and undefined-behaviour sanitizers. */
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, describe, expect, it } from 'vitest';
import { Frame } from '../../packages/proxy/src/router/frame.js';
import { UdpPacket } from '../../packages/proxy/src/router/packet.js';
import { cleanUp } from '../support/cleanup.js';
import { ROOT } from '../support/cli.js';
import { tempDir } from '../support/files.js';
import { built } from '../support/namespaces.js';
import { requireProgram } from '../support/program.js';
import { oddTraffic } from './odd-traffic.js';
import { u16 } from './packets.js';

const RUNS = 100 * Number(process.env.FUZZ_RUNS ?? 200);

afterAll(cleanUp);

describe.skipIf(process.platform !== 'linux')('the C of the router programs', () => {
  it('stays inside each frame, and finds UDP in the same ones as TypeScript', () => {
    // Whoever has built the program has a compiler.
    const mbedtls = built('.router-build/mbedtls');
    const fuzzer = join(tempDir(), 'fuzz');
    const ours = ['packet', 'flows', 'ring', 'sums'].map((name) => `packages/proxy/src/router/quickjs/${name}.c`);
    const sanitizers = ['-fsanitize=address,undefined,float-cast-overflow', '-fno-sanitize-recover=all'];
    const sources = ['test/router/fuzz.c', ...ours];
    const flags = ['-D_GNU_SOURCE', `-I${mbedtls}/include`, ...sanitizers, ...sources, '-lm', '-o', fuzzer];
    execFileSync(requireProgram('cc'), flags, { cwd: ROOT });

    const samples = oddTraffic(0, 300).flatMap(({ frame }) => frame ?? []);
    const byte = fc.oneof(fc.constantFrom(0, 17, 43, 44, 60, 0x4f, 0x60, 255), fc.nat(255));
    const input = fc.record({
      sample: fc.constantFrom(...samples),
      settings: fc.uint8Array({ minLength: 12, maxLength: 12 }),
      changes: fc.array(fc.tuple(fc.nat(90), byte), { maxLength: 4 }),
      length: fc.oneof(fc.nat(130), fc.constant(2500)),
    });
    const packet = new UdpPacket();
    let parsed = 0;
    const inputs = fc.sample(input, RUNS).flatMap(({ sample, settings, changes, length }) => {
      const { network, protocol } = sample;
      const bytes = Buffer.from(sample.bytes.slice(0, 2 * Math.max(length, network)), 'hex');
      for (const [index, value] of changes) bytes[index] = value;
      parsed += Number(packet.parse(Object.assign(new Frame(), { bytes, network, protocol, end: bytes.length })));
      // Most sizes and offsets are small enough to fall inside the packet.
      const [kinds = 0, , , large = 0] = settings;
      settings.set([(kinds & ~1) | Number(network > 0), ...u16(protocol), large > 240 ? large : 0]);
      if (large > 16) settings[8] = 0;
      return [u16(settings.length + bytes.length), settings, bytes];
    });
    const result = JSON.parse(execFileSync(fuzzer, { input: Buffer.concat(inputs) }).toString());
    expect(result.parsed).toBe(parsed);
    expect(Math.min(result.parsed, RUNS - parsed, result.forwarded, result.quacks)).toBeGreaterThan(RUNS / 20);
  });
});
