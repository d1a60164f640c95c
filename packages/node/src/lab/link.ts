/** The lab's link model between real sockets. */
import { randomInt } from 'node:crypto';
import { Link, type LinkOptions, resolveLink, SeededRandom, Timeline } from '../../../lab/src/index.js';
import type { Address } from '../../../quic/src/index.js';
import type { TransferError } from '../errors.js';
import { Forwarder } from '../forwarder.js';
import { Pump } from '../pump.js';

/** Datagrams on the wire at once, each counted as 1,500 bytes or more. Further ones are dropped. */
const MAX_HELD_BYTES = 256 * 2 ** 20;
const MIN_COST = 1500;
/** Timers fire up to a millisecond late, so aiming this early makes the mean delay right. */
const EARLY_MS = 0.5;

export interface LiveLinkOptions extends LinkOptions {
  /** `HOST:PORT`. Port 0 takes a free one. */
  listen: string;
  /** The `HOST:PORT` at the other end. */
  to: string;
  /** Decides which packets are lost. By default it is new each time. */
  seed?: number | string | undefined;
  /** Told when the other end cannot be reached, and not again until it has answered. */
  onError?: ((error: TransferError) => void) | undefined;
}

export interface LinkServer {
  readonly address: Address;
  /** What has been offered in each direction, with IP and UDP headers. `up` is away from the clients. */
  stats(): Record<'up' | 'down', { packets: number; bytes: number; queueDrops: number }>;
  close(): Promise<void>;
}

export async function openLink(options: LiveLinkOptions): Promise<LinkServer> {
  const { listen, to, seed = randomInt(2 ** 32), onError, ...conditions } = options;
  const spec = resolveLink('link', conditions);
  const random = new SeededRandom(seed);
  const up = new Link(spec, random.fork('up').fraction, performance.now());
  const down = new Link(spec, random.fork('down').fraction, performance.now());
  const wire = new Timeline<() => void>();
  let heldBytes = 0;

  const pump = new Pump((now) => {
    while (wire.nextTime <= now + EARLY_MS) wire.take()?.();
    return wire.nextTime - EARLY_MS;
  });
  const cross = (link: Link, exit: 'toServer' | 'toClient') => (datagram: Buffer, client: Address, ecn: number) => {
    const cost = Math.max(datagram.length, MIN_COST);
    if (heldBytes + cost > MAX_HELD_BYTES) return;
    link.send({ data: Buffer.from(datagram), ecn }, performance.now(), (time, packet) => {
      heldBytes += cost;
      wire.add(time, () => {
        heldBytes -= cost;
        forwarder[exit](packet.data, client, packet.ecn);
      });
    });
    pump.wake();
  };
  const forwarder: Forwarder = new Forwarder(
    { listen, upstream: to, onError },
    { fromClient: cross(up, 'toServer'), fromServer: cross(down, 'toClient') },
  );
  const counters = ({ packets, bytes, queueDrops }: Link) => ({ packets, bytes, queueDrops });
  return {
    address: await forwarder.open(),
    stats: () => ({ up: counters(up), down: counters(down) }),
    async close() {
      pump.stop();
      forwarder.close();
    },
  };
}
