/**
 * LOOPS with no privilege: `client ── near node ══ far node ── server`, where ══ carries SRv6 packets in UDP.
 * Inside them, a port number stands for each client.
 */
import { randomBytes } from 'node:crypto';
import { formatAddress, Pump, parseDestination } from '../../../io/src/index.js';
import { type LoopsCounters, newCounters, type TunnelledDatagram, UdpTunnel } from '../../../loops/src/index.js';
import type { Address } from '../../../quic/src/index.js';
import { Forwarder } from '../forwarder.js';
import { ClientPorts } from './client-ports.js';
import { DEFAULT_LOOPS_MTU, type LoopsOptions, type RunningLoops } from './running.js';

/** Each can make a far node keep two caches' worth of packets. */
const MAX_NEAR_NODES = 16;
/** In a full table, a near node that has been quiet this long gives way to a new one. */
const EVICT_AFTER_MS = 15_000;
/** The near node does not know the server's port, so all datagrams name that of HTTPS. */
const SERVER_PORT = 443;
/** To its forwarder, all that a near node sends comes from one client. */
const SELF: Address = { host: 'loops', port: 0 };

export type RunningRelay = RunningLoops & { readonly address: Address };

/** The node that clients send to. `peer` is the far node, or something that leads there. */
export async function openNearRelay(options: LoopsOptions & { listen: string; peer: string }): Promise<RunningRelay> {
  const { listen, peer, onError } = options;
  const tunnel = newTunnel('near', options, parseDestination(peer).host);
  const ports = new ClientPorts();
  const pump = new Pump((now) => {
    const { carriers, datagrams } = tunnel.poll(now);
    for (const { data, ecn } of carriers) forwarder.toServer(data, SELF, ecn);
    for (const { destinationPort, data, ecn } of datagrams) {
      const client = ports.clientAt(destinationPort);
      if (client) forwarder.toClient(data, client, ecn);
    }
    return tunnel.nextTimeout();
  });
  const forwarder: Forwarder = new Forwarder(
    { listen, upstream: peer, onError, flowsMove: true },
    {
      fromClient(data, client, ecn) {
        const now = performance.now();
        const sourcePort = ports.portOf(client, now);
        if (sourcePort !== undefined) tunnel.send({ sourcePort, destinationPort: SERVER_PORT, data, ecn }, now);
        pump.wake();
      },
      fromServer(data, _, ecn) {
        tunnel.handleCarrier(Buffer.from(data), ecn, performance.now());
        pump.wake();
      },
    },
  );
  return run(forwarder, pump, () => ({ ...tunnel.counters }));
}

/** The node in front of the server. It keeps a segment with each near node that sends to it. */
export async function openFarRelay(
  options: LoopsOptions & { listen: string; upstream: string },
): Promise<RunningRelay> {
  const { listen, upstream, onError } = options;
  const peers = new Map<string, { address: Address; tunnel: UdpTunnel; heardAt: number }>();
  /** Of the segments that have ended. */
  let past = newCounters();

  const admit = (key: string, address: Address, now: number) => {
    for (const [otherKey, { tunnel, heardAt }] of peers.size < MAX_NEAR_NODES ? [] : peers) {
      // One that has sent nothing of LOOPS has no claim to its place.
      if (now - heardAt < EVICT_AFTER_MS && tunnel.counters.received > 0) continue;
      past = add(past, tunnel.counters);
      peers.delete(otherKey);
    }
    if (peers.size >= MAX_NEAR_NODES) return undefined;
    return peers.set(key, { address, tunnel: newTunnel('far', options, address.host), heardAt: now }).get(key);
  };
  // To the forwarder, a client is a near node's address and a port inside its tunnel.
  const toServer = (key: string, { sourcePort, data, ecn }: TunnelledDatagram): void =>
    forwarder.toServer(data, { host: key, port: sourcePort }, ecn);
  const pump = new Pump((now) => {
    let deadline = Infinity;
    for (const [key, { address, tunnel }] of peers) {
      const { carriers, datagrams } = tunnel.poll(now);
      for (const { data, ecn } of carriers) forwarder.toClient(data, address, ecn);
      for (const datagram of datagrams) toServer(key, datagram);
      deadline = Math.min(deadline, tunnel.nextTimeout());
    }
    return deadline;
  });
  const forwarder: Forwarder = new Forwarder(
    { listen, upstream, onError },
    {
      fromClient(data, address, ecn) {
        const [key, now] = [formatAddress(address), performance.now()];
        const peer = peers.get(key) ?? admit(key, address, now);
        if (!peer) return;
        peer.heardAt = now;
        peer.tunnel.handleCarrier(Buffer.from(data), ecn, now);
        pump.wake();
      },
      fromServer(data, { host: key, port: destinationPort }, ecn) {
        peers.get(key)?.tunnel.send({ sourcePort: SERVER_PORT, destinationPort, data, ecn }, performance.now());
        pump.wake();
      },
    },
  );
  return run(forwarder, pump, () => [...peers.values()].reduce((sum, { tunnel }) => add(sum, tunnel.counters), past));
}

/** `host` is the other end's, and decides how long a carrier's IP header is. A name may move to IPv6 at any time. */
function newTunnel(end: 'near' | 'far', options: LoopsOptions, host: string): UdpTunnel {
  const { mtu = DEFAULT_LOOPS_MTU, maxDelayMs } = options;
  const carrierBytes = /^(?:::ffff:)?[\d.]+$/i.test(host) ? 28 : 48;
  return new UdpTunnel(end, { mtu: mtu - carrierBytes, maxDelayMs, random: randomBytes });
}

async function run(forwarder: Forwarder, pump: Pump, counters: () => LoopsCounters): Promise<RunningRelay> {
  const close = (): void => {
    pump.stop();
    forwarder.close();
  };
  return { address: await forwarder.open(), counters, close };
}

function add(a: LoopsCounters, b: LoopsCounters): LoopsCounters {
  const sum = { ...a };
  // Both have exactly these keys, by their type.
  for (const name of Object.keys(a) as (keyof LoopsCounters)[]) sum[name] += b[name];
  return sum;
}
