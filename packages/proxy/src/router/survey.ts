/** Where to capture, and at which of the router's own addresses senders reach the proxy. It does no I/O. */
import { invalidArgument } from '../../../io/src/index.js';
import { hostFromBytes, hostToBytes, isUnicast } from '../../../sidekick/src/index.js';
import type { Link } from './links.js';

/** An offer has no room for a zone, so a link-local IPv6 address is of no use. */
const NEEDS_ZONE = /^fe[89ab][\da-f]:/i;
/** Their packets also pass the interface that they are made from. */
const STACKED = ['vlan', 'macvlan', 'ipvlan'];

export interface Survey {
  /** The interfaces to capture on, such that a packet passes only one on its way in or out. */
  ports: Pick<Link, 'index' | 'name'>[];
  /** At most one of each family. */
  hosts: string[];
  /** Why no client can be helped now, if that is so. */
  problem: string | undefined;
}

/** `chosen` are the user's control hosts, if any. Otherwise those `inUse` stay for as long as the interface has them. */
export function survey(links: Link[], names: readonly string[], chosen: string[], inUse: string[]): Survey {
  const named = names.flatMap((name) => links.filter((link) => link.name === name));
  // With flow offload, packets go straight from one port to another and the bridge never sees them.
  const all = new Set(
    named.flatMap((link) => (link.kind === 'bridge' ? links.filter(({ master }) => master === link.index) : link)),
  );
  const indexes = new Set([...named, ...all].map(({ index }) => index));
  const ports = [...all].filter(({ kind, parent }) => !(STACKED.includes(kind) && indexes.has(parent)));

  const bridges = links.filter(({ index }) => named.some(({ master }) => master === index));
  const own = [...named, ...bridges].flatMap(({ addresses }) => addresses.map(({ host }) => host));
  const tentative = links.flatMap(({ addresses }) => addresses.flatMap((it) => (it.isTentative ? it.host : [])));
  const wanted = chosen.length > 0 ? chosen : [...inUse.filter((host) => own.includes(host)), ...own];
  const hosts = firstOfEachFamily(wanted.filter((host) => !NEEDS_ZONE.test(host) && !tentative.includes(host)));

  let problem: string | undefined;
  if (named.length === 0) problem = `${names} is gone`;
  else if (!named.some(({ hasCarrier }) => hasCarrier)) problem = `${names} is down`;
  else if (hosts.length === 0) problem = `${names} has no address, which --control-host can stand in for`;
  return { ports: ports.map(({ index, name }) => ({ index, name })), hosts, problem };
}

/** Those that the user named, as the kernel spells them. */
export function controlHosts(named: readonly string[]): string[] {
  const hosts = firstOfEachFamily(named.map(checked));
  if (named.length > hosts.length) throw invalidArgument('give --control-host at most one IPv4 and one IPv6 address');
  return hosts;
}

function firstOfEachFamily(hosts: string[]): string[] {
  return [false, true].flatMap((isIpv6) => hosts.find((host) => host.includes(':') === isIpv6) ?? []);
}

function checked(host: string): string {
  const bytes = hostToBytes(host);
  if (bytes && isUnicast(bytes) && !NEEDS_ZONE.test(host)) return hostFromBytes(bytes);
  throw invalidArgument(
    `${JSON.stringify(host)} cannot be a control host: give a unicast IP address, not a link-local one`,
  );
}
