/** What a connection does about a peer that holds the keys and breaks the rules. Codes are RFC 9000 §20.1's. */
import { describe, expect, test } from 'vitest';
import { body, hex, must } from './testing/bytes.js';
import { Impostor } from './testing/impostor.js';
import type { Frame } from './wire/frames.js';

const FLOW_CONTROL_ERROR = 0x03;
const STREAM_LIMIT_ERROR = 0x04;
const STREAM_STATE_ERROR = 0x05;
const FINAL_SIZE_ERROR = 0x06;
const FRAME_ENCODING_ERROR = 0x07;
const CONNECTION_ID_LIMIT_ERROR = 0x09;
const PROTOCOL_VIOLATION = 0x0a;
const CRYPTO_BUFFER_EXCEEDED = 0x0d;
const KEY_UPDATE_ERROR = 0x0e;
const MIB = 2 ** 20;

const times = <Item>(count: number, make: (index: number) => Item): Item[] =>
  Array.from({ length: count }, (_, i) => make(i));
const byte = (streamId: number, offset = 0, fin = false): Frame => ({
  type: 'stream',
  streamId,
  offset,
  data: hex('aa'),
  fin,
});
const crypto = (offset: number): Frame => ({ type: 'crypto', offset, data: hex('04') });
const ack = (smallest: number, largest: number): Frame => {
  return { type: 'ack', ranges: [{ smallest, largest }], ackDelay: 0, ecn: undefined };
};
const newId = (sequence: number, retirePriorTo = 0): Frame => {
  return { type: 'new_connection_id', sequence, retirePriorTo, id: body(8, sequence), resetToken: body(16, sequence) };
};
const ackFrequency = (sequence: number, ackElicitingThreshold: number, maxAckDelayUs = 100_000): Frame => {
  return { type: 'ack_frequency', sequence, ackElicitingThreshold, maxAckDelayUs, reorderingThreshold: 0 };
};

function expectClose(impostor: Impostor, errorCode: number): void {
  expect(impostor.victim.error).toMatchObject({ code: 'ERR_QUIC_TRANSPORT', errorCode, byPeer: false });
  expect(impostor.hear('connection_close')).toMatchObject([{ errorCode, application: false }]);
}

describe.each(['client', 'server'] as const)('a hostile %s', (role) => {
  /** The first ids of the streams that each side opens. */
  const [own, victims] = role === 'client' ? [0, 1] : [1, 0];

  test.each<[string, Frame[], Frame, number]>([
    ['64 KiB on a new stream', [byte(own, 65_535)], byte(own + 4, 65_536), FLOW_CONTROL_ERROR],
    ['1 MiB unread on a stream', [byte(own, 65_535), byte(own, MIB - 1)], byte(own, MIB), FLOW_CONTROL_ERROR],
    ['100 bidirectional streams', [byte(own + 396)], byte(own + 400), STREAM_LIMIT_ERROR],
    ['100 unidirectional streams', [byte(own + 398)], byte(own + 402), STREAM_LIMIT_ERROR],
    ['16,384 gaps in streams', times(16_384, (i) => byte(own, 2 * i + 1)), byte(own + 4, 1), PROTOCOL_VIOLATION],
    ['64 KiB of CRYPTO data ahead', [crypto(65_535)], crypto(65_536), CRYPTO_BUFFER_EXCEEDED],
    ['256 gaps in CRYPTO data', times(256, (i) => crypto(2 * i + 1)), crypto(999), CRYPTO_BUFFER_EXCEEDED],
    ['8 connection ids', times(4, (i) => newId(4 + i)), newId(8), CONNECTION_ID_LIMIT_ERROR],
    ['32 unacknowledged retirements', times(29, (i) => newId(4 + i, 4 + i)), newId(33, 33), CONNECTION_ID_LIMIT_ERROR],
  ])('may have %s, and no more', (_, allowed, excess, errorCode) => {
    const impostor = new Impostor(role);
    for (let i = 0; i < allowed.length; i += 100) impostor.send(...allowed.slice(i, i + 100));
    expect(impostor.victim.error).toBeUndefined();
    expectClose(impostor.send(excess), errorCode);
  });

  test.each<[string, Frame[] | string, number]>([
    ['data on a stream that we have not opened', [byte(victims)], STREAM_STATE_ERROR],
    ['data on our one-way stream', [byte(victims + 2)], STREAM_STATE_ERROR],
    [
      'STOP_SENDING on its one-way stream',
      [{ type: 'stop_sending', streamId: own + 2, errorCode: 0 }],
      STREAM_STATE_ERROR,
    ],
    ['data past the end', [byte(own, 5, true), byte(own, 6)], FINAL_SIZE_ERROR],
    [
      'a reset below its data',
      [byte(own, 5), { type: 'reset_stream', streamId: own, errorCode: 0, finalSize: 5 }],
      FINAL_SIZE_ERROR,
    ],
    ['an offset of 2^62 - 1', [byte(own, 2 ** 62)], FLOW_CONTROL_ERROR],
    ['an ACK of the future', [ack(0, 5000)], PROTOCOL_VIOLATION],
    ['an ACK range below zero', '02 01 00 00 02', FRAME_ENCODING_ERROR],
    ['an unknown frame', '21', FRAME_ENCODING_ERROR],
    ['a frame cut short', '0a 00 05 aa', FRAME_ENCODING_ERROR],
    ['a packet with no frames', '', PROTOCOL_VIOLATION],
    ['MAX_STREAMS above 2^60', [{ type: 'max_streams', bidirectional: true, limit: 2 ** 61 }], FRAME_ENCODING_ERROR],
    ['an id that retires itself', [newId(5, 6)], FRAME_ENCODING_ERROR],
    ['a second id for one sequence number', [newId(1)], PROTOCOL_VIOLATION],
    ['the retirement of an id never issued', [{ type: 'retire_connection_id', sequence: 4 }], PROTOCOL_VIOLATION],
    ['the retirement of the id that carries it', [{ type: 'retire_connection_id', sequence: 0 }], PROTOCOL_VIOLATION],
    ['a DATAGRAM that we did not offer to take', [{ type: 'datagram', data: hex('00') }], PROTOCOL_VIOLATION],
    ['an ACK delay below our minimum', [ackFrequency(0, 1, 999)], PROTOCOL_VIOLATION],
  ])('is closed for %s', (_, frames, errorCode) => {
    const impostor = new Impostor(role);
    expectClose(typeof frames === 'string' ? impostor.sendPayload(hex(frames)) : impostor.send(...frames), errorCode);
  });

  test('is closed for reserved header bits', () => {
    expectClose(new Impostor(role).sendPayload(hex('01'), { reservedBits: 0x10 }), PROTOCOL_VIOLATION);
  });

  test('is closed for newer keys on an older packet', () => {
    const impostor = new Impostor(role).send({ type: 'ping' }).updateKeys();
    impostor.packetNumber -= 10;
    expect(impostor.send({ type: 'ping' }).victim.error?.errorCode).toBe(KEY_UPDATE_ERROR);
  });

  test('gets an answer to only the last three challenges of a packet', () => {
    const challenges = times(100, (i): Frame => ({ type: 'path_challenge', data: body(8, i) }));
    const answers = new Impostor(role).send(...challenges).hear('path_response');
    expect(answers).toEqual(challenges.slice(-3).map((frame) => ({ ...frame, type: 'path_response' })));
  });

  test('that leaves a gap after each packet gets ACKs of 64 ranges, and cannot go back past 256', () => {
    const impostor = new Impostor(role);
    for (let i = 0; i < 300; i++) impostor.send({ type: 'ping' }).packetNumber++;
    expect(impostor.hear('ack').at(-1)).toHaveProperty('ranges.length', 64);
    impostor.packetNumber = 101;
    expect(impostor.send(byte(own)).victim.saw('stream-opened')).toBe(false);
    impostor.packetNumber = 301;
    expect(impostor.send(byte(own)).victim.saw('stream-opened')).toBe(true);
  });

  test('that floods DATAGRAM frames leaves only the last 256', () => {
    const impostor = new Impostor(role, { client: { datagrams: true }, server: { datagrams: true } });
    impostor.send(...times(300, (i): Frame => ({ type: 'datagram', data: body(2, i) })));
    const kept = times(300, () => impostor.victim.connection.readDatagram()).flatMap((data) => data ?? []);
    expect(kept).toEqual(times(256, (i) => new Uint8Array(body(2, 44 + i))));
  });

  test('cannot undo an ACK_FREQUENCY frame with an older one', () => {
    const impostor = new Impostor(role).send(ackFrequency(1, 9)).send(ackFrequency(0, 0));
    for (let i = 0; i < 7; i++) impostor.send({ type: 'ping' });
    expect(impostor.hear('ack')).toHaveLength(0);
    expect(impostor.send({ type: 'ping' }).hear('ack')).toHaveLength(1);
    expect(impostor.send({ type: 'immediate_ack' }).hear('ack')).toHaveLength(1);
  });

  test('cannot put control characters in an error message', () => {
    const reason = Buffer.from('a\x1b[2J\nb');
    const { victim } = new Impostor(role).send({ type: 'connection_close', application: true, errorCode: 1, reason });
    expect(victim.error?.message).toMatch(/: a\?\[2J\?b$/);
  });

  test('that acknowledges blindly is caught at a skipped packet number', () => {
    const impostor = new Impostor(role);
    impostor.victim.request(body(MIB));
    impostor.send({ type: 'max_stream_data', streamId: victims, limit: MIB });
    const heard = new Set<number>();
    while (!impostor.victim.error && heard.size < 600) {
      for (const { packetNumber } of impostor.hearPackets()) heard.add(packetNumber);
      impostor.pair.wait(10);
      impostor.send(ack(0, Math.max(...heard)));
    }
    expectClose(impostor, PROTOCOL_VIOLATION);
    expect(Math.max(...heard) - Math.min(...heard) + 1).toBe(heard.size + 1);
  });
});

test.each<Frame>([{ type: 'handshake_done' }, { type: 'new_token', token: hex('01') }])(
  'a server closes for $type from a client',
  (frame) => expectClose(new Impostor('client').send(frame), PROTOCOL_VIOLATION),
);

test('a client closes with PROTOCOL_VIOLATION for a CertificateRequest after the handshake', () => {
  const impostor = new Impostor('server').send({ type: 'crypto', offset: 0, data: hex('0d000003 00 0000') });
  expect(impostor.hear('connection_close')).toMatchObject([{ errorCode: PROTOCOL_VIOLATION }]);
});

test('a client closes with unexpected_message for a TLS KeyUpdate', () => {
  const impostor = new Impostor('server').send({ type: 'crypto', offset: 0, data: hex('18000001 00') });
  expect(impostor.hear('connection_close')).toMatchObject([{ errorCode: 0x010a }]);
});

test('a spoofed address draws at most three times its bytes, and the server then goes back', () => {
  const impostor = new Impostor('client');
  const { pair } = impostor;
  const from = { host: '198.51.100.9', port: 9 };
  pair.server.request(body(100_000));
  impostor.sendPayload(Buffer.alloc(500, 1), { from });
  pair.wait(5000);
  const drawn = pair.wire.filter(({ to }) => to.port === from.port).reduce((sum, { data }) => sum + data.length, 0);
  // The header and the tag add 29 bytes.
  expect(drawn).toBeGreaterThan(0);
  expect(drawn).toBeLessThanOrEqual(3 * 529);
  const sent = pair.wire.length;
  pair.server.connection.probe();
  expect(must(pair.wait(0).wire[sent]).to).toEqual(pair.clientAddress);
});
