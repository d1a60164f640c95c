/** Valid input, mutated. It may end a connection with a protocol error, and do nothing worse. */
import { queryObjects } from 'node:v8';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { mutated } from '../../http3/src/testing/bytes.js';
import { TransportError } from './errors.js';
import { body, hex, must } from './testing/bytes.js';
import { encodeFrames, forgeInitial, Impostor, openInitial, parseFrames } from './testing/impostor.js';
import { ONE_WAY_MS, Pair } from './testing/pair.js';
import type { Peer } from './testing/peer.js';
import type { Frame } from './wire/frames.js';
import {
  DEFAULT_PARAMETERS,
  decodeTransportParameters,
  encodeTransportParameters,
} from './wire/transport-parameters.js';

const RUNS = Number(process.env.FUZZ_RUNS ?? 150);
/** A parser alone is this much cheaper to run than a connection. */
const PARSER_RUNS = 20 * RUNS;
const TIMEOUT_MS = Math.max(60_000, 200 * RUNS);
const INTERNAL_ERROR = 0x01;
const TLS_INTERNAL_ERROR = 0x150;

const role = fc.constantFrom('client' as const, 'server' as const);
const edge = fc.constantFrom(63, 64, 1200, 2 ** 14, 2 ** 20 - 1, 2 ** 31, 2 ** 32, 2 ** 53, 2 ** 60, 2 ** 62);
const small = (max: number) => fc.oneof({ weight: 60, arbitrary: fc.nat(max) }, edge);
const bytes = (minLength: number, maxLength = minLength) =>
  fc.uint8Array({ minLength, maxLength }).map((data) => Buffer.from(data));
const of = <Type extends string>(...types: Type[]) => fc.constantFrom(...types);
/** Mostly streams that both sides may use, so that a run gets past its first frames. */
const streamId = fc.oneof({ weight: 20, arbitrary: fc.constantFrom(0, 1) }, small(12));

const frame: fc.Arbitrary<Frame> = fc.oneof(
  {
    weight: 3,
    arbitrary: fc.record({
      type: of('stream'),
      streamId,
      offset: small(40),
      data: bytes(0, 30),
      fin: fc.nat(20).map((n) => n === 7),
    }),
  },
  {
    weight: 3,
    arbitrary: fc.record({
      type: of('ack'),
      ranges: fc
        .tuple(small(14), fc.nat(14))
        .map(([largest, span]) => [{ smallest: Math.max(0, largest - span), largest }]),
      ackDelay: small(1000),
      ecn: fc.option(fc.record({ ect0: small(9), ect1: small(1), ce: small(3) }), { nil: undefined }),
    }),
  },
  fc.record({ type: of('ping', 'immediate_ack') }),
  fc.record({ type: of('reset_stream'), streamId, errorCode: small(9), finalSize: small(200) }),
  fc.record({ type: of('stop_sending'), streamId, errorCode: small(9) }),
  fc.record({
    type: of('crypto'),
    offset: fc.oneof({ weight: 9, arbitrary: small(300).map((n) => n + 1) }, fc.constant(0)),
    data: bytes(0, 12),
  }),
  fc.record({ type: of('max_data', 'data_blocked'), limit: small(2 ** 22) }),
  fc.record({ type: of('max_stream_data', 'stream_data_blocked'), streamId, limit: small(2 ** 22) }),
  fc.record({ type: of('max_streams', 'streams_blocked'), bidirectional: fc.boolean(), limit: small(200) }),
  fc.record({
    type: of('new_connection_id'),
    sequence: small(9).map((n) => n + 4),
    retirePriorTo: small(5),
    id: bytes(1, 20),
    resetToken: bytes(16),
  }),
  fc.record({ type: of('retire_connection_id'), sequence: small(2).map((n) => n + 1) }),
  fc.record({ type: of('path_challenge', 'path_response'), data: bytes(8) }),
  fc.record({ type: of('datagram'), data: bytes(0, 30) }),
  fc.record({
    type: of('ack_frequency'),
    sequence: small(5),
    ackElicitingThreshold: small(9),
    maxAckDelayUs: small(1e6).map((n) => n + 990),
    reorderingThreshold: small(4),
  }),
);
const rareFrame: fc.Arbitrary<Frame> = fc.oneof(
  fc.record({ type: of('handshake_done') }),
  fc.record({ type: of('new_token'), token: bytes(1, 30) }),
  fc.record({ type: of('connection_close'), application: fc.boolean(), errorCode: small(0x200), reason: bytes(0, 30) }),
);
const validPayload = fc
  .array(fc.oneof({ weight: 40, arbitrary: frame }, rareFrame), { minLength: 1, maxLength: 3 })
  .map((frames) => encodeFrames(...frames));

function outcomeOf(parse: () => unknown): string {
  try {
    parse();
    return 'parsed';
  } catch (error) {
    if (error instanceof TransportError) return error.code;
    throw error;
  }
}

function expectNoInternalError({ error, connection }: Peer): void {
  if (error && !error.byPeer && [INTERNAL_ERROR, TLS_INTERNAL_ERROR].includes(error.errorCode ?? 0)) throw error;
  const { smoothedRtt, congestionWindow, bytesInFlight } = connection.stats();
  for (const figure of [smoothedRtt, congestionWindow, bytesInFlight])
    expect(figure).toSatisfy((n) => n >= 0 && n < 1e9);
}

test('mutated frames parse, or are a FRAME_ENCODING_ERROR', { timeout: TIMEOUT_MS }, () => {
  const payloads = fc.sample(validPayload.chain(mutated), PARSER_RUNS);
  const outcomes = new Set(payloads.map((payload) => outcomeOf(() => parseFrames(Buffer.from(payload)))));
  expect(outcomes).toEqual(new Set(['parsed', 'FRAME_ENCODING_ERROR']));
});

test('mutated transport parameters parse, or are a TRANSPORT_PARAMETER_ERROR', { timeout: TIMEOUT_MS }, () => {
  const [id, resetToken] = [body(8), body(16)];
  const valid = encodeTransportParameters({
    ...DEFAULT_PARAMETERS,
    ...{ maxIdleTimeout: 30_000, initialMaxData: 2 ** 40, ackDelayExponent: 4, minAckDelay: 1000 },
    ...{ initialSourceConnectionId: id, statelessResetToken: resetToken },
    preferredAddress: { ipv4: { host: '192.0.2.1', port: 1 }, ipv6: { host: '2001:db8::1', port: 1 }, id, resetToken },
    versionInformation: { chosen: 1, available: [1, 0x6b3343cf] },
  });
  const inputs = fc.sample(fc.tuple(mutated(valid), role), PARSER_RUNS);
  const outcomes = new Set(inputs.map(([data, sender]) => outcomeOf(() => decodeTransportParameters(data, sender))));
  expect(outcomes).toEqual(new Set(['parsed', 'TRANSPORT_PARAMETER_ERROR']));
});

test('mutated datagrams, slipped in among the real ones, never corrupt an exchange', { timeout: TIMEOUT_MS }, () => {
  // Headers are short, so most edits go near the start.
  const edit = fc.tuple(fc.oneof(fc.nat(40), fc.nat(1200)), fc.nat(255), fc.option(fc.nat(100)));
  const edits = fc.array(edit, { minLength: 12, maxLength: 12 });
  let whole = 0;
  const property = fc.property(edits, fc.boolean(), of('same', 'other'), (edits, retry, version) => {
    const pair = new Pair({ server: { retry, versions: version === 'same' ? [1, 2] : [2] } });
    const request = pair.client.request(body(3000));
    pair.fate = (datagram) => {
      const [at, value, cut] = edits[pair.wire.length - 1] ?? [];
      if (at !== undefined) {
        const data = Buffer.from(datagram.data.subarray(0, cut ?? undefined));
        data[at] = value ?? 0;
        pair.enqueue({ ...datagram, data }, ONE_WAY_MS);
      }
      return [ONE_WAY_MS];
    };
    pair.until(({ client }) => request.response ?? client.error);
    expectNoInternalError(pair.client);
    if (!request.response) return;
    expectNoInternalError(pair.server);
    expect(request.response.equals(request.data)).toBe(true);
    whole++;
  });
  fc.assert(property, { numRuns: RUNS });
  // Version Negotiation packets have no protection, so a damaged one may end an attempt.
  expect(whole).toBeGreaterThan(0.8 * RUNS);
});

test('a correctly encrypted Initial with mutated contents meets only protocol errors', { timeout: TIMEOUT_MS }, () => {
  const { wire } = Pair.connected();
  const first = must(wire[0]);
  const payloads = (sender: 'client' | 'server') => {
    const frames = parseFrames(openInitial(first, must(wire.find((datagram) => datagram.sender === sender))));
    const hello = encodeFrames(...frames.filter(({ type }) => type !== 'padding'));
    return fc.tuple(fc.constant(sender), fc.oneof({ weight: 4, arbitrary: mutated(hello) }, validPayload));
  };
  const codes = new Set<string | undefined>();
  const property = fc.property(fc.oneof(payloads('client'), payloads('server')), ([sender, payload]) => {
    const pair = new Pair();
    pair.fate = () => [];
    pair.wait(0).deliver(forgeInitial(first, sender, payload));
    const victim = sender === 'client' ? pair.server : pair.client;
    pair.until(() => victim.connection.state === 'closed');
    expectNoInternalError(victim);
    codes.add(victim.error?.code);
  });
  fc.assert(property, { numRuns: RUNS });
  expect([...codes]).toEqual(
    expect.arrayContaining(['ERR_QUIC_TLS', 'ERR_QUIC_TRANSPORT', 'ERR_QUIC_HANDSHAKE_TIMEOUT']),
  );
});

test('a connection fed hostile frames meets only protocol errors, and ends', { timeout: TIMEOUT_MS }, () => {
  const step = fc.record({
    payload: fc.oneof({ weight: 15, arbitrary: validPayload }, validPayload.chain(mutated)),
    waitMs: fc.constantFrom(0, 0, 1, 30, 400),
    twist: fc.oneof({ weight: 4, arbitrary: of('none') }, of('gap', 'back', 'move', 'keys')),
  });
  const options = { datagrams: true, ecn: true };
  let survived = 0;
  const property = fc.property(role, fc.array(step, { minLength: 5, maxLength: 30, size: 'max' }), (role, steps) => {
    const impostor = new Impostor(role, { client: options, server: options });
    const { pair, victim } = impostor;
    victim.request(body(30_000));
    pair.wait(20);
    for (const [index, { payload, waitMs, twist }] of steps.entries()) {
      if (twist === 'keys') impostor.updateKeys();
      impostor.packetNumber += twist === 'gap' ? 5 : twist === 'back' ? -3 : 0;
      impostor.sendPayload(payload, { from: twist === 'move' ? { host: '192.0.2.9', port: index } : undefined });
      pair.wait(waitMs);
      if (!victim.error) survived++;
    }
    pair.until(() => victim.connection.state === 'closed', 3_600_000);
    expectNoInternalError(victim);
  });
  fc.assert(property, { numRuns: RUNS });
  expect(survived).toBeGreaterThan(2 * RUNS);
});

/** Each makes the victim owe or remember something, and is never acknowledged. */
const FLOODS: Record<string, (index: number) => Frame[]> = {
  'streams opened and reset': (i) => [{ type: 'reset_stream', streamId: 4 * i + 2, errorCode: 0, finalSize: 1 }],
  'connection ids retired': (i) => [{ type: 'retire_connection_id', sequence: i + 1 }],
  'path challenges': () => [{ type: 'path_challenge', data: hex('0011223344556677') }],
  datagrams: () => [{ type: 'datagram', data: hex('00112233') }],
};

test.each(Object.entries(FLOODS))('a flood of %s leaves no more behind as it goes on', (_, flood) => {
  const impostor = new Impostor('client', { server: { datagrams: true } });
  const sizeAfter = (from: number, to: number): number => {
    for (let i = from; i < to; i += 100) impostor.send(...Array.from({ length: 100 }, (_, j) => flood(i + j)).flat());
    impostor.forget();
    return queryObjects(Object, { format: 'count' });
  };
  const early = sizeAfter(0, 5000);
  // What is kept for each packet, of which there are 200 more, is allowed for; what is kept for each frame is not.
  expect(sizeAfter(5000, 25_000) - early).toBeLessThan(5000);
  expect(impostor.victim.error).toBeUndefined();
});
