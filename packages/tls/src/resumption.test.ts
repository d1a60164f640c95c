import { beforeEach, describe, expect, it } from 'vitest';
import { MAX_TICKET_LENGTH, MAX_TICKETS_PER_CONNECTION } from './client.js';
import { CertificateError, type SessionTicket, TicketKeeper, type TicketKeeperOptions } from './index.js';
import { encodeNewSessionTicket, type NewSessionTicket } from './messages.js';
import {
  connect,
  DAY,
  drain,
  hex,
  NOW,
  type Outcome,
  ofType,
  SERVER_IDENTITY,
  SERVER_PARAMETERS,
  type Setup,
  secrets,
  seededRandom,
  selfSigned,
} from './testing/pair.js';
import { clientHello, encryptedExtensions, flip, serverHello } from './testing/tamper.js';

const HOUR = 3_600_000;
const random = seededRandom('resumption');
let now: number;
let tickets: TicketKeeper;

function keeper(options: Partial<TicketKeeperOptions> = {}): TicketKeeper {
  return new TicketKeeper({ random, wallClock: () => now, lifetimeMs: HOUR, ...options });
}

beforeEach(() => {
  now = NOW;
  tickets = keeper();
});

function run({ client, server, ...rest }: Setup = {}, ticket?: SessionTicket): Outcome {
  return connect({
    client: { random, wallClock: () => now, earlyData: true, ticket, ...client },
    server: { random, tickets, earlyData: true, ticketContext: hex('01'), ...server },
    ...rest,
  });
}

function ticketOf({ client }: Outcome): SessionTicket {
  const [event] = ofType(client, 'ticket');
  if (!event) throw new Error('the client got no ticket');
  return event.ticket;
}

/** How a handshake went, once both sides are seen to agree. */
function kind({ client, server, failure }: Outcome): string {
  expect(failure).toBeUndefined();
  const [{ resumed, earlyDataAccepted } = {}] = ofType(client, 'complete');
  expect(ofType(server, 'complete')).toMatchObject([{ resumed, earlyDataAccepted }]);
  expect(secrets(server, 'read').early).toBe(earlyDataAccepted ? secrets(client, 'write').early : undefined);
  expect(secrets(server, 'read').application).toBe(secrets(client, 'write').application);
  if (earlyDataAccepted) return '0-RTT';
  return resumed ? 'resumed' : 'full';
}

function refuse(): never {
  throw new CertificateError('expired', 'expired');
}

describe('a ticket', () => {
  it('carries what 0-RTT depends on', () => {
    expect(ticketOf(run())).toMatchObject({
      alpn: 'h3',
      transportParameters: SERVER_PARAMETERS,
      allowsEarlyData: true,
      expiresAt: NOW + HOUR,
    });
  });

  it('gives 0-RTT keys at once, spares the certificate, and earns another ticket', () => {
    const outcome = run({ client: { keylog: true } }, ticketOf(run()));
    expect(kind(outcome)).toBe('0-RTT');
    expect(outcome.client.slice(0, 3)).toMatchObject([
      { type: 'send' },
      { line: expect.stringMatching(/^CLIENT_EARLY_TRAFFIC_SECRET [\da-f]{64} [\da-f]{64}$/) },
      { level: 'early', direction: 'write' },
    ]);
    expect(ofType(outcome.server, 'send').map(({ data }) => data[0])).toEqual([2, 8, 20, 4]);
    expect(ofType(outcome.client, 'complete')[0]?.peerCertificates).toEqual(SERVER_IDENTITY.chain);
    expect(kind(run({}, ticketOf(outcome)))).toBe('0-RTT');
  });

  it.each<[string, string, Setup]>([
    ['the client does not opt in', 'resumed', { client: { earlyData: undefined } }],
    ['the server does not opt in', 'resumed', { server: { earlyData: undefined } }],
    ['the server retries', 'resumed', { server: { groups: ['secp256r1'] } }],
    ['the protocol changes', 'resumed', { client: { alpn: ['h3', 'x'] }, server: { alpn: ['x'] } }],
    ['the suite changes', 'resumed', { server: { cipherSuites: ['TLS_CHACHA20_POLY1305_SHA256'] } }],
    ['the hash changes', 'full', { server: { cipherSuites: ['TLS_AES_256_GCM_SHA384'] } }],
    [
      'a retry changes the hash',
      'full',
      { server: { cipherSuites: ['TLS_AES_256_GCM_SHA384'], groups: ['secp256r1'] } },
    ],
    ['the context changes', 'full', { server: { ticketContext: () => hex('02') } }],
    ['the server name changes', 'full', { client: { serverName: 'example.org' } }],
    ['the server has another keeper', 'full', { server: { tickets: keeper() } }],
    ['the server has no keeper', 'full', { server: { tickets: undefined } }],
  ])('when %s leads to a handshake that is %s', (_, expected, setup) => {
    expect(kind(run(setup, ticketOf(run())))).toBe(expected);
  });

  it('has no 0-RTT if it was issued without, whatever the client claims', () => {
    const ticket = ticketOf(run({ server: { earlyData: false } }));
    expect(secrets(run({}, ticket).client, 'write')).not.toHaveProperty('early');
    expect(kind(run({}, { ...ticket, allowsEarlyData: true }))).toBe('resumed');
  });

  it('expires at the client and, separately, at the server', () => {
    const ticket = ticketOf(run());
    expect(kind(run({ client: { wallClock: () => NOW + HOUR } }, ticket))).toBe('full');
    now += HOUR;
    expect(kind(run({}, { ...ticket, expiresAt: Infinity }))).toBe('full');
  });

  it('outlives the rotation of the key that sealed it', () => {
    run();
    now += HOUR - 1;
    const ticket = ticketOf(run());
    now += HOUR / 2;
    run();
    expect(kind(run({}, ticket))).toBe('0-RTT');
  });

  it('does not get around a stricter check of the server', () => {
    expect(run({ client: { verifyCertificate: refuse } }, ticketOf(run())).failure?.error.code).toBe('ERR_CERTIFICATE');
  });

  it("does not get around a demand for the client's certificate", () => {
    const identity = selfSigned('client.example');
    const demanding = { server: { verifyClientCertificate: () => {} } };
    expect(run(demanding, ticketOf(run())).failure?.error.alert).toBe(116);
    const ticket = ticketOf(run({ ...demanding, client: { identity } }));
    expect(ofType(run(demanding, ticket).server, 'complete')).toMatchObject([
      { resumed: true, peerCertificates: identity.chain },
    ]);
    expect(run({ server: { verifyClientCertificate: refuse } }, ticket).failure?.error.alert).toBe(116);
  });

  it('is not issued to a client that cannot use one', () => {
    expect(ofType(run({ client: { wallClock: undefined } }).server, 'send').at(-1)?.level).toBe('handshake');
  });

  it('is dropped or cut short when past the limits', () => {
    const kept = (count: number, fields: Partial<NewSessionTicket>): SessionTicket[] => {
      const { client } = run({ server: { tickets: undefined } }).sessions;
      const message = encodeNewSessionTicket({
        lifetimeSeconds: 1,
        ageAdd: 0,
        nonce: hex(''),
        identity: hex('00'),
        allowsEarlyData: false,
        ...fields,
      });
      client.handleData('application', Buffer.concat(Array(count).fill(message)));
      return ofType(drain(client), 'ticket').map(({ ticket }) => ticket);
    };
    expect(kept(100, {})).toHaveLength(MAX_TICKETS_PER_CONNECTION);
    expect(kept(1, { lifetimeSeconds: 0 })).toEqual([]);
    expect(kept(1, { identity: Buffer.alloc(MAX_TICKET_LENGTH + 1) })).toEqual([]);
    expect(kept(1, { lifetimeSeconds: 0xffffffff })).toMatchObject([{ expiresAt: NOW + 7 * DAY }]);
  });

  it.each<[string, string, number, Setup]>([
    ['a wrong binder', 'server', 51, { relay: flip(1, -1) }],
    ['an extension after pre_shared_key', 'server', 47, { relay: clientHello({ 999: '' }) }],
    ['no psk_key_exchange_modes', 'server', 109, { relay: clientHello({ 45: null }) }],
    ['an index out of range', 'client', 47, { relay: serverHello({ 41: '0001' }) }],
    ['resumption without a key share', 'client', 47, { relay: serverHello({ 51: null }) }],
    ['resumption under another hash', 'client', 47, { relay: serverHello({}, { suite: 0x1302 }) }],
    ['0-RTT under another suite', 'client', 47, { relay: serverHello({}, { suite: 0x1303 }) }],
    [
      '0-RTT without resumption',
      'client',
      47,
      { server: { tickets: undefined }, relay: encryptedExtensions({ 42: '' }) },
    ],
  ])('with %s makes the %s send alert %d', (_, role, alert, setup) => {
    expect(run(setup, ticketOf(run())).failure).toMatchObject({ role, error: { alert } });
  });
});

describe('0-RTT', () => {
  it('is accepted once a ticket', () => {
    const ticket = ticketOf(run());
    expect([kind(run({}, ticket)), kind(run({}, ticket))]).toEqual(['0-RTT', 'resumed']);
    now += HOUR - 1;
    expect(kind(run({}, ticket))).toBe('resumed');
  });

  it('cannot be spent by one who lacks the PSK', () => {
    const ticket = ticketOf(run());
    expect(run({}, { ...ticket, psk: Buffer.alloc(32) }).failure?.error.alert).toBe(51);
    expect(kind(run({}, ticket))).toBe('0-RTT');
  });

  it.each([
    [10_000, '0-RTT'],
    [10_001, 'resumed'],
  ])('held back for %d ms gives a handshake that is %s', (delay, expected) => {
    const ticket = ticketOf(run());
    now += delay;
    expect(kind(run({ client: { wallClock: () => NOW } }, ticket))).toBe(expected);
  });

  it('is refused while the table of spent tickets is full', () => {
    tickets = keeper({ maxSpentTickets: 2 });
    const attempt = (): string => kind(run({}, ticketOf(run())));
    expect([attempt(), attempt(), attempt()]).toEqual(['0-RTT', '0-RTT', 'resumed']);
    now += HOUR;
    expect(attempt()).toBe('0-RTT');
  });
});
