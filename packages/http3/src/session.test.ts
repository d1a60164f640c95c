/** Our endpoints against a peer whose bytes are written out. Strings are hex, and error codes are the RFCs' numbers. */
import { describe, expect, test } from 'vitest';
import { decodeVarints } from './frames.js';
import { type Field, Http3Error } from './index.js';
import { concat, latin1, toHex } from './testing/bytes.js';
import {
  dataFrame,
  GET,
  GET_FIELDS,
  headersFrame,
  must,
  readAll,
  scriptedClient,
  scriptedServer,
} from './testing/harness.js';
import type { MockOptions } from './testing/mock-transport.js';

type Script = (Uint8Array | string)[];

/** A control stream's type and empty SETTINGS. */
const CONTROL = '00 0400';
/** The two largest values of the form 0x1f * N + 0x21, which are the same double. */
const GREASE = 'fffffffffffffffe';
const OTHER_GREASE = 'ffffffffffffffdf';
const OK = headersFrame([':status', '200']);
const TRAILERS = headersFrame(['a', 'b']);
const REQUEST = headersFrame(...GET_FIELDS);
/** An encoder stream that inserts "a: b", and a 200 response that refers to it. */
const INSERT = '02 3fe11f 4161 0162';
const OK_FROM_TABLE = '0104 0200 d9 80';
const CLIENT_DECODER_STREAM = 10;

function sized(status: number, length: number): Uint8Array {
  return headersFrame([':status', String(status)], ['content-length', String(length)]);
}

/** A client that has sent a request's head, and reads whatever comes back. */
function asked(head = GET, options?: MockOptions) {
  const link = scriptedServer(options);
  const exchange = must(link.ours.http.request(head));
  const body: Uint8Array[] = [];
  link.ours.onEvent = (event) => event.type === 'readable' && body.push(readAll(event.exchange));
  link.run();
  const answer = (...script: Script): unknown => link.send(link.peer.stream(exchange.id), ...script);
  return { link, exchange, body, answer };
}

test('opens its control and QPACK streams, with its limits and a greased setting', () => {
  const { peer } = scriptedServer();
  const control = readAll(peer.stream(2));
  const [streamType, frameType, length, ...settings] = decodeVarints(control);
  expect([streamType, frameType, length]).toEqual([0, 4, control.length - 3]);
  expect(settings.slice(0, 6)).toEqual([1, 4096, 6, 65_536, 7, 16]);
  expect((must(settings[6]) - 0x21) % 0x1f).toBe(0);
  expect([6, 10].map((id) => toHex(readAll(peer.stream(id))))).toEqual(['02', '03']);
});

test('ignores 62-bit greased streams, settings and frames, a byte at a time', () => {
  const { link, exchange, body, answer } = asked(GET, { cuts: [1] });
  const unknown = link.open('unidirectional', GREASE, '0000');
  link.open('unidirectional', '00 0419', GREASE, GREASE, OTHER_GREASE, '00', GREASE, '02 0000');
  answer(GREASE, '00', OK, GREASE, '03 010203', dataFrame('hi'), '0000', TRAILERS, GREASE, '01 00', 'FIN');
  expect(link.ours.transport.closed).toBeUndefined();
  expect(unknown.resetCode).toBe(0x103);
  expect([concat(...body), exchange.trailers, exchange.readEnded]).toEqual([latin1('hi'), [['a', 'b']], true]);
});

test('streams DATA and skips unknown frames whose length is past 32 bits', () => {
  const { link, body, answer } = asked();
  link.open('unidirectional', CONTROL, '21 c000000100000000', new Uint8Array(100_000));
  answer(OK, '00 c000000100000001', new Uint8Array(100_000));
  expect(concat(...body)).toHaveLength(100_000);
  expect(link.ours.transport.closed).toBeUndefined();
});

test('tolerates unidirectional streams that end or are reset before their type', () => {
  const link = scriptedServer();
  for (let i = 0; i < 130; i++) {
    link.open('unidirectional', '40', 'FIN');
    link.open('unidirectional').reset(0x100);
  }
  link.run();
  expect(link.ours.transport.closed).toBeUndefined();
});

describe.each([
  ['client', scriptedServer],
  ['server', scriptedClient],
])('a %s closes the connection for', (role, connect) => {
  test.each<[string, string[][], number]>([
    ['a first frame that is not SETTINGS', [['00 070100']], 0x10a],
    ['an unknown frame before SETTINGS', [['00 2100 0400']], 0x10a],
    ['second SETTINGS', [[CONTROL, '0400']], 0x105],
    ['DATA on the control stream', [[CONTROL, '0000']], 0x105],
    ['HEADERS on the control stream', [[CONTROL, '0100']], 0x105],
    ['PUSH_PROMISE on the control stream', [[CONTROL, '050100']], 0x105],
    ['an HTTP/2 frame', [[CONTROL, '0600']], 0x105],
    ['an HTTP/2 setting', [['00 0402 0200']], 0x109],
    ['a repeated setting', [['00 0404 0601 0601']], 0x109],
    ['a setting with no value', [['00 0401 06']], 0x106],
    ['a setting cut short', [['00 0402 0640']], 0x106],
    ['oversized SETTINGS', [['00 04 5001']], 0x107],
    ['an empty GOAWAY', [[CONTROL, '0700']], 0x106],
    ['a GOAWAY with extra bytes', [[CONTROL, '0702 0000']], 0x106],
    ['the start of a huge GOAWAY', [[CONTROL, '07 bfffffff']], 0x106],
    ['a GOAWAY that goes up', [[CONTROL, '070104 070108']], 0x108],
    ['CANCEL_PUSH', [[CONTROL, '030100']], 0x108],
    ['a MAX_PUSH_ID that goes down', [[CONTROL, '0d0105 0d0104']], role === 'server' ? 0x108 : 0x105],
    ['a push stream', [['01 00']], role === 'server' ? 0x103 : 0x108],
    ['a second control stream', [[CONTROL], ['00']], 0x103],
    ['a second encoder stream', [['02'], ['02']], 0x103],
    ['a second decoder stream', [['03'], ['03']], 0x103],
    ['the end of the control stream', [[CONTROL, 'FIN']], 0x104],
    ['the end of the encoder stream', [['02', 'FIN']], 0x104],
    ['the end of the decoder stream', [['03', 'FIN']], 0x104],
    ['a table over the capacity it offered', [['02 3fe21f']], 0x201],
    ['an acknowledgment of nothing', [['03 80']], 0x202],
    ['too many streams with no type', Array(129).fill([]), 0x107],
  ])('%s', (_, streams, errorCode) => {
    const link = connect();
    for (const script of streams) link.open('unidirectional', ...script);
    expect(link.ours.transport.closed).toEqual({ errorCode, reason: expect.stringMatching(/\w/) });
    expect(link.ours.events.at(-1)?.type).toBe('connection-error');
  });

  test('a reset of the control stream', () => {
    const link = connect();
    link.open('unidirectional', CONTROL).reset(0x100);
    link.run();
    expect(link.ours.transport.closed?.errorCode).toBe(0x104);
  });

  test('STOP_SENDING on its own control stream', () => {
    const link = connect();
    link.peer.stream(role === 'client' ? 2 : 3).stopSending(0x100);
    link.run();
    expect(link.ours.transport.closed?.errorCode).toBe(0x104);
  });

  test('a limit of two unidirectional streams', () => {
    expect(connect({ limits: { unidirectional: 2 } }).ours.transport.closed?.errorCode).toBe(0x101);
  });
});

describe('a client', () => {
  test.each<[string, Script, number]>([
    ['DATA first', [dataFrame('a')], 0x105],
    ['DATA after 1xx', [headersFrame([':status', '100']), dataFrame('a')], 0x105],
    ['DATA after trailers', [OK, TRAILERS, dataFrame('a')], 0x105],
    ['HEADERS after trailers', [OK, TRAILERS, TRAILERS], 0x105],
    ...['02', '03', '04', '06', '07', '08', '09', '0d'].map((type): [string, Script, number] => [
      `frame type ${type}`,
      [OK, type, '0100'],
      0x105,
    ]),
    ['PUSH_PROMISE', ['0503 00 0000'], 0x108],
    ['an end inside a type', [OK, '40', 'FIN'], 0x106],
    ['an end before a length', [OK, '00', 'FIN'], 0x106],
    ['an end inside DATA', [OK, '0002 61', 'FIN'], 0x106],
    ['an end inside HEADERS', ['0103 0000', 'FIN'], 0x106],
    ['an end inside an unknown frame', [OK, '2101', 'FIN'], 0x106],
    ['a bad field section', ['0104 0000 ff24'], 0x200],
  ])('closes the connection for a response with %s', (_, script, errorCode) => {
    const { link, exchange, answer } = asked();
    answer(...script);
    expect(link.ours.transport.closed?.errorCode).toBe(errorCode);
    expect(link.ours.all('failed')).toMatchObject([{ unprocessed: false, error: { scope: 'connection' } }]);
    expect([exchange.readEnded, link.ours.http.openExchanges, link.ours.http.acceptsRequests]).toEqual([
      false,
      0,
      false,
    ]);
  });

  test.each<[string, Script, number, string?]>([
    ['nothing', ['FIN'], 0x10e],
    ['only 1xx', [headersFrame([':status', '103']), 'FIN'], 0x10e],
    ['no status', [TRAILERS], 0x10e],
    ['a second final head', [OK, OK], 0x10e],
    ['a short body', [sized(200, 2), dataFrame('a'), 'FIN'], 0x10e],
    ['a short body and trailers', [sized(200, 2), dataFrame('a'), TRAILERS, 'FIN'], 0x10e],
    ['a long body', [sized(200, 1), dataFrame('a'), dataFrame('b')], 0x10e],
    ['a body for 204', [sized(204, 1), dataFrame('a')], 0x10e],
    ['a body for 304', [sized(304, 1), dataFrame('a')], 0x10e],
    ['a body for HEAD', [sized(200, 1), dataFrame('a')], 0x10e, 'HEAD'],
    ['the start of oversized HEADERS', ['01 80010001'], 0x107],
    ['HEADERS that expand past the limit', ['01 47d2 0000', new Uint8Array(2000).fill(0xd9)], 0x107],
    ['endless 1xx', Array(1025).fill(headersFrame([':status', '103'])), 0x107],
  ])('resets only the request for a response with %s', (_, script, errorCode, method = 'GET') => {
    const { link, exchange, answer } = asked({ ...GET, method });
    answer(...script);
    expect(link.ours.transport.stream(0)).toMatchObject({ resetCode: errorCode, stopCode: errorCode });
    expect(link.ours.all('failed')).toMatchObject([{ unprocessed: false, error: { scope: 'stream' } }]);
    expect([exchange.readEnded, link.ours.transport.closed]).toEqual([false, undefined]);
  });

  test('accepts 304 with the content-length of a body that is not sent', () => {
    const { exchange, answer } = asked();
    answer(sized(304, 9), 'FIN');
    expect(exchange.readEnded).toBe(true);
  });

  test('takes only DATA in a tunnel, whatever its content-length', () => {
    const { link, body, answer } = asked({ ...GET, method: 'CONNECT', scheme: '', path: '', authority: 'a:1' });
    answer(sized(200, 0), dataFrame('abc'));
    expect(concat(...body)).toEqual(latin1('abc'));
    answer(TRAILERS);
    expect(link.ours.transport.closed?.errorCode).toBe(0x105);
  });

  test("closes the connection for a server's bidirectional stream", () => {
    const link = scriptedServer();
    link.open('bidirectional', '00');
    expect(link.ours.transport.closed?.errorCode).toBe(0x103);
  });

  test('fails nothing for the largest GOAWAY, then what a lower one excludes', () => {
    const { link } = asked();
    const second = must(link.ours.http.request(GET));
    const control = link.open('unidirectional', CONTROL, '0708 fffffffffffffffc');
    expect(link.ours.events).toEqual([{ type: 'goaway' }]);
    link.send(control, '0701 04');
    expect(link.ours.events.slice(1)).toMatchObject([
      { type: 'failed', exchange: { id: second.id }, unprocessed: true },
    ]);
    expect(link.ours.transport.stream(second.id).resetCode).toBe(0x10c);
  });

  test.each(['0701 01', '0708 ffffffffffffffff'])('closes the connection for GOAWAY %s, not a request id', (frame) => {
    const link = scriptedServer();
    link.open('unidirectional', CONTROL, frame);
    expect(link.ours.transport.closed?.errorCode).toBe(0x108);
  });

  test('holds a response until its table entry arrives, then acknowledges it', () => {
    const { link, exchange, body, answer } = asked();
    exchange.end();
    answer(OK_FROM_TABLE, dataFrame('hi'), 'FIN');
    expect(link.ours.all('response')).toEqual([]);
    link.open('unidirectional', INSERT);
    expect(link.ours.all('response')).toMatchObject([{ status: 200, headers: [['a', 'b']] }]);
    expect([concat(...body), exchange.readEnded]).toEqual([latin1('hi'), true]);
    expect(toHex(readAll(link.peer.stream(CLIENT_DECODER_STREAM)))).toBe('0380');
  });

  test('does not end a response while its trailers are blocked', () => {
    const { link, exchange, answer } = asked();
    exchange.end();
    answer(OK, dataFrame('hi'), '0103 0200 80', 'FIN');
    expect(exchange.readEnded).toBe(false);
    link.open('unidirectional', INSERT);
    expect([exchange.trailers, exchange.readEnded]).toEqual([[['a', 'b']], true]);
  });

  test('tells the encoder of a blocked request that it cancels', () => {
    const { link, exchange, answer } = asked();
    answer(OK_FROM_TABLE);
    exchange.cancel();
    link.open('unidirectional', INSERT);
    expect(link.ours.events).toEqual([]);
    expect(toHex(readAll(link.peer.stream(CLIENT_DECODER_STREAM)))).toBe('034001');
  });

  test('closes the connection when the peer lets its decoder instructions pile up', () => {
    const link = scriptedServer({ cuts: [1], window: 100 });
    // Each Duplicate, arriving alone, is answered with a one-byte Insert Count Increment.
    const encoder = link.open('unidirectional', INSERT, new Uint8Array(65_000));
    expect(link.ours.transport.closed).toBeUndefined();
    link.send(encoder, new Uint8Array(1000));
    expect(link.ours.transport.closed?.errorCode).toBe(0x107);
  });
});

describe('a server', () => {
  const length: Field = ['content-length', '2'];

  test.each<[string, Script, number, string]>([
    ['no head', ['FIN'], 0x10d, 'bad-request'],
    ['a malformed head', [TRAILERS], 0x10e, 'bad-request'],
    ['a short body', [headersFrame(...GET_FIELDS, length), 'FIN'], 0x10e, 'failed'],
    ['a long body', [headersFrame(...GET_FIELDS, length), dataFrame('abc')], 0x10e, 'failed'],
    ['a second request', [REQUEST, REQUEST], 0x10e, 'failed'],
  ])('resets a stream with %s, says why, and serves the next', (_, script, errorCode, type) => {
    const link = scriptedClient();
    link.open('bidirectional', ...script);
    expect(link.ours.transport.stream(0).resetCode).toBe(errorCode);
    expect(link.ours.events.at(-1)).toMatchObject({ type, error: expect.any(Http3Error) });
    link.open('bidirectional', REQUEST);
    expect(link.ours.events.at(-1)).toMatchObject({ type: 'request', exchange: { id: 4 } });
  });

  test('closes the connection for PUSH_PROMISE', () => {
    const link = scriptedClient();
    link.open('bidirectional', REQUEST, '0503 00 0000');
    expect(link.ours.transport.closed?.errorCode).toBe(0x105);
  });

  test('accepts MAX_PUSH_ID, and a GOAWAY with any push id', () => {
    const link = scriptedClient();
    link.open('unidirectional', CONTROL, '0d0105 0d0105 0708 ffffffffffffffff');
    expect(link.ours.events).toEqual([{ type: 'goaway' }]);
  });

  test('names the first unseen request in GOAWAY, and rejects it', () => {
    const link = scriptedClient();
    link.open('bidirectional', REQUEST);
    link.ours.http.goAway();
    link.open('bidirectional', REQUEST);
    expect(toHex(readAll(link.peer.stream(3)).subarray(-3))).toBe('070104');
    expect(link.ours.transport.stream(4).resetCode).toBe(0x10b);
    expect(link.ours.events.map(({ type }) => type)).toEqual(['request']);
  });

  test('drops a stream that is stopped before its request has arrived', () => {
    const link = scriptedClient();
    link.open('bidirectional', '01').stopSending(0x10c);
    link.run();
    expect([link.ours.events, link.ours.http.openExchanges]).toEqual([[], 0]);
  });
});
