/** The limits that a relay and a router have in common. */
import { randomBytes } from 'node:crypto';
import { invalidArgument } from '../../../io/src/index.js';
import { MAX_RATE, MIN_RATE, SidekickProxy, type SidekickProxyOptions } from '../../../sidekick/src/index.js';
import { DEFAULT_IDLE_TIMEOUT_MS } from '../forwarder.js';
import { AllowList } from './allow-list.js';

const MAX_CLIENTS = 2 ** 24;
export const DEFAULT_CLIENTS_PER_SOURCE = 1024;
/** Some 60 kB is kept for a download at 10 Mbit/s, so this serves 4,000 of those. It is taken only as needed. */
export const DEFAULT_CACHE_SIZE = 2 ** 28;
const MAX_CACHE_SIZE = 2 ** 36;
const MAX_IDLE_TIMEOUT_MS = 2 ** 31 - 1;

export interface ProxyLimits {
  maxClients?: number | undefined;
  /** How many of the clients may share an IP address. The default is 1024. */
  maxClientsPerSource?: number | undefined;
  /** A client that sends nothing for this long is forgotten. The default is 60,000. */
  idleTimeoutMs?: number | undefined;
  /** The networks whose clients are served, such as `192.168.1.0/24`. By default, all. */
  allow?: readonly string[] | undefined;
  /** Discovery requests answered a second, for one IP address. The default is 200. */
  discoveryRate?: number | undefined;
  /** And for all together. The default is 10,000. */
  totalDiscoveryRate?: number | undefined;
  /** Bytes of memory for repairing downloads, of all clients together. With 0 none is repaired. The default is 256 MiB. */
  cacheSize?: number | undefined;
}

export type Limits = { [Name in keyof ProxyLimits]-?: NonNullable<ProxyLimits[Name]> };

/** @throws {TransferError} `ERR_INVALID_ARGUMENT`, naming the limit that is wrong. */
export function resolveLimits(given: ProxyLimits, defaultMaxClients: number): Limits {
  const integer = (name: Exclude<keyof Limits, 'allow'>, fallback: number, min: number, max: number): number => {
    const value = given[name] ?? fallback;
    if (Number.isInteger(value) && value >= min && value <= max) return value;
    throw invalidArgument(`${name} must be an integer from ${min} to ${max}, not ${String(value)}`);
  };
  const { allow = [] } = given;
  if (!Array.isArray(allow)) throw invalidArgument("allow must be a list of networks, as in ['192.168.1.0/24']");
  new AllowList(allow);
  return {
    allow,
    maxClients: integer('maxClients', defaultMaxClients, 1, MAX_CLIENTS),
    maxClientsPerSource: integer('maxClientsPerSource', DEFAULT_CLIENTS_PER_SOURCE, 1, MAX_CLIENTS),
    idleTimeoutMs: integer('idleTimeoutMs', DEFAULT_IDLE_TIMEOUT_MS, 1, MAX_IDLE_TIMEOUT_MS),
    discoveryRate: integer('discoveryRate', 200, MIN_RATE, MAX_RATE),
    totalDiscoveryRate: integer('totalDiscoveryRate', 10_000, MIN_RATE, MAX_RATE),
    cacheSize: integer('cacheSize', DEFAULT_CACHE_SIZE, 0, MAX_CACHE_SIZE),
  };
}

/** One worker's part. Workers share nothing, and the flow hash gives each about as many flows. */
export function divideLimits(limits: Limits, workers: number): Limits {
  const part = (whole: number): number => Math.ceil(whole / workers);
  return {
    ...limits,
    cacheSize: part(limits.cacheSize),
    maxClients: part(limits.maxClients),
    maxClientsPerSource: part(limits.maxClientsPerSource),
    discoveryRate: Math.max(part(limits.discoveryRate), MIN_RATE),
    totalDiscoveryRate: Math.max(part(limits.totalDiscoveryRate), MIN_RATE),
  };
}

export function createProxy(
  { maxClients, maxClientsPerSource, idleTimeoutMs, discoveryRate, totalDiscoveryRate, cacheSize }: Limits,
  sourceOf: (flowKey: string) => string,
  options: Partial<SidekickProxyOptions> = {},
): SidekickProxy {
  const limits = { sourceOf, maxFlowsPerSource: maxClientsPerSource, discoveryRate, totalDiscoveryRate };
  return new SidekickProxy({
    random: randomBytes,
    ...options,
    maxFlows: maxClients,
    idleTimeoutMs,
    limits,
    cacheBytes: cacheSize,
  });
}
