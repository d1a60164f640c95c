import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Builder, Cursor } from '../bytes.js';
import { bytesOf } from '../testing/captures.js';
import { googleQuicPackets } from '../testing/samples.js';
import { ackedRanges, fromUfloat16, readAck, toUfloat16, writeAck } from './ack.js';
import type { Frame } from './frames.js';
import { missingRanges, readNack } from './nack.js';
import { nullHash } from './null-hash.js';
import { type RegularPacket, readPacket, writePacket } from './packet.js';

const HEADER = { type: 'regular', packetNumber: 1, packetNumberLength: 1 } as const;

function roundTrip(frames: Frame[], version: string) {
  const context = { sender: 'client', version } as const;
  return readPacket(writePacket({ ...HEADER, frames }, context), context);
}

describe('Google QUIC', () => {
  it.each([
    ['', 'a06f448a44f8183b4791b213'],
    ['Client', '97dc272f18a85673df8d1dd0'],
    ['Server', '635e080332808f73df8d1d1a'],
  ])("hashes as Chromium's test vectors do, with the label '%s'", (label, hash) => {
    expect(nullHash(Buffer.from('hello world!'), Buffer.from(`goodbye!${label}`)).toString('hex')).toBe(hash);
  });

  it.each([
    ['Q036', ''],
    ['Q037', 'Server'],
  ])('hashes the header, the frames and the label of %s', (version, label) => {
    const packet = writePacket({ ...HEADER, frames: [{ type: 'ping' }] }, { sender: 'server', version });
    const hash = nullHash(bytesOf('00 01 07'), Buffer.from(label));
    expect(packet).toEqual(Buffer.concat([bytesOf('00 01'), hash, bytesOf('07')]));
  });

  it.each(['Q025', 'Q031', 'Q034', 'Q036', 'Q037', 'Q039', 'Q043'])('reads back every packet of %s', (version) => {
    for (const [sender, packet] of googleQuicPackets(version)) {
      expect(readPacket(writePacket(packet, { sender, version }), { sender, version })).toMatchObject(packet);
    }
  });

  it('reads back a STREAM frame with fields of any width', () => {
    const upTo = (bits: number) => fc.nat(bits).chain((width) => fc.bigInt(0n, 2n ** BigInt(width) - 1n));
    const stream = fc.record({
      type: fc.constant('stream' as const),
      streamId: upTo(32).map(Number),
      offset: upTo(64),
      fin: fc.boolean(),
      data: fc.uint8Array().map((data) => Buffer.from(data)),
    });
    fc.assert(
      fc.property(fc.array(stream, { maxLength: 3 }), fc.constantFrom('Q035', 'Q039'), (frames, version) => {
        expect(roundTrip(frames, version)).toMatchObject({ frames });
      }),
    );
  });

  it('reads past CONGESTION_FEEDBACK, and past PADDING from Q038 on', () => {
    const frames: Frame[] = [{ type: 'congestion_feedback' }, { type: 'padding', length: 3 }, { type: 'ping' }];
    expect(roundTrip(frames, 'Q038')).toMatchObject({ frames });
    expect(() => roundTrip(frames, 'Q037')).toThrow(/PADDING must be the last/);
  });

  it('shows no frames when a bit of the packet has changed', () => {
    const context = { sender: 'client', version: 'Q035' } as const;
    const data = writePacket({ ...HEADER, frames: [{ type: 'blocked', streamId: 1 }] }, context);
    for (let at = 1; at < data.length; at++) {
      expect(readPacket(Buffer.from(data.with(at, data.readUInt8(at) ^ 1)), context)).not.toHaveProperty('frames');
    }
  });

  it('keeps the frames before one that is unknown', () => {
    const [header, body] = [bytesOf('00 01'), bytesOf('07 1f 07')];
    const packet = readPacket(Buffer.concat([header, nullHash(header, body), body]), {
      sender: 'client',
      version: 'Q035',
    });
    expect(packet).toMatchObject({ frames: [{ type: 'ping' }], fault: 'frame type 0x1f is unknown' });
  });

  it("reads and writes the ACK in lsquic's tests", () => {
    const wire = bytesOf('65 3412 0000 04 0100 01 af0e ff 0000 91 ea01 05 0400 00');
    const ack = readAck(0x65, new Cursor(wire.subarray(1), 'an ACK', 'little'));
    expect(ackedRanges(ack)).toEqual([
      { smallest: 0x1234, largest: 0x1234 },
      { smallest: 0x384, largest: 0x1232 },
      { smallest: 10, largest: 0x1f3 },
      { smallest: 1, largest: 4 },
    ]);
    const out = new Builder('little');
    writeAck(ack, out);
    expect(out.finish()).toEqual(wire);
  });

  it('counts NACK ranges down from the largest observed', () => {
    const nack = readNack(0x70, new Cursor(bytesOf('aa 64 0000 02 0102 0000'), 'an ACK', 'little'), false);
    expect(missingRanges(nack)).toEqual([
      { smallest: 97, largest: 99 },
      { smallest: 96, largest: 96 },
    ]);
  });

  it('keeps 12 bits of a delay, and clamps it', () => {
    expect([1, 0x7ff, 0x800, 0x1000, 0x1001, 0xffff].map(fromUfloat16)).toEqual([
      1,
      2047,
      2048,
      4096,
      4098,
      4095 * 2 ** 30,
    ]);
    expect([4097, 2 ** 42, 2 ** 53].map(toUfloat16)).toEqual([0x1000, 0xffff, 0xffff]);
    for (let bits = 0; bits <= 0xffff; bits += 7) expect(toUfloat16(fromUfloat16(bits))).toBe(bits);
  });

  it.each<[Partial<RegularPacket>, RegExp]>([
    [{ packetNumber: 256 }, /does not fit/],
    [{ packetNumberLength: 3 }, /1, 2, 4 or 6/],
    [{ connectionId: Buffer.alloc(4) }, /8 bytes/],
    [{ nonce: Buffer.alloc(32) }, /from a server/],
    [{ version: 'Q041', frames: [] }, /another layout/],
  ])('refuses to write %o', (fields, message) => {
    expect(() => writePacket({ ...HEADER, ...fields }, { sender: 'client', version: 'Q035' })).toThrow(message);
  });
});
