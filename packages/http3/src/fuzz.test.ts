/** Valid streams, mutated and cut anywhere. Anything thrown past an endpoint fails these tests. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { type ClientEvent, Http3Error, Http3ErrorCode, type ServerEvent } from './index.js';
import { concat, hex, mutated } from './testing/bytes.js';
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
import { ScriptedSession } from './testing/webtransport.js';

/** An unknown frame, three bytes of body, and trailers that refer to the dynamic table. */
const AFTER_HEAD = concat(hex('2102 0000'), dataFrame('ab'), dataFrame('c'), hex('0103 0200 80'));
const CONTROL = hex('00 0406 0100 2105 0700 2101 00 070108');
const ENCODER = hex('02 3fe11f 4161 0162');
const DECODER = hex('03 40 7f8001');

test.each([
  ['client', headersFrame([':status', '200'], ['content-length', '3'])],
  ['server', headersFrame(...GET_FIELDS, ['content-length', '3'])],
])('a %s meets mutated streams with a consistent message or a protocol error', (role, head) => {
  const valid = [concat(head, AFTER_HEAD), CONTROL, ENCODER, DECODER];
  const oneMutated = fc
    .constantFrom(0, 0, 0, 1, 2, 3)
    .chain((chosen) => mutated(must(valid[chosen])).map((bytes) => valid.with(chosen, bytes)));
  const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
  const outcomes = new Set<string>();

  const property = fc.property(oneMutated, cuts, ([message, ...others], cuts) => {
    const link = role === 'client' ? scriptedServer({ cuts }) : scriptedClient({ cuts });
    const errors: Http3Error[] = [];
    let declared: string | undefined;
    let received = 0;
    link.ours.onEvent = (event: ClientEvent | ServerEvent) => {
      if ('error' in event) errors.push(event.error);
      if ('headers' in event) declared = new Map(event.headers).get('content-length');
      if (event.type !== 'readable') return;
      received += readAll(event.exchange).length;
      if (!event.exchange.readEnded) return;
      outcomes.add('whole');
      expect(received).toBe(Number(declared ?? received));
    };
    if ('request' in link.ours.http) link.ours.http.request(GET);
    else link.peer.openStream('bidirectional');
    link.run();
    link.send(link.peer.stream(0), must(message), 'FIN');
    for (const bytes of others) link.open('unidirectional', bytes);

    for (const error of errors) {
      expect(error).toBeInstanceOf(Http3Error);
      outcomes.add(error.scope);
    }
    const fatal = errors.find(({ scope }) => scope === 'connection');
    expect(link.ours.transport.closed?.errorCode).toBe(fatal && Http3ErrorCode[fatal.code]);
  });
  fc.assert(property, { numRuns: 2000 });
  expect(outcomes).toEqual(new Set(['whole', 'stream', 'connection']));
});

/** An unknown capsule, a datagram, a drain and a close, in two DATA frames. */
const CAPSULES = hex('0008 1702aabb 00026869 000d 800078ae00 68430500000007 21');

test.each(['client', 'server'] as const)('a WebTransport %s ends a mutated session exactly once', (role) => {
  const valid = [CAPSULES, hex('4041 00 6869'), hex('4054 00 6869'), hex('00 6869')];
  const oneMutated = fc
    .constantFrom(0, 0, 1, 2, 3)
    .chain((chosen) => mutated(must(valid[chosen])).map((bytes) => valid.with(chosen, bytes)));
  const outcomes = new Set<string>();

  const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
  const property = fc.property(oneMutated, cuts, ([capsules, both, oneWay, datagram], cuts) => {
    const ours = new ScriptedSession(role, { cuts });
    const connect = ours.establish();
    ours.link.open('bidirectional', must(both), 'FIN');
    ours.link.open('unidirectional', must(oneWay), 'FIN');
    ours.datagram(must(datagram));
    ours.link.send(connect, must(capsules), 'FIN');

    const ends = ours.events.filter(({ type }) => type === 'closed' || type === 'failed');
    expect(ends).toEqual([ours.events.at(-1)]);
    const [end] = ends;
    outcomes.add(end?.type === 'failed' && end.error instanceof Http3Error ? end.error.scope : `${end?.type}`);
  });
  fc.assert(property, { numRuns: 500 });
  expect(outcomes).toEqual(new Set(['closed', 'stream', 'connection']));
});
