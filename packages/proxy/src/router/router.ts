/** The proxy on a router: it watches what the kernel forwards, and is no part of the path. */

import { codeOf, Deferred, describe, invalidArgument, TransferError } from '../../../io/src/index.js';
import type { Address } from '../../../sidekick/src/index.js';
import type { Monitored } from './counters.js';
import { loadHost } from './host.js';
import type { Host } from './host-interface.js';
import { DEFAULT_CLIENTS_PER_SOURCE, divideLimits, type ProxyLimits, resolveLimits } from './limits.js';
import { listLinks, watchLinks } from './links.js';
import { PacketCalls } from './packet-calls.js';
import { openStation, type Station, type StationCounters, type StationSetup } from './station.js';
import { controlHosts, type Survey, survey } from './survey.js';
import { BLOCK_SIZE, openTaps, queueSize, type Tap } from './taps.js';
import { Watchdog } from './watchdog.js';

const MAX_RING_SIZE = 2 ** 30;
/** Some 70 full batches. With less, a busy worker soon misses some. */
const ADVISED_QUEUE_SIZE = 4 * 2 ** 20;
const CHECK_PERIOD_MS = 1000;

export interface RouterOptions extends ProxyLimits {
  /** Those that face the clients. A bridge stands for its ports. */
  interfaces: readonly string[];
  workers?: number | undefined;
  /** By default, the interfaces' own addresses. */
  controlHosts?: readonly string[] | undefined;
  /** The first worker's port, which the others' follow. By default, free ones. */
  controlPort?: number | undefined;
  /** Bytes for each worker. */
  ringSize?: number | undefined;
  onWarning(message: string): void;
  onChange(place: Place): void;
}

export interface Place {
  /** The names of the interfaces that it captures on. */
  ports: string[];
  /** Every worker's addresses. */
  control: Address[];
}

export interface Router extends Monitored {
  /** As it was at the start. */
  readonly place: Place;
  /** Resolves if it can help no more, and has to be started again. */
  readonly failure: Promise<Error>;
  counters(): Promise<StationCounters>;
  /** Where the runtime can. Following the interfaces takes none. */
  dropPrivileges(): void;
  close(): Promise<void>;
}

export async function openRouter(options: RouterOptions): Promise<Router> {
  const { interfaces: names, workers = 1, onWarning } = options;
  const calls = new PacketCalls(loadHost());
  const chosen = controlHosts(options.controlHosts ?? []);
  const present = listLinks(calls).map(({ name }) => name);
  const absent = names.find((name) => !present.includes(name));
  if (absent !== undefined)
    throw invalidArgument(`there is no interface named ${JSON.stringify(absent)}: see "ip link"`);
  const setups = setUp(calls, options);
  const openThread = workers > 1 ? (await import('./thread.js')).openStationThread : undefined;
  const stations = setups.map((setup) => openThread?.(setup) ?? openStation(calls.host, setup));

  let last: Survey | undefined;
  const look = (): Survey => survey(listLinks(calls), names, chosen, last?.hosts ?? []);
  const follow = async (): Promise<Place> => {
    const [before, now] = [last, look()];
    last = now;
    if (now.problem && now.problem !== before?.problem) onWarning(`${now.problem}; waiting for that to change`);
    const control = await Promise.all(stations.map((station) => station.follow(now)));
    return { ports: now.ports.map(({ name }) => name), control: control.flat() };
  };

  const failure = new Deferred<Error>();
  const fail = (cause: unknown): void =>
    failure.resolve(new Error(`stopped watching ${names}: ${describe(cause)}`, { cause }));
  const stopWatching = watchLinks(calls, () => {
    following = following.then(async (before) => {
      const place = await follow();
      if (JSON.stringify(place) !== JSON.stringify(before)) options.onChange(place);
      return place;
    });
    following.catch(fail);
  });
  let following = follow();
  const watchdog = new Watchdog(onWarning);
  const check = async (): Promise<void> => watchdog.check(await countersOf(stations));
  const timer = setInterval(() => check().catch(fail), CHECK_PERIOD_MS);
  const close = async (): Promise<void> => {
    stopWatching();
    clearInterval(timer);
    await following.catch(() => {});
    await Promise.all(stations.map((station) => station.close()));
    for (const { tap } of setups) for (const fd of [tap.capture, tap.reply]) calls.close(fd);
  };
  const place = await following.catch((error) => close().then(() => Promise.reject(error)));
  if (setups[0]) warnOfOffloads(calls, setups[0].tap, onWarning);
  return {
    place,
    failure: failure.promise,
    counters: async () => (await countersOf(stations)).reduce(add),
    dropPrivileges: () => calls.host.dropPrivileges?.(),
    problem: () => look().problem,
    close,
  };
}

/** The host's defaults, in proportion to its memory if that is less than they need. */
export function defaultsOf({ defaults, memory, ampleMemory }: Pick<Host, 'defaults' | 'memory' | 'ampleMemory'>) {
  const part = (whole: number): number => Math.ceil(whole * Math.min(memory / ampleMemory, 1));
  return {
    maxClients: part(defaults.maxClients),
    // One client must not be able to fill a small table.
    maxClientsPerSource: Math.min(part(defaults.maxClients / 2), DEFAULT_CLIENTS_PER_SOURCE),
    cacheSize: part(defaults.cacheSize),
    ringSize: Math.max(part(defaults.ringSize), BLOCK_SIZE),
  };
}

function setUp(calls: PacketCalls, options: RouterOptions): StationSetup[] {
  const defaults = defaultsOf(calls.host);
  const { workers = 1, controlPort = 0, ringSize = defaults.ringSize } = options;
  const { cacheSize = defaults.cacheSize, maxClientsPerSource = defaults.maxClientsPerSource } = options;
  const given = { ...options, cacheSize, maxClientsPerSource };
  const limits = divideLimits(resolveLimits(given, defaults.maxClients), workers);
  if (ringSize < BLOCK_SIZE || ringSize > MAX_RING_SIZE) throw invalidArgument('give --ring-size from 64KiB to 1GiB');
  if (controlPort + workers > 0x10000) throw invalidArgument('each worker takes a port: give a lower --control-port');
  const wanted = { ringSize: ringSize - (ringSize % BLOCK_SIZE), bothWays: cacheSize > 0 };
  const taps = tapsOn(options.interfaces.join(), () => openTaps(calls, workers, wanted));
  return taps.map((tap, worker) => ({ tap, limits, controlPort: controlPort && controlPort + worker }));
}

function tapsOn(name: string, open: () => Tap[]): Tap[] {
  try {
    return open();
  } catch (cause) {
    const reason =
      codeOf(cause) === 'EPERM'
        ? 'it takes the capability CAP_NET_RAW; run as root, or grant that alone, as sidekick-proxy.service does'
        : describe(cause);
    throw new TransferError('ERR_LISTEN', `cannot capture on ${name}: ${reason}`, { cause });
  }
}

function warnOfOffloads(calls: PacketCalls, tap: Tap, onWarning: RouterOptions['onWarning']): void {
  if (!tap.describesOffloads) {
    onWarning(
      'before Linux 6.2, datagrams that an offload has joined cannot be told apart, and their flows get no help',
    );
  } else if (queueSize(calls, tap) < Math.min(ADVISED_QUEUE_SIZE, tap.ringSize)) {
    onWarning(`datagrams that an offload has joined may be missed: raise net.core.rmem_max to ${tap.ringSize / 2}`);
  }
}

function countersOf(stations: Station[]): Promise<StationCounters[]> {
  return Promise.all(stations.map((station) => station.counters()));
}

function add(a: StationCounters, b: StationCounters): StationCounters {
  const sum = { ...a };
  // Both have every key of the type.
  for (const key of Object.keys(a) as (keyof StationCounters)[]) sum[key] = (a[key] ?? 0) + (b[key] ?? 0);
  return sum;
}
