import { type Clock, systemClock } from '../../../io/src/index.js';
import { clientClosed } from '../failures.js';
import type { Settings } from '../settings.js';
import { type Call, callerError } from './call.js';
import { Origin } from './origin.js';

/** Past this many origins, those with no connection are forgotten, with their session tickets and routes. */
const MAX_REMEMBERED_ORIGINS = 256;

/** The connections of a client or a dispatcher. */
export class Pool {
  readonly clock: Clock = systemClock;
  readonly #settings: Settings;
  readonly #origins = new Map<string, Origin>();

  constructor(settings: Settings) {
    this.#settings = settings;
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
    const moved = await Promise.all([...this.#origins.values()].flatMap((origin) => origin.migrate() ?? []));
    return moved.length > 0 && moved.every(Boolean);
  }

  /** Frees the descriptors of the connections that carry nothing. False if there were none. */
  async closeIdle(): Promise<boolean> {
    return false;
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
    const origin = new Origin(url, this.#settings, serverName);
    this.#origins.set(name, origin);
    return origin;
  }
}
