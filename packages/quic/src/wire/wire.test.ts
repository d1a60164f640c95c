import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Assembler } from '../streams/assembler.js';
import { SendBuffer } from '../streams/send-buffer.js';
import { body, hex } from '../testing/bytes.js';
import { encodeFrames, parseFrames } from '../testing/impostor.js';
import { encode } from './bytes.js';
import type { Frame } from './frames.js';
import { decodePacketNumber, packetNumberLength } from './header.js';
import { DEFAULT_PARAMETERS, decodeTransportParameters } from './transport-parameters.js';
import { readVarint } from './varint.js';

const varint = (value: number): string => encode(8, (writer) => writer.varint(value)).toString('hex');

describe('variable-length integers', () => {
  test.each([
    ['25', 37],
    ['7bbd', 15_293],
    ['9d7f3e7d', 494_878_333],
    ['3f', 63],
    ['4040', 64],
    ['7fff', 16_383],
    ['80004000', 16_384],
    ['bfffffff', 2 ** 30 - 1],
    ['c000000040000000', 2 ** 30],
    ['c000000080000000', 2 ** 31],
    ['c000000100000001', 2 ** 32 + 1],
    ['c01fffffffffffff', 2 ** 53 - 1],
  ])('%s is %d', (text, value) => {
    expect(readVarint(hex(text), 0)).toBe(value);
    expect(varint(value)).toBe(text);
  });

  test("RFC 9000 §A.1's padded and 8-byte samples are read, the second to a double's precision", () => {
    expect(readVarint(hex('4025'), 0)).toBe(37);
    expect(readVarint(hex('c2197c5eff14e88c'), 0)).toBe(Number(151_288_809_941_952_652n));
  });

  test('the largest value is written back as it came', () => {
    expect(varint(readVarint(hex('ffffffffffffffff'), 0))).toBe('ffffffffffffffff');
  });
});

describe('packet numbers', () => {
  test('follow the examples of RFC 9000 §A.2 and §A.3', () => {
    expect(packetNumberLength(0xac5c02, 0xabe8b3)).toBe(2);
    expect(packetNumberLength(0xace8fe, 0xabe8b3)).toBe(3);
    expect(decodePacketNumber(0x9b32, 2, 0xa82f30ea)).toBe(0xa82f9b32);
  });

  test('are recovered from their truncation, past 2^32 too', () => {
    const acked = fc.oneof(fc.integer({ min: -1, max: 2 ** 50 }), fc.integer({ min: 2 ** 32 - 999, max: 2 ** 32 }));
    fc.assert(
      fc.property(acked, fc.integer({ min: 1, max: 2 ** 24 }), fc.nat(), (largestAcked, ahead, seen) => {
        const packetNumber = largestAcked + ahead;
        const length = packetNumberLength(packetNumber, largestAcked);
        const decoded = decodePacketNumber(packetNumber % 256 ** length, length, largestAcked + (seen % ahead));
        expect(decoded).toBe(packetNumber);
      }),
    );
  });
});

describe('frames', () => {
  const ranges = [
    { smallest: 8, largest: 10 },
    { smallest: 1, largest: 4 },
  ];
  test.each<[string, Frame]>([
    ['03 0a 05 01 02 02 03 070008', { type: 'ack', ranges, ackDelay: 5, ecn: { ect0: 7, ect1: 0, ce: 8 } }],
    ['0f 04 c000000140000000 01 aa', { type: 'stream', streamId: 4, offset: 5 * 2 ** 30, data: hex('aa'), fin: true }],
    ['04 04 07 c000000100000000', { type: 'reset_stream', streamId: 4, errorCode: 7, finalSize: 2 ** 32 }],
    ['11 08 c000000200000000', { type: 'max_stream_data', streamId: 8, limit: 2 ** 33 }],
    ['13 05', { type: 'max_streams', bidirectional: false, limit: 5 }],
    ['1c 0a 00 01 78', { type: 'connection_close', application: false, errorCode: 10, reason: hex('78') }],
    ['1d 0a 01 78', { type: 'connection_close', application: true, errorCode: 10, reason: hex('78') }],
    ['31 02 abcd', { type: 'datagram', data: hex('abcd') }],
    [
      '40af 01 09 43e8 03',
      { type: 'ack_frequency', sequence: 1, ackElicitingThreshold: 9, maxAckDelayUs: 1000, reorderingThreshold: 3 },
    ],
  ])('%s is read and written', (text, frame) => {
    expect(parseFrames(hex(text))).toEqual([frame]);
    expect(encodeFrames(frame)).toEqual(hex(text));
  });
});

describe('transport parameters', () => {
  test('62-bit greased ids are ignored, though they differ only in their low bits', () => {
    const greased = [0n, 1n].map((n) => (31n * (2n ** 57n + n) + 27n + (3n << 62n)).toString(16));
    const data = hex(`${greased[0]} 01 aa ${greased[1]} 00 04 08 ffffffffffffffff`);
    expect(decodeTransportParameters(data, 'client')).toEqual({ ...DEFAULT_PARAMETERS, initialMaxData: 2 ** 62 });
  });

  test.each([
    ['a repeated parameter', '040101 040101'],
    ['a value with bytes left over', '04020101'],
    ['max_udp_payload_size below 1200', '030244af'],
    ['ack_delay_exponent above 20', '0a0115'],
    ['max_ack_delay of 2^14', '0b0480004000'],
    ['active_connection_id_limit below 2', '0e0101'],
    ['more than 2^60 streams', '0808d000000000010000'],
    ['min_ack_delay above max_ack_delay', 'c0000000ff04de1b 04 800061a9'],
    ["a server's parameter from a client", '0000'],
    ['a chosen version that is not available', '1108 00000001 6b3343cf'],
    ['version information cut short', '1106 00000001 0000'],
  ])('%s is a TRANSPORT_PARAMETER_ERROR', (_, text) => {
    expect(() => decodeTransportParameters(hex(text), 'client')).toThrow(
      expect.objectContaining({ code: 'TRANSPORT_PARAMETER_ERROR' }),
    );
  });
});

describe.each([2 ** 31, 2 ** 32])('stream data across offset %d', (boundary) => {
  const data = body(200);

  test('is sent, and sent again, from the right place', () => {
    const buffer = new SendBuffer();
    Object.assign(buffer, { length: boundary - 100, sent: boundary - 100 });
    buffer.onAcked(0, boundary - 100);
    buffer.write(data);
    const out = Buffer.alloc(200);
    buffer.take(200, out, 0);
    expect(out).toEqual(data);
    buffer.onAcked(boundary - 100, 110);
    buffer.onLost(boundary - 100, 200);
    expect([buffer.acked, buffer.nextOffset, buffer.nextLength]).toEqual([boundary + 10, boundary + 10, 90]);
    buffer.take(90, out, 0);
    expect(out.subarray(0, 90)).toEqual(data.subarray(110));
  });

  test('is put back in order', () => {
    const assembler = new Assembler();
    assembler.readOffset = boundary - 100;
    assembler.insert(boundary + 50, data.subarray(150));
    expect(assembler.read()).toBeUndefined();
    assembler.insert(boundary - 100, data.subarray(0, 150));
    expect([assembler.read(), assembler.read()]).toEqual([data.subarray(0, 100), data.subarray(100)]);
  });
});
