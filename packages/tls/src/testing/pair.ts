import { createHash } from 'node:crypto';
import type { CryptoLevel } from '../inbox.js';
import {
  createSelfSignedIdentity,
  type Identity,
  type Random,
  TlsClient,
  type TlsClientOptions,
  TlsError,
  type TlsEvent,
  TlsServer,
  type TlsServerOptions,
  type TlsSession,
} from '../index.js';
import type { Role } from '../outbox.js';

export const NOW = Date.UTC(2030, 0, 1);
export const DAY = 86_400_000;
export const CLIENT_PARAMETERS = Buffer.from('client parameters');
export const SERVER_PARAMETERS = Buffer.from('server parameters');

export function hex(text: string): Buffer {
  return Buffer.from(text.replace(/\s/g, ''), 'hex');
}

export function seededRandom(seed: string): Random {
  let counter = 0;
  return (outputLength) => createHash('shake256', { outputLength }).update(`${seed} ${counter++}`).digest();
}

export function selfSigned(host: string, keyType: 'ecdsa' | 'ed25519' = 'ed25519'): Identity {
  return createSelfSignedIdentity({
    hosts: [host],
    keyType,
    notBefore: NOW - DAY,
    notAfter: NOW + DAY,
    random: seededRandom(host),
  });
}

export const SERVER_IDENTITY = selfSigned('example.com');

export function newClient(options: Partial<TlsClientOptions> = {}): TlsClient {
  return new TlsClient({
    serverName: 'example.com',
    alpn: ['h3'],
    transportParameters: CLIENT_PARAMETERS,
    random: seededRandom('client'),
    verifyCertificate: () => {},
    ...options,
  });
}

export function newServer(options: Partial<TlsServerOptions> = {}): TlsServer {
  return new TlsServer({
    identity: SERVER_IDENTITY,
    alpn: ['h3'],
    transportParameters: () => SERVER_PARAMETERS,
    random: seededRandom('server'),
    ...options,
  });
}

export function drain(session: TlsSession): TlsEvent[] {
  const events: TlsEvent[] = [];
  for (let event = session.pollEvent(); event; event = session.pollEvent()) events.push(event);
  return events;
}

export function ofType<T extends TlsEvent['type']>(events: TlsEvent[], type: T): Extract<TlsEvent, { type: T }>[] {
  return events.filter((event): event is Extract<TlsEvent, { type: T }> => event.type === type);
}

export interface Setup {
  client?: Partial<TlsClientOptions>;
  server?: Partial<TlsServerOptions>;
  /** Stands between the two. It sees one whole message at a time, and returns the pieces to deliver. */
  relay?: (message: Buffer, sender: Role, level: CryptoLevel) => Uint8Array[];
}

export interface Outcome {
  client: TlsEvent[];
  server: TlsEvent[];
  sessions: Record<Role, TlsSession>;
  failure?: { role: Role; error: TlsError };
}

/** Runs a handshake until both sides are quiet or one raises a TlsError. Any other error is let out. */
export function connect({ client, server, relay = (message) => [message] }: Setup = {}): Outcome {
  const outcome: Outcome = {
    client: [],
    server: [],
    sessions: { client: newClient(client), server: newServer(server) },
  };
  for (let sender: Role = 'client'; ; sender = sender === 'client' ? 'server' : 'client') {
    const role = sender === 'client' ? 'server' : 'client';
    const events = drain(outcome.sessions[sender]);
    if (events.length === 0) return outcome;
    outcome[sender].push(...events);
    try {
      for (const { level, data } of ofType(events, 'send')) {
        for (const piece of relay(Buffer.from(data), sender, level)) outcome.sessions[role].handleData(level, piece);
      }
    } catch (error) {
      if (!(error instanceof TlsError)) throw error;
      outcome[role].push(...drain(outcome.sessions[role]));
      return { ...outcome, failure: { role, error } };
    }
  }
}

/** The secrets of one direction, by level, in hex. */
export function secrets(events: TlsEvent[], direction: 'read' | 'write'): Record<string, string> {
  const matching = ofType(events, 'secret').filter((event) => event.direction === direction);
  return Object.fromEntries(matching.map(({ level, secret }) => [level, Buffer.from(secret).toString('hex')]));
}

export function thrownBy(action: () => unknown): unknown {
  try {
    action();
  } catch (error) {
    return error;
  }
  return undefined;
}
