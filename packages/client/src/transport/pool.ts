import { type Clock, resolveAll, systemClock } from '../../../io/src/index.js';
import { clientClosed } from '../failures.js';
import type { Settings } from '../settings.js';
import { type Call, callerError } from './call.js';
import type { Network } from './connection.js';
import { Http3Connection } from './http3/connection.js';
import { Origin, type OriginContext } from './origin.js';
import { TcpConnection } from './tcp/connection.js';

/** Past this many origins, those with no connection are forgotten, with their session tickets and routes. */
const MAX_REMEMBERED_ORIGINS = 256;

export const SYSTEM_NETWORK: Network = {
  clock: systemClock,
  resolve: resolveAll,
  connection: (plan, listener) =>
    new (plan.target.transport === 'quic' ? Http3Connection : TcpConnection)(plan, listener),
};

/** The connections of a client or a dispatcher. */
export class Pool implements OriginContext {
  readonly settings: Settings;
  readonly network: Network;
  readonly clock: Clock;
  readonly #origins = new Map<string, Origin>();
  #closingIdle: Promise<boolean> | undefined;

  constructor(settings: Settings, network = SYSTEM_NETWORK) {
    this.settings = settings;
    this.network = network;
    this.clock = network.clock;
  }

  /** `serverName` stands in for the URL's host in the handshake. */
  submit(url: URL, call: Call, serverName?: string): void {
    try {
      this.#originOf(url, serverName).submit(call);
    } catch (error) {
      call.fail(callerError(error));
    }
  }

  async migrate(): Promise<boolean> {
    const moved = await Promise.all([...this.#origins.values()].flatMap((origin) => origin.migrate()));
    return moved.length > 0 && moved.every(Boolean);
  }

  /** Frees the descriptors of the connections that carry nothing. False if there were none. */
  closeIdle(): Promise<boolean> {
    this.#closingIdle ??= Promise.all([...this.#origins.values()].map((origin) => origin.closeIdle())).then((freed) => {
      this.#closingIdle = undefined;
      return freed.includes(true);
    });
    return this.#closingIdle;
  }

  async close(error = clientClosed()): Promise<void> {
    await Promise.all([...this.#origins.values()].map((origin) => origin.close(error)));
  }

  #originOf(url: URL, serverName: string | undefined): Origin {
    const name = serverName === undefined ? url.origin : `${url.origin} ${serverName}`;
    const known = this.#origins.get(name);
    if (known) return known;
    for (const [key, { unused }] of this.#origins) {
      if (unused && this.#origins.size >= MAX_REMEMBERED_ORIGINS) this.#origins.delete(key);
    }
    const origin = new Origin(url, this, serverName);
    this.#origins.set(name, origin);
    return origin;
  }
}
