/** The bytes here are written out from the drafts and RFC 9297, and error codes are their numbers. */
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { hex, toHex } from '../testing/bytes.js';
import { GET_FIELDS, headersFrame, must, readAll, scriptedClient } from '../testing/harness.js';
import { CONNECT_FIELDS, capsules, DRAFT_02_CONTROL, ScriptedSession } from '../testing/webtransport.js';
import { WebTransportClient, WebTransportServer } from './index.js';
import { fromHttp3Code, toHttp3Code } from './wire.js';

const SESSION_GONE = 0x170d7b68;
const BUFFERED_STREAM_REJECTED = 0x3994bd84;
const H3_MESSAGE_ERROR = 0x10e;

test("maps an application's error codes round those that HTTP/3 reserves", () => {
  expect([0, 29, 30, 0xff, 0xffffffff].map(toHttp3Code)).toEqual([
    0x52e4a40fa8db, 0x52e4a40fa8f8, 0x52e4a40fa8fa, 0x52e4a40fa9e2, 0x52e5ac983162,
  ]);
  expect([0x52e4a40fa8da, 0x52e4a40fa8f9, 0x52e5ac983163].map(fromHttp3Code)).toEqual([null, null, null]);
  fc.assert(fc.property(fc.nat(2 ** 32 - 1), (code) => fromHttp3Code(toHttp3Code(code)) === code));
});

test('a plain server offers nothing of it, and takes :protocol for a malformed request', () => {
  const link = scriptedClient();
  // QPACK's two settings, the largest field section, and a greased one.
  expect(toHex(readAll(link.peer.stream(3)))).toBe(toHex(hex('00 040f 015000 0680010000 0710 8009ea0300')));
  link.open('bidirectional', headersFrame(...CONNECT_FIELDS));
  expect(link.ours.transport.stream(0).resetCode).toBe(H3_MESSAGE_ERROR);
});

describe.each(['client', 'server'] as const)('a %s', (role) => {
  function established() {
    const ours = new ScriptedSession(role, { cuts: [1, 3] });
    return { ours, connect: ours.establish(), session: must(ours.session), link: ours.link };
  }

  test('heads its streams and datagrams with the session, and closes with a capsule', () => {
    const { ours, connect, session, link } = established();
    readAll(connect);
    session.openStream('bidirectional')?.write(hex('aa'));
    session.openStream('unidirectional')?.write(hex('bb'));
    session.sendDatagram(hex('cc'));
    link.run();
    const [both, oneWay] = role === 'client' ? [4, 14] : [1, 15];
    expect([both, oneWay].map((id) => toHex(readAll(link.peer.stream(id))))).toEqual(['404100aa', '405400bb']);
    expect(ours.transport.sentDatagrams.map(toHex)).toEqual(['00cc']);

    session.close({ closeCode: 258, reason: 'é' });
    link.run();
    expect([readAll(connect), connect.readEnded]).toEqual([capsules('6843 06 00000102 c3a9'), true]);
    expect(ours.transport.stream(both)).toMatchObject({ resetCode: SESSION_GONE, stopCode: SESSION_GONE });
  });

  test('reads capsules across frames, and skips those that it does not know', () => {
    const { ours, connect, link } = established();
    link.send(connect, capsules('1703 aabbcc 0002 68'), capsules('69 800078ae00 6843 05 0000'), capsules('0007 21'));
    expect(ours.events).toEqual([
      { type: 'datagram', data: hex('6869') },
      { type: 'draining' },
      { type: 'closed', closeCode: 7, reason: '!' },
    ]);
    expect(ours.transport.stream(link.open('unidirectional', '4054 00 aa').id).stopCode).toBe(SESSION_GONE);
  });

  test('takes a bare end for a close with code 0', () => {
    const { ours, connect, link } = established();
    link.send(connect, 'FIN');
    expect(ours.events).toEqual([{ type: 'closed', closeCode: 0, reason: '' }]);
  });

  test.each([
    ['a close with no code', '6843 03 000000'],
    ['a reason over 1,024 bytes', '6843 4405'],
    ['a reason that is not UTF-8', '6843 05 00000000 ff'],
    ['a drain with a value', '800078ae 01 00'],
    ['a capsule that is cut short', '17 05 00'],
  ])('resets the CONNECT stream for %s', (_name, bytes) => {
    const { ours, connect, link } = established();
    link.send(connect, capsules(bytes), 'FIN');
    expect(ours.events).toMatchObject([{ type: 'failed' }]);
    expect([ours.transport.stream(0).resetCode, ours.transport.closed]).toEqual([H3_MESSAGE_ERROR, undefined]);
  });

  test.each<[string, number, (ours: ScriptedSession) => unknown]>([
    ['an empty datagram', 0x33, (ours) => ours.datagram('')],
    ['a Quarter Stream ID of 2^60', 0x33, (ours) => ours.datagram('d000000000000000')],
    ['a session id that is no request', 0x108, (ours) => ours.link.open('unidirectional', '4054 02')],
  ])('closes the connection for %s', (_name, errorCode, act) => {
    const { ours } = established();
    act(ours);
    expect(ours.transport.closed).toMatchObject({ errorCode });
    expect(ours.events).toMatchObject([{ type: 'failed' }]);
  });

  test('closes the connection when H3_DATAGRAM is 2', () => {
    const ours = new ScriptedSession(role);
    ours.link.open('unidirectional', '00 0407 3302 ab60374201');
    if (role === 'server') ours.link.open('bidirectional', headersFrame(...CONNECT_FIELDS));
    expect([ours.transport.closed?.errorCode, ours.incoming]).toEqual([0x109, []]);
  });

  test('keeps 64 streams and the last 64 datagrams that come before their session', () => {
    const ours = new ScriptedSession(role);
    const streams = Array.from({ length: 65 }, () => ours.link.open('unidirectional', '4054 00 aa'));
    for (let i = 0; i < 70; i++) ours.datagram(Uint8Array.of(0, i));
    expect(streams.map(({ id }) => ours.transport.stream(id).stopCode).slice(63)).toEqual([
      undefined,
      BUFFERED_STREAM_REJECTED,
    ]);
    ours.establish();
    const kept = streams.map(() => ours.session?.acceptStream('unidirectional')?.read()).filter(Boolean);
    expect(kept).toEqual(Array(64).fill(hex('aa')));
    expect(ours.events).toEqual(
      Array.from({ length: 64 }, (_, i) => ({ type: 'datagram', data: Uint8Array.of(i + 6) })),
    );
  });

  test('leaves streams unread past 100 that wait, until one is accepted', () => {
    const { ours, session, link } = established();
    const streams = Array.from({ length: 101 }, () => link.open('unidirectional', '4054 00', 'FIN'));
    const last = ours.transport.stream(must(streams.at(-1)).id);
    expect(last.readEnded).toBe(false);
    session.acceptStream('unidirectional');
    expect(last.readEnded).toBe(true);
  });
});

describe('a client', () => {
  test.each([
    ["draft 08's setting", '00 040d 0801 3301 c0000000c671706a10', undefined],
    ['no draft', '00 0404 0801 3301', { type: 'unsupported' }],
    ['no datagrams', '00 0405 ab60374201', { type: 'unsupported' }],
  ])("waits for the server's settings, and then asks only if they allow it: %s", (_name, control, opening) => {
    const { link, endpoint } = new ScriptedSession('client');
    expect(() => link.peer.stream(0)).toThrow('no stream');
    link.open('unidirectional', control);
    expect(endpoint instanceof WebTransportClient && endpoint.opening).toEqual(opening);
    if (opening) expect(() => link.peer.stream(0)).toThrow('no stream');
    else expect(readAll(link.peer.stream(0))[0]).toBe(0x01);
  });
});

describe('a server', () => {
  test("holds a request until the client's settings come, and its capsules until it is accepted", () => {
    const ours = new ScriptedSession('server');
    const connect = ours.link.open('bidirectional', headersFrame(...CONNECT_FIELDS), capsules('6843 04 00000001'));
    expect(ours.incoming).toEqual([]);
    ours.link.open('unidirectional', DRAFT_02_CONTROL);
    ours.accept();
    expect(readAll(connect)).toEqual(headersFrame([':status', '200']));
    expect(ours.events).toEqual([{ type: 'closed', closeCode: 1, reason: '' }]);
  });

  test('takes a request for malformed when the settings have no WebTransport', () => {
    const ours = new ScriptedSession('server');
    ours.link.open('unidirectional', '00 0400');
    ours.link.open('bidirectional', headersFrame(...CONNECT_FIELDS));
    expect([ours.incoming, ours.transport.stream(0).resetCode]).toEqual([[], H3_MESSAGE_ERROR]);
  });

  test('rejects a second session while the first lasts, and then takes one', () => {
    const ours = new ScriptedSession('server');
    const first = ours.establish();
    ours.link.open('bidirectional', headersFrame(...CONNECT_FIELDS));
    expect([ours.incoming, ours.transport.stream(4).resetCode]).toEqual([[], 0x10b]);
    ours.link.send(first, 'FIN');
    ours.link.open('bidirectional', headersFrame(...CONNECT_FIELDS));
    ours.accept().sendDatagram(hex('aa'));
    expect(ours.transport.sentDatagrams.map(toHex)).toEqual(['02aa']);
  });

  test('answers another protocol with 501, and passes plain requests on', () => {
    const { link, endpoint } = new ScriptedSession('server', { cuts: [1] });
    const other = link.open('bidirectional', headersFrame(...CONNECT_FIELDS.with(1, [':protocol', 'websocket'])));
    expect(readAll(other)).toEqual(headersFrame([':status', '501']));
    link.open('bidirectional', headersFrame(...GET_FIELDS), 'FIN');
    const events = [0, 1, 2].map(() => endpoint instanceof WebTransportServer && endpoint.pollEvent());
    expect(events).toContainEqual(expect.objectContaining({ type: 'request', method: 'GET' }));
  });
});
