import { randomBytes } from 'node:crypto';
import type { Address } from '../../quic/src/index.js';
import { type ProxyCounters, SidekickProxy } from '../../sidekick/src/index.js';
import { formatAddress, parseHostPort } from './address.js';
import { describe, invalidArgument, type TransferError } from './errors.js';
import { DEFAULT_IDLE_TIMEOUT_MS, DEFAULT_MAX_CLIENTS, Forwarder } from './forwarder.js';
import { Pump } from './pump.js';

export interface ProxyOptions {
  /** `HOST:PORT`. Port 0 takes a free one. */
  listen: string;
  /** The `HOST:PORT` of the server. */
  upstream: string;
  /** Each client takes a socket. Datagrams from further ones are dropped. The default is 4096. */
  maxClients?: number | undefined;
  /** A client that sends nothing for this long is forgotten. The default is 60,000. */
  idleTimeoutMs?: number | undefined;
  /** Told when the server cannot be reached, and not again until it has answered. */
  onError?: ((error: TransferError) => void) | undefined;
}

export interface ProxyServer {
  readonly address: Address;
  /** `clients` is how many there are now; the others are totals. */
  stats(): { clients: number } & Pick<ProxyCounters, 'datagrams' | 'sessions' | 'quacks'>;
  close(): Promise<void>;
}

/** Relays UDP to one server, and sends quACKs to the clients that ask for them. It cannot read what it relays. */
export async function proxy(options: ProxyOptions): Promise<ProxyServer> {
  const sidekick = sidekickFor(options);
  const pump = new Pump((now) => {
    if (sidekick.nextTimeout() <= now) sidekick.handleTimeout(now);
    for (let message = sidekick.pollTransmit(); message; message = sidekick.pollTransmit()) {
      forwarder.toClient(message.data, message.socket === 'base' ? parseHostPort(message.flowKey) : message.to);
    }
    return sidekick.nextTimeout();
  });
  const forwarder: Forwarder = new Forwarder(options, {
    fromClient(datagram, client, ecn) {
      const now = performance.now();
      const isMessage = sidekick.observe(formatAddress(client), datagram, 0, datagram.length, now);
      if (isMessage) sidekick.handleMessage(datagram, client, now);
      else forwarder.toServer(datagram, client, ecn);
      pump.wake();
    },
    fromServer: (datagram, client, ecn) => forwarder.toClient(datagram, client, ecn),
  });
  return {
    address: await forwarder.open(),
    stats() {
      const { datagrams, sessions, quacks } = sidekick.counters;
      return { clients: forwarder.clients, datagrams, sessions, quacks };
    },
    async close() {
      pump.stop();
      forwarder.close();
    },
  };
}

function sidekickFor({
  maxClients = DEFAULT_MAX_CLIENTS,
  idleTimeoutMs = DEFAULT_IDLE_TIMEOUT_MS,
}: ProxyOptions): SidekickProxy {
  try {
    return new SidekickProxy({ random: randomBytes, maxFlows: maxClients, idleTimeoutMs });
  } catch (cause) {
    throw invalidArgument(describe(cause).replace('maxFlows', 'maxClients'), cause);
  }
}
