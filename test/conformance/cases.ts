/** What the client's cases and the server's share. */
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { MIB } from '../support/files.js';
import { Wire } from './wire.js';

export const KIB = 1024;
/** ngtcp2 then logs packets and frames, but not their data. */
export const LOGGED = ['--no-quic-dump', '--no-http-dump'];
export const ONLY_CHACHA20 = '--ciphers=NORMAL:-VERS-ALL:+VERS-TLS1.3:-CIPHER-ALL:+CHACHA20-POLY1305';
/** With these, a certificate is about 9 kB: far more than three times a client's first datagram. */
export const MANY_NAMES = `IP:127.0.0.1${Array.from({ length: 400 }, (_, i) => `,DNS:name-${i}.example.com`).join('')}`;
/** A spoilt handshake waits on timers that double, and on a busy machine they start long. */
export const PATIENT = { handshakeTimeoutMs: 50_000, idleTimeoutMs: 50_000 };
export const PATIENT_PEER = ['--handshake-timeout=50s', '--timeout=50s'];
/** Keeps a transfer going for long enough to be disturbed. */
export const SLOW = { delayMs: 5, bitsPerSecond: 20e6 };
/** A path's validation cannot then wait behind the rest of the transfer. */
export const SHORT_QUEUE = { ...SLOW, queueBytes: 50_000 };
/** A queue that a sender soon fills, and that marks packets once it is half full. */
export const MARKING = { delayMs: 5, bitsPerSecond: 5e6, queueBytes: 20_000, ecn: true };

/** Each distinct value of a pattern's first group, in order. */
export function distinct(log: string, pattern: RegExp): string[] {
  return [...new Set([...log.matchAll(new RegExp(pattern, 'g'))].map(([, value = '']) => value))];
}

export function totalBytes(datagrams: Buffer[]): number {
  return datagrams.reduce((sum, { length }) => sum + length, 0);
}

/** The Version field of each datagram that starts with a long header (RFC 8999 §5.1). */
export function longVersions(datagrams: Buffer[]): number[] {
  return datagrams.filter((data) => data.readUInt8(0) & 0x80).map((data) => data.readUInt32BE(1));
}

/** Runs nine connections. Each has a third of its first 12 datagrams spoilt both ways, at its own pair of offsets. */
export async function spoilHandshakes(
  server: { port: number },
  fate: 'lost' | 'corrupted',
  transfer: (url: string) => Promise<unknown>,
): Promise<void> {
  const runs: Promise<void>[] = [];
  for (let pattern = 0; pattern < 9; pattern++) {
    const offsets = { up: pattern % 3, down: Math.floor(pattern / 3) };
    const wire = await Wire.to(server, { delayMs: 15 });
    wire.meddle = (direction, index) => (index < 12 && index % 3 === offsets[direction] ? fate : undefined);
    const run = transfer(wire.url).then(() => {
      expect(Math.min(wire.sent('up', fate).length, wire.sent('down', fate).length)).toBeGreaterThan(0);
    });
    runs.push(run);
    // Started all at once, they would hold up each other's first round trip, which sets the timers that follow.
    await Promise.race([run, sleep(100)]);
  }
  await Promise.all(runs);
}

/** Two seconds in which nothing passes, a quarter of a MiB into the transfer. */
export async function blackHole(server: { port: number }): Promise<Wire> {
  const wire = await Wire.to(server, SLOW);
  wire.after(MIB / 4, () => wire.change({ ...SLOW, loss: 1, changes: [{ atMs: 2000, loss: 0 }] }));
  return wire;
}

/** A NAT that moves its client to a new port on each of `hosts`, a MiB apart. */
export async function rebindingNat(server: { port: number }, hosts: readonly string[]): Promise<Wire> {
  const wire = await Wire.to(server, SHORT_QUEUE);
  for (const [i, host] of hosts.entries()) wire.after((i + 0.25) * MIB, () => wire.rebind(host));
  return wire;
}

/** The client's first datagram passes, and its next three are lost. */
export async function silenceAfterHello(server: { port: number }): Promise<Wire> {
  const wire = await Wire.to(server, { delayMs: 15 });
  wire.meddle = (direction, index) => (direction === 'up' && index >= 1 && index <= 3 ? 'lost' : undefined);
  return wire;
}

/** What the server sent before a second datagram was on its way to it, over the size of the first. */
export function amplification({ crossings }: Wire): number {
  const second = crossings.findIndex(({ direction, fate }, i) => i > 0 && direction === 'up' && fate !== 'lost');
  const replies = crossings.slice(0, second).filter(({ direction }) => direction === 'down');
  return totalBytes(replies.map(({ data }) => data)) / (crossings[0]?.data.length ?? 0);
}
