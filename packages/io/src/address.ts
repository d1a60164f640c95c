import { lookup } from 'node:dns/promises';
import { isIPv4, isIPv6 as matchesIPv6, SocketAddress } from 'node:net';
import type { Address } from '../../quic/src/index.js';
import { invalidArgument, TransferError } from './errors.js';

const LOOPBACK = '127.0.0.1';

/** A name or an IP literal, not yet resolved. */
export interface HostPort {
  readonly host: string;
  readonly port: number;
}

/** Reads `HOST:PORT` or `[IPV6]:PORT`. `PORT` and `:PORT` mean loopback. */
export function parseHostPort(text: string): HostPort {
  const [, bracketed, plain, digits] = /^(?:(?:\[([^\]]+)\]|([^\s:/[\]]*)):)?(\d{1,5})$/.exec(text) ?? [];
  const port = Number(digits);
  if (!(port <= 0xffff) || (bracketed !== undefined && !isIPv6(bracketed))) {
    throw invalidArgument(
      `${JSON.stringify(text)} is not an address: write HOST:PORT, as in 127.0.0.1:4433 or [::1]:4433`,
    );
  }
  return { host: bracketed ?? (plain || LOOPBACK), port };
}

/** As `parseHostPort`, for somewhere to send to. */
export function parseDestination(text: string): HostPort {
  const destination = parseHostPort(text);
  if (destination.port === 0) throw invalidArgument(`${text} cannot be sent to: give a port from 1 to 65535`);
  return destination;
}

export function formatAddress({ host, port }: HostPort): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

let lastKeyed: { address: Address; key: string } | undefined;

/** `formatAddress` for each datagram. A socket gives one object for a run from one sender, and a map hashes a string once. */
export function keyOf(address: Address): string {
  if (lastKeyed?.address !== address) lastKeyed = { address, key: formatAddress(address) };
  return lastKeyed.key;
}

/** The addresses of a name, as text. */
export type Lookup = (host: HostPort) => Promise<readonly string[]>;

export const systemLookup: Lookup = async ({ host }) => {
  // RFC 6761 §6.3: these names are loopback, in both families, whatever the hosts file lists.
  if (isLocalhost(host)) return [LOOPBACK, '::1'];
  return (await lookup(host, { all: true })).map(({ address }) => address);
};

export function isLocalhost(host: string): boolean {
  return /(?:^|\.)localhost\.?$/i.test(host);
}

/** Every address of a host, in the resolver's order but with the families taking turns (RFC 8305 §4). */
export async function resolveAll({ host, port }: HostPort, lookUp = systemLookup): Promise<[Address, ...Address[]]> {
  const hosts = await hostsOf({ host, port }, lookUp);
  const leading = hosts.filter((other) => isIPv6(other) === isIPv6(hosts[0] ?? ''));
  const trailing = hosts.filter((other) => !leading.includes(other));
  const [first, ...rest] = hosts
    .flatMap((_, i) => [leading[i], trailing[i]])
    .filter((found) => found !== undefined)
    .map((found) => ({ host: found, port }));
  if (!first) throw unresolved(host);
  return [first, ...rest];
}

/** One address, for where there can be no race. IPv4 goes first, as more things listen on it. */
export async function resolveOne(hostPort: HostPort): Promise<Address> {
  const addresses = await resolveAll(hostPort);
  return addresses.find(({ host }) => !isIPv6(host)) ?? addresses[0];
}

/** Whether an IP literal, as `resolveAll` spells it, stands for all of the machine's addresses. */
export function isUnspecified(host: string): boolean {
  return host === '0.0.0.0' || host === '::';
}

/** Whether an IP literal names one host: it is not unspecified, multicast or broadcast. */
export function isUnicast(host: string): boolean {
  const ipv4 = /^(?:::ffff:)?(\d+)\./i.exec(host);
  if (ipv4) return Number(ipv4[1]) > 0 && Number(ipv4[1]) < 224;
  return host !== '::' && !/^ff[\da-f]{2}:/i.test(host);
}

async function hostsOf({ host, port }: HostPort, lookUp: Lookup): Promise<string[]> {
  if (isIPv4(host) || isIPv6(host))
    return [new SocketAddress({ address: host, family: isIPv6(host) ? 'ipv6' : 'ipv4' }).address + zoneOf(host)];
  try {
    return [...new Set(await lookUp({ host, port }))];
  } catch (cause) {
    throw unresolved(host, cause);
  }
}

/** Node's pattern takes 8 ms to compile, which most runs can be spared. */
function isIPv6(host: string): boolean {
  return host.includes(':') && matchesIPv6(host);
}

function zoneOf(host: string): string {
  return /%.*/.exec(host)?.[0] ?? '';
}

function unresolved(host: string, cause?: unknown): TransferError {
  return new TransferError('ERR_NAME_NOT_RESOLVED', `cannot resolve ${host}: check the name and your network`, {
    cause,
  });
}
