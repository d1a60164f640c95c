import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { NODE_CRYPTO, PacketKeys, versionById } from '../../quic/src/index.js';
import { CaptureError } from './errors.js';
import { nullHash } from './gquic/null-hash.js';
import { Inspector } from './inspector.js';
import { JsonLines } from './output/json.js';
import { Timeline } from './output/timeline.js';
import { bytesOf, CLIENT, mixedPcapng, pcap, SERVER, udp } from './testing/captures.js';
import { CONNECTION_ID, googleQuic, SidekickCapture, srv6 } from './testing/samples.js';

const numRuns = Number(process.env.FUZZ_RUNS ?? 200);
const VECTORS = JSON.parse(readFileSync(new URL('../../quic/src/vectors/packets.json', import.meta.url), 'utf8'));
const up = (data: Buffer) => udp(CLIENT, SERVER, data);
const LOOPS = srv6(
  { psn: 1, timestamp: 2, ackNumber: 3, acks: { start: 1, bitmap: Buffer.alloc(8, 5) } },
  up(bytesOf('40aabb')),
);
const CONVERSATIONS = [
  googleQuic('Q030'),
  googleQuic('Q039'),
  new SidekickCapture().send('..x.').sendEach('.x..').wait(70).packets,
  [LOOPS, up(Buffer.concat([LOOPS, LOOPS])), srv6({ ackNumber: 1 })],
  ...[VECTORS[1], VECTORS[2]].map(({ client, retry, server }) => [
    up(bytesOf(client.packet)),
    ...[server.packet, retry].map((hex) => udp(SERVER, CLIENT, bytesOf(hex))),
  ]),
];

/** Most changes fall early, among the headers. */
const edit = fc.record({
  at: fc.oneof(fc.nat(100), fc.nat()),
  bytes: fc.oneof(fc.uint8Array({ minLength: 1, maxLength: 4 }), fc.constantFrom(Uint8Array.of(0), Uint8Array.of(255))),
});
const edits = fc.array(edit, { maxLength: 4 });

function mutate(original: Buffer, changes: readonly { at: number; bytes: Uint8Array }[]): Buffer {
  const data = Buffer.from(original);
  for (const { at, bytes } of changes) Buffer.from(bytes).copy(data, at % data.length);
  return data;
}

/** Reads a capture into both outputs, and checks that they are what they claim. Returns the JSON of its packets. */
function explain(capture: Buffer) {
  const inspector = new Inspector();
  const [json, timeline] = [new JsonLines(), new Timeline({ fold: true })];
  const lines = [];
  let text = '';
  try {
    for (const entry of inspector.push(capture)) {
      lines.push(JSON.parse(json.add(entry)));
      text += timeline.add(entry);
    }
    inspector.end();
  } catch (error) {
    if (!(error instanceof CaptureError)) throw error;
    text += error.message;
  }
  expect((text + timeline.finish()).replaceAll('\n', '')).not.toMatch(/\p{Cc}|undefined|NaN|\[object/u);
  return lines;
}

describe('inspect', () => {
  it('stops at damage to a capture with a CaptureError, and no other', () => {
    const files = fc.constantFrom(
      mixedPcapng(up(bytesOf('40aabb'))),
      pcap(googleQuic('Q035').slice(1), { order: 'big' }),
    );
    fc.assert(
      fc.property(files, edits, fc.nat(1000), (file, changes, end) => {
        expect(explain(mutate(file, changes).subarray(0, end)).length).toBeLessThanOrEqual(end / 12);
      }),
      { numRuns },
    );
  });

  it('accounts for every packet, whatever its damage, link type and snap length', () => {
    const linkType = fc.oneof(
      { weight: 5, arbitrary: fc.constant(101) },
      fc.constantFrom(0, 1, 9, 51, 113, 239, 276, 147),
    );
    const snapLength = fc.oneof(fc.constant(65_535), fc.nat(140));
    const damage = fc.array(edits, { minLength: 16, maxLength: 16 });
    fc.assert(
      fc.property(
        fc.constantFrom(...CONVERSATIONS),
        damage,
        fc.record({ linkType, snapLength }),
        (packets, all, options) => {
          const lines = explain(
            pcap(
              packets.map((packet, i) => mutate(packet, all[i] ?? [])),
              options,
            ),
          );
          expect(new Set(lines.map(({ frame }) => frame)).size).toBe(packets.length);
        },
      ),
      { numRuns },
    );
  });

  it('reads any Google QUIC plaintext that has the right hash', () => {
    const versions = fc.constantFrom('Q025', 'Q033', 'Q036');
    const frames = fc.constantFrom(
      ...googleQuic('Q035')
        .slice(0, 5)
        .map((packet) => packet.subarray(28 + 22, 200))
        .filter(({ length }) => length > 0),
    );
    const bodies = fc.oneof(
      fc.uint8Array({ maxLength: 60 }),
      fc.tuple(frames, edits).map((parts) => mutate(...parts)),
    );
    fc.assert(
      fc.property(versions, bodies, (version, body) => {
        const header = Buffer.from([0x09, ...CONNECTION_ID, ...Buffer.from(version), 1]);
        const [line] = explain(pcap([up(Buffer.concat([header, nullHash(header, body), body]))]));
        expect(line.packet.frames).toBeInstanceOf(Array);
      }),
      { numRuns },
    );
  });

  it('reads any Initial plaintext that is properly sealed', () => {
    const version = versionById(1);
    if (!version) throw new Error('version 1 is unknown');
    const keys = PacketKeys.initial(NODE_CRYPTO, version, CONNECTION_ID, 'client');
    const crypto = bytesOf(VECTORS[1].client.frames);
    const bodies = fc.oneof(
      fc.uint8Array({ minLength: 4, maxLength: 60 }),
      edits.map((changes) => mutate(crypto, changes)),
    );
    fc.assert(
      fc.property(bodies, (body) => {
        const length = (0x4000 + 1 + body.length + 16).toString(16);
        const header = bytesOf(`c0 00000001 08 ${CONNECTION_ID.toString('hex')} 00 00 ${length} 00`);
        const packet = Buffer.concat([header, body, Buffer.alloc(16)]);
        keys.seal(packet, 0, header.length, header.length + body.length, 0);
        keys.protectHeaders(packet, [0, header.length - 1], 1);
        expect(explain(pcap([up(packet)]))[0].packets[0].packetNumber).toBe(0);
      }),
      { numRuns },
    );
  });
});
